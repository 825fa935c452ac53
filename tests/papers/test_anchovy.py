"""Kim (2025), against the figures of a separate small solver."""

import numpy as np
from pytest import approx

import fishmdp as fm

INDICES = [60, 250, 500]


def late_stock(model, solution):
    return fm.simulate(model, solution, years=400, paths=1)["stock"][0, 100:]


def test_snapped_values(solved):
    _, solution = solved("anchovy", "snapped")
    assert solution.value[INDICES] == approx([6.76509482e9, 7.46205992e9, 7.67677117e9], abs=5)


def test_interpolated_values_and_efforts(solved):
    model, solution = solved("anchovy")
    assert solution.value[INDICES] == approx([6.74514885e9, 7.44192594e9, 7.65663498e9], abs=5)
    efforts = model.actions["effort"][solution.policy[INDICES]]
    assert efforts == approx([0, 191_318.9, 152_754.6], abs=0.05)


def test_interpolated_steady_stock(solved):
    model, solution = solved("anchovy")
    stock = late_stock(model, solution)
    assert stock == approx(213_295, abs=0.5)
    assert stock == approx(213_194, abs=np.diff(model.states["stock"])[0] / 2)  # the closed form


def test_the_snapped_policy_wanders_about_its_steady_stock(solved):
    # The jagged policy never settles, so the reference figure is one year of a narrow band.
    model, solution = solved("anchovy", "snapped")
    stock = late_stock(model, solution)
    assert stock.min() < 215_133 < stock.max()
    assert np.ptp(stock) < np.diff(model.states["stock"])[0]


def test_snapping_traps_the_lowest_state_and_makes_the_policy_jagged(solved):
    snapped, interpolated = solved("anchovy", "snapped")[1], solved("anchovy")[1]
    assert snapped.value[0] == approx(0, abs=snapped.error_bound + 1e-6)
    assert interpolated.value[0] > 1e9
    jumps = [abs(np.diff(solution.policy)).sum() for solution in (snapped, interpolated)]
    assert jumps[0] > 3 * jumps[1]
