"""Rows kept as products of parts, against the same rows multiplied out by NumPy."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from fishmdp.mdp.grids import Space
from fishmdp.mdp.transitions import factored, row_forming
from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.contraction import Size, Stage, cheapest_stages
from fishmdp.mdp.transitions.product_rows import Contraction, Part, ProductRows
from fishmdp.solvers.markov import forward


def random_rows(seed):
    """Random parts on random axes, each depending on some of the states and the action."""
    rng = np.random.default_rng(seed)
    widths = tuple(rng.integers(2, 6, size=rng.integers(2, 5)).tolist())
    shape, owner, parts = (*widths, 3), rng.integers(len(widths), size=len(widths)), []
    dense = np.ones((*shape, *widths))
    for number in np.unique(owner):
        axes = tuple(np.flatnonzero(owner == number).tolist())
        matrix = rng.random((rng.integers(1, 9), math.prod(widths[axis] for axis in axes)))
        matrix *= matrix >= matrix.max(axis=1, keepdims=True) * rng.random()
        matrix /= matrix.sum(axis=1, keepdims=True)
        row_of = rng.integers(len(matrix), size=[n if rng.random() < 0.6 else 1 for n in shape])
        parts.append(Part(axes, sparse.csr_array(matrix), row_of))
        along = [width if axis in axes else 1 for axis, width in enumerate(widths)]
        dense = dense * matrix[row_of].reshape(*row_of.shape, *along)
    return ProductRows(shape, widths, parts), dense.reshape(math.prod(shape), -1), rng


def random_stages(rng, parts):
    order, stages = rng.permutation(parts).tolist(), []
    while len(order) > 1 and rng.random() < 0.8:
        size = 2 if len(order) > 2 and rng.random() < 0.3 else 1
        stages.append(Stage(tuple(order[:size]), size == 1 and rng.random() < 0.5))
        order = order[size:]
    return (
        [*stages, Stage(tuple(order), True)] if len(order) == 1 and rng.random() < 0.3 else stages
    )


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_any_order_of_stages_gives_the_same_rows(seed, share, in_pieces):
    rows, dense, rng = random_rows(seed)
    with pytest.MonkeyPatch.context() as patch:
        if in_pieces:
            patch.setattr(row_forming, "_PIECE", 50)
            patch.setattr(row_forming, "_NARROW", 1)
        contraction = Contraction(rows, random_stages(rng, len(rows.parts)))
        lead, row_of, stages = contraction.layout(share)
        some = rng.integers(rows.points, size=7)
        few = Chain(contraction.lead_of(some), stages)
    chain = Chain(lead if row_of is None else lead[row_of], stages)
    value, shares = rng.normal(size=dense.shape[1]), rng.random(len(dense))
    assert chain.apply(value) == pytest.approx(dense @ value)
    assert forward(chain)(shares) == pytest.approx(shares @ dense)
    assert few.apply(value) == pytest.approx(dense[some] @ value)
    assert np.array_equal(chain.matrix.toarray() > 0, dense > 0)
    assert chain.matrix.data.all()  # a stored zero would be an edge of the chain's graph


@given(st.integers(0, 10**6), st.booleans())
def test_sweeps_policies_and_mixtures(seed, formed_anew):
    rows, dense, rng = random_rows(seed)
    states = dense.shape[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fishmdp.mdp.transitions.product_rows._FEW_ENTRIES", 0)
        patch.setattr("fishmdp.mdp.transitions.contraction._CALL", 0)
        patch.setattr(factored, "_MOST_KEPT", 0 if formed_anew else 1e9)
        table = factored.Factored(Space.numbered(states, 3), rows, share=True)
        value, policy = rng.normal(size=states), rng.integers(3, size=states)
        assert table.expect(value).ravel() == pytest.approx(dense @ value)
        own = dense[3 * np.arange(states) + policy]
        assert np.allclose(table.chain(policy).matrix.toarray(), own)
        weights = sparse.random_array((states, len(dense)), density=0.2, rng=rng, format="csr")
        assert table.mix(weights).apply(value) == pytest.approx(weights @ dense @ value)


def test_a_wide_part_that_few_points_tell_apart_goes_first():
    recruits, survivors = Size(1000, 50, 40), Size(50_000, 50, 2)
    spans = functools.cache(lambda group: math.prod([1000, 50_000][i] for i in group))
    stages = cheapest_stages([recruits, survivors], 2_000_000, spans, uses=6)
    assert list(itertools.chain(*(stage.parts for stage in stages))) == [0]
