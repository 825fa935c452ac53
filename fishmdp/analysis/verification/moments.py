"""Holding a long run's means and standard deviations against simulated paths.

The paths start from the stated distribution. If it is right they keep to it, however slowly the
chain mixes, whatever its period, and however many closed classes it has. If it is wrong they move
toward the right one, so the check can understate an error but does not invent one.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from fishmdp.analysis.closed_loop import moments
from fishmdp.analysis.paths import Paths, YearlyPaths
from fishmdp.analysis.risk.chain import RiskChain
from fishmdp.analysis.simulate import checking_paths
from fishmdp.analysis.start import Start
from fishmdp.analysis.verification.sampling import (
    Effort,
    Estimate,
    against_simulation,
    finer_grids,
    mean_and_error,
)
from fishmdp.mdp.grids import is_choice
from fishmdp.mdp.policy import MEMORY
from fishmdp.model.base import specification
from fishmdp.support.errors import ModelError
from fishmdp.support.findings import Check, Finding, Verification
from fishmdp.support.types import Array

Moment = Literal["mean", "sd"]
Simulated = dict[str, Array]  # by state: the last years x the paths

_YEARS, _DIFFUSION_YEARS = 100, 40  # of which the last quarter count
_RECOVERY_YEARS, _OFTEN = 400, 0.005  # for paths that so often start at a floor, and must rise far
_OF_SPREAD = 0.15  # a difference of this many standard deviations matters,
_OF_HEIGHT = 0.05  # unless it is under half a cell, and under this share of the state's height,
_OF_RANGE = 1e-3  # or under this share of the grid's range
_FASTEST = 100  # a year; a diffusion that forgets its past faster needs too many steps


def verify_moments(chain: RiskChain, shares: Array, given_survival: bool = False) -> Verification:
    """Check the mean and standard deviation of each continuous state under long-run `shares`.

    There is one finding at most for each state. Shares `given_survival` must be of a chain whose
    collapse is remote, so that nearly all paths count.
    """
    spec = specification(chain.loop.model)
    simulate = functools.cache(functools.partial(_simulated, chain, shares, given_survival))
    checks, findings = [], []
    for name in [name for name, grid in spec.states.items() if not is_choice(grid)]:
        mean = _check(chain, shares, name, "mean", simulate)
        sd = _check(chain, shares, name, "sd", simulate)
        checks += [mean, sd]
        if wrong := next((check for check in (mean, sd) if check.verdict == "disagrees"), None):
            evidence = (
                f"the grid is too coarse to tell the long run of {name}: its mean is "
                f"{mean.stated:.3g} and its sd {sd.stated:.3g} on the grid, but simulated paths "
                f"that start so move to {mean.simulated:.3g} and {sd.simulated:.3g}"
            )
            figures = wrong.figure, wrong.stated, wrong.simulated
            findings.append(Finding(*figures, "coarse grid", evidence, finer_grids(spec)))
    return Verification(tuple(checks), tuple(findings))


def is_understated(verification: Verification) -> bool:
    """Return whether simulation has shown some state's mean to be too low."""
    return any(f.figure.startswith("mean") and f.found > f.stated for f in verification.findings)


def _check(
    chain: RiskChain,
    shares: Array,
    name: str,
    moment: Moment,
    simulate: Callable[[Effort], Simulated],
) -> Check:
    """Return the verdict on one moment of one state."""
    spec, points = specification(chain.loop.model), chain.loop.points[name]
    mean, sd = moments((points, shares))

    def estimate(effort: Effort) -> Estimate:
        values = simulate(effort)[name]
        found = {"mean": float(values.mean()), "sd": float(values.std())}
        _, error = mean_and_error(_influence(values, found["mean"], found["sd"], moment).mean(0))
        unseen = _resolution(spec.states[name], max(mean, found["mean"]))
        return Estimate(found[moment], error, max(_OF_SPREAD * max(sd, found["sd"]), unseen))

    spread = moments((_influence(points, mean, sd, moment), shares))[1]
    return against_simulation(
        spec,
        f"{moment} of {name}",
        mean if moment == "mean" else sd,
        estimate,
        lambda paths: spread / math.sqrt(paths),
    )


def _influence(values: Array, mean: float, sd: float, moment: Moment) -> Array:
    """Return terms whose average varies from sample to sample as the moment does."""
    return values if moment == "mean" else (values - mean) ** 2 / (2 * sd or 1)


def _resolution(grid: Array, mean: float) -> float:
    """Return a difference too small to matter, even in a state that does not vary."""
    cell = np.interp(mean, grid[1:], np.diff(grid))
    return float(max(min(cell / 2, _OF_HEIGHT * (mean - grid[0])), _OF_RANGE * np.ptp(grid)))


def _simulated(chain: RiskChain, shares: Array, given_survival: bool, effort: Effort) -> Simulated:
    """Return the states in the last years of paths that start from the shares."""
    loop, years, speed = chain.loop, _YEARS, 1.0
    if loop.spec.continuous:
        speed = max(_forgetting_rate(chain, shares), 1)
        if speed > _FASTEST:
            raise ModelError("the states change too fast")
        years = math.ceil(_DIFFUSION_YEARS / speed)
    elif max(chain.at_floor(shares).values(), default=0) > _OFTEN:
        years = _RECOVERY_YEARS
    paths, kept = _paths_from(chain, shares, effort, speed), []
    for year in range(years):
        paths.advance(0)
        if year >= 3 * years // 4:
            kept.append({name: values.copy() for name, values in paths.state.items()})
    counted = np.ones(effort.paths, dtype=bool)
    if given_survival:
        lost = paths.ended | chain.has_collapsed(paths.state)
        counted = np.tile(~lost.reshape(2, -1).any(axis=0), 2)  # opposite paths stay in pairs
        if counted.sum() < 4:
            raise ModelError("too few paths survive")
    return {name: np.array([state[name][counted] for state in kept]) for name in paths.state}


def _paths_from(chain: RiskChain, shares: Array, effort: Effort, speed: float) -> Paths:
    """Return paths whose states, and whose policy's memory, are drawn from the chain's shares."""
    manager = chain.loop.manager
    grids = {MEMORY: np.arange(manager.rule.nodes), **chain.loop.spec.states}
    start = Start.on_grid(
        grids if manager.rule.nodes > 1 else chain.loop.spec.states, shares.clip(0)
    )
    steps, move = round(effort.steps * speed), 0.2 / effort.steps
    paths = checking_paths(manager, start, effort.paths, steps=steps, largest_move=move)
    if isinstance(paths, YearlyPaths) and MEMORY in paths.state:
        paths.memory = {MEMORY: paths.state.pop(MEMORY).astype(int)}
    return paths


def _forgetting_rate(chain: RiskChain, shares: Array) -> float:
    """Return the yearly rate at which a diffusion's fastest state forgets its past.

    That is ``volatility**2 / (2 * variance)``, exactly so in an Ornstein-Uhlenbeck process. Steps
    that are not short beside it would inflate the simulated variance.
    """
    spec, step, rates = chain.loop.spec, chain.step, [0.0]
    weights = step.pair_shares(shares * ~chain.collapsed)
    used = weights > 0
    pairs = {name: values[used] for name, values in step.pairs.items()}
    for name, formula in spec.volatility.items():
        if used.any() and (sd := moments((pairs[name], weights[used]))[1]):
            noise = spec.scope.value(formula, pairs) ** 2 + np.zeros(used.sum())
            rates.append(float(np.average(noise, weights=weights[used])) / (2 * sd**2))
    return max(rates)
