"""Transitions as rows that state-action pairs share, followed by factors common to all."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from fishmdp.mdp.grids import Space, is_choice, shape_of
from fishmdp.mdp.transitions.base import Chain, Coarse, Transitions
from fishmdp.mdp.transitions.coarsening import every_nth, has_many_actions, lifting, spread_actions
from fishmdp.mdp.transitions.factors import BeyondGrid, Edge, Factor, Kronecker
from fishmdp.mdp.transitions.sparse import csr, row_block, take_rows
from fishmdp.support.types import Array, Sparse

_FEWER = 8  # times fewer states in the coarse problem
_SHORTEST = 20  # points that a grid keeps there: fewer give a poor start


class Factored(Transitions):
    """The row of a pair is ``outcomes[row_of[pair]] @ stages[0] @ stages[1] ...``.

    Pairs are numbered ``state * n_actions + action``; with no `row_of`, each has its own row.
    `beyond` holds, for each outcome, the probability that was moved onto each of `edges`.
    """

    can_narrow = True

    def __init__(
        self,
        space: Space,
        outcomes: Sparse,
        row_of: Array | None = None,
        stages: Sequence[Kronecker] = (),
        beyond: Sparse | None = None,
        edges: Sequence[Edge] = (),
    ) -> None:
        super().__init__(space)
        self.outcomes, self.row_of, self.stages = outcomes, row_of, stages
        self.beyond, self.edges = beyond, edges
        self._outcomes = Factor(outcomes)

    def expectation(self, value: Array) -> Callable[[int], Array]:
        for stage in reversed(self.stages):
            value = stage.apply(value)
        if self.row_of is None:
            rows = self._row_blocks
            return lambda block: (rows[block] @ value).reshape(-1, self.n_actions)
        shared, index = self._outcomes.apply(value), self.row_of.reshape(-1, self.n_actions)
        return lambda block: shared.take(index[self.blocks[block]], mode="clip")

    def chain(self, policy: Array) -> Chain:
        return Chain(take_rows(self.outcomes, self._rows_of(policy)), self.stages)

    def beyond_grid(self, policy: Array) -> BeyondGrid:
        rows = self._rows_of(policy)
        return self.beyond_grid_of(
            lambda: take_rows(self.outcomes, rows), lambda beyond: take_rows(beyond, rows)
        )

    def gaps(self) -> Array | None:
        factors = [f.matrix for stage in self.stages for f in stage.factors if f is not None]
        if all(np.diff(matrix.indptr).all() for matrix in [self.outcomes, *factors]):
            return None
        width = self.stages[-1].shape[1] if self.stages else self.outcomes.shape[1]
        return self.expect(np.ones(width)) < 1 - 1e-12

    def narrow(self, pairs: Array) -> Factored:
        rows = take_rows(self.outcomes, self._outcome_of(pairs.ravel()))
        stages = list(self.stages)
        if stages and stages[0].shape[0] > rows.nnz:  # as in `Chain`, it would be mostly idle
            rows, stages[0] = stages[0].cut_to(rows)
        return Factored(Space.numbered(*pairs.shape), rows, None, stages)

    def coarsen(self, rewards: Array, discount: float) -> Coarse | None:
        if not has_many_actions(rewards):
            return None
        grids = list(self.space.states.values())
        strides = [
            1 if is_choice(grid) else min(round(_FEWER ** (1 / len(grids))), len(grid) // _SHORTEST)
            for grid in grids
        ]
        kept = [every_nth(len(grid), max(n, 1)) for grid, n in zip(grids, strides, strict=True)]
        states = np.ravel_multi_index(np.ix_(*kept), shape_of(self.space.states)).ravel()
        # The neighbours of the best, which the finer problem takes, are then about as many again.
        count = math.ceil(math.sqrt(3 * self.n_actions))
        if (spread := spread_actions(rewards, states, count)) is None:
            return None
        lift = lifting(self.space.states, kept)
        smaller = self.narrow(states[:, None] * self.n_actions + spread[0])
        if len(states) < self.n_states:
            smaller.stages = [*smaller.stages, lift]
        return Coarse(smaller, spread[1], discount, lift.apply, spread[0])

    def on_outcomes(self, weights: Sparse) -> Sparse:
        """Turn weights on state-action pairs into weights on the rows of `outcomes`."""
        rows = self._outcome_of(weights.indices)
        return csr(weights.data, rows, weights.indptr, self.outcomes.shape[0])

    def beyond_grid_of(
        self, lead: Callable[[], Sparse], pick: Callable[[Sparse], Sparse]
    ) -> BeyondGrid:
        """Return a chain's probability beyond the grid, given its lead and its use of outcomes."""
        beyond_grid: dict[Edge, Array] = {}
        if self.beyond is not None and self.beyond.nnz:
            beyond_grid.update(zip(self.edges, pick(self.beyond).toarray().T, strict=True))
        if self._beyond_in_stages:
            rows = lead()
            for edge, later in self._beyond_in_stages.items():
                beyond_grid[edge] = beyond_grid.get(edge, 0) + rows @ later
        return {edge: probability for edge, probability in beyond_grid.items() if probability.any()}

    def _outcome_of(self, pairs: Array) -> Array:
        return pairs if self.row_of is None else self.row_of.take(pairs)

    def _rows_of(self, policy: Array) -> Array:
        return self._outcome_of(np.arange(self.n_states) * self.n_actions + policy)

    @cached_property
    def _row_blocks(self) -> list[Sparse]:
        each = self.n_actions
        return [row_block(self.outcomes, slice(s.start * each, s.stop * each)) for s in self.blocks]

    @cached_property
    def _beyond_in_stages(self) -> BeyondGrid:
        """The probability beyond the grid in all stages, seen from the columns of `outcomes`."""
        beyond_grid: dict[Edge, Array] = {}
        for stage in reversed(self.stages):
            beyond_grid = {edge: stage.apply(later) for edge, later in beyond_grid.items()}
            for edge, own in stage.beyond_grid.items():
                beyond_grid[edge] = beyond_grid.get(edge, 0) + own
        return beyond_grid
