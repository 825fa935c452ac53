"""Boettiger's notebook, against the figures of a separate small solver."""

import numpy as np
import pytest
from pytest import approx

import fishmdp as fm

STOCKS = np.array([6.0, 9.0, 12.0])
DISCOUNTED = {
    "growth": ([4.38, 4.38, 4.38], [19.18, 22.17, 25.17]),
    "measurement": ([4.34, 5.00, 5.95], [19.88, 22.74, 25.29]),
    "implementation": ([4.07, 4.97, 5.68], [16.97, 19.88, 22.69]),
}
NOTEBOOK = {
    "growth": ([5.04, 5.02, 5.02], [32.61, 35.46, 38.31]),
    "measurement": ([4.85, 5.28, 6.61], [33.38, 36.11, 38.52]),
    "implementation": ([4.58, 5.17, 6.6], [27.92, 30.62, 33.21]),
}


def escapement(solution):
    return STOCKS - solution.action_at(stock=STOCKS)["quota"]


@pytest.mark.parametrize("scenario", DISCOUNTED)
def test_discounted_objective(solved, scenario):
    _, solution = solved("sethi-lognormal", scenario)
    left, value = DISCOUNTED[scenario]
    assert escapement(solution) == approx(left, abs=0.3)
    assert solution.value_at(stock=STOCKS) == approx(value, rel=0.01)


@pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
@pytest.mark.parametrize("scenario", NOTEBOOK)
def test_notebook_objective(scenario):
    model = fm.load("sethi-lognormal").scenario(scenario)
    stock, quota = np.meshgrid(model.states["stock"], model.actions["quota"], indexing="ij")
    effort = np.divide(quota, stock, out=np.zeros_like(stock), where=stock > 0)
    profit = np.minimum(stock, quota) - 0.01 * effort
    solution = fm.solve(fm.MDP(fm.build(model).transitions, 0.95 * profit, 1), horizon=25)
    left, value = NOTEBOOK[scenario]
    allowed = [0.3, 0.3, 0.6 if scenario == "implementation" else 0.3]  # one optimum is flat
    np.testing.assert_array_less(abs(escapement(solution) - left), allowed)
    assert solution.value_at(stock=STOCKS) == approx(value, rel=0.01)


def test_growth_noise_keeps_escapement_constant_and_measurement_noise_raises_it(solved):
    growth = escapement(solved("sethi-lognormal", "growth")[1])
    measurement = escapement(solved("sethi-lognormal", "measurement")[1])
    assert np.ptp(growth) < 15 / 99
    assert (np.diff(measurement) > 0.3).all()
    assert measurement[-1] > growth[-1] + 1


def test_closed_form_without_noise_cost_or_horizon(solved):
    _, solution = solved("sethi-lognormal", sigma_g=0, sigma_m=0, sigma_i=0, c0=0, horizon=None)
    assert escapement(solution) == approx(3.905, abs=15 / 99 / 2)  # the nearest grid point
