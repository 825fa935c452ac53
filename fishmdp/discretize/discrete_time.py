"""The MDP of a discrete-time model."""

from __future__ import annotations

import numpy as np

from fishmdp.discretize import error_factors
from fishmdp.discretize.dynamics import Dynamics, expected, first_where, holds, refuse
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.grids import Space, open_mesh, points_of, shape_of, size_of
from fishmdp.mdp.mdp import MDP
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.with_errors import TransitionsWithErrors
from fishmdp.model.base import BaseModel
from fishmdp.model.discrete_time import Model
from fishmdp.model.formulas.formula import Formula
from fishmdp.support.errors import ModelError
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

_BYTES_PER_PAIR = 100  # at the peak of sorting out shared rows, beside 8 for each formula


def discrete_mdp(
    model: Model, factors: FactorStore, integration: Integration, allowed: Array | None = None
) -> MDP:
    """Build the MDP; `allowed` (states x actions) overrides the model's `feasible`."""
    require_size(model, size_of(model.actions), _BYTES_PER_PAIR)
    carried = error_factors.carried_out(model, model.actions)
    require_size(model, size_of(carried), _BYTES_PER_PAIR)
    require_memory(_BYTES_PER_PAIR * size_of(model.post_decision), "the post_decision grid")
    space, axes = model._space(model._measurement), {**model.states, **carried}
    noisy = bool(model._measurement or model._implementation)

    dynamics = Dynamics(model, carried, factors, integration)
    true = dynamics.transitions(
        Space(space.states, carried) if noisy else space,
        factors.kernel("outcomes", dynamics.decision, axes),
        *(
            [error_factors.measurement(model, model.states, factors, integration)]
            if model._measurement
            else []
        ),
    )
    transitions: Factored | TransitionsWithErrors = true
    if noisy:
        belief = error_factors.belief(model, factors, integration)
        carry_out = error_factors.implementation(model, carried, factors, integration)
        transitions = TransitionsWithErrors(space, true, belief, carry_out)
    allowed = feasible_pairs(model) if allowed is None else allowed

    def seen(table: Array) -> Array:
        return (
            transitions.blur(table.astype(float, copy=False))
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
            refuse(model, formulas, points_of(axes, pair))

    inputs = factors.inputs(model._scope, model._reward, axes)
    rewards = expected(model, model._reward, inputs, integration)
    rewards = rewards.reshape(true.n_states, -1)
    if not (finite := np.isfinite(rewards)).all():
        forbidden = rewards == -np.inf
        check(~finite & ~forbidden, [model._reward])
        allowed = (True if allowed is None else allowed) & (seen(forbidden) == 0)
        rewards[~finite] = 0
    check(true.gaps(), list(model._next.values()))
    mdp = MDP._trusting(transitions, forbid(model, seen(rewards), allowed), model._discount)
    mdp._horizon = model.horizon
    if model._terminal is not None:
        scrap = scrap_value(model)
        mdp._terminal = (
            transitions.belief.apply(scrap)
            if isinstance(transitions, TransitionsWithErrors)
            else scrap
        )
    return mdp


def scrap_value(model: Model) -> Array:
    """Return the scrap value of each true state."""
    if model._terminal is None:
        return np.zeros(size_of(model.states))
    points = points_of(model.states)
    scrap = model._scope.value(model._terminal, points) + np.zeros(size_of(model.states))
    if not np.isfinite(scrap).all():
        refuse(model, [model._terminal], first_where(points, ~np.isfinite(scrap)))
    return scrap


def require_size(model: BaseModel, actions: int, bytes_per_pair: float) -> None:
    """Refuse a model whose state-action pairs would not fit in memory."""
    states = size_of(model.states)
    each = bytes_per_pair + 8 * len(model.define)
    require_memory(each * float(states) * actions, f"{states:,} states x {actions:,} actions")


def feasible_pairs(model: BaseModel) -> Array | None:
    """Return which actions may be chosen in which states, or None if all may."""
    if model._feasible is None:
        return None
    axes = {**model.states, **model.actions}
    allowed = np.broadcast_to(holds(model, model._feasible, open_mesh(axes)), shape_of(axes))
    return allowed.reshape(size_of(model.states), -1)


def forbid(model: BaseModel, rewards: Array, allowed: Array | None) -> Array:
    """Return the rewards with ``-inf`` where an action is not allowed."""
    rewards = np.ascontiguousarray(rewards)
    if allowed is not None:
        if not (possible := allowed.any(axis=1)).all():
            field = "reward" if model._feasible is None else "feasible"
            raise ModelError(
                f"{field}: {model._space().name_state(int(possible.argmin()))} has no allowed "
                "action with a finite reward; allow one there, such as no harvest"
            )
        np.copyto(rewards, -np.inf, where=~allowed)
    return rewards
