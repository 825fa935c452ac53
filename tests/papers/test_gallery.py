"""Each model of the gallery against a closed form, or a separate small solver on the same grid."""

from pathlib import Path

import numpy as np
import pytest
from examples import solved
from scipy import optimize

import fishmdp as fm

ROOT = Path(__file__).parents[2]
GALLERY = ROOT / "scripts" / "gallery"


def load(name):
    return fm.load(GALLERY / f"{name}.toml")


def test_every_model_is_listed():
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert [path.name for path in GALLERY.glob("*.toml") if path.name not in page] == []


def test_wolves():
    solution = solved(load("wolves"))
    values = [133.547, 701.236, 1228.822, 1555.357, 1866.020, 1989.351]
    assert solution.value_at(wolves=[1, 10, 30, 50, 100, 200]) == pytest.approx(values, abs=1e-3)
    assert solution.action_at(wolves=200) == {"rate": pytest.approx(0.2)}


def regime_shift_by_hand(hazard, decay):
    """Above the escapement the value is the stock plus a constant, in either regime."""

    def surplus(s, capacity):
        return (s + 0.8 * s * (1 - s / capacity)) / 1.05 - s

    bad = surplus(50 * (1 - 0.05 / 0.8) / 2, 50) * 21

    def good(s):
        risk = hazard * np.exp(-decay * s)
        return (surplus(s, 100) + risk * bad / 1.05) / (1 - (1 - risk) / 1.05)

    best = optimize.minimize_scalar(lambda s: -good(s), bounds=(30, 80), method="bounded")
    return best.x, 100 - best.fun


@pytest.mark.parametrize(
    ("scenario", "escapement", "value"),
    [("endogenous", 53.599, 390.536), ("exogenous", 46.875, 363.672)],
)
def test_regime_shift(scenario, escapement, value):
    model = load("regime_shift").scenario(scenario)
    by_hand = regime_shift_by_hand(model.parameters["hazard"], model.parameters["decay"])
    assert by_hand == pytest.approx((escapement, value), abs=1e-3)
    solution = solved(model)
    assert 100 - solution.action_at(stock=100, bad=0)["quota"] == pytest.approx(
        escapement, abs=0.25
    )
    assert solution.value_at(stock=100, bad=0) == pytest.approx(value, rel=2e-5)
    earned = fm.simulate(model, solution, years=150, paths=2000).npv
    assert earned.mean() == pytest.approx(value, abs=4 * earned.std() / 2000**0.5 + 0.3)


def test_packages():
    model = load("packages")
    solution = solved(model)
    paths = fm.simulate(model, solution, years=200, paths=1000)
    assert set(np.unique(paths["package"])) == {0, 1, 2, 3}
    assert solution.value_at(stock=80) == pytest.approx(281.8, abs=0.05)
    assert paths.npv.mean() == pytest.approx(281.8, rel=0.01)


@pytest.mark.parametrize(("scenario", "value"), [("together", 37.9456), ("opposed", 38.5330)])
def test_two_stocks(scenario, value):
    solution = solved(load("two_stocks").scenario(scenario))
    assert solution.value_at(x=10, y=6) == pytest.approx(value, abs=1e-4)


def test_log_utility():
    model = load("log_utility")
    stocks = np.linspace(0.3, 2, 18)
    coarse = solved(model).action_at(stock=stocks)["harvest"]
    assert np.abs(coarse / (0.616 * stocks) - 1).max() < 0.08
    fine = model.regrid(stock=801, harvest=801)
    fine = solved(fine.replace(post_decision={"escapement": np.geomspace(1e-6, 4, 2000)}))
    assert np.abs(fine.action_at(stock=stocks)["harvest"] / (0.616 * stocks) - 1).max() < 0.013
    assert fine.value_at(stock=1) == pytest.approx(-27.02875, rel=1e-4)


@pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
@pytest.mark.parametrize(
    ("scenario", "value"), [("free", 160.797), ("L1", 120.165), ("L2", 123.966), ("fixed", 140.201)]
)
def test_quota_change(scenario, value):
    solution = solved(load("quota_change").scenario(scenario))
    assert solution.value_at(stock=10, last=0.8) == pytest.approx(value, abs=1e-3)


def test_autocorrelated():
    target = solved(load("autocorrelated")).action_at(stock=3, env=[-0.5, 0, 0.5])["target"]
    assert target == pytest.approx([0.296, 0.431, 0.549], abs=0.02)


def test_risk_cap_without_a_cap():
    assert solved(load("risk_cap")).value_at(stock=100) == pytest.approx(349.54, abs=0.005)


@pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
@pytest.mark.parametrize(("name", "value"), [("two_stocks", 37.94555), ("bayes", 7.27739)])
def test_shocks_that_act_together_as_on_16384_joint_nodes(name, value):
    model = fm.load(ROOT / "scripts" / "benchmarks" / "models" / f"{name}_by_hand.toml")
    assert solved(model).value_at(**model.start) == pytest.approx(value, rel=1e-5)
