"""Transitions under measurement and implementation error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from fishmdp.mdp.grids import Space
from fishmdp.mdp.transitions.base import Chain, Coarse, Transitions
from fishmdp.mdp.transitions.coarsening import spread_actions
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.factors import BLOCK, BeyondGrid, Factor, Kronecker
from fishmdp.mdp.transitions.sparse import from_dense, multiply, row_product, stack, thin
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array, Sparse

_WIDE = 1000  # pairs behind a row, from which a loop over the rows pays
_ROUGH_BINS = 12, 2  # in a rough row of the belief and of the implementation: accuracy against cost
_FEW_ACTIONS = 40  # of the coarse problem: more give a better start, at a higher cost


class TransitionsWithErrors(Transitions):
    """The matrix of action a is ``belief @ sum(implementation[a, h] * true[h] for h)``.

    `true` goes from the true state and the action carried out to the next measurement.
    """

    def __init__(
        self, space: Space, true: Factored, belief: Kronecker, implementation: Kronecker
    ) -> None:
        super().__init__(space)
        self.true, self.belief, self.implementation = true, belief, implementation

    @property
    def rows_mixed(self) -> float:
        """The mean number of true pairs behind a measurement and a chosen action."""
        return self.belief.row_size * self.implementation.row_size

    def average(self, table: Array) -> Array:
        """Average a table of true states and actions for each measurement and chosen action."""
        return averaged(self.belief, self.implementation, table)

    def pairs_behind(self, states: Array, actions: Array) -> Sparse:
        """Return the weights on true pairs, a row for each measurement and chosen action."""
        return row_product([self.belief.rows(states), self.implementation.rows(actions)])

    def expectation(self, value: Array) -> Callable[[int], Array]:
        expected = self.average(self.true.expect(value))
        return lambda block: expected[self.blocks[block]]

    def chain(self, policy: Array) -> Chain:
        true, states = self.true, np.arange(self.n_states)
        if not true.has_plain_rows:
            return true.mix(self.pairs_behind(states, policy))
        lead, row_of, _ = true.layout
        width = self.rows_mixed
        if row_of is not None and width > max(_WIDE, lead.shape[0] / 2):
            return Chain(multiply(self._lead_weights(policy, row_of), lead), true.later)

        def mix(span: slice) -> Sparse:
            return true.on_lead(self.pairs_behind(states[span], policy[span])) @ lead

        return Chain(stack(in_parallel(mix, spans(len(states), 8 * BLOCK / width))), true.later)

    def rough_chain(self, policy: Array) -> Chain | None:
        return None if self._thinned is None else self._thinned.chain(policy)

    def beyond_grid(self, policy: Array) -> BeyondGrid:
        found = {
            edge: self._average_under(policy, chance.reshape(self.n_states, -1))
            for edge, chance in self.true.beyond_by_pair.items()
        }
        return {edge: chance for edge, chance in found.items() if chance.any()}

    def _average_under(self, policy: Array, table: Array) -> Array:
        """Return ``average(table)`` at each measurement's action."""
        used, column = np.unique(policy, return_inverse=True)
        carried = Factor(self.implementation.rows(used)).apply(table.T).T
        return self.belief.apply(carried)[np.arange(self.n_states), column]

    @cached_property
    def _thinned(self) -> TransitionsWithErrors | None:
        if self.rows_mixed <= _WIDE / 2:
            return None
        belief, implementation = (
            Kronecker(
                [
                    size if factor is None else thin(factor.matrix, bins)
                    for factor, size in zip(error.factors, error.heights, strict=True)
                ]
            )
            for error, bins in zip((self.belief, self.implementation), _ROUGH_BINS, strict=True)
        )
        return TransitionsWithErrors(self.space, self.true, belief, implementation)

    def gaps(self) -> Array | None:
        gaps = self.true.gaps()
        return None if gaps is None else self.average(gaps) > 0

    def _lead_weights(self, policy: Array, row_of: Array) -> Sparse:
        """Return the weights on the rows of the lead, for many pairs that share few of them.

        ``w[i, o] = sum(belief[i, s] * implementation[policy[i], h])`` over the true pairs (s, h)
        whose row is o. Going a row at a time never holds all those products.
        """
        true, carried = self.belief.rows(np.arange(len(policy))), self.implementation.rows(policy)
        carried.sort_indices()
        outcome_of = row_of.reshape(self.n_states, -1)
        weights = np.empty((len(policy), self.true.layout.lead.shape[0]))
        rows = zip(_entries(true), _entries(carried), strict=True)
        for row, ((true_states, belief), (true_actions, chances)) in enumerate(rows):
            outcomes = _submatrix(outcome_of, true_states, true_actions)
            joint = np.dot(belief[:, None], chances[None])
            weights[row] = np.bincount(outcomes.ravel(), joint.ravel(), weights.shape[1])
        return from_dense(weights)

    def coarsen(self, rewards: Array, discount: float) -> Coarse | None:
        if self.n_actions < 4 * _FEW_ACTIONS:
            return None
        if (spread := spread_actions(rewards, np.arange(self.n_states), _FEW_ACTIONS)) is None:
            return None
        kept, fewer = spread
        space, carry_out = Space.numbered(*fewer.shape), Kronecker([self.implementation.rows(kept)])
        return Coarse(
            TransitionsWithErrors(space, self.true, self.belief, carry_out),
            fewer,
            discount,
            np.asarray,
        )

    def _matrix(self, action: int) -> Sparse:
        states = np.arange(self.n_states)
        carried = self.implementation.rows(np.full(self.n_states, action))
        weights = row_product([Kronecker([self.n_states]).rows(states), carried])
        true = self.true.mix(weights)
        return Chain(multiply(self.belief.rows(states), true.lead), true.stages).matrix


def averaged(belief: Kronecker, implementation: Kronecker, table: Array) -> Array:
    """Return ``belief @ table @ implementation.T``."""
    return belief.apply(implementation.apply(table.T.astype(float, copy=False)).T)


def _entries(matrix: Sparse) -> Iterator[tuple[Array, Array]]:
    """Yield each row's columns and values."""
    for start, stop in pairwise(matrix.indptr.tolist()):
        yield matrix.indices[start:stop], matrix.data[start:stop]


def _submatrix(table: Array, rows: Array, columns: Array) -> Array:
    """Return some rows and sorted columns; a slice is far quicker than a list of columns."""
    if columns[-1] - columns[0] == len(columns) - 1:
        return table[rows, columns[0] : columns[-1] + 1]
    return table[np.ix_(rows, columns)]
