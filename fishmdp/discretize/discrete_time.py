"""The MDP of a discrete-time model."""

from __future__ import annotations

import numpy as np

from fishmdp.discretize import error_factors
from fishmdp.discretize.dynamics import Dynamics
from fishmdp.discretize.error_hints import for_stuck_states
from fishmdp.discretize.factor_store import FactorStore, sample
from fishmdp.discretize.quadrature.expectation import REWARD_NODES, expected
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.quadrature.narrow_events import warn_of_narrow_events
from fishmdp.discretize.quadrature.rows import FEWEST_NODES
from fishmdp.mdp.grids import Space, open_mesh, points_of, shape_of, size_of
from fishmdp.mdp.mdp import MDP, checked_mdp, set_terms
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.with_errors import TransitionsWithErrors
from fishmdp.model.conditions import first_where, holds, refuse
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

_BYTES_PER_PAIR = 100  # at the peak of sorting out shared rows, beside 8 for each formula


def discrete_mdp(
    spec: Specification,
    factors: FactorStore,
    integration: Integration,
    allowed: Array | None = None,
) -> MDP:
    """Build the MDP; `allowed` (states x actions) overrides the model's `feasible`."""
    require_size(spec, size_of(spec.actions), _BYTES_PER_PAIR)
    carried = error_factors.carried_out(spec, spec.actions)
    require_size(spec, size_of(carried), _BYTES_PER_PAIR)
    require_memory(_BYTES_PER_PAIR * size_of(spec.post_decision), "the post_decision grid")
    space, axes = spec.space(), {**spec.states, **carried}
    noisy = bool(spec.measurement or spec.implementation)

    dynamics = Dynamics(spec, carried, factors, integration)
    true = dynamics.transitions(
        Space(space.states, carried) if noisy else space,
        factors.kernel("outcomes", dynamics.decision, axes),
        *(
            [error_factors.measurement(spec, spec.states, factors, integration)]
            if spec.measurement
            else []
        ),
    )
    transitions: Factored | TransitionsWithErrors = true
    if noisy:
        belief = error_factors.belief(spec, factors, integration)
        carry_out = error_factors.implementation(spec, carried, factors, integration)
        transitions = TransitionsWithErrors(space, true, belief, carry_out)
    allowed = feasible_pairs(spec) if allowed is None else allowed

    def seen(table: Array) -> Array:
        return (
            transitions.average(table.astype(float, copy=False))
            if isinstance(transitions, TransitionsWithErrors)
            else table
        )

    def check(bad: Array | None, formulas: list[Formula]) -> None:
        """Refuse a bad true pair that an allowed choice can lead to."""
        if bad is None or not bad.any():
            return
        met = seen(bad) > 0
        if (met := met if allowed is None else met & allowed).any():
            pair = int(met.argmax())
            if isinstance(transitions, TransitionsWithErrors):
                behind = transitions.pairs_behind(*map(np.atleast_1d, divmod(pair, met.shape[1])))
                pair = behind.indices[bad.flat[behind.indices].argmax()]
            refuse(spec, formulas, points_of(axes, pair))

    inputs = factors.inputs(spec.scope, spec.reward, axes)
    rewards = expected(spec, spec.reward, inputs, integration)
    rewards = rewards.reshape(true.n_states, -1)
    if not (finite := np.isfinite(rewards)).all():
        forbidden = rewards == -np.inf
        check(~finite & ~forbidden, [spec.reward])
        allowed = (True if allowed is None else allowed) & (seen(forbidden) == 0)
        rewards[~finite] = 0
    check(true.gaps(), list(spec.next.values()))
    some = points_of(axes, sample(size_of(axes)))
    warn_of_narrow_events(spec, spec.next.values(), some, integration, FEWEST_NODES)
    warn_of_narrow_events(spec, [spec.reward], some, integration, REWARD_NODES)
    mdp = checked_mdp(transitions, forbid(spec, seen(rewards), allowed), spec.discount_factor)
    set_terms(mdp, horizon=spec.horizon)
    if spec.terminal is not None:
        scrap = scrap_value(spec)
        if isinstance(transitions, TransitionsWithErrors):
            scrap = transitions.belief.apply(scrap)
        set_terms(mdp, terminal=scrap)
    return mdp


def scrap_value(spec: Specification) -> Array:
    """Return the scrap value of each true state."""
    if spec.terminal is None:
        return np.zeros(size_of(spec.states))
    points = points_of(spec.states)
    scrap = spec.scope.value(spec.terminal, points) + np.zeros(size_of(spec.states))
    if not np.isfinite(scrap).all():
        refuse(spec, [spec.terminal], first_where(points, ~np.isfinite(scrap)))
    return scrap


def require_size(spec: Specification, actions: int, bytes_per_pair: float) -> None:
    """Refuse a model whose state-action pairs would not fit in memory."""
    states = size_of(spec.states)
    each = bytes_per_pair + 8 * len(spec.scope.define)
    require_memory(each * float(states) * actions, f"{states:,} states x {actions:,} actions")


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
