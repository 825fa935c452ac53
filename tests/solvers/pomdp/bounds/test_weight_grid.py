import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pomdps import optimum, problem_of, two_curves
from scipy import sparse

from fishmdp.mdp.transitions.sparse import from_dense
from fishmdp.solvers.pomdp.bounds import UpperBound
from fishmdp.solvers.pomdp.bounds.relaxation import bound_values
from fishmdp.solvers.pomdp.bounds.weight_grid import (
    Alternatives,
    WeightGrid,
    freudenthal,
    grid_weights,
)
from fishmdp.solvers.pomdp.problem import POMDP, Regime

seeds = st.integers(0, 10**6)


def learning_problem(seed, count, width, same_outcomes=True, exact=False):
    """Three years in one of `count` regimes, each with `width` hidden states.

    If `exact`, state and action fix the post-decision point.
    """
    rng = np.random.default_rng(seed)

    def rows(height, columns):
        table = rng.random((height, columns)) * (rng.random((height, columns)) < 0.7)
        table[np.arange(height), rng.integers(columns, size=height)] += 0.1
        return table / table.sum(axis=1, keepdims=True)

    growth = np.zeros((count, 3, 2, count, width))
    for regime in range(count):
        growth[regime, :, :, regime] = rows(3, 2 * width).reshape(3, 2, width)
    row_of, carried = rng.integers(4, size=(2, width, 3)), from_dense(rows(2, 3))
    outcomes = [rows(4, 3)] * count if same_outcomes else [rows(4, 3) for _ in range(count)]
    if exact:
        carried, outcomes = None, [np.eye(3)[[0, 1, 2, 0]]] * count if same_outcomes else outcomes
        row_of = row_of[:, :, :2]
    return POMDP(
        measurement=np.tile(rows(width, width), (count, 1)),
        rewards=rng.normal(size=(2, count * width, 2)),
        regimes=[Regime(row_of + 4 * regime, carried) for regime in range(count)],
        outcomes=sparse.csr_array(sparse.block_diag(outcomes)),
        growth=from_dense(growth.reshape(3 * count, -1)),
        discount=0.9,
        start=rows(1, 2 * count * width).reshape(2, -1),
        allowed=rows(2 * width, 2).reshape(2, width, 2) > 0,
        horizon=3,
        terminal=rng.normal(size=(2, count * width)),
    )


def on_grid(problem, steps):
    grid = WeightGrid(Alternatives.of(problem), steps)
    return (grid.start @ bound_values(grid, None, 0)[0])[0]


@given(seeds, st.integers(2, 5), st.integers(1, 7))
def test_interpolation_gives_back_the_weights_from_points_nearby(seed, count, steps):
    rng = np.random.default_rng(seed)
    grid = grid_weights(count, steps)
    assert len(np.unique(grid, axis=0)) == math.comb(steps + count - 1, steps)
    weights = np.vstack([rng.dirichlet(np.full(count, 0.3), 20), grid])
    ranks, shares = freudenthal(3 * weights, steps)
    assert (shares >= 0).all()
    assert np.einsum("nv,nvk->nk", shares, grid[ranks]) == pytest.approx(3 * weights, abs=1e-12)
    assert np.abs(grid[ranks] - weights[:, None]).max() <= 2 / steps + 1e-12


@given(seeds, st.integers(2, 3), st.booleans())
def test_finer_grids_fall_to_the_optimum(seed, count, same_outcomes):
    problem = learning_problem(seed, count, 1, same_outcomes, exact=True)
    best, (coarse, middle, fine) = optimum(problem), (on_grid(problem, n) for n in (1, 4, 64))
    assert best <= fine <= middle + 1e-12 <= coarse + 2e-12
    assert fine <= best + 0.01


@given(seeds, st.booleans())
def test_it_is_still_a_bound_under_measurement_and_implementation_error(seed, same_outcomes):
    problem = learning_problem(seed, 2, 2, same_outcomes)
    assert optimum(problem) <= on_grid(problem, 32)


def test_it_does_not_apply_where_measurement_or_implementation_tell_of_the_regime():
    problem = learning_problem(0, 2, 2)
    first, second = problem.regimes
    for change in (
        {"measurement": np.vstack([np.eye(2), np.full((2, 2), 0.5)])},
        {"regimes": [first, second._replace(implementation=from_dense(np.eye(2, 3)))]},
        {"growth": problem.growth[::-1]},
    ):
        assert Alternatives.of(dataclasses.replace(problem, **change)) is None


@pytest.mark.parametrize(("width", "plan", "most"), [(0.1, 496.17, 496.18), (0.5, 438.88, 438.96)])
def test_learning_which_of_two_curves_is_true(width, plan, most):
    bound = UpperBound(problem_of(two_curves(width), ["logistic", "allee"]))
    assert bound.value < 1.0005 * plan
    bound.tighten()
    assert plan < bound.value < most
