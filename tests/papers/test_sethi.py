"""Sethi et al. (2005), against the figures of a separate small solver."""

import numpy as np
import pytest
from pytest import approx

import fishmdp as fm

STOCKS = np.array([50.0, 75.0, 100.0, 125.0])
# Escapements, the solver's value at 100, the true value at 100.
REFERENCE = {
    "low": ([47, 47, 47, 47], 557.4, 547.1),
    "growth": ([47.5, 47.5, 47.5, 48], 554.8, 544.9),
    "measurement": ([37, 37, 40.5, 49], 663.3, 464.8),
    "implementation": ([45.5, 47.5, 50, 54], 544.1, 534.9),
}


def earns(model, policy):
    return fm.evaluate(model, policy).value_at(stock=100)


def simulated(model, policy):
    npv = fm.simulate(model, policy, years=200, paths=10_000).npv
    return npv.mean(), npv.std() / np.sqrt(len(npv))


def leaving(escapement):
    return fm.Rule(quota=f"max(stock - {escapement}, 0)")


def test_reeds_closed_form_without_noise(solved):
    model, solution = solved("sethi", sigma_g=0, sigma_m=0, sigma_i=0)
    assert STOCKS - solution.action_at(stock=STOCKS)["quota"] == approx(47.5)
    assert solution.value_at(stock=100) == approx(551.25)
    assert earns(model, solution) == approx(551.25)


@pytest.mark.parametrize("scenario", REFERENCE)
def test_scenario(solved, scenario):
    model, solution = solved("sethi", scenario)
    left, solver_value, true_value = REFERENCE[scenario]
    assert STOCKS - solution.action_at(stock=STOCKS)["quota"] == approx(left, abs=1)
    assert solution.value_at(stock=100) == approx(solver_value, rel=0.005)
    assert earns(model, solution) == approx(true_value, rel=0.005)


def test_constant_escapements_under_measurement_error():
    model = fm.load("sethi").scenario("measurement")
    assert earns(model, leaving(47.5)) == approx(426, rel=0.005)
    values = {level: earns(model, leaving(level)) for level in range(52, 62)}
    assert max(values, key=values.get) == approx(56, abs=1)
    assert max(values.values()) == approx(455, rel=0.005)


def test_the_solvers_policy_earns_465_off_the_grid(solved):
    mean, error = simulated(*solved("sethi", "measurement"))
    assert mean == approx(465.1, abs=4 * error)


def test_a_refined_rule_earns_at_least_527(solved):
    model, solution = solved("sethi", "measurement")
    rule = fm.refine(model, solution)
    assert 527 <= rule.true_value < rule.upper_bound < solution.value_at(stock=100)
    mean, error = simulated(model, rule)
    assert mean - 4 * error >= 527
