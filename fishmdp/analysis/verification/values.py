"""Holding what a policy is said to earn against what it earns in simulation.

Paths run for T years. With V the grid's value, a path has then made G(T): its discounted rewards,
plus β^T V(x_T). If V is wrong, G keeps drifting by the mean Bellman residual, discounted. So the
drift of the later years is extended over all the years that are left, which frees the estimate of
V's error even at a rate of 0.001. Where that drift has not settled, the figure stays undecided.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.simulate import checking_paths
from fishmdp.analysis.start import Start
from fishmdp.analysis.verification.edges import Edge, edge_findings, outer_edges_met, wider_grids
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
from fishmdp.mdp.grids import interpolate
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.support.errors import ModelError, collect_warnings
from fishmdp.support.findings import Check, Finding, Verification
from fishmdp.support.formatting import format_number
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

FIGURE = "true_value"
_TOLERANCE = 0.02  # of the discounted absolute reward
_MOST_YEARS = 160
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
    tables = {
        loop: loop.values if stated is None or loop.spec.continuous else None for loop in weights
    }
    stated = _mean_on_grid(weights, start) if stated is None else stated
    first_runs: dict[ClosedLoop, _Run] = {}

    def simulate(effort: Effort, clip: bool = False) -> Estimate:
        runs = {loop: _simulated(loop, start, tables[loop], effort, clip) for loop in weights}
        first_runs.update({} if first_runs else runs)
        estimates = [run.estimate for run in runs.values()]
        # The models share their random numbers, so their errors add up.
        mean, error, tolerance, doubt = np.dot([*weights.values()], [e[:4] for e in estimates])
        return Estimate(mean, error, tolerance, doubt, estimates[0].why)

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
            if is_optimised and not unseen:
                unseen = edge_findings(loop, start, visits, stated, tolerance, weights[loop])
            findings += unseen
    return Verification((check,), tuple(findings))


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
    stepping = {"steps": effort.steps, "largest_move": 0.25 / effort.steps}
    paths = checking_paths(loop.manager, start, effort.paths, clip, **stepping)

    made, size, records = {}, np.zeros(effort.paths), []
    for year in range(years + 1):
        before = paths.npv.copy()
        if not is_whole and year in (years // 2, 3 * years // 4, years):
            row = None if table is None else table[min(year, len(table) - 1)]
            later = 0 if row is None else interpolate(spec.states, row, paths.state)
            made[year] = before + discount**year * np.where(paths.ended, 0, later)
        record = paths.advance(year, last=year == years)
        size += np.abs(paths.npv - before)
        shape = (effort.paths,)
        records.append(
            {n: np.broadcast_to(v, shape)[:_KEPT_PATHS].copy() for n, v in record.items()}
        )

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
    scale = size.mean() + abs((value - paths.npv).mean())
    why = f"the paths have not settled after {years} years"
    doubt = max(abs(turn) - 2 * error, 0)
    return _Run(Estimate(*mean_and_error(value), _TOLERANCE * scale, doubt, why), visits)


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
    finding = functools.partial(Finding, FIGURE, stated, simulated)

    def explains(other: float) -> bool:
        return abs(other - simulated) < abs(stated - simulated) / 2

    try:
        if loop.integration != Quadrature():
            exact = {ClosedLoop(k.model, k.manager.rule, quiet=True): w for k, w in weights.items()}
            if explains(_mean_on_grid(exact, start)):
                return finding("draws", f"{evidence}, because of the draws or nodes")
        if edges:
            held = clipped(Effort(1024, 6) if spec.continuous else Effort(4096)).mean
            if explains(stated + simulated - held):
                words = (
                    f"{edges[0]}: {evidence}, but {format_number(held, 4)} if paths are held inside"
                )
                return finding("edge", words, wider_grids(spec, edges[0]).suggestion)
    except ModelError:
        pass
    return finding("coarse grid", f"the grid is too coarse: {evidence}", finer_grids(spec))
