from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishmdp as fm
from fishmdp.fitting.curves import CURVES
from fishmdp.fitting.growth import fit
from fishmdp.support.errors import FishMDPWarning, ModelError

pytestmark = pytest.mark.filterwarnings("error")

HALIBUT = Path(__file__).parents[2] / "scripts" / "data" / "halibut.csv"


def halibut(growth, **fixed):
    if "threshold" in CURVES[growth].parameters:
        fixed.setdefault("threshold", 10.01)
    return fit(HALIBUT, growth, fixed)


def test_the_default_grids_give_no_warning():
    fm.solve(fm.build(fit(HALIBUT).model()))


@pytest.mark.parametrize("growth", CURVES)
def test_a_saved_model_solves_without_a_warning(growth, tmp_path):
    model = halibut(growth).model(price=2, points=76)
    model.save(tmp_path / "stock.toml")
    solution = fm.solve(fm.build(model))
    loaded = fm.solve(fm.build(fm.load(tmp_path / "stock.toml")))
    np.testing.assert_allclose(loaded.value, solution.value, rtol=1e-10)
    assert (model.start, model.units["stock"]) == ({"stock": 57.82}, "mlb")
    assert solution.value_at(stock=0) == pytest.approx(0, abs=solution.error_bound + 1e-12)
    assert solution.action_at(stock=100)["quota"] > solution.action_at(stock=57.82)["quota"] > 0


@pytest.mark.parametrize("growth", CURVES)
def test_the_model_has_the_fitted_timing_and_noise(growth):
    result = halibut(growth)
    model = result.model(points=101)
    grid, stock, quota = model.states["stock"], 40, 15
    row = fm.build(model).transitions[quota].toarray()[stock]
    mean = row @ grid
    assert mean == pytest.approx(grid[stock] + result.surplus(grid[stock]) - grid[quota], rel=1e-4)
    spread = np.sqrt(row @ (grid - mean) ** 2)
    assert spread == pytest.approx(result.parameters["sigma"] * grid[stock], rel=0.01)


def test_without_noise_the_policy_aims_at_the_golden_rule():
    result = halibut("logistic", sigma=0)
    r, K = result.parameters["r"], result.parameters["K"]
    solution = fm.solve(fm.build(result.model(discount_rate=0.1)))
    after = 60 + result.surplus(60) - solution.action_at(stock=60)["quota"]
    assert after == pytest.approx(K / 2 * (1 - 0.1 / r), abs=1)  # where G' is the discount rate


def test_extinction_absorbs_even_if_the_curve_is_positive_at_zero():
    mdp = fm.build(halibut("threshold-logistic", threshold=-20).model(points=21))
    for quota in range(21):
        assert mdp.transitions[quota][0, 0] == pytest.approx(1)


@pytest.mark.parametrize("growth", ["logistic", "beverton-holt", "ricker"])
def test_a_fast_noisy_stock_in_tonnes_stays_inside_its_grids(growth):
    frame = pd.DataFrame({"year": [1, 2, 3], "biomass": [4e5, 2e5, 1e5], "catch": 1e5})
    fm.solve(fm.build(fit(frame, growth, {"r": 1.4, "K": 5e5, "sigma": 0.3}).model(points=61)))


def test_a_doubtful_model_says_so():
    with pytest.warns(FishMDPWarning):
        result = fit(HALIBUT, "threshold-logistic")
    with pytest.warns(FishMDPWarning, match="not identified"):
        assert "not identified" in result.model().description


@pytest.mark.parametrize("points", [1, 2.5, 10**15])
def test_bad_grid_sizes(points):
    with pytest.raises(ModelError, match="points"):
        halibut("logistic").model(points=points)
