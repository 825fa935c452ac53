"""Pizarro and Schwartz (2018), against the figures of a separate small solver."""

import numpy as np
import pytest
from pytest import approx

import fishmdp as fm

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")

NOW = {"stock": 57.81, "price": 7.75}
REFERENCE = {
    "base": (5890, 9.11),
    "social": (21_720, 8.71),
    "steep-cost": (5641, 8.29),
    "costly-shutdown": (5890, 9.11),
}


def assert_figures(solution, value, harvest):
    assert solution.value_at(**NOW) == approx(value, rel=0.015)
    assert solution.action_at(**NOW)["harvest"] == approx(harvest, abs=0.41)


@pytest.mark.parametrize("scenario", REFERENCE)
def test_scenario(solved, scenario):
    assert_figures(solved("halibut", scenario)[1], *REFERENCE[scenario])


def test_refined_grid():
    model = fm.load("halibut").regrid(stock=159, price=159, harvest=99)
    assert_figures(fm.solve(fm.build(model)), 5875, 9.06)


@pytest.mark.parametrize(("scenario", "share"), [("base", 0.40), ("costly-shutdown", 0.33)])
def test_share_of_states_closed(solved, scenario, share):
    assert np.mean(solved("halibut", scenario)[1].policy == 0) == approx(share, abs=0.005)


@pytest.mark.parametrize(("ceiling", "value"), [(15, 2590), (70, 9550)])
def test_the_price_ceiling_sets_the_value_but_not_the_harvest(ceiling, value):
    model = fm.load("halibut").regrid(price=np.linspace(3.65, ceiling, 80))
    with pytest.warns(fm.GridWarning, match="price runs into the upper edge"):
        solution = fm.solve(fm.build(model))
    assert_figures(solution, value, 9)


def test_a_simple_rule_earns_twice_the_published_optimum():
    # The paper's equations 1, 3 and 5, simulated without the package, within its price grid.
    random, paths, step = np.random.default_rng(0), 1000, 0.05
    stock, price, earned = np.full(paths, 57.81), np.full(paths, 7.75), np.zeros(paths)
    for time in np.arange(0, 250, step):
        harvest = np.where(stock > 10.01, 0.15 * stock, 0)
        cost = 150 * 0.022 + 83.89 * harvest / stock + 35 * harvest**2 / 150
        earned += np.exp(-0.02843 * time) * (price * harvest - cost) * step
        growth = 0.61 * (stock - 10.01) * (1 - (stock - 10.01) / 75.51)
        shocks = random.normal(0, np.sqrt(step), (2, paths))
        stock = np.minimum(stock + (growth - harvest) * step + 0.11 * stock * shocks[0], 85.52)
        price = np.clip(price * np.exp(0.04 * step + 0.15 * shocks[1]), 3.65, 35.03)
    error = earned.std() / np.sqrt(paths)
    assert earned.mean() - 3 * error > 1.9 * 2520
    exact = fm.evaluate(fm.load("halibut"), fm.Rule(harvest="0.15 * stock")).value_at(**NOW)
    assert exact == approx(earned.mean(), abs=3 * error)


def test_figure_2s_parameters_sustain_a_harvest_of_28():
    model = fm.load("halibut").replace(r=0.8, threshold=10, K=150, sigma_stock=0.05)

    def last_stock(world, harvest, paths):
        rule, start = fm.Rule(harvest=harvest), {"stock": 100, "price": 7.75}
        return fm.simulate(world, rule, start, 150, paths, steps_per_year=4)["stock"][:, -1]

    assert last_stock(model, 10, 1000).min() > 100  # the paper has it extinct by year 24
    calm = model.replace(sigma_stock=0)
    assert last_stock(calm, 27.5, 1) > 80
    assert last_stock(calm, 28.5, 1) <= 10
