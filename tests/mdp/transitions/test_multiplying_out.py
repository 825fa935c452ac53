import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import fishmdp as fm
from fishmdp.mdp.transitions.factors import Factor
from fishmdp.mdp.transitions.row_forming import stacked


def with_peak(job):
    tracemalloc.start()
    try:
        return job(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def three_stocks(third_shock):
    grow = "{0} * 2 * {1} * (1 - q) / (1 + 0.15 * {1})".format
    return fm.Model(
        states={name: np.linspace(0, 10, 18) for name in "abc"},
        actions={"q": [0, 0.2]},
        shocks={name: fm.LogNormal(0.2) for name in {"x", "y", third_shock}},
        next={"a": grow("x", "a"), "b": grow("y", "b"), "c": grow(third_shock, "c")},
        reward="q * (a + b + c)",
        discount_factor=0.9,
    )


@pytest.mark.parametrize("third_shock", ["z", "x"])  # with x, the parts' axes are out of order
def test_an_action_s_matrix_is_that_of_its_factors(third_shock):
    transitions = fm.build(three_stocks(third_shock)).transitions
    matrix, value = transitions[1], np.random.default_rng(0).random(18**3)
    assert matrix @ value == pytest.approx(transitions.expect(value)[:, 1])
    assert matrix.has_canonical_format
    assert matrix.indices.dtype == np.int32


@pytest.mark.parametrize("in_stages", [False, True])
def test_a_matrix_takes_little_more_than_itself_and_is_held_to_the_limit(monkeypatch, in_stages):
    monkeypatch.setenv("FISHMDP_THREADS", "1")
    transitions = fm.build(three_stocks("z")).transitions

    def form():
        return transitions.chain(np.ones(18**3, dtype=int)).matrix if in_stages else transitions[1]

    size = 12 * transitions[1].nnz
    monkeypatch.setattr(fm.limits, "memory", 1.02 * size)
    matrix, peak = with_peak(form)
    assert peak < 1.5 * size
    assert abs(matrix - transitions[1]).max() < 1e-15
    monkeypatch.setattr(fm.limits, "memory", 0.7 * size)
    with pytest.raises(fm.ModelError, match=r"a matrix of.*fewer grid points"):
        form()


@pytest.mark.parametrize("expected", [0, 30, 1000])
def test_blocks_are_stacked_whatever_was_expected(expected):
    whole = sparse.random_array((30, 20), density=0.2, format="csr", rng=0)
    result = stacked((whole[i : i + 10] for i in (0, 10, 20)), whole.shape, expected)
    assert np.array_equal(result.toarray(), whole.toarray())
    assert len(result.data) == whole.nnz


def test_a_dense_copy_of_a_factor_gives_way_to_the_limit(monkeypatch):
    matrix = sparse.random_array((4000, 200), density=0.1, format="csr", rng=0)
    values = np.random.default_rng(0).random((200, 3))
    monkeypatch.setattr(fm.limits, "memory", "5MB")
    product, peak = with_peak(lambda: Factor(matrix).apply(values))
    assert product == pytest.approx(matrix @ values)
    assert peak < 12 * matrix.nnz
