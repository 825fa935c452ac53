"""Figures of risk describe the model, not its grid."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from examples import logistic, solved
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fishmdp as fm
from fishmdp.model.base import with_arguments

CASES = Path(__file__).parents[1] / "cases"
PHANTOM = fm.load(CASES / "phantom_extinction.toml")
RATE = fm.Rule(rate="0.45")


@pytest.mark.parametrize("points", [51, 101])
@pytest.mark.filterwarnings("error")
def test_a_stock_that_cannot_die_out_survives(points):
    run = fm.long_run(PHANTOM.regrid(stock=points), RATE)
    assert (run.survival, run.collapse_probability(100), run.limit.probabilities[0]) == (1, 0, 0)
    assert run.mean("stock") == pytest.approx(24.3, rel=0.01)
    assert run.limit.probabilities.sum() == pytest.approx(1)


def test_nor_is_it_lost_through_its_escapement_or_its_quota():
    grid = np.linspace(0, 200, 41)
    model = with_arguments(
        PHANTOM,
        states={"stock": grid},
        actions={"quota": grid},
        define={"harvest": "min(quota, stock)", "s": "stock - harvest"},
        post_decision={"s": grid},
        measurement={"stock": fm.Uniform(0.2)},
        implementation={"quota": fm.Uniform(0.2)},
    )
    rule = fm.Rule(quota="0.42 * stock")
    run = fm.long_run(model, rule)
    assert run.survival == 1
    later = fm.simulate(model, rule, years=150, paths=2000)["stock"][:, 50:]
    assert run.mean("stock") == pytest.approx(later.mean(), rel=0.02)


def test_a_stock_that_dwindles_has_collapsed():
    rule = fm.Rule(rate="0.6")
    run, paths = fm.long_run(PHANTOM, rule), fm.simulate(PHANTOM, rule, years=80, paths=4000)
    assert (run.survival, run.mean("stock")) == (0, 0)
    gone = (paths["stock"].min(axis=1) < 1e-6 * 200).mean()
    assert run.collapse_probability(80) == pytest.approx(gone, abs=0.05)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
def test_random_models_agree_with_simulation_or_warn(seed, mortal):
    random = np.random.default_rng(seed)
    gain, sigma = random.uniform(1.3, 2.5), random.uniform(0.05, 0.35)
    # A catch in tonnes can take the last fish; a share of the stock cannot.
    share, tonnes = random.uniform(0.2, 0.7) * (1 - 1 / gain), mortal * random.uniform(2, 10)
    model = logistic(
        int(random.integers(31, 102)),
        shocks={"z": fm.LogNormal(sigma)},
        next={"stock": f"z * {gain} * escapement / (1 + {gain - 1} * escapement / 50)"},
    )
    rule, level = fm.Rule(quota=f"{share} * stock + {tonnes}"), random.uniform(3, 20)
    stock = fm.simulate(model, rule, 40, 60, 4000, seed=1, clip=True)["stock"]
    with warnings.catch_warnings(record=True, action="always") as doubts:
        run = fm.long_run(model, rule, 40)
        found = [run.collapse_probability(60), run.collapse_probability(60, level)]
    simulated = [(stock[:, -1] == 0).mean(), (stock.min(axis=1) < level).mean()]
    if mortal:
        assert doubts or found == pytest.approx(simulated, abs=0.06)
    else:
        assert (run.survival, found[0]) == (1, 0)
        assert found[1] == pytest.approx(simulated[1], abs=0.06)
        assert run.mean("stock") == pytest.approx(stock[:, 40:].mean(), rel=0.02)


def test_a_grid_too_coarse_to_tell_is_warned_of():
    # Without noise the stock stays above the point of no return; interpolation is a noise.
    model, rule = logistic(21).replace(sigma=0), fm.Rule(quota=24.99)
    assert fm.simulate(model, rule, 100, 200, 1)["stock"].min() > 70
    with pytest.warns(fm.GridWarning, match="too coarse.* 0 in simulation"):
        fm.long_run(model, rule, 100)


def test_a_prey_that_is_rare_comes_back():
    model = fm.load(CASES / "three_species.toml").regrid(X=13, Y=9, Z=5, effort=11)
    with warnings.catch_warnings(action="ignore"):
        policy = solved(model)
    with pytest.warns(fm.GridWarning, match="long run of X"):  # 13 points widen its spread
        run = fm.long_run(model, policy)
    paths = fm.simulate(model, policy, years=300, paths=200)
    assert run.std("X") > 1.5 * paths["X"][:, -50:].std()
    for name in ("Y", "harvest"):
        assert run.mean(name) == pytest.approx(paths[name][:, -50:].mean(), rel=0.05)


def test_logistic_diffusion_has_its_gamma_law_and_dies_only_past_the_threshold():
    def run(sigma):
        grid, rule = {"x": np.linspace(0, 8, 161)}, fm.Rule(a=0)
        model = fm.Diffusion(grid, {"a": [0]}, {"x": "x * (1 - x)"}, {"x": f"{sigma} * x"}, 0, 1)
        return fm.long_run(model, rule, 1)

    law, alive = stats.gamma(2 / 0.8**2 - 1, scale=0.8**2 / 2), run(0.8)
    assert [alive.survival, alive.mean("x"), alive.std("x")] == pytest.approx(
        [1, law.mean(), law.std()], rel=0.005
    )
    assert run(2.5).survival == 0


def test_the_long_run_takes_few_steps(monkeypatch):
    from fishmdp.discretize import step

    model = fm.load(CASES / "autocorrelated.toml").regrid(stock=41, env=11, escape=11)
    with warnings.catch_warnings(action="ignore"):
        policy, steps, forward = solved(model), [], step.forward
    monkeypatch.setattr(step, "forward", lambda c: lambda s: steps.append(1) or forward(c)(s))
    later = fm.simulate(model, policy, years=100, paths=1000, clip=True)["stock"][:, 30:]
    assert fm.long_run(model, policy).mean("stock") == pytest.approx(later.mean(), rel=0.03)
    assert len(steps) < 300


def test_a_risk_over_many_years_follows_the_geometric_law():
    model = logistic(shocks={"z": fm.Discrete([0, 1], [1e-5, 1 - 1e-5])})
    risk = fm.long_run(model, fm.Rule(quota=0), 100).collapse_probability(200_000)
    assert risk == pytest.approx(1 - (1 - 1e-5) ** 200_000)


def test_an_uncertain_start():
    model, rule, start = logistic(101), fm.Rule(quota=20), stats.uniform(0, 100)
    stock = fm.simulate(model, rule, {"stock": start}, 30, 8000)["stock"]
    assert stats.kstest(stock[:, 0], start.cdf).pvalue > 0.01
    risk = fm.long_run(model, rule, start).collapse_probability(30)
    assert risk == pytest.approx((stock[:, -1] == 0).mean(), abs=0.02)
    with pytest.raises(fm.ModelError, match="outside the grid"):
        fm.long_run(model, rule, stats.norm(190, 20))


def harvested(points, top=3, sigma=0.3):
    states, actions = {"x": np.linspace(0, top, points)}, {"h": np.linspace(0, 1, 21)}
    return fm.Diffusion(
        states, actions, {"x": "x * (1 - x - h)"}, {"x": f"{sigma} * x"}, "h*x", 0.05
    )


def test_a_risk_that_the_grid_misses_altogether_is_warned_of():
    # The stock falls by less than half a cell a year, which the nearest point never shows.
    model = logistic(next={"stock": "escapement"}, interpolation="nearest")
    with pytest.warns(fm.GridWarning, match=" 0 on the grid and 1 in simulation"):
        fm.long_run(model, fm.Rule(quota=2), 100)


@pytest.mark.filterwarnings("error")
def test_long_steps_raise_no_false_alarm_for_a_diffusion():
    run = fm.long_run(harvested(801), fm.Rule(h=0.2), 1)
    assert 0.03 < run.collapse_probability(15, below=0.3) < 0.05


def test_a_stock_on_the_verge_of_dying_out_is_warned_of():
    with pytest.warns(fm.GridWarning, match="verge of dying out"):
        fm.long_run(harvested(61, 6, 0.9), fm.Rule(h=0.58), 1)


def test_a_level_under_the_grid_is_warned_of():
    run = fm.long_run(logistic().regrid(stock=np.linspace(10, 200, 39)), fm.Rule(quota=5), 100)
    with pytest.warns(fm.GridWarning, match="grid of stock ends at 10"):
        run.collapse_probability(10, below=8)


def test_a_regime_is_not_taken_for_the_stock_and_the_result_pickles():
    model = with_arguments(
        logistic(),
        states={"good": fm.Choices([0, 1]), "stock": np.linspace(0, 200, 41)},
        next={"good": 0, **logistic().next},
    )
    run = pickle.loads(
        pickle.dumps(fm.long_run(model, fm.Rule(quota=5), {"good": 1, "stock": 100}))
    )
    assert (run.survival, run.mean("good")) == (1, 0)
