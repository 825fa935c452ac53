"""A first look, cheap beside a solve, for extinction that only interpolation causes."""

from __future__ import annotations

import math

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.risk.chain import RiskChain, variables_absorbed_at_minimum
from fishmdp.analysis.start import Start, uncertain_start
from fishmdp.mdp.grids import is_choice, points_of
from fishmdp.mdp.mdp import MDP, terms_of
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.model.base import specification
from fishmdp.solvers.markov import can_reach
from fishmdp.support.errors import ModelError
from fishmdp.support.limits import MemoryRefusal
from fishmdp.support.threads import serial_blas

_MOST_YEARS = 100
_PHANTOM = 0.05  # chance of an extinction that only the grid causes, from which a value suffers


def _value_doubt(loop: ClosedLoop, start: Start) -> str | None:
    """Return a warning if extinction by interpolation takes much from a policy's value."""
    years = _years_that_count(loop.step().yearly_discount, loop.horizon)
    plain = RiskChain(loop, start)
    bottoms, chain = variables_absorbed_at_minimum(loop), None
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
    """Return that warning for a model's solution, if a state often ends at 0 in its MDP.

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
            return _value_doubt(loop, start)
        except MemoryRefusal as refusal:
            return f"extinction by interpolation is not ruled out, since {refusal}"
        except ModelError:  # the model is not defined off the grid
            return None


def _years_that_count(discount: float, horizon: int | None) -> int:
    return min(horizon or _MOST_YEARS, math.ceil(3 / max(1 - discount, 1e-9)))
