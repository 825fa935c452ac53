import sys
import warnings
from fractions import Fraction

import numpy as np
import pytest
from examples import drifting_walk, solved, years_until_absorbed
from scipy.stats import norm

import fishmdp as fm
from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.risk.collapse import chain_for, collapse_probability
from fishmdp.analysis.start import uncertain_start
from fishmdp.support.findings import Verification

CROWDED = np.append(0, np.geomspace(1e-5, 200, 400))


def fishery(grid, volatility="0.2 * stock"):
    return fm.Diffusion(
        {"stock": grid},
        {"harvest": np.linspace(0, 100, 101)},
        {"stock": "0.8 * stock * (1 - stock / 100) - harvest"},
        {"stock": volatility},
        "sqrt(harvest)",
        0.05,
        absorbing="stock <= 0",
    )


def test_crowded_points_keep_the_discount():
    model, exact = drifting_walk(CROWDED, "x <= 0"), years_until_absorbed(CROWDED)
    near = CROWDED < 60
    for value in fm.evaluate(model, fm.Rule(a=0)).value, solved(model).value:
        assert value[near] == pytest.approx(exact[near], rel=1e-3)
        assert value[0] == 0


def test_crowded_points_keep_the_risk():
    model = drifting_walk(CROWDED, "x <= 0")
    chain = chain_for(ClosedLoop(model, fm.Rule(a=0)), uncertain_start(model, 5), 4)
    exact = norm.cdf(-0.7) + np.exp(-0.2) * norm.cdf(-0.3)  # the reflection principle, at 4 years
    assert collapse_probability(chain, 4) == pytest.approx(exact, abs=2e-3)


def test_crowded_points_keep_the_long_run(monkeypatch):
    module = sys.modules[fm.long_run.__module__]
    monkeypatch.setattr(module, "verify_collapse", lambda *_: Verification())  # slow

    def run(drift, **more):
        model = fm.Diffusion({"x": CROWDED}, {"a": [0]}, {"x": drift}, {"x": 5}, 1, 0.05, **more)
        return fm.long_run(model, fm.Rule(a=0), start={"x": 50})

    reverting = run("0.5 * (50 - x)")
    assert [reverting.mean("x"), reverting.std("x")] == pytest.approx([50, 5], rel=1e-5)
    ruin = run(0, absorbing="x <= 0 or x >= 200")
    assert ruin.limit.mean("x") == pytest.approx(50, rel=1e-6)  # a martingale
    assert ruin.given_survival.mean("x") == pytest.approx(100, rel=1e-3)  # its density is a sine


def test_a_fishery_is_worth_the_same_on_crowded_points():
    crowded, even = fishery(CROWDED, 5), fishery(np.linspace(0, 200, 401), 5)
    rule = fm.Rule(harvest="0.4 * stock")
    earned = [fm.evaluate(model, rule).value_at(stock=60) for model in (crowded, even)]
    assert earned[0] == pytest.approx(earned[1], rel=1e-4)
    assert solved(crowded).value_at(stock=60) == pytest.approx(
        solved(even).value_at(stock=60), rel=1e-4
    )


def test_a_second_state_that_does_not_matter_changes_nothing():
    states = {"x": CROWDED, "y": np.linspace(0, 2, 61)}
    drift, volatility = {"x": 0.5, "y": "1 - y"}, {"x": 5, "y": 0.2}
    model = fm.Diffusion(states, {"a": [0]}, drift, volatility, 1, 0.05, absorbing="x <= 0")
    alone = np.repeat(solved(drifting_walk(CROWDED, "x <= 0")).value, 61)
    assert solved(model).value == pytest.approx(alone, rel=1e-7)
    assert fm.evaluate(model, fm.Rule(a=0)).value == pytest.approx(alone, rel=1e-7)


def test_a_very_fine_grid_converges():
    solution = solved(fishery(np.linspace(0, 200, 10_001)))
    coarser = solved(fishery(np.linspace(0, 200, 1001)))
    assert solution.value_at(stock=60) == pytest.approx(coarser.value_at(stock=60), rel=1e-6)
    assert solution.error_bound < 1e-8 * solution.value.max()


def test_points_that_differ_by_rounding_are_merged():
    with pytest.warns(fm.FishMDPWarning, match="differ only by rounding.* 801 of"):
        model = fishery(np.union1d(np.linspace(0, 200, 501), np.linspace(40, 80, 401)))
    assert solved(model).value_at(stock=60) == pytest.approx(88.5325, abs=1e-3)


def test_jumps_too_fast_for_any_discount_are_named():
    with pytest.raises(fm.ModelError, match=r"states\.stock: between the points 1e-08 and"):
        fm.build(fishery(np.append(0, np.geomspace(1e-8, 200, 400)), 5))


def test_max_iter_holds_in_rates():
    with pytest.raises(fm.NotConverged, match=r"after 1 iterations.*max_iter"):
        fm.solve(fm.build(fishery(CROWDED, 5)), method="policy", max_iter=1)


def exact_values(grid, variance, drifts, rewards, rate):
    """Policy iteration on the upwind chain, in fractions; the first point is absorbing."""
    grid, size = [Fraction(x) for x in grid], len(grid)
    gaps = [*np.diff(grid), grid[-1] - grid[-2]]

    def rates(i, drift):
        above, below = gaps[i], gaps[i - 1]
        up = (variance / (above + below) + max(drift, 0)) / above
        return up * (i < size - 1), (variance / (above + below) + max(-drift, 0)) / below

    def gain(i, action):
        up, down = rates(i, drifts[action])
        above = value[min(i + 1, size - 1)]
        return rewards[action] + up * (above - value[i]) + down * (value[i - 1] - value[i])

    policy, last = [0] * size, None
    while policy != last:
        lines = [(0, 0)]  # v[i] = constant + slope * v[i + 1]
        for i in range(1, size):
            (up, down), (constant, slope) = rates(i, drifts[policy[i]]), lines[-1]
            pivot = rate + up + down * (1 - slope)
            lines.append(((rewards[policy[i]] + down * constant) / pivot, up / pivot))
        value = [0]
        for constant, slope in reversed(lines):
            value.insert(0, constant + slope * value[0])
        best = [max(range(len(drifts)), key=lambda a, i=i: gain(i, a)) for i in range(1, size)]
        policy, last = [0, *best], policy
    return np.array(value[:size], dtype=float)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_holds_against_exact_arithmetic(seed):
    random = np.random.default_rng(seed)
    grid = np.append(0, np.cumsum(10 ** random.uniform(-6.5, 0.5, 25)))
    dynamics = {"x": "1 - a"}, {"x": 2}, "a * (8 - a)", 1 / 16
    model = fm.Diffusion(
        {"x": grid}, {"a": range(4)}, *dynamics, absorbing="x <= 0", scheme="upwind"
    )
    with warnings.catch_warnings(action="ignore", category=fm.GridWarning):
        solution = fm.solve(fm.build(model))
        earned = fm.evaluate(model, solution).value
    exact = exact_values(grid, 4, [1, 0, -1, -2], [0, 7, 12, 15], Fraction(1, 16))
    assert np.abs(solution.value - exact).max() <= solution.error_bound <= 1e-8 * exact.max()
    assert earned == pytest.approx(exact, rel=1e-7)
