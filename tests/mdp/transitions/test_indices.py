"""Indices that point outside a matrix, or past 32 bits."""

import numpy as np
import pytest
from scipy import sparse

import fishmdp as fm
from fishmdp.mdp.transitions import sparse as products
from fishmdp.mdp.transitions.factors import Kronecker

REWARDS = np.ones((3, 1))


def test_columns_counted_from_one_are_named():
    matrix = sparse.csr_array((np.ones(3), [1, 2, 3], [0, 1, 2, 3]), shape=(3, 3))
    with pytest.raises(fm.ModelError, match=r"action 0 has the column index 3.*not from 1"):
        fm.MDP([matrix], REWARDS, 0.9)
    with pytest.raises(fm.ModelError, match="rewards has the column index 3"):
        fm.MDP([np.eye(3)] * 3, matrix, 0.9)


@pytest.mark.parametrize("index", [-1, 3, 10**9])
@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "bsr", "coo", "lil", "dok"])
def test_an_index_out_of_bounds_is_named_in_every_format(layout, kind, index):
    matrix = getattr(sparse, f"{layout}_{kind}")(np.eye(3))
    if layout == "coo":
        matrix.row[1] = index
    elif layout == "lil":
        matrix.rows[1] = [index]
    elif layout == "dok":
        matrix._dict[1, index] = 1.0
    else:
        matrix.indices[1] = index
    with pytest.raises(fm.ModelError, match=f"index {index}, and its .* run from 0 to 2"):
        fm.MDP([matrix], REWARDS, 0.9)


@pytest.mark.parametrize("indptr", [[1, 2, 3, 4], [0, 9, 2, 3], [0, 1, 2, 9], [0, 1, 3]])
@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array, sparse.bsr_array])
def test_damaged_offsets_are_refused(layout, indptr):
    matrix = layout(np.eye(3))
    matrix.indptr = np.array(indptr, dtype=np.int32)
    with pytest.raises(fm.ModelError, match="damaged indptr"):
        fm.MDP([matrix], REWARDS, 0.9)


@pytest.mark.parametrize("layout", [sparse.coo_array, sparse.lil_array, sparse.dia_array])
def test_missing_entries_are_refused(layout):
    matrix = layout(np.eye(3))
    matrix.data = matrix.data[:-1]
    with pytest.raises(fm.ModelError, match="differ in number"):
        fm.MDP([matrix], REWARDS, 0.9)


def test_a_row_product_past_32_bits_gets_wide_indices(monkeypatch):
    left, right = np.random.default_rng(0).random((2, 5, 4))
    monkeypatch.setattr(products, "_WIDE", 21)  # above the entries of each factor, below those here
    assert products.take_rows(sparse.csr_array(right), np.arange(6) % 5).indptr.dtype == np.int64
    product = products.row_product([sparse.csr_array(left), sparse.csr_array(right)])
    assert product.indptr.dtype == product.indices.dtype == np.int64
    assert product.toarray() == pytest.approx((left[:, :, None] * right[:, None]).reshape(5, -1))


def test_a_row_product_past_32_bits_and_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(fm.limits, "memory", "16GB")
    row = sparse.csr_array(np.ones((1, 50_000)))
    with pytest.raises(fm.ModelError, match=r"2.5e\+09 entries"):
        products.row_product([row, row])
    with pytest.raises(fm.ModelError, match=r"2.5e\+09 entries"):
        Kronecker([row]).rows(np.zeros(50_000, dtype=int))
