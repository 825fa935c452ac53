"""The Markov chain on the true state that a policy gives rise to.

The policy's actions go into the model's formulas as they are, on the action grid or off it. For a
policy with memory the chain is on (node, true state), numbered ``node * states + state``.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fishmdp.discretize import error_factors
from fishmdp.discretize.carried_out import carried_out, extended
from fishmdp.discretize.continuous_time import chain_mdp, rates_of
from fishmdp.discretize.dynamics import Dynamics
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.grid_barrier import GridBarrier, state_mesh
from fishmdp.discretize.quadrature.distinct_inputs import distinct
from fishmdp.discretize.quadrature.expectation import expected
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.grids import Grids, Space, points_of, shape_of, size_of
from fishmdp.mdp.policy import MEMORY
from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.factors import BeyondGrid, Edge, Factor, Kronecker
from fishmdp.mdp.transitions.sparse import (
    csr,
    from_dense,
    multiply,
    one_hot,
    row_product,
    stack,
    take_rows,
)
from fishmdp.model.conditions import first_where, refuse
from fishmdp.model.specification import Specification
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, Sparse

_BYTES_PER_STATE = 2000  # mostly the LU factors of the chain


@dataclasses.dataclass(eq=False)
class Step:
    """One transition under a policy."""

    chain: Chain
    rewards: Array
    discount: float
    beyond_grid: BeyondGrid
    pairs: Mapping[str, Array]  # the true states and actions carried out that can occur
    to_pairs: Sequence[Sparse]  # their product: from each state, the probability of each pair
    uniform_rate: float | None = None  # transitions per year, in continuous time
    missed_barriers: Sequence[str] = ()  # a warning for each that the chain steps over

    def pair_shares(self, shares: Array) -> Array:
        """Return the probability of each pair when the states have these shares."""
        for factor in self.to_pairs:
            shares = shares @ factor
        return shares

    def state_means(self, values: Array) -> Array:
        """Return each state's mean of values given by pair."""
        for factor in reversed(self.to_pairs):
            values = factor @ values
        return values

    def acting_as(self, rows: Array) -> Step:
        """Return the transition in which each state i does what state ``rows[i]`` does here."""
        return dataclasses.replace(
            self,
            chain=Chain(self.chain.lead[rows], self.chain.stages),
            rewards=self.rewards[rows],
            beyond_grid={edge: chance[rows] for edge, chance in self.beyond_grid.items()},
            to_pairs=[self.to_pairs[0][rows], *self.to_pairs[1:]],
        )


class _WhenAsked(Mapping[Edge, Array]):
    """The probabilities beyond the grid, which few steps are ever asked for."""

    def __init__(self, find: Callable[[], BeyondGrid]) -> None:
        self._find = functools.cache(find)

    def __getitem__(self, edge: Edge) -> Array:
        return self._find()[edge]

    def __iter__(self) -> Iterator[Edge]:
        return iter(self._find())

    def __len__(self) -> int:
        return len(self._find())

    def __reduce__(self) -> tuple[type, tuple[BeyondGrid]]:
        return dict, (self._find(),)


class Outcomes(NamedTuple):
    """Where some pairs of a true state and an action carried out lead, and what they earn."""

    pairs: Mapping[str, Array]
    transitions: Factored
    rewards: Array


class PolicyChains:
    """Builds the transitions of any decisions in one model.

    Decisions are given at `seen`: all measurements that can occur, once for each node.
    """

    def __init__(
        self, spec: Specification, factors: FactorStore, integration: Integration, nodes: int = 1
    ) -> None:
        self.spec, self.integration, self.nodes = spec, integration, nodes
        self.size = size_of(spec.states)
        require_memory(
            _BYTES_PER_STATE * float(self.size) * nodes, f"a chain on {self.size * nodes:,} states"
        )
        grids = dict(spec.states)
        for name, error in spec.measurement.items():
            grids[name] = extended(grids[name], error, grids[name])
        self.seen = points_of(grids if nodes == 1 else {MEMORY: np.arange(nodes), **grids})
        self.measure = None
        if spec.measurement:
            factor = error_factors.measurement(spec, grids, factors, integration)
            self.measure = factor.rows(np.arange(self.size))
        self._factors = factors

    def step(self, chosen: Mapping[str, Array]) -> Step:
        """Return one transition, given what is chosen at each point of `seen`."""
        if self.spec.continuous:
            return self._diffusion_step(chosen)
        if self.nodes > 1:
            return self._memory_step(chosen)
        carried, actions = self._carried_out(chosen)
        joint = self.by_true_state(actions)
        states = np.repeat(np.arange(self.size), np.diff(joint.indptr))
        weights = csr(joint.data, np.arange(joint.nnz), joint.indptr, joint.nnz)
        pairs = points_of(self.spec.states, states) | _pick(carried, joint.indices)
        return self._mixture(self._outcomes(pairs), weights)

    def by_true_state(self, rows: Sparse) -> Sparse:
        """Average rows given by measurement into rows by true state."""
        if self.measure is None:
            return rows
        if self.measure.nnz * rows.nnz > self.size * rows.shape[0] * rows.shape[1]:
            return from_dense(self._measure.apply(rows.toarray()))  # more terms than cells
        return multiply(self.measure, rows)

    @functools.cached_property
    def _measure(self) -> Factor:
        return Factor(self.measure)

    def _carried_out(self, chosen: Mapping[str, Array]) -> tuple[Grids, Sparse]:
        """Return the actions that can be carried out, and each choice's probabilities of them."""
        spec, along = self.spec, []
        # On the MDP's own grids, unless the choices go beyond them.
        reach = {name: np.append(grid, chosen[name]) for name, grid in spec.actions.items()}
        grids = carried_out(spec, reach)
        for name in spec.actions:
            if name in spec.implementation:
                along.append(self._spread(name, chosen[name], grids[name]))
            else:
                grids[name], level = np.unique(chosen[name], return_inverse=True)
                along.append(one_hot(level, len(grids[name])))
        actions = row_product(along)
        used, weights = _used_columns(actions, actions.indices)
        return points_of(grids, used), weights

    def _spread(self, name: str, chosen: Array, grid: Array) -> Sparse:
        """Return the weights on `grid` of one action as it is carried out, for each choice."""
        levels, level = np.unique(chosen, return_inverse=True)
        label, law = f"implementation.{name}", self.spec.implementation[name]
        spread = error_factors.scaled(label, levels, law, grid, False, self.integration)
        return take_rows(spread.outcomes, level)

    @functools.cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(self.spec, None, self._factors, self.integration)

    def _outcomes(self, pairs: Mapping[str, Array]) -> Outcomes:
        """Integrate the pairs, refusing any at which the model is undefined."""
        spec, each = self.spec, Space.numbered(len(next(iter(pairs.values()))), 1)
        transitions = self._dynamics.transitions(each, self._dynamics.decision.kernel(pairs))
        rewards = expected(spec, spec.reward, pairs, self.integration)
        if not np.isfinite(rewards).all():
            refuse(spec, [spec.reward], first_where(pairs, ~np.isfinite(rewards)))
        if (gaps := transitions.gaps()) is not None and gaps.any():
            refuse(spec, list(spec.next.values()), first_where(pairs, gaps.ravel()))
        return Outcomes(pairs, transitions, rewards)

    def _mixture(self, outcomes: Outcomes, weights: Sparse) -> Step:
        """Return the transition whose rows are mixtures, by `weights`, of those of the pairs."""
        (pairs, transitions, rewards), spec = outcomes, self.spec
        lead = transitions.on_outcomes(weights) @ transitions.outcomes
        beyond_grid = _WhenAsked(
            lambda: transitions.beyond_grid_of(lambda: lead, transitions.on_outcomes(weights).dot)
        )
        chain = Chain(lead, transitions.stages)
        return Step(chain, weights @ rewards, spec.discount_factor, beyond_grid, pairs, [weights])

    def _memory_step(self, chosen: Mapping[str, Array]) -> Step:
        """Return the transition in two factors, through the few distinct decisions d.

        The first leads from (node, state) to (d, state), by the measurement. The second leads on
        to (d's next node, next state), by the outcomes of d's action.
        """
        size, names = self.size, list(self.spec.actions)
        (*values, next_node), decision = distinct([chosen[name] for name in [*names, MEMORY]])
        by_node = decision.reshape(self.nodes, -1)
        choice = stack([self.by_true_state(one_hot(row, len(next_node))) for row in by_node])
        state = np.repeat(np.tile(np.arange(size), self.nodes), np.diff(choice.indptr))
        used, choice = _used_columns(choice, choice.indices.astype(np.int64) * size + state)
        decision, state = np.divmod(used, size)

        carried, actions = self._carried_out(dict(zip(names, values, strict=True)))
        actions = actions[decision]
        state = np.repeat(state, np.diff(actions.indptr))
        used, weights = _used_columns(actions, actions.indices.astype(np.int64) * size + state)
        action, state = np.divmod(used, size)
        pairs = points_of(self.spec.states, state) | _pick(carried, action)
        inner = self._mixture(self._outcomes(pairs), weights)

        onward = row_product([one_hot(next_node[decision], self.nodes), inner.chain.lead])
        stages = [Kronecker([self.nodes, *_parts(stage)]) for stage in inner.chain.stages]
        return Step(
            Chain(choice, [Kronecker([onward]), *stages]),
            choice @ inner.rewards,
            inner.discount,
            {edge: choice @ chance for edge, chance in inner.beyond_grid.items()},
            inner.pairs,
            [choice, weights],
        )

    @functools.cached_property
    def barrier(self) -> GridBarrier:
        """Where the grid is absorbed; nowhere, in discrete time."""
        return GridBarrier(self.spec)

    def _diffusion_step(self, chosen: Mapping[str, Array]) -> Step:
        spec, shape = self.spec, (*shape_of(self.spec.states), 1)
        points = state_mesh(spec) | {name: values.reshape(shape) for name, values in chosen.items()}
        rates = [rates_of(spec, name, points, self.barrier) for name in spec.states]
        mdp = chain_mdp(spec, {"policy": np.zeros(1)}, points, rates, self.barrier, None)
        only = np.zeros(self.size, dtype=int)
        return Step(
            mdp.transitions.chain(only),
            mdp.rewards[:, 0],
            mdp.discount,
            _WhenAsked(lambda: mdp.transitions.beyond_grid(only)),
            {**self.seen, **chosen},
            [one_hot(np.arange(self.size), self.size)],
            mdp.discount / (mdp.transitions.space.step or 1),
            self.barrier.warnings(rates),
        )


def _used_columns(matrix: Sparse, columns: Array) -> tuple[Array, Sparse]:
    """Give the entries these columns; return those in use, and the matrix on them alone."""
    if (width := int(columns.max()) + 1) > 8 * len(columns):
        used, numbers = np.unique(columns, return_inverse=True)
    else:  # counting is quicker than sorting
        present = np.bincount(columns, minlength=width) > 0
        used, numbers = np.flatnonzero(present), (np.cumsum(present) - 1)[columns]
    return used, csr(matrix.data, numbers, matrix.indptr, len(used))


def _pick(points: Mapping[str, Array], index: Array) -> dict[str, Array]:
    return {name: values[index] for name, values in points.items()}


def _parts(stage: Kronecker) -> list[Sparse | int]:
    sizes = zip(stage.factors, stage.heights, strict=True)
    return [size if factor is None else factor.matrix for factor, size in sizes]
