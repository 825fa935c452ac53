"""`plan`: the best policy on the whole history of measurements and actions."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from fishmdp.analysis.start import start_shares
from fishmdp.discretize.build import build_from, check_integration
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.solution import details_of
from fishmdp.model.discrete_time import Model
from fishmdp.model.specification import Specification
from fishmdp.planning.policy import Details, Plan, details_of_plan
from fishmdp.planning.problem import Layout, pomdp_of, require_room
from fishmdp.planning.rule import ControllerRule, without_memory
from fishmdp.planning.scenarios import Among, Candidates, candidates
from fishmdp.solvers.pomdp.solve import Answer, Effort, relative_gap, solve_pomdp
from fishmdp.solvers.solve import solve_mdp
from fishmdp.support.checks import count, number
from fishmdp.support.errors import GridWarning, ModelError, warn
from fishmdp.support.interface import option, setting
from fishmdp.support.progress import progress
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array, PathLike

_HURRY = 10  # seconds left, below which plans that know the scenario get a single round


def plan(
    model: Model,
    start: Any = None,
    among: Among | None = None,
    gap: float | None = None,
    seconds: float | None = None,
    *,
    seed: int = 0,
    cache: PathLike | None = None,
    integration: Integration | None = None,
) -> Plan:
    """Find a policy that remembers past measurements and actions, and bound the best possible.

    By default it stops when the policy no longer improves, with a quick bound. On Ctrl-C it
    returns the best so far.

    Parameters
    ----------
    model : Model
    start : dict or Distribution, optional
        What the manager knows before the first measurement: each state as a number or a frozen
        SciPy distribution. By default, the model's ``start``, known exactly.
    among : dict of float, or list of str, optional
        Scenarios of which one is true, with their prior weights; equal ones for a list.
    gap : float, optional
        Work on until the bound is within this share of the value, such as 0.01.
    seconds : float, optional
        Work on for this long, or until `gap` is reached.
    seed : int
        For the beliefs that the search tries.
    cache, integration : optional
        As for `build`.

    Returns
    -------
    Plan
    """
    limit = math.inf if seconds is None else number("seconds", seconds, 0)
    effort = Effort(
        gap=None if gap is None else number("gap", gap, 0, 1),
        deadline=time.monotonic() + limit,
        seed=count("seed", seed, 0),
    )
    found = find_plan(model, start, FactorStore(cache, remember=True), integration, effort, among)
    details_of_plan(found).cache = cache
    for edge_warning in dict.fromkeys(details_of_plan(found).edge_warnings):
        warn(edge_warning, GridWarning)
    return found


def find_plan(
    model: Model,
    start: Any,
    factors: FactorStore,
    integration: Integration | None = None,
    effort: Effort = Effort(quick=True),  # noqa: B008  (frozen)
    among: Among | None = None,
    bonus: Array | None = None,
) -> Plan:
    """Do the work of `plan` with a shared store, and give no warning of the grid's edges.

    `bonus` is a further yearly reward for each true state, and counts in the plan's figures.
    """
    possible = candidates(model, among)
    spec = possible.specs[0]
    _check_terms(possible)
    if not _solver_is_optimal(possible.specs):
        require_room(possible.specs)
    task = _Task(start_shares(model, start), factors, check_integration(spec, integration), bonus)
    with serial_blas():
        informed = None if among is None else task.informed_value(possible, effort)
        answer = task.solve(possible, effort)
    reached = relative_gap(answer.value, answer.upper_bound)
    if effort.gap is not None and answer.exhausted and reached > max(effort.gap, 1e-6):
        warn(
            f"the gap stopped at {reached:.2g}, short of {option('gap', effort.gap)}; both bounds "
            "hold, and fewer grid points or more memory would bring them closer"
        )
    rule = ControllerRule(answer.controller, Layout.of(possible.specs), spec.actions, spec.horizon)
    details = Details(rule, model, possible.among, task.start, task.integration, bonus)
    details.edge_warnings = task.edge_warnings
    knowing = None if informed is None else max(informed - answer.value, 0.0)
    return Plan(details, answer.value, answer.upper_bound, knowing)


@dataclasses.dataclass
class _Task:
    """What stays the same whichever scenarios may be true."""

    start: Array
    factors: FactorStore
    integration: Integration
    bonus: Array | None
    edge_warnings: list[str] = dataclasses.field(default_factory=list)

    def solve(self, possible: Candidates, effort: Effort) -> Answer:
        """Start from the solver's policy for the likeliest scenario, and improve on it."""
        specs, layout = possible.specs, Layout.of(possible.specs)
        mdp = build_from(self.factors, possible.models[possible.weights.argmax()], self.integration)
        plain = _solver_is_optimal(specs)
        if plain and self.bonus is not None:
            mdp = mdp.with_rewards(mdp.rewards + self.bonus[:, None])
        solution = solve_mdp(mdp, tol=1e-11 if plain else 1e-6)
        self.edge_warnings += details_of(solution).edge_warnings
        first = without_memory(solution.policy, layout)
        if plain:
            value = float(self.start @ solution.value)
            return Answer(first, value, value + solution.error_bound, exhausted=False)
        problem = pomdp_of(
            specs, possible.weights, self.start, self.factors, self.integration, self.bonus
        )
        with progress("planning", 100) as advance:
            return solve_pomdp(problem, effort, first, _reporter(effort, advance))

    def informed_value(self, possible: Candidates, effort: Effort) -> float:
        """Return the mean value of plans that know which scenario is true."""
        hurried = effort.deadline - time.monotonic() < _HURRY
        alone = Effort(quick=effort.quick or hurried, seed=effort.seed)
        values = [self.solve(candidates(model, None), alone).value for model in possible.models]
        return float(possible.weights @ np.array(values))


def _check_terms(possible: Candidates) -> None:
    terms = {(spec.discount_factor, spec.horizon) for spec in possible.specs}
    if len(terms) > 1:
        raise ModelError(
            f"among: {', '.join(possible.names)} differ in their discount or horizon, which a "
            "manager knows; give them the same"
        )
    if terms == {(1, None)}:
        raise ModelError(
            "with no discount and no horizon a plan's value has no limit; give one of them, as in "
            + setting("horizon", 50)
        )


def _solver_is_optimal(specs: list[Specification]) -> bool:
    """Tell whether nothing is hidden, and the solver's value is the one that `evaluate` gives.

    The two split the year differently if the next state uses an action directly.
    """
    spec = specs[0]
    used = spec.scope.variables(spec.next.values(), stop=spec.post_decision)
    alike = used.isdisjoint(spec.post_decision) or used.isdisjoint(spec.actions)
    return len(specs) == 1 and not spec.measurement and alike


def _reporter(effort: Effort, advance: Callable[[int], object]) -> Callable[[float, float], None]:
    """Return a function that moves a bar of 100 towards the deadline or the gap, in ratios."""
    began, shown, gaps = time.monotonic(), 0, []

    def report(lower: float, upper: float) -> None:
        nonlocal shown
        gaps.append(min(max(relative_gap(lower, upper), 1e-9), 1))
        done = (time.monotonic() - began) / max(effort.deadline - began, 1e-9)
        if not effort.open_ended:
            done = 1 - 0.8 ** len(gaps)
        elif effort.gap and gaps[0] > effort.gap:
            done = max(done, math.log(gaps[0] / gaps[-1]) / math.log(gaps[0] / effort.gap))
        advance(step := max(min(int(100 * done), 100) - shown, 0))
        shown += step

    return report
