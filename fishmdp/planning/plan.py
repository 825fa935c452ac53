"""`plan`: the best policy on the whole history of measurements and actions."""

from __future__ import annotations

import math
import time

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.start import StartLike, start_shares, uncertain_start
from fishmdp.analysis.verification.values import verify_mean_value
from fishmdp.discretize.build import check_integration
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.model.discrete_time import Model
from fishmdp.planning.find_controller import Task, solver_is_optimal
from fishmdp.planning.policy import Details, Plan, details_of_plan
from fishmdp.planning.problem import Layout, require_room
from fishmdp.planning.rule import ControllerRule
from fishmdp.planning.scenarios import Among, Candidates, candidates
from fishmdp.solvers.pomdp.solve import Effort, relative_gap
from fishmdp.support.checks import count, number
from fishmdp.support.errors import ModelError, warn
from fishmdp.support.option_wording import option, setting
from fishmdp.support.plottable import keeps_warnings
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array, PathLike


@keeps_warnings
def plan(
    model: Model,
    start: StartLike = None,
    among: Among | None = None,
    gap: float | None = None,
    seconds: float | None = None,
    *,
    seed: int = 0,
    cache: PathLike | None = None,
    integration: Integration | None = None,
    verify: bool = True,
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
    verify : bool
        Hold the figures against a simulation off the grid, and warn of any that it contradicts.

    Returns
    -------
    Plan
    """
    limit = math.inf if seconds is None else number("seconds", seconds, 0)
    effort = Effort(
        gap=None if gap is None else number("gap", gap, 0, 1),
        deadline=time.monotonic() + limit,
        persist=gap is not None or seconds is not None,
        seed=count("seed", seed, 0),
    )
    factors = FactorStore(cache, remember=True)
    found = find_plan(model, start, factors, integration, effort, among)
    details = details_of_plan(found)
    details.cache = cache
    if not verify:
        return found
    weights = {
        ClosedLoop(world, found, factors, integration, quiet=True): float(weight)
        for world, weight in zip(details.possible.models, details.possible.weights, strict=True)
        if weight > 0
    }
    origin = uncertain_start(model, start)
    verification = verify_mean_value(weights, origin, found.true_value, is_optimised=True)
    verification.warn()
    return Plan(details, found.true_value, found.upper_bound, found.value_of_knowing, verification)


def find_plan(
    model: Model,
    start: StartLike,
    factors: FactorStore,
    integration: Integration | None = None,
    effort: Effort = Effort(quick=True),  # noqa: B008  (frozen)
    among: Among | None = None,
    bonus: Array | None = None,
) -> Plan:
    """Do the work of `plan` with a shared store, and check nothing against simulation.

    `bonus` is a further yearly reward for each true state, and counts in the plan's figures.
    """
    possible = candidates(model, among)
    spec = possible.specs[0]
    _check_terms(possible)
    if not solver_is_optimal(possible.specs):
        require_room(possible.specs)
    task = Task(start_shares(model, start), factors, check_integration(spec, integration), bonus)
    with serial_blas():
        informed = None if among is None else task.informed_value(possible, effort)
        answer, actions = task.solve(possible, effort)
    reached = relative_gap(answer.value, answer.upper_bound)
    if effort.gap is not None and answer.exhausted and reached > max(effort.gap, 1e-6):
        warn(
            f"the gap stopped at {reached:.2g}, short of {option('gap', effort.gap)}; both bounds "
            "hold, and fewer grid points or more memory would bring them closer"
        )
    rule = ControllerRule(answer.controller, Layout.of(possible.specs), actions, spec.horizon)
    details = Details(rule, model, possible.among, task.start, task.integration, bonus)
    knowing = None if informed is None else max(informed - answer.value, 0.0)
    return Plan(details, answer.value, answer.upper_bound, knowing)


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
