"""The cod paper (2014): its stated model, and the policy that gives its published figures."""

import warnings

import numpy as np
import pytest
from pytest import approx

import fishmdp as fm

P0 = 12.65
SCALES = {"stock": 2473, "price": P0, "harvest": 602.51}
CALM = {"sigma_x": 0, "sigma_y": 0}


def moments(solution):
    alive = fm.long_run(fm.load("cod"), solution).given_survival
    return (
        [alive.mean(name) / scale for name, scale in SCALES.items()],
        [alive.std(name) / scale for name, scale in SCALES.items()],
    )


def harvests(model, solution):
    return model.actions["harvest"][solution.policy].reshape(len(model.states["stock"]), -1)


def test_long_run_of_the_stated_model(solved):
    means, spreads = moments(solved("cod")[1])
    assert means == approx([0.839, 0.839, 0.403], abs=0.01)
    assert spreads == approx([0.189, 0.211, 0.179], abs=0.001)


def test_long_run_solved_without_price_drift_is_the_published_one(solved):
    means, spreads = moments(solved("cod", alpha=0)[1])
    assert means == approx([0.816, 0.805, 0.487], abs=0.01)
    assert spreads == approx([0.186, 0.207, 0.188], abs=0.001)
    assert means == approx([0.815, 0.802, 0.485], abs=0.01)
    assert spreads == approx([0.191, 0.200, 0.195], abs=0.01)


def test_the_stated_model_opens_at_824(solved):
    model, solution = solved("cod", **CALM)
    stock = model.states["stock"]
    first = np.argmax(solution.action_at(stock=stock, price=P0)["harvest"] > 0)
    assert stock[first - 1] < 824 < stock[first]


def test_without_price_drift_no_price_opens_the_fishery_below_918(solved):
    model, solution = solved("cod", alpha=0, **CALM)
    stock = model.states["stock"]
    first = np.argmax(harvests(model, solution).any(axis=1))
    assert stock[first - 1] < 918 < stock[first]


@pytest.mark.parametrize("noise", [CALM, {}], ids=["calm", "noisy"])
def test_the_stated_model_never_folds_backward(solved, noise):
    assert (np.diff(harvests(*solved("cod", **noise)), axis=1) >= 0).all()


def test_without_price_drift_the_harvest_folds_backward(solved):
    # The price at which it turns rises with the stock, and passes 13.8 between these two.
    model, solution = solved("cod", alpha=0, **CALM)
    price, turns = model.states["price"], []
    for stock in (1100, 1200):
        harvest = solution.action_at(stock=stock, price=price)["harvest"]
        turns.append(price[np.argmax(np.diff(harvest) < -1e-9)])
        assert harvest[-1] < harvest.max() / 2
    assert 13 < turns[0] < 13.8 < turns[1] < 15


@pytest.mark.parametrize(("sigma_x", "harvest"), [(0, 192), (0.5, 158), (0.9, 228), (1.5, 298)])
def test_growth_noise_first_lowers_and_then_raises_the_harvest(solved, sigma_x, harvest):
    _, solution = solved("cod", sigma_x=sigma_x, sigma_y=0)
    found = solution.action_at(stock=1200, price=P0)["harvest"]
    assert found == approx(harvest, abs=2.5)  # half a step of the harvest grid


@pytest.mark.parametrize("sigma_y", [0.4, 0.5, 0.9, 1.5])
def test_warns_of_the_price_ceiling_at_high_price_noise(sigma_y):
    with pytest.warns(fm.GridWarning, match="price runs into the upper edge"):
        fm.solve(fm.build(fm.load("cod").replace(sigma_y=sigma_y)))


def test_no_warning_at_the_papers_price_noise():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fm.solve(fm.build(fm.load("cod").replace(sigma_y=0.3)))
    assert [str(warning.message) for warning in caught] == []
