"""The MDP of a discrete-time model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fishmdp.discretize import error_factors
from fishmdp.discretize.carried_out import carried_out
from fishmdp.discretize.dynamics import Dynamics
from fishmdp.discretize.error_hints import for_stuck_states
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.expectation import warn_of_unsettled_mean
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.rewards import reward_table
from fishmdp.mdp.grids import Grids, Space, open_mesh, points_of, shape_of, size_of
from fishmdp.mdp.mdp import MDP, checked_mdp, set_terms
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.factors import Kronecker
from fishmdp.mdp.transitions.sparse import row_product
from fishmdp.mdp.transitions.with_errors import TransitionsWithErrors
from fishmdp.model.conditions import first_where, holds, refuse
from fishmdp.model.formulas.ties import compute_with_ties
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

_BYTES_PER_PAIR = 100  # at the peak of sorting out shared rows, beside 8 for each formula


class _TruePairs(NamedTuple):
    """The true states and actions carried out, on `axes`, behind what is measured and chosen."""

    axes: Grids
    errors: tuple[Kronecker, Kronecker] | None  # the belief and the implementation

    def average(self, table: Array) -> Array:
        """Average a table of true pairs for each measurement and chosen action."""
        if self.errors is None:
            return table
        belief, implementation = self.errors
        return belief.apply(implementation.apply(table.T.astype(float, copy=False)).T)

    def first_met(self, marked: Array | None, allowed: Array | None) -> dict[str, Array] | None:
        """Return a marked true pair that an allowed choice can lead to, if there is one."""
        if marked is None or not marked.any():
            return None
        met = self.average(marked) > 0
        met = met if allowed is None else met & allowed
        if not met.any():
            return None
        pair = int(met.argmax())
        if self.errors is not None:
            choice = zip(self.errors, divmod(pair, met.shape[1]), strict=True)
            behind = row_product([error.rows(np.array([row])) for error, row in choice]).indices
            pair = behind[marked.flat[behind].argmax()]
        return points_of(self.axes, pair)


def discrete_mdp(
    spec: Specification,
    factors: FactorStore,
    integration: Integration,
    allowed: Array | None = None,
) -> MDP:
    """Build the MDP; `allowed` (states x actions) overrides the model's `feasible`."""
    require_size(spec, size_of(spec.actions), _BYTES_PER_PAIR)
    carried = carried_out(spec, spec.actions, for_reward=False)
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
    pairs = rewarded = _TruePairs(axes, None)
    if noisy:
        belief = error_factors.belief(spec, factors, integration)
        carry_out = error_factors.implementation(spec, carried, factors, integration)
        transitions = TransitionsWithErrors(space, true, belief, carry_out)
        pairs = rewarded = _TruePairs(axes, (belief, carry_out))
        if size_of(finer := carried_out(spec, spec.actions)) > size_of(carried):
            require_size(spec, size_of(finer), _BYTES_PER_PAIR)
            carry_out = error_factors.implementation(spec, finer, FactorStore(), integration)
            rewarded = _TruePairs({**spec.states, **finer}, (belief, carry_out))

    allowed = feasible_pairs(spec) if allowed is None else allowed
    rewards, allowed = _rewards(spec, rewarded, allowed, factors, integration)
    if (point := pairs.first_met(true.gaps(), allowed)) is not None:
        refuse(spec, list(spec.next.values()), point)
    mdp = checked_mdp(transitions, forbid(spec, rewards, allowed), spec.discount_factor)
    set_terms(mdp, horizon=spec.horizon)
    if spec.terminal is not None:
        scrap = scrap_value(spec)
        if isinstance(transitions, TransitionsWithErrors):
            scrap = transitions.belief.apply(scrap)
        set_terms(mdp, terminal=scrap)
    return mdp


def _rewards(
    spec: Specification,
    pairs: _TruePairs,
    allowed: Array | None,
    factors: FactorStore,
    integration: Integration,
) -> tuple[Array, Array | None]:
    """Return each choice's mean reward, and `allowed` without those that may earn -inf."""
    rewards, unsettled = reward_table(spec, pairs.axes, factors, integration)
    if not (finite := np.isfinite(rewards)).all():
        forbidden = rewards == -np.inf
        if (point := pairs.first_met(~finite & ~forbidden, allowed)) is not None:
            refuse(spec, [spec.reward], point)
        allowed = (True if allowed is None else allowed) & (pairs.average(forbidden) == 0)
        rewards[~finite] = 0
    if (point := pairs.first_met(unsettled, allowed)) is not None:
        warn_of_unsettled_mean(spec.reward, point)
    return pairs.average(rewards), allowed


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
