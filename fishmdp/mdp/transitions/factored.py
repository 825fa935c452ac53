"""Transitions as a row for each state-action pair, followed by factors common to all."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from fishmdp.mdp.grids import Space, is_choice, shape_of
from fishmdp.mdp.transitions.base import Chain, Coarse, Transitions
from fishmdp.mdp.transitions.coarsening import every_nth, has_many_actions, lifting, spread_actions
from fishmdp.mdp.transitions.factors import BeyondGrid, Edge, Factor, Kronecker
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.mdp.transitions.product_rows import Contraction, Layout, ProductRows
from fishmdp.mdp.transitions.sparse import csr, row_block, used_columns
from fishmdp.support.types import Array, Sparse

_FEWER = 8  # times fewer states in the coarse problem
_SHORTEST = 20  # points that a grid keeps there: fewer give a poor start
_MANY_STATES, _HALVED = 5000, 9  # states in all, and the fewest points of a grid that is halved
_SWEEPS, _STEPS = 6, 20  # times that a solve applies all pairs' rows, and one policy's
_MOST_KEPT = 16e6  # entries of a lead; a larger one is formed again, block by block, in each sweep


class Factored(Transitions):
    """The row of a pair is ``rows[pair] @ later[0] @ later[1] ...``.

    Pairs are numbered ``state * n_actions + action``. With `share`, those that have the same row
    keep it once, which repays the search for them only in a table that is used often.
    """

    can_narrow = True

    def __init__(
        self, space: Space, rows: ProductRows, later: Sequence[Kronecker] = (), share: bool = False
    ) -> None:
        super().__init__(space)
        self.rows, self.later, self._share = rows, later, share

    def expectation(self, value: Array) -> Callable[[int], Array]:
        for stage in reversed(self.later):
            value = stage.apply(value)
        return self._by_block(value)

    def chain(self, policy: Array) -> Chain:
        return self._chain_of(self._pairs_of(policy))

    def mix(self, weights: Sparse) -> Chain:
        """Return the chain whose rows are mixtures of the pairs' rows, by `weights`."""
        if self.has_plain_rows:
            return Chain(self.on_lead(weights) @ self.layout.lead, self.later)
        used, weights = used_columns(weights, weights.indices)
        pairs = self._chain_of(used)
        if weights.nnz == len(used):  # no row is used twice, so the product is no larger
            return Chain(weights @ pairs.lead, pairs.stages)
        return Chain(weights, [Kronecker([pairs.lead]), *pairs.stages])

    def narrow(self, pairs: Array) -> Factored:
        rows = self.rows.take(pairs.ravel())
        share = len(rows.parts) == 1 and rows.has_common_rows
        return Factored(Space.numbered(*pairs.shape), rows, self.later, share)

    def beyond_grid(self, policy: Array) -> BeyondGrid:
        pairs = self.rows.take(self._pairs_of(policy))
        if not self._beyond_later:
            return pairs.beyond_grid()
        return Factored(Space.numbered(self.n_states, 1), pairs, self.later).beyond_by_pair

    @cached_property
    def beyond_by_pair(self) -> BeyondGrid:
        """Each pair's probability of a next state beyond each edge of the grid."""
        found = self.rows.beyond_grid()
        for edge, later in self._beyond_later.items():
            blocks = map(self._by_block(later), range(len(self.blocks)))
            found[edge] = found.get(edge, 0) + np.concatenate(list(blocks)).ravel()
        return {edge: chance for edge, chance in found.items() if chance.any()}

    def gaps(self) -> Array | None:
        matrices = [part.matrix for part in self.rows.parts]
        matrices += [f.matrix for stage in self.later for f in stage.factors if f is not None]
        if all(np.diff(matrix.indptr).all() for matrix in matrices):
            return None
        width = self.later[-1].shape[1] if self.later else math.prod(self.rows.widths)
        return self.expect(np.ones(width)) < 1 - 1e-12

    def coarsen(self, rewards: Array, discount: float) -> Coarse | None:
        if self._has_many_states:
            return self._on_fewer_states(rewards, discount)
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
            smaller.later = [*smaller.later, lift]
        return Coarse(smaller, spread[1], discount, lift.apply, spread[0])

    @property
    def bytes_in_use(self) -> float:
        """About how much memory the factors take in a sweep."""
        later = sum(stage.entries for stage in self.later)
        return self.rows.bytes_in_use(_SWEEPS, _MOST_KEPT) + 12.0 * later

    @property
    def has_plain_rows(self) -> bool:
        """Whether the `layout` is only a lead, so that mixtures of it need no stages."""
        return not self._contraction.stages

    @cached_property
    def layout(self) -> Layout:
        """The factors of `rows` for all pairs."""
        return self._contraction.layout(self._share)

    def on_lead(self, weights: Sparse) -> Sparse:
        """Turn weights on pairs into weights on the rows of the layout's lead."""
        lead, row_of, _ = self.layout
        rows = weights.indices if row_of is None else row_of.take(weights.indices)
        return csr(weights.data, rows, weights.indptr, lead.shape[0])

    @property
    def _has_many_states(self) -> bool:
        """Whether a problem on half of each grid's points is much smaller, and easy to form."""
        return (
            len(self.rows.parts) > 1
            and self.n_states >= _MANY_STATES
            and not self.later
            and len(self.rows.shape) > 1
        )

    def _on_fewer_states(self, rewards: Array, discount: float) -> Coarse | None:
        grids = self.space.states
        kept = [
            every_nth(len(grid), 1 if is_choice(grid) or len(grid) < _HALVED else 2)
            for grid in grids.values()
        ]
        if math.prod(map(len, kept)) > self.n_states / 3:
            return None
        lifts = [
            interpolation_weights([g[at]], [g]) for g, at in zip(grids.values(), kept, strict=True)
        ]
        fewer = {
            n: g if len(at) == len(g) else g[at]
            for (n, g), at in zip(grids.items(), kept, strict=True)
        }
        states = np.ravel_multi_index(np.ix_(*kept), shape_of(grids)).ravel()
        smaller = Factored(
            Space(fewer, self.space.actions), self.rows.on_coarser_grids(kept, lifts), share=True
        )
        return Coarse(smaller, rewards[states], discount, lifting(grids, kept).apply)

    def _matrix(self, action: int) -> Sparse:
        if self.later or len(self.rows.parts) == 1:
            return super()._matrix(action)
        pairs = self.rows.take(self._pairs_of(np.full(self.n_states, action)))
        matrix = Contraction(pairs, stages=()).layout().lead
        matrix.sum_duplicates()
        return matrix

    def _pairs_of(self, policy: Array) -> Array:
        return np.arange(self.n_states) * self.n_actions + policy

    def _chain_of(self, pairs: Array) -> Chain:
        # Stages that suit all pairs are mostly idle for a few, so those get their own.
        lead, _, stages = self.rows.take(pairs).contraction(_STEPS).layout()
        return Chain(lead, [*stages, *self.later])

    def _by_block(self, value: Array) -> Callable[[int], Array]:
        """Return the function from a block's number to ``rows @ value`` there, states x actions."""
        contraction, actions = self._contraction, self.n_actions
        for stage in reversed(contraction.stages):
            value = stage.apply(value)
        if len(self.rows.parts) > 1 and contraction.lead_entries > _MOST_KEPT:

            def formed_anew(block: int) -> Array:
                states = self.blocks[block]
                lead = contraction.lead_of(np.arange(states.start * actions, states.stop * actions))
                return (lead @ value).reshape(-1, actions)

            return formed_anew
        if (row_of := self.layout.row_of) is None:
            leads = self._lead_blocks
            return lambda block: (leads[block] @ value).reshape(-1, actions)
        shared, index = self._lead.apply(value), row_of.reshape(-1, actions)
        return lambda block: shared.take(index[self.blocks[block]], mode="clip")

    @cached_property
    def _contraction(self) -> Contraction:
        return self.rows.contraction(_SWEEPS)

    @cached_property
    def _lead(self) -> Factor:
        return Factor(self.layout.lead)

    @cached_property
    def _lead_blocks(self) -> list[Sparse]:
        lead, each = self.layout.lead, self.n_actions
        return [row_block(lead, slice(s.start * each, s.stop * each)) for s in self.blocks]

    @cached_property
    def _beyond_later(self) -> BeyondGrid:
        """The probability beyond the grid in the later factors, from each column of `rows`."""
        beyond_grid: dict[Edge, Array] = {}
        for stage in reversed(self.later):
            beyond_grid = {edge: stage.apply(later) for edge, later in beyond_grid.items()}
            for edge, own in stage.beyond_grid.items():
                beyond_grid[edge] = beyond_grid.get(edge, 0) + own
        return beyond_grid
