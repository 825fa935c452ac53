"""Simulating until a stated figure agrees, disagrees, or has used up its budget.

The budget is in paths and steps, never in seconds, and the random numbers are the check's own. So a
verdict is the same on every run and machine.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fishmdp.mdp.grids import is_choice
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError
from fishmdp.support.findings import Check, Verdict
from fishmdp.support.types import Array


class Effort(NamedTuple):
    """The size of one simulation; `steps` a year count only for a diffusion."""

    paths: int
    steps: int = 1


class Estimate(NamedTuple):
    """A simulated figure. A difference of `tolerance` from it begins to matter.

    `doubt` is an error that more paths do not shrink, and `why` says where it comes from.
    `step_error` is the most that a diffusion's time steps may have added.
    """

    mean: float
    standard_error: float
    tolerance: float
    doubt: float = 0.0
    why: str = ""
    step_error: float = 0.0


_IN_YEARS = (Effort(512), Effort(4096), Effort(24_576))
_IN_STEPS = (Effort(1024, 6), Effort(2048, 16))
_SURE_TO_AGREE, _SURE_TO_DIFFER = 2.5, 3.5  # standard errors
_BEYOND_STEPS = 10  # tolerances: a difference that a diffusion's long steps do not explain


def against_simulation(
    spec: Specification,
    figure: str,
    stated: float,
    simulate: Callable[[Effort], Estimate],
    least_error: Callable[[int], float] = lambda paths: 0.0,
) -> Check:
    """Return the verdict on a figure, from the smallest simulation that can give one.

    `least_error` is the standard error that so many paths have if the figure is right. A rare event
    that no path met would otherwise make a right figure look wrong.
    """
    efforts = _IN_STEPS if spec.continuous else _IN_YEARS
    for effort in efforts:
        try:
            found = simulate(effort)
        except ModelError as problem:
            return Check(
                figure, stated, math.nan, math.nan, "undecided", f"simulation fails ({problem})"
            )
        verdict, why = _verdict(stated, found), found.why
        if verdict == "disagrees":
            error = max(found.standard_error, least_error(effort.paths))
            found = found._replace(standard_error=error)
            if (verdict := _verdict(stated, found)) == "disagrees" and found.step_error:
                verdict = _verdict(stated, found._replace(doubt=found.doubt + found.step_error))
                why = "the states move too fast for the simulation's steps"
            is_close = abs(stated - found.mean) < _BEYOND_STEPS * found.tolerance
            if is_close and effort.steps < efforts[-1].steps:
                verdict = "undecided"
        if verdict != "undecided":
            return Check(figure, stated, found.mean, found.standard_error, verdict)
        gain = math.sqrt(efforts[-1].paths / effort.paths)
        at_best = found._replace(standard_error=found.standard_error / gain)
        may_agree = _verdict(at_best.mean, at_best) == "agrees"
        if not may_agree and _verdict(stated, at_best) == "undecided":
            break
    if found.doubt + found.step_error < found.standard_error:
        why = "the outcomes vary too much for the simulation to tell"
    return Check(figure, stated, found.mean, found.standard_error, "undecided", why)


def mean_and_error(samples: Array) -> tuple[float, float]:
    """Return the mean of the check's paths, and its standard error.

    Path i and path i + n / 2 may have opposite draws, so each such pair counts as one sample.
    """
    pairs = samples.reshape(2, -1).mean(axis=0)
    return float(pairs.mean()), float(pairs.std(ddof=1) / math.sqrt(len(pairs)))


def finer_grids(spec: Specification) -> dict[str, int]:
    """Return the numbers of points to suggest for grids that are too coarse."""
    grids = {n: g for n, g in {**spec.states, **spec.post_decision}.items() if not is_choice(g)}
    factor = 4 if len(spec.states) < 3 else 2
    return {name: factor * (len(grid) - 1) + 1 for name, grid in (grids or spec.states).items()}


def _verdict(stated: float, found: Estimate) -> Verdict:
    """Agree only if surely within 1.5 tolerances, and disagree only if surely past half of one."""
    off, (_, error, tolerance, doubt, *_) = abs(stated - found.mean), found
    if not np.isfinite(off):
        return "undecided"
    if off <= tolerance:
        return "agrees" if off + doubt + _SURE_TO_AGREE * error <= 1.5 * tolerance else "undecided"
    return "disagrees" if off - doubt - _SURE_TO_DIFFER * error > tolerance / 2 else "undecided"
