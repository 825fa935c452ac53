"""The Markov chain on the true state that a policy gives rise to.

The policy's actions go into the model's formulas as they are, on the action grid or off it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fishmdp.discretize import error_factors
from fishmdp.discretize.continuous_time import chain_mdp, rates_of, state_mesh
from fishmdp.discretize.dynamics import Dynamics
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.expectation import expected
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.grids import Space, points_of, shape_of, size_of
from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factors import BeyondGrid
from fishmdp.mdp.transitions.sparse import csr, multiply, one_hot, row_product
from fishmdp.model.conditions import first_where, refuse
from fishmdp.model.specification import Specification
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, Sparse

Decide = Callable[[dict[str, Array]], Mapping[str, Array]]  # from what is seen to what is chosen

_BYTES_PER_STATE = 2000


@dataclass(eq=False)
class Step:
    """One transition under a policy."""

    chain: Chain
    rewards: Array
    discount: float
    beyond_grid: BeyondGrid
    pairs: Mapping[str, Array]  # the true states and actions carried out that can occur
    weights: Sparse  # from each state, the probability of each pair
    uniform_rate: float | None = None  # transitions per year, in continuous time


def follow(
    spec: Specification, decide: Decide, factors: FactorStore, integration: Integration
) -> Step:
    """Return one transition of the true state under a decision rule."""
    states = size_of(spec.states)
    require_memory(_BYTES_PER_STATE * float(states), f"a chain on {states:,} states")
    if spec.continuous:
        return _follow_diffusion(spec, decide)
    pairs, weights = _pairs(spec, decide, factors, integration)
    dynamics = Dynamics(spec, None, factors, integration)
    each = Space.numbered(weights.shape[1], 1)
    transitions = dynamics.transitions(each, dynamics.decision.kernel(pairs))
    rewards = expected(spec, spec.reward, pairs, integration)
    if not np.isfinite(rewards).all():
        refuse(spec, [spec.reward], first_where(pairs, ~np.isfinite(rewards)))
    if (gaps := transitions.gaps()) is not None and gaps.any():
        refuse(spec, list(spec.next.values()), first_where(pairs, gaps.ravel()))
    drawn = transitions.on_outcomes(weights)
    lead = drawn @ transitions.outcomes
    chain = Chain(lead, transitions.stages)
    beyond_grid = transitions.beyond_grid_of(lambda: lead, lambda beyond: drawn @ beyond)
    return Step(chain, weights @ rewards, spec.discount_factor, beyond_grid, pairs, weights)


def _pairs(
    spec: Specification, decide: Decide, factors: FactorStore, integration: Integration
) -> tuple[dict[str, Array], Sparse]:
    seen = dict(spec.states)
    for name, error in spec.measurement.items():
        seen[name] = error_factors.extended(seen[name], error, seen[name])
    chosen = decide(points_of(seen))
    carried, along = error_factors.carried_out(spec, chosen), []
    for name in spec.actions:
        levels, level = np.unique(chosen[name], return_inverse=True)
        if (law := spec.implementation.get(name)) is None:
            carried[name] = levels
            along.append(one_hot(level, len(levels)))
        else:
            label = f"implementation.{name}"
            spread = error_factors.scaled(label, levels, law, carried[name], False, integration)
            along.append(spread.outcomes[level])
    actions = row_product(along)
    used, columns = np.unique(actions.indices, return_inverse=True)
    joint = csr(actions.data, columns, actions.indptr, len(used))
    states = np.arange(size_of(spec.states))
    if spec.measurement:
        joint = multiply(
            error_factors.measurement(spec, seen, factors, integration).rows(states), joint
        )
    pairs = points_of(spec.states, np.repeat(states, np.diff(joint.indptr)))
    pairs |= points_of(carried, used[joint.indices])
    return pairs, csr(joint.data, np.arange(joint.nnz), joint.indptr, joint.nnz)


def _follow_diffusion(spec: Specification, decide: Decide) -> Step:
    states = points_of(spec.states)
    chosen = decide(states)
    shape = (*shape_of(spec.states), 1)
    points = state_mesh(spec) | {name: values.reshape(shape) for name, values in chosen.items()}
    rates = [rates_of(spec, name, points) for name in spec.states]
    mdp = chain_mdp(spec, {"policy": np.zeros(1)}, points, rates, None)
    only = np.zeros(len(mdp.rewards), dtype=int)
    return Step(
        mdp.transitions.chain(only),
        mdp.rewards[:, 0],
        mdp.discount,
        mdp.transitions.beyond_grid(only),
        {**states, **chosen},
        one_hot(np.arange(len(only)), len(only)),
        mdp.discount / (mdp.transitions.space.step or 1),
    )
