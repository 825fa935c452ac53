import warnings
from pathlib import Path

import numpy as np
import pytest
from examples import drifting_walk, logistic, sethi, solved, years_until_absorbed
from scipy.stats import norm

import fishmdp as fm
from fishmdp.analysis.manager import Manager
from fishmdp.analysis.simulate import checking_paths
from fishmdp.analysis.start import uncertain_start
from fishmdp.model.base import specification

RULE = fm.Rule(quota="0.3 * stock")


def test_paths_follow_the_equations_off_the_grid():
    model = logistic(3, horizon=4, terminal="2 * stock").replace(sigma=0)
    paths = fm.simulate(model, RULE, {"stock": 77.7}, paths=2)
    stock, npv = 77.7, 0
    for year in range(4):
        assert paths["harvest"][0, year] == pytest.approx(0.3 * stock)
        npv += 0.3 * stock / 1.05**year
        stock = 0.7 * stock * (2 - 0.7 * stock / 100)
    assert paths["stock"][:, 4] == pytest.approx(stock)
    assert paths.npv == pytest.approx(npv + 2 * stock / 1.05**4)
    assert {values.shape for values in paths.values()} == {(2, 5)}
    assert len(paths.to_frame()) == 10


def test_scenarios_meet_the_same_luck():
    def errors(model, seed=3):
        paths = fm.simulate(model, RULE, 100, 5, 50, seed)
        assert paths["chosen_quota"] == pytest.approx(0.3 * paths["measured_stock"])
        return paths["quota"] / paths["chosen_quota"] - 1

    low = errors(sethi())
    assert errors(sethi().replace(sigma_i=0.5, sigma_m=0, sigma_g=0.4)) == pytest.approx(5 * low)
    assert np.array_equal(low, errors(sethi()))
    assert not np.allclose(low, errors(sethi(), seed=4))


def test_a_diffusion_has_the_moments_of_geometric_brownian_motion():
    model = fm.Diffusion({"x": [0, 2]}, {"a": [0]}, {"x": "0.1 * x"}, {"x": "0.2 * x"}, "x", 0.3)
    paths = fm.simulate(model, fm.Rule(a=0), {"x": 1}, 4, 20_000, steps_per_year=50)
    logs = np.log(paths["x"][:, -1])
    assert [logs.mean(), logs.std()] == pytest.approx([0.32, 0.4], abs=0.01)
    assert paths.npv.mean() == pytest.approx((1 - np.exp(-0.8)) / 0.2, rel=0.006)
    assert fm.simulate(model, fm.Rule(a=0), {"x": 1}, 4, 100, clip=True)["x"].max() <= 2


def test_an_absorbed_path_stays_and_earns_nothing():
    paths = fm.simulate(fm.load("cod"), fm.Rule(harvest=1500), {"stock": 500, "price": 10}, 3, 5)
    assert not paths["stock"][:, 1:].any()
    assert not paths["harvest"][:, 1:].any()
    assert np.isfinite(paths.npv).all()


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (logistic(), {"start": {"stok": 1}}, "did you mean"),
        (logistic(), {"paths": 0}, "paths"),
        (logistic(), {"paths": 10**8, "years": 10**4}, "memory"),
        (logistic(horizon=3), {"years": 4}, "past the model's horizon"),
        (logistic(next={"stock": "sqrt(50 - stock)"}), {}, "next.stock gives NaN.*stock=100"),
    ],
)
def test_bad_input_is_refused(model, options, words):
    with pytest.raises(fm.ModelError, match=words):
        fm.simulate(model, RULE, **options)


def test_steps_are_fitted_to_fast_investment():
    model = fm.load(Path(__file__).parent / "cases/fast_investment.toml")
    with warnings.catch_warnings(action="ignore"):
        policy = fm.solve(fm.build(model))
    npv = fm.simulate(model, policy, years=80, paths=1, steps_per_year=20).npv
    assert npv == pytest.approx(policy.value_at(**model.start), rel=0.05)


def test_split_steps_keep_the_law_of_a_stiff_process():
    drift, volatility = {"x": "-100 * x"}, {"x": 5}
    model = fm.Diffusion({"x": [-1, 1]}, {"a": [0]}, drift, volatility, 0, 1)
    # Euler steps this long add 4% to the spread, so the sampling error must be well under that.
    last = fm.simulate(model, fm.Rule(a=0), 0, 1, 6000, steps_per_year=20)["x"][:, -1]
    assert last.std() == pytest.approx(5 / np.sqrt(200), rel=0.08)


def agrees(sample, exact):
    return abs(sample.mean() - exact) < 3.5 * sample.std() / np.sqrt(len(sample))


@pytest.mark.parametrize("points", [101, 301])
@pytest.mark.parametrize(
    "reward",
    [
        "harvest - 20 * (e < limit)",
        "harvest - where(stock - quota - limit >= 0, 0, 20)",
        lambda harvest, e, limit: harvest - 20 * (e < limit),
    ],
)
def test_a_policy_that_stops_at_a_limit_is_not_under_it(reward, points):
    model = fm.load(Path(__file__).parent / "cases/threshold.toml").replace(reward=reward)
    solution = solved(model.regrid(stock=points, quota=points // 2 + 1))
    paths = fm.simulate(model, solution, years=200, paths=300)
    assert np.array_equal(paths["reward"] < paths["harvest"], paths["e"] < 60 - 1e-6)
    assert agrees(paths.npv, solution.value_at(stock=90))


def test_a_rule_that_stops_at_a_decimal_limit_is_not_under_it():
    model = fm.load(Path(__file__).parent / "cases/threshold.toml").replace(limit=20.1)
    paths = fm.simulate(model, fm.Rule(quota="max(stock - limit, 0)"), years=20, paths=300)
    assert np.array_equal(paths["reward"], paths["harvest"])


@pytest.mark.parametrize(
    "absorbing",
    ["x <= 20", "x < 20", "x == 20", "19.99 < x < 20", "abs(x - 20) < 1e-3", lambda x: x <= 20],
)
def test_no_path_steps_over_a_barrier(absorbing):
    model = drifting_walk(np.arange(20.0, 201), absorbing).replace(discount_rate=0.5)
    paths = fm.simulate(model, fm.Rule(a=0), years=14, paths=4000, steps_per_year=10)
    last_step = 0.05 * 0.33  # half a step is earned past the barrier, with this discounted chance
    assert agrees(paths.npv - last_step, years_until_absorbed(5, rate=0.5))
    ended = paths["reward"][:, 5] == 0
    assert np.array_equal(paths["x"][ended, 5], paths["x"][ended, -1])


def test_no_path_steps_over_a_slanting_barrier():
    states, volatility = dict.fromkeys("xy", (-500, 500)), {"x": 3, "y": 4}
    drift = {"x": 0.2, "y": 0.3}
    model = fm.Diffusion(states, {"a": [0]}, drift, volatility, 1, 0.05, absorbing="x + y < 20")
    paths = fm.simulate(model, fm.Rule(a=0), {"x": 12, "y": 13}, 4, 20_000, steps_per_year=2)
    exact = norm.cdf(-0.7) + np.exp(-0.2) * norm.cdf(-0.3)  # the reflection principle
    assert agrees(paths["reward"][:, -1] == 0, exact)


def test_a_floor_adds_nothing_to_a_state_whose_noise_dies_away_there():
    drift, volatility = {"y": "0.1 * (1 - y)"}, {"y": "sqrt(y)"}
    model = fm.Diffusion({"y": [0, 400]}, {"a": [0]}, drift, volatility, "y", 0.05)
    last = fm.simulate(model, fm.Rule(a=0), 1, 20, 20_000, steps_per_year=10)["y"][:, -1]
    assert last.min() >= 0
    assert agrees(last, 1)
    assert agrees((last - 1) ** 2, 5 * (1 - np.exp(-4)))  # the Cox-Ingersoll-Ross variance


def test_a_check_shares_no_draws_with_monte_carlo():
    model = fm.Model(
        {"x": [0, 2]}, {"a": [0]}, {"x": "z"}, 0, discount_rate=0.1, shocks={"z": fm.Uniform(1)}
    )
    built = fm.build(model, integration=fm.MonteCarlo(50)).transitions[0][0, 1] * 2
    assert fm.simulate(model, fm.Rule(a=0), 1, 1, 50)["x"][:, 1].mean() == pytest.approx(built)
    manager = Manager(specification(model), fm.Rule(a=0))
    check = checking_paths(manager, uncertain_start(model, 1, False), 50)
    check.advance(0)
    assert check.state["x"].mean() != pytest.approx(built)
