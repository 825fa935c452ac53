"""The Markov chain on the true state that a policy gives rise to, in discrete time.

The policy's actions go into the model's formulas as they are, on the action grid or off it. For a
policy with memory the chain is on (node, true state), numbered ``node * states + state``.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from fishmdp.discretize.carried_out import carried_out, extended
from fishmdp.discretize.step import Step, WhenAsked, YearStep
from fishmdp.discretize.year import Outcomes, Points, Year
from fishmdp.mdp.grids import points_of, size_of
from fishmdp.mdp.policy import MEMORY
from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factors import Factor, Kronecker
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.mdp.transitions.sparse import (
    csr,
    from_dense,
    multiply,
    one_hot,
    row_product,
    stack,
    used_columns,
)
from fishmdp.support.distinct import distinct
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, Sparse

_BYTES_PER_STATE = 500  # vectors of the chain's states; matrices are checked as they are formed
_ON_GRID = 1e-12  # of a cell: an action nearer to a grid point is on it, but for rounding
_CLOSE_ACTIONS = 50  # points of a grid, from which a mixture of two is much like what lies between


class YearChains:
    """Builds the transitions of any decisions in one model.

    Decisions are given at `seen`: all measurements that can occur, once for each node. `measure`
    is the matrix of true states x those measurements, or None if the state is seen as it is.
    """

    def __init__(self, year: Year, nodes: int = 1) -> None:
        spec = self.spec = year.spec
        self._year, self.nodes, self.size = year, nodes, size_of(spec.states)
        require_memory(
            _BYTES_PER_STATE * float(self.size) * nodes, f"a chain on {self.size * nodes:,} states"
        )
        grids = dict(spec.states)
        for name, error in spec.measurement.items():
            grids[name] = extended(grids[name], error, grids[name])
        self.seen = points_of(grids if nodes == 1 else {MEMORY: np.arange(nodes), **grids})
        self.measure = (
            year.measurement(grids).rows(np.arange(self.size)) if spec.measurement else None
        )

    def step(self, chosen: Points) -> Step:
        """Return one transition, given what is chosen at each point of `seen`."""
        if self.nodes > 1:
            return self._memory_step(chosen)
        carried, actions = self._year.carry_out(chosen)
        joint = self.by_true_state(actions)
        states = np.repeat(np.arange(self.size), np.diff(joint.indptr))
        weights = csr(joint.data, np.arange(joint.nnz), joint.indptr, joint.nnz)
        pairs = points_of(self.spec.states, states) | _pick(carried, joint.indices)
        return self._mixture(self._year.at(pairs), weights)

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

    def _mixture(self, outcomes: Outcomes, weights: Sparse) -> Step:
        """Return the transition whose rows are mixtures, by `weights`, of those of the pairs."""
        pairs, transitions, rewards = outcomes
        beyond_grid = WhenAsked(
            lambda: {edge: weights @ chance for edge, chance in transitions.beyond_by_pair.items()}
        )
        chain, discount = transitions.mix(weights), self.spec.discount_factor
        return YearStep(chain, weights @ rewards, discount, beyond_grid, pairs, [weights])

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
        used, choice = used_columns(choice, choice.indices.astype(np.int64) * size + state)
        decision, state = np.divmod(used, size)

        carried, actions = self._year.carry_out(dict(zip(names, values, strict=True)))
        actions = actions[decision]
        state = np.repeat(state, np.diff(actions.indptr))
        used, weights = used_columns(actions, actions.indices.astype(np.int64) * size + state)
        action, state = np.divmod(used, size)
        pairs = points_of(self.spec.states, state) | _pick(carried, action)
        inner = self._mixture(self._year.at(pairs), weights)

        onward = row_product([one_hot(next_node[decision], self.nodes), inner.chain.lead])
        stages = [Kronecker([self.nodes, *_parts(stage)]) for stage in inner.chain.stages]
        return YearStep(
            Chain(choice, [Kronecker([onward]), *stages]),
            choice @ inner.rewards,
            inner.discount,
            {edge: choice @ chance for edge, chance in inner.beyond_grid.items()},
            inner.pairs,
            [choice, weights],
        )


class TabulatedChains(YearChains):
    """The chains of many policies without memory, from rows that are integrated only once.

    Actions that lie on their grid, or that are carried out with error, lead only to the pairs of
    the year's table. If `rough`, an action between two close grid points counts as a mixture of
    those. Other actions go through the formulas, as for a single policy.
    """

    def __init__(self, year: Year, rough: bool) -> None:
        super().__init__(year)
        self._carried = carried_out(self.spec, self.spec.actions)
        self._mixes = rough and min(map(len, self.spec.actions.values())) >= _CLOSE_ACTIONS

    def step(self, chosen: Mapping[str, Array]) -> Step:
        if (actions := self._on_carried_grids(chosen)) is None or self._table is None:
            return super().step(chosen)
        joint, width = self.by_true_state(actions), size_of(self._carried)
        pair = np.repeat(np.arange(self.size) * width, np.diff(joint.indptr)) + joint.indices
        return self._mixture(self._table, csr(joint.data, pair, joint.indptr, self.size * width))

    def _on_carried_grids(self, chosen: Mapping[str, Array]) -> Sparse | None:
        """Return each choice's probabilities of the actions carried out, if those are tabulated."""
        grids = self.spec.actions
        if any(
            chosen[n].min() < grid[0] or chosen[n].max() > grid[-1] for n, grid in grids.items()
        ):
            return None
        near = interpolation_weights(list(grids.values()), [chosen[name] for name in grids])
        if self._mixes or (np.minimum(near.data, 1 - near.data) < _ON_GRID).all():
            if not self._mixes:
                near.data = near.data.round()
            near.eliminate_zeros()
            return self._implementation.weigh(near) if self.spec.implementation else near
        if self.spec.implementation.keys() != grids.keys():
            return None
        return row_product([self._year.spread(n, chosen[n], self._carried[n]) for n in grids])

    @functools.cached_property
    def _implementation(self) -> Kronecker:
        return self._year.implementation(self._carried)

    @functools.cached_property
    def _table(self) -> Outcomes | None:
        """All pairs; None if some are undefined, so that a policy is refused only for its own."""
        return self._year.defined_table(self._carried)


def _pick(points: Mapping[str, Array], index: Array) -> dict[str, Array]:
    return {name: values[index] for name, values in points.items()}


def _parts(stage: Kronecker) -> list[Sparse | int]:
    sizes = zip(stage.factors, stage.heights, strict=True)
    return [size if factor is None else factor.matrix for factor, size in sizes]
