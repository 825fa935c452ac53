"""The MDP of a discrete-time model."""

from __future__ import annotations

import functools

import numpy as np

from fishmdp.discretize.carried_out import carried_out
from fishmdp.discretize.error_hints import for_stuck_states
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.memory import require_room_to_build, require_room_to_solve
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.quadrature.rows import FEWER_POINTS
from fishmdp.discretize.year import Average, Year
from fishmdp.mdp.grids import open_mesh, points_of, shape_of, size_of
from fishmdp.mdp.mdp import MDP, Terms, checked_mdp
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.with_errors import TransitionsWithErrors, averaged
from fishmdp.model.conditions import first_where, holds, refuse
from fishmdp.model.formulas.ties import compute_with_ties
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array


def discrete_mdp(
    spec: Specification,
    factors: FactorStore,
    integration: Integration,
    allowed: Array | None = None,
) -> MDP:
    """Build the MDP; `allowed` (states x actions) overrides the model's `feasible`."""
    carried = carried_out(spec, spec.actions, for_reward=False)
    year = Year(spec, factors, integration, carried)
    require_room_to_build(spec, carried, year.split.decision)  # before the errors' factors
    true = year.table(carried, *([year.measurement()] if spec.measurement else []))
    transitions: Factored | TransitionsWithErrors = true
    average: Average = np.asarray
    for_reward = average
    rewarded = carried_out(spec, spec.actions)
    if spec.has_errors:
        space, belief = spec.space(), year.belief()
        transitions = TransitionsWithErrors(space, true, belief, year.implementation(carried))
        average = for_reward = transitions.average
        if len(true.rows.parts) > 1:
            require_room_to_solve(spec, true, FEWER_POINTS, transitions.rows_mixed)
        if size_of(rewarded) > size_of(carried):
            require_room_to_build(spec, rewarded, year.split.decision)
            finer = year.implementation(rewarded, is_matrix=False)
            for_reward = functools.partial(averaged, belief, finer)

    allowed = feasible_pairs(spec) if allowed is None else allowed
    rewards, allowed = year.rewards(rewarded, for_reward, allowed)
    year.refuse_gaps(true, average, allowed)
    rewards = forbid(spec, for_reward(rewards), allowed)
    scrap = None
    if spec.terminal is not None:
        scrap = scrap_value(spec)
        if isinstance(transitions, TransitionsWithErrors):
            scrap = transitions.belief.apply(scrap)
    return checked_mdp(transitions, rewards, spec.discount_factor, Terms(spec.horizon, scrap))


def scrap_value(spec: Specification) -> Array:
    """Return the scrap value of each true state."""
    if spec.terminal is None:
        return np.zeros(size_of(spec.states))
    points = points_of(spec.states)
    scrap = compute_with_ties(spec.scope, [spec.terminal], points)[0] + np.zeros(
        size_of(spec.states)
    )
    if not np.isfinite(scrap).all():
        refuse(spec, [spec.terminal], first_where(points, ~np.isfinite(scrap)))
    return scrap


def require_size(spec: Specification, actions: int, bytes_per_pair: float) -> None:
    """Refuse a model whose state-action pairs would not fit in memory."""
    states = size_of(spec.states)
    require_memory(
        bytes_per_pair * float(states) * actions, f"{states:,} states x {actions:,} actions"
    )


def feasible_pairs(spec: Specification) -> Array | None:
    """Return which actions may be chosen in which states, or None if all may."""
    if spec.feasible is None:
        return None
    axes = {**spec.states, **spec.actions}
    allowed = np.broadcast_to(holds(spec, spec.feasible, open_mesh(axes)), shape_of(axes))
    return allowed.reshape(size_of(spec.states), -1)


def forbid(spec: Specification, rewards: Array, allowed: Array | None) -> Array:
    """Return the rewards with ``-inf`` where an action is not allowed."""
    rewards = np.ascontiguousarray(rewards)
    if allowed is not None:
        if not (possible := np.asarray(allowed.any(axis=1))).all():
            field = "reward" if spec.feasible is None else "feasible"
            raise ModelError(
                f"{field}: {spec.space().name_state(int(possible.argmin()))} has no allowed "
                f"action with a finite reward; {for_stuck_states(spec, possible)}"
            )
        np.copyto(rewards, -np.inf, where=~allowed)
    return rewards
