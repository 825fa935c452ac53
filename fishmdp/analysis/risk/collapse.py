"""The chance of a collapse within a span of years."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.risk.chain import (
    NO_LEVELS,
    Levels,
    RiskChain,
    variables_absorbed_at_minimum,
)
from fishmdp.analysis.start import Start
from fishmdp.discretize.step import Step
from fishmdp.model.specification import Specification
from fishmdp.support.checks import number
from fishmdp.support.errors import GridWarning, one_of, warn
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

Below = float | Mapping[str, float] | None

_NEGLIGIBLE = 1e-6  # chance of coming near a bottom or a level, under which no grid is refined


def levels_of(spec: Specification, below: Below) -> dict[str, float]:
    """Return a user's ``below`` by state; a number is for the stock."""
    if below is None:
        return {}
    levels = below if isinstance(below, Mapping) else {spec.stock: below}
    levels = {one_of("below", n, spec.states): number("below", v) for n, v in levels.items()}
    for name, level in levels.items():
        if 0 < level <= (bottom := spec.states[name][0]) and spec.absorbing is None:
            warn(
                f"below is {level:g}, but the grid of {name} ends at {bottom:g}, so no fall under "
                "it can be seen; extend the grid downward",
                GridWarning,
            )
    return levels


def chain_for(
    loop: ClosedLoop, start: Start, years: float, levels: Levels = NO_LEVELS
) -> RiskChain:
    """Return a chain for the first `years`, refined only where it is likely to go."""
    plain, bottoms = RiskChain(loop, start), variables_absorbed_at_minimum(loop)
    near = np.zeros(len(plain.start), dtype=bool)
    for name in {*bottoms, *levels}:
        grid = loop.spec.states[name]
        cell = min(max(int(np.searchsorted(grid, levels.get(name, -np.inf))), 1), len(grid) - 1)
        near |= loop.points[name] <= grid[cell]
    if (
        near.any()
        and first_passage(plain.step, plain.start, near, years, _NEGLIGIBLE) > _NEGLIGIBLE
    ):
        return RiskChain(loop, start, bottoms, levels)
    plain.levels = dict(levels)
    return plain


def collapse_probability(chain: RiskChain, years: float) -> float:
    """Return the probability of a collapse, or of a state under its level, by the end."""
    return first_passage(chain.step, chain.start, chain.collapsed | chain.low, years)


def first_passage(
    step: Step, start: Array, target: Array, years: float, enough: float = math.inf
) -> float:
    """Return the probability of being in a marked state at some time up to `years`.

    The count may stop once it has passed `enough`.
    """
    if not target.any():
        return 0.0
    lost = float(start[target].sum())
    with serial_blas():
        lost += step.first_passage(np.where(target, 0, start), target, years, enough - lost)
    return float(np.clip(lost, 0, 1))


def total_shares(chain: RiskChain, years: int, variable: str) -> Array:
    """Return the years' summed distributions, as far as a variable and feasibility need them."""
    spec, watched = chain.loop.spec, None
    if spec.feasible is None:
        watched = functools.partial(spec.scope.value, spec.scope.formula(variable, variable))
    return sum(chain.step.shares_over(chain.start, years, watched), np.array(0.0))
