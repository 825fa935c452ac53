"""The chance of a collapse within a span of years."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.risk.chain import NO_LEVELS, Levels, RiskChain, holding_bottoms
from fishmdp.analysis.start import Start
from fishmdp.discretize.step import Step
from fishmdp.mdp.transitions.random_walk import Walk
from fishmdp.model.specification import Specification
from fishmdp.solvers.markov import forward
from fishmdp.solvers.transient_distribution import Passage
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
    plain, bottoms = RiskChain(loop, start), holding_bottoms(loop)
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
    lost, outside = float(start[target].sum()), np.where(target, 0, start)
    with serial_blas():
        if step.uniform_rate is not None:
            walk = cast(Walk, step.chain)
            stopped = Walk(walk.moves * ~target.reshape(walk.shape))
            passage = Passage(stopped, outside, years * step.uniform_rate, [target])
            return float(np.clip(lost + passage.at_end() @ target, 0, 1))
        advance = forward(step.chain)
        for year in range(1, int(years) + 1):
            before, outside = outside, advance(outside)
            falling = float(outside[target].sum())
            outside[target], lost = 0, lost + falling
            if (left := float(outside.sum())) < 1e-16 or lost > enough:
                break
            # Once the survivors keep their shape, each year takes the same share of them.
            if np.abs(outside / left - before / before.sum()).sum() < 1e-11:
                lost -= left * math.expm1((years - year) * math.log1p(-falling / before.sum()))
                break
    return min(lost, 1.0)


def yearly_shares(step: Step, start: Array, years: int) -> Iterator[Array]:
    """Yield the chain's distribution at evenly spaced times that stand for the first `years`."""
    if step.uniform_rate is not None:
        yield from passage_of(step, start, years).in_each_period()
        return
    advance = forward(step.chain)
    for _ in range(years):
        yield start
        start = advance(start)


def total_shares(chain: RiskChain, years: int, variable: str) -> Array:
    """Return the sum of `yearly_shares`, as far as a variable and feasibility depend on them."""
    step, spec = chain.step, chain.loop.spec
    if step.uniform_rate is None or spec.feasible is not None:
        return sum(yearly_shares(step, chain.start, years), np.array(0.0))
    watched = spec.scope.value(spec.scope.formula(variable, variable), step.pairs)
    return passage_of(step, chain.start, years, [watched]).in_total()


def passage_of(
    step: Step, start: Array, years: float, watched: Sequence[Array] | None = None
) -> Passage:
    """Return a jump chain's course over `years`, as far as the `watched` values depend on it."""
    return Passage(cast(Walk, step.chain), start, years * (step.uniform_rate or 1), watched)
