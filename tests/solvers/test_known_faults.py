"""Faults that users have met in other tools."""

import tracemalloc

import numpy as np
import pytest
from examples import FOREST, FOREST_REWARDS, FOREST_VALUE, SMALL, SMALL_REWARDS, exact_value
from scipy import sparse

import fishmdp as fm

every_method = pytest.mark.parametrize(
    "method", ["auto", "policy", "value", "modified", "mdptoolbox"]
)


@every_method
def test_the_value_is_not_shifted(method):
    solution = fm.solve(fm.MDP(SMALL, SMALL_REWARDS, 0.99), method)
    exact = exact_value(SMALL, SMALL_REWARDS, 0.99, [1, 0])
    assert exact == pytest.approx([392.2991, 386.1607], abs=5e-5)
    assert np.abs(solution.value - exact).max() <= solution.error_bound <= 1e-8 * exact.max()


def test_the_iteration_cap_is_kept_and_reported():
    with pytest.raises(fm.NotConverged, match="max_iter") as stop:
        fm.solve(fm.MDP(SMALL, SMALL_REWARDS, 0.99), "value", max_iter=2)
    partial = stop.value.solution
    assert partial.iterations == 2
    exact = exact_value(SMALL, SMALL_REWARDS, 0.99, [1, 0])
    assert np.abs(partial.value - exact).max() <= partial.error_bound


@every_method
@pytest.mark.parametrize("unit", [1e-100, 1e-5, 1, 1e9, 1e100])
def test_the_tolerance_is_free_of_units(method, unit):
    solution = fm.solve(fm.MDP(FOREST, FOREST_REWARDS * unit, 0.9), method)
    assert solution.policy.tolist() == [0, 0, 0]
    assert solution.value / unit == pytest.approx(FOREST_VALUE, rel=1e-7)


@every_method
@pytest.mark.parametrize("reward", [1, 0])
def test_flat_rewards(method, reward):
    solution = fm.solve(fm.MDP(FOREST, np.full((3, 2), reward), 0.9), method)
    assert solution.value == pytest.approx([10 * reward] * 3)


@pytest.mark.parametrize(
    "form",
    [np.ndarray.tolist, np.array]
    + [
        getattr(sparse, f"{layout}_{kind}")
        for layout in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
        for kind in ("matrix", "array")
    ],
)
@pytest.mark.parametrize("method", ["auto", "mdptoolbox"])
def test_every_matrix_class(form, method):
    mdp = fm.MDP([form(matrix) for matrix in FOREST], FOREST_REWARDS.tolist(), 0.9)
    assert fm.solve(mdp, method).value == pytest.approx(FOREST_VALUE)


def test_a_sparse_input_stays_sparse():
    states = 100_000
    rewards = np.linspace(0, 1, states)[:, None]
    tracemalloc.start()
    solution = fm.solve(fm.MDP([sparse.eye_array(states)], rewards, 0.9))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.value == pytest.approx(10 * rewards[:, 0], abs=1e-7)
    assert peak < 500 * states


@every_method
def test_single_precision_rows_are_accepted(method):
    rows = np.random.default_rng(0).random((2, 300, 300), dtype=np.float32)
    rows /= rows.sum(axis=2, keepdims=True)
    assert fm.solve(fm.MDP(rows, np.ones((300, 2)), 0.999), method).value == pytest.approx(1000)


@pytest.mark.parametrize(
    ("row", "words"),
    [([0.5, 0.49], "sums to 0.99"), ([1.5, -0.5], "negative"), ([np.nan, 1], "sums to nan")],
)
def test_a_bad_row_is_named(row, words):
    matrices = SMALL.copy()
    matrices[1, 0] = row
    with pytest.raises(fm.ModelError, match=f"action 1, row 0 .*{words}"):
        fm.MDP(matrices, SMALL_REWARDS, 0.9)


@every_method
def test_forbidden_actions_need_no_rows(method):
    mdp = fm.MDP([[[0.5, 0.5], [0, 1]], [[0, 1], [0, 0]]], [[5, 10], [-1, -np.inf]], 0.95)
    solution = fm.solve(mdp, method)
    assert solution.value == pytest.approx([-60 / 7, -20])
    assert solution.policy.tolist() == [0, 0]
    with pytest.raises(fm.ModelError, match="state 1 and action 1"):
        mdp.with_rewards(np.ones((2, 2)))


@pytest.mark.parametrize("row", [[-np.inf, -np.inf], [1, np.nan], [np.inf, 0]])
def test_a_state_without_a_usable_reward_is_named(row):
    with pytest.raises(fm.ModelError, match="state 1"):
        fm.MDP(SMALL, [[5, 10], row], 0.9)


@every_method
@pytest.mark.parametrize("twins", [[0.3, 0.1 + 0.2], [0.1 + 0.2, 0.3]])
@pytest.mark.parametrize("horizon", [None, 3])
def test_ties_go_to_the_lowest_index(method, twins, horizon):
    solution = fm.solve(fm.MDP([SMALL[0]] * 2, [twins] * 2, 0.9), method, horizon)
    assert not solution.policy.any()


@every_method
def test_no_discount(method):
    mdp = fm.MDP([[[1]]], [[-1]], 1)
    assert fm.solve(mdp, method, horizon=5).value.tolist() == [-5]
    with pytest.raises(fm.ModelError, match="average"):
        fm.solve(mdp, method)


@every_method
def test_a_discount_of_zero_is_myopic(method):
    assert fm.solve(fm.MDP(SMALL, SMALL_REWARDS, 0), method).value.tolist() == [10, 2]


def test_a_periodic_chain_has_a_gain():
    solution = fm.solve(fm.MDP([[[0, 1], [1, 0]]], [[1], [0]], 1), criterion="average")
    assert solution.gain == pytest.approx(0.5)
    assert solution.value == pytest.approx([0.25, -0.25])


def test_closed_classes_have_their_own_gains():
    # State 1 can fish for ever at 1, or take 100 once and leave nothing.
    mdp = fm.MDP([np.eye(2), [[1, 0], [1, 0]]], [[0, 0], [1, 100]], 1)
    solution = fm.solve(mdp, criterion="average")
    assert solution.gain == pytest.approx([0, 1])
    assert solution.policy.tolist() == [0, 0]


def test_a_tolerance_below_rounding_is_reported():
    with pytest.raises(fm.NotConverged, match="loosen tol"):
        fm.solve(fm.MDP(SMALL, SMALL_REWARDS, 1 - 1e-12))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "polcy"},
        {"criterion": "total"},
        {"tol": -1},
        {"max_iter": 0},
        {"horizon": 2.5},
        {"initial": [1, 2, 3]},
        {"criterion": "average", "horizon": 3},
        {"criterion": "average", "method": "value"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(fm.ModelError, match=";"):
        fm.solve(fm.MDP(SMALL, SMALL_REWARDS, 0.9), **options)


def test_an_endless_horizon_or_iteration_is_refused_at_once():
    with pytest.raises(fm.ModelError, match=r"horizon is 1,000,000,000 and the limit is 1,000,000"):
        fm.solve(fm.MDP(SMALL, SMALL_REWARDS, 0.9), horizon=10**9)
    with pytest.raises(fm.ModelError, match=r"max_iter.* and the limit is 1,000,000"):
        fm.solve(fm.MDP(SMALL, SMALL_REWARDS, 1 - 1e-7), "value", max_iter=10**9)


def test_a_huge_max_iter_is_harmless_but_never_passes_the_limit(monkeypatch):
    assert fm.solve(fm.MDP(SMALL, SMALL_REWARDS, 0.9), "value", max_iter=10**9).iterations < 500
    monkeypatch.setattr(fm.limits, "count", 5)
    with pytest.raises(fm.NotConverged, match=r"after 5 iterations.*limits.count"):
        fm.solve(fm.MDP(SMALL, SMALL_REWARDS, 0.9), "value")
