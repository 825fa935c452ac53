"""Slips are named, and following a refusal's advice mends the model."""

import pickle
import re
import warnings

import numpy as np
import pytest
from examples import dense, logistic, solved

import fishmdp as fm


def log_utility(points, lowest=0.0, **changes):
    arguments = {
        "states": {"stock": np.linspace(2 * lowest, 4, points)},
        "actions": {"harvest": np.linspace(lowest, 4, points)},
        "shocks": {"z": fm.LogNormal(0.1, "median")},
        "next": {"stock": "z * max(stock - harvest, 0)**0.4"},
        "reward": "log(harvest)",
        "feasible": "harvest < stock",
        "discount_factor": 0.96,
    }
    return fm.Model(**arguments | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"feasible": "harvest <= stock"},
        {"feasible": None, "reward": "log(min(harvest, stock))"},
        {"reward": "-1 / harvest"},
    ],
)
def test_utility_that_is_not_finite_at_0_gets_advice_that_works(changes):
    model = log_utility(51, **changes)
    with pytest.raises(fm.ModelError, match="start the grid of stock") as refusal:
        fm.build(model)
    assert "no harvest" not in str(refusal.value)
    low, high, points = re.search(r"linspace\((.*?), (.*?), (.*?)\)", str(refusal.value)).groups()
    mended = fm.build(model.regrid(stock=np.linspace(float(low), float(high), int(points))))
    assert np.isfinite(mended.rewards.max(axis=1)).all()


def test_no_harvest_is_advised_where_it_would_do():
    with pytest.raises(fm.ModelError, match="such as no harvest"):
        fm.build(logistic(feasible="quota < stock"))


def test_a_matrix_too_large_is_mended_by_post_decision(monkeypatch):
    monkeypatch.setattr(fm.limits, "memory", 2e7)
    with pytest.raises(fm.ModelError, match=r"name in define .* post_decision"):
        fm.build(log_utility(201, 0.005))
    named = {"define": {"left": "max(stock - harvest, 0)"}, "next": {"stock": "z * left**0.4"}}
    model = log_utility(201, 0.005, **named)
    with pytest.raises(fm.ModelError, match="give left a grid in post_decision"):
        fm.build(model)
    mended = model.replace(post_decision={"left": np.linspace(0, 4, 201)})
    assert solved(mended).value_at(stock=1) == pytest.approx(-27.02875, rel=2e-3)


def test_replace_and_scenarios_take_post_decision():
    split = {"post_decision": {"escapement": {"min": 0, "max": 200, "points": 41}}}
    model = logistic(scenarios={"split": split}).scenario("split")
    assert list(model.post_decision) == ["escapement"]
    assert not model.replace(post_decision=None).post_decision
    assert np.allclose(dense(fm.build(model)), dense(fm.build(logistic())))


@pytest.mark.parametrize(
    "make",
    [
        lambda: logistic(discount_rate=5),
        lambda: logistic().replace(discount_rate=5),
        lambda: logistic(scenarios={"slip": {"discount_rate": 5}}).scenario("slip"),
        lambda: fm.Diffusion({"stock": [0, 1]}, {"a": [0]}, {"stock": 0}, {}, 0, 5),
    ],
)
def test_a_discount_rate_in_percent_is_warned_of_once(make):
    with pytest.warns(fm.FishMDPWarning, match=r"500%; for 5% give 0\.05") as given:
        model = make()
    assert len(given) == 1
    with warnings.catch_warnings(action="error"):
        pickle.loads(pickle.dumps(model.replace(reward=1).regrid(stock=5)))


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": {"r": 1, "K": True, "price": 1, "sigma": 0.2}},
        {"discount_rate": True},
        {"horizon": True},
        {"start": {"stock": True}},
        {"shocks": {"z": fm.Uniform(True)}},
        {"shocks": {"z": fm.Discrete([True], [1])}},
        {"states": {"stock": {"min": False, "max": 9, "points": 4}}},
    ],
)
def test_true_and_false_are_not_numbers(changes):
    with pytest.raises(fm.ModelError, match=r"is (True|False)"):
        logistic(**changes)
