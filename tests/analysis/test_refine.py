import numpy as np
import pytest
from examples import logistic, sethi, solved

import fishmdp as fm
from fishmdp.model.base import with_arguments

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")


def test_sethi_reaches_525_on_the_grid_and_off_it_with_a_smooth_rule():
    model = fm.load("sethi").scenario("measurement")
    rule = fm.refine(model, solved(model), {"stock": 100})
    assert rule.initial_value == pytest.approx(464.8, rel=0.005)
    assert 525 <= rule.true_value < rule.upper_bound
    assert rule.upper_bound == pytest.approx(solved(model.replace(sigma_m=0)).value_at(stock=100))
    assert fm.evaluate(model, rule).value_at(stock=100) == pytest.approx(rule.true_value)
    npv = fm.simulate(model, rule, {"stock": 100}, 200, 5000).npv
    assert npv.mean() - 3 * npv.std() / np.sqrt(len(npv)) >= 525
    slope = np.diff(rule.to_frame()["quota"]) / 0.5
    assert -0.01 < slope.min() < slope.max() < 1.5
    assert np.abs(np.diff(slope)).max() < 0.1


def test_a_rule_that_cannot_be_bettered_comes_back_as_it_is():
    model, given = sethi(81).replace(sigma_m=1e-6), fm.Rule(quota="max(stock - 47.5, 0)")
    rule = fm.refine(model, given, smoothing=0.3)
    assert rule.true_value == rule.initial_value
    assert rule.action_at(stock=61)["quota"] == 13.5


@pytest.mark.parametrize(
    "model",
    [
        sethi(41, "measurement").replace(horizon=8, terminal="0.2 * stock"),
        sethi(41, "measurement").replace(feasible="quota <= 0.5 * stock"),
        with_arguments(fm.load("plaice"), measurement={"stock": fm.LogNormal(0.2)}).regrid(
            capital=8, quota=28
        ),
    ],
    ids=["horizon", "feasible", "two states"],
)
def test_any_model_with_measurement_improves(model):
    rule = fm.refine(model, solved(model), rounds=8)
    assert rule.initial_value < rule.true_value < rule.upper_bound
    assert fm.evaluate(model, rule).value_at(**model.start) == pytest.approx(rule.true_value)


def test_without_measurement_there_is_nothing_to_refine():
    with pytest.raises(fm.ModelError, match="needs a model with measurement"):
        fm.refine(logistic(), fm.Rule(quota=1))
