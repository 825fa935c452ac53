"""Transitions as rows that state-action pairs share, followed by factors common to all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from fishmdp.core.factors import Edge, Factor, Kronecker, Spill
from fishmdp.core.grids import Space
from fishmdp.core.sparse import csr, row_block
from fishmdp.core.transitions import Chain, Transitions
from fishmdp.core.types import Array, Sparse


class Factored(Transitions):
    """The row of a pair is ``outcomes[row_of[pair]] @ stages[0] @ stages[1] ...``.

    Pairs are numbered ``state * n_actions + action``; with no `row_of`, each has its own row.
    `beyond` holds, for each outcome, the probability that was moved onto each of `edges`.
    """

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
        return Chain(self.outcomes[self._rows_of(policy)], self.stages)

    def spill(self, policy: Array) -> Spill:
        rows = self._rows_of(policy)
        return self.spill_of(lambda: self.outcomes[rows], lambda beyond: beyond[rows])

    def gaps(self) -> Array | None:
        factors = [f.matrix for stage in self.stages for f in stage.factors if f is not None]
        if all(np.diff(matrix.indptr).all() for matrix in [self.outcomes, *factors]):
            return None
        width = self.stages[-1].shape[1] if self.stages else self.outcomes.shape[1]
        return self.expect(np.ones(width)) < 1 - 1e-12

    def narrow(self, pairs: Array) -> Transitions:
        rows = self.outcomes[self._outcome_of(pairs.ravel())]
        return Factored(Space.numbered(*pairs.shape), rows, None, self.stages)

    def on_outcomes(self, weights: Sparse) -> Sparse:
        """Turn weights on state-action pairs into weights on the rows of `outcomes`."""
        rows = self._outcome_of(weights.indices)
        return csr(weights.data, rows, weights.indptr, self.outcomes.shape[0])

    def spill_of(self, lead: Callable[[], Sparse], pick: Callable[[Sparse], Sparse]) -> Spill:
        """Return the spill of a chain, given its lead and how it draws on the outcomes."""
        spill: dict[Edge, Array] = {}
        if self.beyond is not None and self.beyond.nnz:
            spill.update(zip(self.edges, pick(self.beyond).toarray().T, strict=True))
        if self._later_spill:
            rows = lead()
            for edge, later in self._later_spill.items():
                spill[edge] = spill.get(edge, 0) + rows @ later
        return {edge: probability for edge, probability in spill.items() if probability.any()}

    def _outcome_of(self, pairs: Array) -> Array:
        return pairs if self.row_of is None else self.row_of.take(pairs)

    def _rows_of(self, policy: Array) -> Array:
        return self._outcome_of(np.arange(self.n_states) * self.n_actions + policy)

    @cached_property
    def _row_blocks(self) -> list[Sparse]:
        each = self.n_actions
        return [row_block(self.outcomes, slice(s.start * each, s.stop * each)) for s in self.blocks]

    @cached_property
    def _later_spill(self) -> Spill:
        """The spill of all stages, seen from the columns of `outcomes`."""
        spill: dict[Edge, Array] = {}
        for stage in reversed(self.stages):
            spill = {edge: stage.apply(later) for edge, later in spill.items()}
            for edge, own in stage.spill.items():
                spill[edge] = spill.get(edge, 0) + own
        return spill
