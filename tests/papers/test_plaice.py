"""van Dijk et al. (2012): the published figures, and those of a separate small solver."""

import numpy as np
import pytest
from pytest import approx

import fishmdp as fm

QUANTILES = fm.Quadrature(nodes=40, rule="quantile")
STEADY = {"stock": 350, "capital": 46}
# The mean, 5%, median and 95% of the stock: published, then reference.
TABLE_1 = {
    0.05: ([349.4, 343.3, 349.4, 355.6], [349.2, 343.2, 349.2, 355.4]),
    0.159: ([348.3, 331.1, 348.0, 367.1], [347.9, 330.7, 347.4, 366.9]),
    0.5: ([347.5, 302.4, 344.1, 405.9], [347.3, 300.5, 342.7, 409.1]),
}


def steady_stock(model):
    return fm.simulate(model, fm.solve(fm.build(model)), years=200, paths=1)["stock"][0, -1]


def test_the_floor_below_which_the_fleet_stays_in_port():
    run = fm.simulate(fm.load("plaice"), fm.Rule(quota=270), {"stock": 185, "capital": 46}, 1, 1)
    assert run["floor"][0, 0] == approx(185.6, abs=0.05)
    assert run["harvest"][0, 0] == 0


def test_steady_stock():
    assert steady_stock(fm.load("plaice").replace(sigma=0)) == approx(350.4, abs=0.05)


@pytest.mark.parametrize("points", [34, 45, 67])
def test_steady_stock_on_other_grids(points):
    model = fm.load("plaice").replace(sigma=0).regrid(stock=points, capital=points)
    assert steady_stock(model) == approx(349.5, abs=4)


@pytest.mark.parametrize("integration", [None, QUANTILES], ids=["default", "quantiles"])
def test_quotas(solved, integration):
    model, solution = solved("plaice", integration=integration)
    assert solution.action_at(stock=200, capital=9)["quota"] == 0
    assert solution.action_at(**STEADY)["quota"] == approx(78, abs=2)
    coarse = fm.solve(fm.build(model.regrid(quota=28), integration=integration))
    assert coarse.action_at(**STEADY)["quota"] == approx(80)


def test_the_continuous_quota(solved):
    policy = fm.polish(*solved("plaice", integration=QUANTILES), integration=QUANTILES)
    assert policy.action_at(**STEADY)["quota"] == approx(77.6, abs=2)  # the optimum is flat
    assert policy.action_at(stock=200, capital=9)["quota"] == 0


def test_value_by_the_papers_rule(solved):
    by_quantiles = solved("plaice", integration=QUANTILES)[1].value_at(**STEADY)
    assert by_quantiles == approx(675.1, abs=0.05)
    # The quantiles fall a little short of the mean growth, and so of the exact value.
    assert 0 < solved("plaice")[1].value_at(**STEADY) - by_quantiles < 0.001 * by_quantiles


@pytest.mark.parametrize("sigma", TABLE_1)
def test_long_run_stock(solved, sigma):
    model, solution = solved("plaice", integration=QUANTILES, sigma=sigma)
    stock = fm.simulate(model, solution, years=250, paths=1000, clip=True)["stock"][:, 50:]

    def figures(sample):
        return np.array([sample.mean(), *np.percentile(sample, [5, 50, 95])])

    error = np.std([figures(batch) for batch in np.split(stock, 20)], axis=0, ddof=1) / np.sqrt(20)
    published, reference = TABLE_1[sigma]
    # The reference is rounded, and is a simulation too, taken to be as precise as this one.
    np.testing.assert_array_less(abs(figures(stock) - reference), 0.05 + 3 * np.sqrt(2) * error)
    assert figures(stock) == approx(published, abs=4)  # as far as a change of grid moves the stock
