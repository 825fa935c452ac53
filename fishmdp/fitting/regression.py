"""Least squares of relative growth on a growth curve."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from fishmdp.fitting.curves import PARAMETERS, Curve, out_of_range
from fishmdp.fitting.estimates import standard_errors
from fishmdp.support.errors import DataError

_TOLERANCE = 1e-13
_MAX_EVALUATIONS = 200


class Regression(NamedTuple):
    """All of a curve's parameters, and the errors of those that were estimated."""

    parameters: dict[str, float]
    errors: dict[str, float]
    unidentified: tuple[str, ...]
    residuals: np.ndarray


def regress(
    curve: Curve, biomass: np.ndarray, growth: np.ndarray, fixed: Mapping[str, float]
) -> Regression:
    """Minimise the squares of ``growth - surplus(biomass) / biomass`` from several starts.

    The search has no bounds: an estimate held at a bound would hide that the data point past it.
    """
    free = [name for name in curve.parameters if name not in fixed]
    # In multiples of the mean biomass, the search does not depend on the file's units.
    typical = biomass.max() * np.mean(biomass / biomass.max())
    unit = {name: typical if PARAMETERS[name].is_biomass else 1.0 for name in curve.parameters}
    stock = biomass / typical
    held = {name: fixed[name] / unit[name] for name in curve.parameters if name in fixed}

    def named(point: np.ndarray) -> dict[str, float]:
        return held | dict(zip(free, point, strict=True))

    def residuals(point: np.ndarray) -> np.ndarray:
        return growth - curve.surplus(stock, named(point)) / stock

    results = []
    with np.errstate(all="ignore"):
        for start in _starts(free, stock, growth):
            try:
                results.append(_search(residuals, start))
            except ValueError:  # the curve overflows or has a pole from this start
                continue
        if not results:
            raise DataError(
                "the growth curve overflows on this series; check that biomass, catch and the "
                "fixed parameters are in the same units"
            )
        # The threshold curve is the same with its two roots swapped; take them the right way up.
        least = min(result.cost for result in results)
        best = min(
            (result for result in results if result.cost <= least * (1 + 1e-8) + 1e-24),
            key=lambda result: (len(out_of_range(named(result.point))), result.cost),
        )
        errors = dict(zip(free, standard_errors(best.jacobian, best.residuals), strict=True))
        values = named(best.point)
        faults = out_of_range(values)
        # A threshold of 0 is a finding, so its error is measured against the stock, not itself.
        unidentified = tuple(
            name
            for name in free
            if name in faults
            or not 2 * errors[name] < (1.0 if PARAMETERS[name].below else values[name])
        )
        return Regression(
            {name: fixed.get(name, values[name] * unit[name]) for name in curve.parameters},
            {name: errors[name] * unit[name] for name in free},
            # A search that ran out of steps found no minimum for the errors to describe.
            unidentified or (() if best.converged else tuple(free)),
            best.residuals,
        )


class _Minimum(NamedTuple):
    cost: float
    point: np.ndarray
    jacobian: np.ndarray
    residuals: np.ndarray
    converged: bool


def _search(residuals: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> _Minimum:
    point, jacobian, converged = start, np.empty((len(residuals(start)), 0)), True
    if len(start):
        result = least_squares(
            residuals,
            start,
            jac="cs",  # complex steps give derivatives exact to rounding
            x_scale="jac",
            ftol=_TOLERANCE,
            xtol=_TOLERANCE,
            gtol=_TOLERANCE,
            max_nfev=_MAX_EVALUATIONS,
        )
        point, jacobian, converged = result.x, result.jac, result.success
    left = residuals(point)
    if not np.isfinite([left @ left, np.linalg.norm(jacobian)]).all():
        raise ValueError("not finite")
    return _Minimum(float(left @ left), point, jacobian, left, converged)


def _starts(free: list[str], stock: np.ndarray, growth: np.ndarray) -> Iterator[np.ndarray]:
    yield from map(np.array, itertools.product(*(PARAMETERS[name].starts for name in free)))
    # A straight line is the logistic curve's exact answer, even where its r or K is negative,
    # which no search from a positive K can reach.
    slope = np.mean((stock - 1) * growth) / np.var(stock)
    rate = np.mean(growth) - slope
    line = {"r": rate, "K": -rate / slope}
    yield np.array([line.get(name, PARAMETERS[name].starts[0]) for name in free])
