"""Transitions as a manager meets them, who neither sees the state nor controls the action."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fishmdp.core.factored import Factored
from fishmdp.core.factors import BLOCK, Kronecker, Spill
from fishmdp.core.grids import Space
from fishmdp.core.sparse import from_dense, multiply, row_product, stack
from fishmdp.core.threads import in_parallel, spans
from fishmdp.core.transitions import Chain, Transitions
from fishmdp.core.types import Array, Sparse


class Blurred(Transitions):
    """The matrix of action a is ``belief @ sum(implementation[a, h] * true[h] for h)``.

    `true` goes from the true state and the action carried out to the next measurement.
    """

    def __init__(
        self, space: Space, true: Factored, belief: Kronecker, implementation: Kronecker
    ) -> None:
        super().__init__(space)
        self.true, self.belief, self.implementation = true, belief, implementation
        self._last: tuple[Array, Sparse] | None = None

    def blur(self, table: Array) -> Array:
        """Average a table of true states and actions for each measurement and chosen action."""
        return self.belief.apply(self.implementation.apply(table.T).T)

    def pairs_behind(self, states: Array, actions: Array) -> Sparse:
        """Return the weights on true pairs, a row for each measurement and chosen action."""
        return row_product([self.belief.rows(states), self.implementation.rows(actions)])

    def expectation(self, value: Array) -> Callable[[int], Array]:
        expected = self.blur(self.true.expect(value))
        return lambda block: expected[self.blocks[block]]

    def chain(self, policy: Array) -> Chain:
        states = np.arange(self.n_states)
        if self._last is None:
            lead = self._mix(states, policy, self.true.outcomes)
        else:
            # Rows are dear here, and successive policies differ in few of them.
            previous, lead = self._last
            if (changed := np.flatnonzero(policy != previous)).size:
                fresh = self._mix(changed, policy[changed], self.true.outcomes)
                states[changed] = self.n_states + np.arange(len(changed))
                lead = stack([lead, fresh])[states]
        self._last = (policy.copy(), lead)
        return Chain(lead, self.true.stages)

    def spill(self, policy: Array) -> Spill:
        return self.true.spill_of(
            lambda: self.chain(policy).lead,
            lambda beyond: self._mix(np.arange(self.n_states), policy, beyond),
        )

    def gaps(self) -> Array | None:
        gaps = self.true.gaps()
        return None if gaps is None else self.blur(gaps.astype(float)) > 0

    def _mix(self, states: Array, actions: Array, table: Sparse) -> Sparse:
        """Average the rows of `table`, one per outcome, for these measurements and actions."""

        def mix(span: slice) -> Sparse:
            weights = self.true.on_outcomes(self.pairs_behind(states[span], actions[span]))
            if weights.nnz > weights.shape[0] * weights.shape[1]:
                weights = from_dense(weights.toarray())  # the quickest way to sum repeats
            return weights @ table

        size = 8 * BLOCK / (self.belief.row_size * self.implementation.row_size)
        return stack(in_parallel(mix, spans(len(states), size)))

    def _matrix(self, action: int) -> Sparse:
        states = np.arange(self.n_states)
        carried = self.implementation.rows(np.full(self.n_states, action))
        weights = row_product([Kronecker([self.n_states]).rows(states), carried])
        lead = self.true.on_outcomes(weights) @ self.true.outcomes
        return Chain(multiply(self.belief.rows(states), lead), self.true.stages).matrix
