"""The chance of a collapse within a span of years, held against simulation off the grid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.risk_chain import NO_LEVELS, Levels, RiskChain, holding_bottoms
from fishmdp.analysis.simulate import paths_of
from fishmdp.analysis.start import Start
from fishmdp.discretize.policy_chain import Step
from fishmdp.mdp.grids import interpolate
from fishmdp.mdp.transitions.walk import Walk
from fishmdp.model.specification import Specification
from fishmdp.solvers.markov import forward
from fishmdp.solvers.through_time import Passage
from fishmdp.support.checks import number
from fishmdp.support.errors import GridWarning, ModelError, one_of, warn
from fishmdp.support.interface import regridding
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

Below = float | Mapping[str, float] | None

_NEGLIGIBLE = 1e-6  # chance of coming near a bottom or a level, under which no grid is refined
_CHECKED_RISK, _CHECKED_YEARS, _CHECKED_PATHS = 0.005, 100, 2000  # what such a simulation resolves
_PHANTOM = 0.05  # chance of an extinction that only the grid causes, from which a value suffers
_FEW_PATHS = 200  # enough to see a risk of a few percent where the grid finds none
_COARSE_STEPS, _FINE_STEPS = 5, 50  # a year, for a diffusion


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
        yield from _passage(step, start, years).in_each_period()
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
    return _passage(step, chain.start, years, [watched]).in_total()


def grid_doubt(
    chain: RiskChain, start: Start, years: float, risk: float, even_if_safe: bool = True
) -> str | None:
    """Return a warning if simulation of the model contradicts the risk found for `years`.

    Cheap simulations come first, and each better one runs only if they all disagree so far.
    """
    if years > _CHECKED_YEARS or years != int(years):
        years = min(int(years), _CHECKED_YEARS)
        risk = risk and collapse_probability(chain, years)
    trials = [(_CHECKED_PATHS, _COARSE_STEPS)]
    if risk < _CHECKED_RISK:
        if not (even_if_safe and (chain.collapsed | chain.low).any()):
            return None
        trials.insert(0, (_FEW_PATHS, _COARSE_STEPS))
    if chain.loop.spec.continuous:  # long steps overstate the chance of a rare dip
        trials.append((_CHECKED_PATHS, _FINE_STEPS))
    for paths, steps in trials:
        try:
            simulated = _simulated_risk(chain, start, int(years), paths, steps)
        except ModelError:  # the model is not defined off the grid
            return None
        low, high = sorted([risk, simulated])
        error = math.sqrt(high * (1 - low) / paths) if paths == _CHECKED_PATHS else 1 / paths
        if high - low <= min(max(4 * error, 0.05), max(3 * error, 2 * low)):
            return None
    stock = chain.loop.spec.stock
    finer = regridding(stock, 4 * len(chain.loop.model.states[stock]) - 3)
    return (
        f"the grid is too coarse to tell the risk of collapse: within {years:g} years it is "
        f"{risk:.2g} on the grid and {simulated:.2g} in simulation; use finer grids, as with "
        f"{finer}"
    )


def value_doubt(loop: ClosedLoop, start: Start, chain: RiskChain | None = None) -> str | None:
    """Return a warning if extinction by interpolation takes much from a policy's value."""
    discount = loop.step().discount ** (loop.step().uniform_rate or 1)
    years = min(loop.horizon or _CHECKED_YEARS, math.ceil(3 / max(1 - discount, 1e-9)))
    plain = RiskChain(loop, start)
    bottoms = holding_bottoms(loop) if chain is None else chain.bottoms
    for name in bottoms:
        bottom = loop.spec.states[name][0]
        given = _share_at_end(plain, loop.points[name] == bottom, years)
        if given < _PHANTOM:
            continue
        chain = chain or RiskChain(loop, start, bottoms)
        # A stock that dwindles for real is in the lowest cell for a long time before it is gone.
        lowest = chain.loop.points[name] < (bottom + loop.spec.states[name][1]) / 2
        if given - (real := _share_at_end(chain, lowest, years)) > _PHANTOM:
            return (
                f"interpolation takes {name} to {bottom:g} within {years} years with probability "
                f"{given:.2g}, against about {real:.2g} in the model, and that distorts the value; "
                f"put more grid points near {bottom:g}"
            )
    return None


def _share_at_end(chain: RiskChain, marked: Array, years: int) -> float:
    if chain.step.uniform_rate is not None:
        return float(_passage(chain.step, chain.start, years, [marked]).at_end() @ marked)
    *_, last = yearly_shares(chain.step, chain.start, years + 1)
    return float(last @ marked)


def _simulated_risk(chain: RiskChain, start: Start, years: int, count: int, steps: int) -> float:
    loop, levels, stock = chain.loop, dict(chain.levels), chain.loop.spec.stock
    grid, move = loop.spec.states[stock], 0.2 / steps
    if loop.spec.continuous:  # noise in proportion to the stock must not take it all in a step
        height = loop.points[stock] - grid[0]
        noise = np.abs(loop.spec.scope.value(loop.spec.volatility[stock], chain.step.pairs))
        relative = np.nanmedian(noise / np.where(height > 0, height, np.nan))
        steps = int(np.clip(40 * relative**2, steps, 100))
    if chain.dwindled.any() and stock not in levels:
        levels[stock] = loop.points[stock][chain.dwindled].max()
    paths = paths_of(loop.manager, start, count, 0, True, steps=steps, largest_move=move)
    paths.watch(levels)
    for _ in range(years):
        if not paths.fell.all():
            paths.advance(0)
    collapsed = chain.collapsed[: chain.loop.chains.size].astype(float)
    ended = interpolate(chain.loop.spec.states, collapsed, paths.state) > 0.5
    return float(np.mean(ended | paths.fell))


def _passage(
    step: Step, start: Array, years: float, watched: Sequence[Array] | None = None
) -> Passage:
    return Passage(cast(Walk, step.chain), start, years * (step.uniform_rate or 1), watched)
