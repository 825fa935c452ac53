"""The model of an assessed stock: its dynamics, its survey, and grids to suit."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from fishmdp.fitting.assessment.production import PRODUCTION, reference_points, surplus
from fishmdp.model.discrete_time import Model
from fishmdp.model.shocks import LogNormal
from fishmdp.support.checks import count
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

_SURVEYS = {"fitted": 1.0, "better_survey": 0.5, "worse_survey": 2.0}  # multiples of tau
# A stock in the first cell can be rounded to 0 and lost for good. So below this multiple of the
# knee the stock's grid is geometric too, down to the second; that takes a fifth of the points.
_NEAR_ZERO, _TINY = 0.06, 1e-5


def fishery(
    growth: str,
    values: Mapping[str, float],
    start: float,
    *,
    price: float,
    discount_rate: float,
    points: int,
    unit: str,
    description: str,
) -> Model:
    """Return the model, given ``r``, ``K``, ``n``, ``sigma`` and the survey's error ``tau``."""
    require_memory(24 * count("points", points, 2), "the grids")
    curve = PRODUCTION[growth]
    names = ["r", "K", *["n"] * (curve.shape is None), "sigma", "tau"]
    stock, quota = _grids(values, start, points)
    return Model(
        name=f"assessed-{growth}",
        description=description,
        states={"stock": stock},
        actions={"quota": quota},
        parameters={**{name: values[name] for name in names}, "price": price},
        shocks={"z_growth": LogNormal("sigma")},
        measurement={"stock": LogNormal("tau", center="median")},
        define={
            "surplus": curve.formula,
            "available": "max(stock + min(surplus, 0), 0)",
            "harvest": "min(available, quota)",
            "remaining": "max(stock + surplus - harvest, 0)",
        },
        post_decision={"remaining": stock},
        next={"stock": "z_growth * remaining"},
        reward="price * harvest",
        discount_rate=discount_rate,
        scenarios={name: {"tau": times * values["tau"]} for name, times in _SURVEYS.items()},
        units=dict.fromkeys(("stock", "quota", "harvest"), unit) if unit else {},
        start={"stock": start},
    )


def _grids(values: Mapping[str, float], start: float, points: int) -> tuple[Array, Array]:
    """Return grids that are fine where the stock and catch will be, and reach any survey."""
    # Shocks pile up until growth, at the rate r, or some decades of discounting undo them. To
    # `solve`, which forgets, the survey's error is a shock too, and one that adds tau² a year.
    worst, recovery = max(_SURVEYS.values()) * values["tau"], min(2 * values["r"] + 0.05, 1)
    spread = math.hypot(values["sigma"] / math.sqrt(recovery), 1.4 * worst)
    usual = max(values["K"], start)
    level = np.geomspace(
        usual / 4, usual * (1 + 2 * worst**2 / recovery) * math.exp(3 * spread), 99
    )
    # But crowding caps what any stock can grow to in a year.
    grown = max(usual, (level + surplus(level, values)).max())
    top = min(max(level[-1], grown), grown * math.exp(3 * math.hypot(values["sigma"], worst)))
    top = max(top, 1.25 * usual)
    reference = {name: float(value) for name, value in reference_points(values).items()}
    return (
        _widening(top, reference["Bmsy"] / 2, points, _NEAR_ZERO),
        _widening(top, 2 * reference["MSY"], points, 0),
    )


def _widening(top: float, knee: float, points: int, near_zero: float) -> Array:
    """Return a grid from 0, even up to about `knee` and geometric beyond, in round numbers."""
    level = np.append(0, np.geomspace(1e-3 * _TINY, top / knee, 2000))
    position = np.arcsinh(level) + near_zero * np.log1p(level / _TINY)
    grid = knee * np.interp(np.linspace(0, position[-1], points), position, level)
    digits = 2 + math.ceil(math.log10(points))
    return np.array([float(f"{value:.{digits}g}") for value in grid])
