"""Holding what a policy is said to earn against what it earns in simulation.

Paths run for T years. With V the grid's value, a path has then made G(T): its discounted rewards,
plus β^T V(x_T). If V is wrong, G keeps drifting by the mean Bellman residual, discounted. So the
drift of the later years is extended over all the years that are left, which frees the estimate of
V's error even at a rate of 0.001. Where that drift has not settled, the figure stays undecided.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.simulate import checking_paths
from fishmdp.analysis.start import Start
from fishmdp.analysis.verification.edges import (
    Edge,
    edge_findings,
    outer_edges_met,
    suggested_grids,
    suspect_edges,
)
from fishmdp.analysis.verification.floor import floor_findings
from fishmdp.analysis.verification.sampling import (
    Effort,
    Estimate,
    against_simulation,
    finer_grids,
    mean_and_error,
)
from fishmdp.analysis.verification.visits import Visits
from fishmdp.discretize.quadrature.fixed_nodes import values_at_nodes
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.mdp.grids import interpolate, points_of
from fishmdp.model.specification import Specification
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.support.errors import ModelError, collect_warnings
from fishmdp.support.findings import Check, Finding, Verification
from fishmdp.support.formatting import format_number
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

FIGURE = "true_value"
_TOLERANCE = 0.02  # of the discounted absolute reward
_MOST_YEARS, _LONGEST = 160, 720  # of paths at first, and while a state's mean keeps moving
_NO_WEIGHT = 2e-4  # a discount weight past which not even those are followed, unless much is left
_UNFORESEEN = 0.1  # of the value that is left, if the mean is still moving at the end
# The discount weight at which paths end: with no values to close them, with the grid's, and for a
# diffusion, whose years cost far more.
_UNCLOSED, _CLOSED, _IN_STEPS = 0.04, 0.12, 0.3
_KEPT_PATHS = 128  # whose visits are looked at


class _Run(NamedTuple):
    estimate: Estimate
    visits: Visits


def verify_value(
    loop: ClosedLoop, start: Start, stated: float | None = None, is_optimised: bool = False
) -> Verification:
    """Check a policy's value from a start; by default that is the loop's own.

    Given a `stated` value, the loop's chain is formed only if simulation differs from it. If the
    policy `is_optimised` for this model, the edges are judged by what moving them would gain too.
    """
    return verify_mean_value({loop: 1.0}, start, stated, is_optimised)


def verify_mean_value(
    weights: Mapping[ClosedLoop, float], start: Start, stated: float | None, is_optimised: bool
) -> Verification:
    """Do as `verify_value` for one policy's weighted mean over several models that may be true."""
    tables = {k: k.values if stated is None or _needs_closing(k.spec) else None for k in weights}
    stated = _mean_on_grid(weights, start) if stated is None else stated
    first_runs: dict[ClosedLoop, _Run] = {}

    def simulate(effort: Effort, clip: bool = False) -> Estimate:
        runs = {loop: _simulated(loop, start, tables[loop], effort, clip) for loop in weights}
        first_runs.update({} if first_runs else runs)
        estimates = [run.estimate for run in runs.values()]
        # The models share their random numbers, so their errors add up.
        mean, error, tolerance, doubt = np.dot([*weights.values()], [e[:4] for e in estimates])
        return Estimate(mean, error, tolerance, doubt, *estimates[0][4:])

    @functools.cache
    def spread() -> float:
        return sum(weight * _spread_on_grid(loop, start) for loop, weight in weights.items())

    def judge(simulation: Callable[[Effort], Estimate]) -> Check:
        spec = next(iter(weights)).spec
        return against_simulation(spec, FIGURE, stated, simulation, lambda n: spread() / n**0.5)

    clipped = functools.partial(simulate, clip=True)
    findings: list[Finding] = []
    with serial_blas(), collect_warnings(show=False):
        check = judge(simulate)
        if not first_runs:  # the model is not defined off its grid, so its edges are meant
            check = judge(clipped)
        if check.verdict == "disagrees":
            met = [outer_edges_met(loop.spec, run.visits) for loop, run in first_runs.items()]
            findings.append(_with_cause(check, weights, start, max(met, key=len), clipped))
        for loop, (estimate, visits) in first_runs.items():
            if any(finding.cause in ("edge", "floor") for finding in findings):
                break
            tolerance = estimate.tolerance / weights[loop]
            unseen = floor_findings(loop.spec, visits, stated, tolerance)
            edges = [] if unseen else suspect_edges(loop.spec, visits, is_optimised)
            unseen += edge_findings(loop, start, edges, stated, tolerance, weights[loop])
            findings += unseen
    return Verification((check,), tuple(findings))


def _needs_closing(spec: Specification) -> bool:
    """Tell whether paths end too soon to do without the grid's values, or its terminal one."""
    return spec.continuous or (spec.horizon or 0) > _MOST_YEARS


def _mean_on_grid(weights: Mapping[ClosedLoop, float], start: Start) -> float:
    return sum(w * float(start.shares(k.spec.states) @ k.values[0]) for k, w in weights.items())


def _simulated(
    loop: ClosedLoop, start: Start, table: Array | None, effort: Effort, clip: bool
) -> _Run:
    """Return each path's value, closed with `table`, the grid's values by year, if there is one."""
    spec, discount = loop.spec, loop.spec.yearly_discount
    forgotten = _IN_STEPS if spec.continuous else _UNCLOSED if table is None else _CLOSED
    weighty = math.log(forgotten) / math.log(min(max(discount, 1e-9), 1 - 1e-9))
    years = min(4 * math.ceil(weighty / 4), _MOST_YEARS)
    is_whole = spec.horizon is not None and spec.horizon <= _MOST_YEARS
    years = int(spec.horizon or 0) if is_whole else years
    longest = years if spec.continuous else min(spec.horizon or _LONGEST, _LONGEST)
    stepping = {"steps": effort.steps, "largest_move": 0.25 / effort.steps}
    paths = checking_paths(loop.manager, start, effort.paths, clip, **stepping)

    made, earned, states, size, records = {}, {}, {}, np.zeros(effort.paths), []
    quarter, is_trending = max(years // 4, 1), False
    for year in itertools.count():
        before = paths.npv.copy()
        if not is_whole and year % quarter == 0:
            row = None if table is None else table[min(year, len(table) - 1)]
            later = 0 if row is None else interpolate(spec.states, row, paths.state)
            made[year] = before + discount**year * np.where(paths.ended, 0, later)
            earned[year] = before
            states[year] = {name: np.array(values) for name, values in paths.state.items()}
        if not is_whole and year == years and not spec.continuous:
            is_trending = _is_trending(spec, states[3 * years // 4], states[years], years // 4)
            lately = np.abs(before - earned[3 * years // 4]) + np.abs(made[year] - before)
            is_much_left = lately.mean() > _TOLERANCE * size.mean()
            if (
                is_trending
                and (is_much_left or discount**years > _NO_WEIGHT)
                and 2 * years <= longest
            ):
                years *= 2
        record = paths.advance(year, last=year == years)
        size += np.abs(paths.npv - before)
        shape = (effort.paths,)
        records.append(
            {n: np.broadcast_to(v, shape)[:_KEPT_PATHS].copy() for n, v in record.items()}
        )
        if year == years:
            break

    visits = Visits.of(records, discount)
    if is_whole:
        return _Run(Estimate(*mean_and_error(paths.npv), _TOLERANCE * size.mean()), visits)

    def extended(first: int, last: int) -> Array:
        """Return the drift between two years, carried on over the years after the paths' end."""
        left = _weight(discount, years, spec.horizon or math.inf)
        return (made[last] - made[first]) * (left / _weight(discount, first, last))

    value = made[years] + extended(years // 2, years)
    turn, error = mean_and_error(
        extended(3 * years // 4, years) - extended(years // 2, 3 * years // 4)
    )
    unsimulated = abs((value - paths.npv).mean())
    scale = size.mean() + unsimulated
    why = f"the paths have not settled after {years} years"
    doubt = max(abs(turn) - 2 * error, is_trending * _UNFORESEEN * unsimulated, 0)
    step_error = scale * min(_fastest_reversion(spec) / effort.steps / 2, 1)
    return _Run(
        Estimate(*mean_and_error(value), _TOLERANCE * scale, doubt, why, step_error), visits
    )


def _is_trending(
    spec: Specification, earlier: Mapping[str, Array], now: Mapping[str, Array], years: int
) -> bool:
    """Tell whether a state's mean would go far, if it went on as in the last `years`."""
    years_that_count = min(1 / max(1 - spec.yearly_discount, 1e-9), spec.horizon or math.inf)
    for name, grid in spec.states.items():
        change, error = mean_and_error(now[name] - earlier[name])
        far = now[name].std() / 2 + abs(now[name].mean()) / 50 + 1e-6 * np.ptp(grid)
        if (abs(change) - 3 * error) * years_that_count / years > far:
            return True
    return False


def _fastest_reversion(spec: Specification) -> float:
    """Return the largest typical rate κ at which a diffusion's state is drawn back, a year.

    An Euler step of length dt then overstates its variance by a share of about κ dt / 2.
    """
    rates = [0.0]
    for name, drift in spec.drift.items():
        if len(grid := spec.states[name]) > 1:
            at = {n: g[len(g) // 2] for n, g in spec.states.items()} | {name: grid}
            drifts = spec.scope.value(drift, at | points_of(spec.actions, spec.idle_action))
            slopes = np.diff(np.broadcast_to(drifts, grid.shape)) / np.diff(grid)
            rates.append(float(np.nan_to_num(np.median(np.abs(slopes)))))
    return max(rates)


def _weight(discount: float, first: float, last: float) -> float:
    """Return the discount weight of the years from `first` up to `last`, times a constant."""
    return last - first if discount == 1 else max(discount**first - discount**last, 1e-300)


def _spread_on_grid(loop: ClosedLoop, start: Start) -> float:
    """Return about the standard deviation of a path's discounted reward, if the grid is right.

    Its variance adds up, with the discount squared, that of each year's reward and next value.
    """
    try:
        step, spec = loop.step(), loop.spec
        value = np.tile(loop.values[0], loop.manager.rule.nodes)
        (rewards,), chances = values_at_nodes(spec, [spec.reward], step.pairs, loop.integration, 8)
    except ModelError:
        return 0.0
    rewards = np.where(np.isfinite(rewards), rewards, 0)
    deviations = rewards - (chances * rewards).sum(axis=1, keepdims=True)
    yearly = step.state_means((chances * deviations**2).sum(axis=1))
    yearly += np.maximum(step.chain.apply(value**2) - step.chain.apply(value) ** 2, 0)
    discount = min(step.discount**2, 1 - 1 / (spec.horizon or math.inf))
    variance = ChainSolver(discount).solve(step.chain, yearly, 1e-3)
    return math.sqrt(max(float(loop.at_first_node(start.shares(spec.states)) @ variance), 0))


def _with_cause(
    check: Check,
    weights: Mapping[ClosedLoop, float],
    start: Start,
    edges: Sequence[Edge],
    clipped: Callable[[Effort], Estimate],
) -> Finding:
    """Return the finding of a disagreement, with whatever explains most of it for its cause."""
    loop = next(iter(weights))
    spec, stated, simulated = loop.spec, check.stated, check.simulated
    evidence = f"the true value is {format_number(stated, 4)} on the grid and "
    evidence += f"{format_number(simulated, 4)} in simulation"
    finding = functools.partial(Finding, FIGURE, stated, float(simulated))

    def explains(other: float) -> bool:
        return abs(other - simulated) < abs(stated - simulated) / 2

    try:
        if loop.integration != Quadrature():
            exact = {ClosedLoop(k.model, k.manager.rule, quiet=True): w for k, w in weights.items()}
            if explains(_mean_on_grid(exact, start)):
                return finding("draws", f"{evidence}, because of the draws or nodes")
        if outside := [edge for edge in edges if edge.start is not None]:
            words = f"the start lies beyond the grid of {outside[0].name}: {evidence}"
            return finding("edge", words, suggested_grids(spec, outside[0]))
        if edges:
            held = clipped(Effort(1024, 6) if spec.continuous else Effort(4096)).mean
            if explains(stated + simulated - held):
                words = (
                    f"{edges[0]}: {evidence}, but {format_number(held, 4)} if paths are held inside"
                )
                return finding("edge", words, suggested_grids(spec, edges[0]))
    except ModelError:
        pass
    return finding("coarse grid", f"the grid is too coarse: {evidence}", finer_grids(spec))
