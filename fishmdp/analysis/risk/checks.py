"""Holding a risk found on the grid against simulation, and a value against the risk's grid."""

from __future__ import annotations

import math

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.risk.chain import RiskChain, variables_absorbed_at_minimum
from fishmdp.analysis.risk.collapse import collapse_probability
from fishmdp.analysis.simulate import checking_paths
from fishmdp.analysis.start import Start, uncertain_start
from fishmdp.mdp.grids import interpolate, is_choice, points_of
from fishmdp.mdp.mdp import MDP, terms_of
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.model.base import specification
from fishmdp.solvers.markov import can_reach
from fishmdp.support.errors import ModelError
from fishmdp.support.option_wording import regridding
from fishmdp.support.threads import serial_blas

_CHECKED_RISK, _CHECKED_YEARS, _CHECKED_PATHS = 0.005, 100, 2000  # what such a simulation resolves
_PHANTOM = 0.05  # chance of an extinction that only the grid causes, from which a value suffers
_FEW_PATHS = 200  # enough to see a risk of a few percent where the grid finds none
_COARSE_STEPS, _FINE_STEPS = 5, 50  # a year, for a diffusion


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
        within_five_points = high - low <= max(4 * error, 0.05)
        within_threefold = high - low <= max(3 * error, 2 * low)
        if within_five_points and within_threefold:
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
    years = _years_that_count(loop.step().yearly_discount, loop.horizon)
    plain = RiskChain(loop, start)
    bottoms = variables_absorbed_at_minimum(loop) if chain is None else chain.bottoms
    for name in bottoms:
        bottom = loop.spec.states[name][0]
        given = plain.step.chance_at_end(plain.start, loop.points[name] == bottom, years)
        if given < _PHANTOM:
            continue
        chain = chain or RiskChain(loop, start, bottoms)
        # A stock that dwindles for real is in the lowest cell for a long time before it is gone.
        lowest = chain.loop.points[name] < (bottom + loop.spec.states[name][1]) / 2
        real = chain.step.chance_at_end(chain.start, lowest, years)
        if given - real > _PHANTOM:
            return (
                f"interpolation takes {name} to {bottom:g} within {years} years with probability "
                f"{given:.2g}, against about {real:.2g} in the model, and that distorts the value; "
                f"put more grid points near {bottom:g}"
            )
    return None


def solution_doubt(mdp: MDP, solution: Solution) -> str | None:
    """Return `value_doubt` for a model's solution, if a state often ends at 0 in its MDP.

    That first look costs little beside the solve. A measured state or a diffusion gets none.
    """
    model, horizon = terms_of(mdp).model, details_of(solution).years
    spec = specification(model)
    at_zero = [name for name, grid in spec.states.items() if grid[0] == 0 and not is_choice(grid)]
    if not at_zero or spec.measurement or spec.continuous:
        return None
    points, start = points_of(spec.states), uncertain_start(model, None, inside=False)
    chain = mdp.transitions.chain(np.atleast_2d(solution.policy)[0])
    with serial_blas():
        lost = 1.0 * np.any([~can_reach(chain, points[name] > 0) for name in at_zero], axis=0)
        shares = start.shares(spec.states)
        for years_left in reversed(range(_years_that_count(mdp.discount, horizon))):
            before, lost = lost, chain.apply(lost)
            # No later year adds more to any state's chance than this one added to some state's.
            if shares @ lost + years_left * (lost - before).max() < _PHANTOM:
                return None
        followed = model if horizon == spec.horizon else model.replace(horizon=horizon)
        try:
            loop = ClosedLoop(followed, solution, integration=terms_of(mdp).integration)
            return value_doubt(loop, start)
        except ModelError:  # the model is not defined off the grid
            return None


def _years_that_count(discount: float, horizon: int | None) -> int:
    return min(horizon or _CHECKED_YEARS, math.ceil(3 / max(1 - discount, 1e-9)))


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
    paths = checking_paths(loop.manager, start, count, steps=steps, largest_move=move)
    paths.watch(levels)
    for _ in range(years):
        if not paths.fell.all():
            paths.advance(0)
    collapsed = chain.collapsed[: chain.loop.chains.size].astype(float)
    ended = interpolate(chain.loop.spec.states, collapsed, paths.state) > 0.5
    return float(np.mean(ended | paths.fell))
