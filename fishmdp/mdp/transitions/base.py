"""What a solver needs of transitions: expected next values, and the chain of one policy."""

from __future__ import annotations

import math
import operator
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.mdp.grids import Space, size_of
from fishmdp.mdp.transitions.factors import BLOCK, BeyondGrid, Factor, Kronecker
from fishmdp.mdp.transitions.row_forming import stacked
from fishmdp.mdp.transitions.sparse import csr, row_block, take_rows
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array, Sparse

_SAMPLED_ROWS = 50
_AT_ONCE = 500_000  # entries that are multiplied out in one piece
_MOST_PIECES = 24  # each forms again the stages' rows that it uses


@dataclass(eq=False)
class Chain:
    """The Markov chain of one policy: ``lead @ stages[0] @ stages[1] ...``."""

    lead: Sparse
    stages: Sequence[Kronecker] = ()

    def __post_init__(self) -> None:
        # A stage built for all actions may be mostly idle under one policy.
        if self.stages and self.stages[0].shape[0] > 2 * self.lead.nnz:
            self.lead, first = self.stages[0].cut_to(self.lead)
            self.stages = [first, *self.stages[1:]]

    def apply(self, value: Array) -> Array:
        """Return the expected next value from each state."""
        for stage in reversed(self.stages):
            value = stage.apply(value)
        return self._lead.apply(value)

    def advance(self, shares: Array) -> Array:
        """Return next year's distribution over the states, from this year's."""
        for factor in self._transposed:
            shares = factor.apply(shares)
        return shares

    @cached_property
    def _transposed(self) -> list[Kronecker]:
        return [stage.transposed() for stage in (Kronecker([self.lead]), *self.stages)]

    @cached_property
    def matrix(self) -> Sparse:
        """The factors multiplied out."""
        if not self.stages:  # a copy, as it is sorted in place
            arrays = self.lead.data.copy(), self.lead.indices.copy(), self.lead.indptr.copy()
            return self._through_stages(csr(*arrays, self.lead.shape[1]))[0]
        rows, columns = self.lead.shape[0], self.stages[-1].shape[1]
        terms = self.lead.nnz * math.prod(stage.row_size for stage in self.stages)
        if (
            terms <= _AT_ONCE
            or rows <= _SAMPLED_ROWS
            or (held := max(self._sampled_entries)) <= _AT_ONCE
        ):
            return self._through_stages(self.lead)[0]
        pieces = spans(rows, rows * max(_AT_ONCE / held, 1 / _MOST_PIECES))
        blocks = (self._through_stages(row_block(self.lead, piece))[0] for piece in pieces)
        return stacked(blocks, (rows, columns), self.entries)

    @property
    def bytes_in_use(self) -> float:
        """About how much memory the factors take, with the longest vector between two of them."""
        entries = self.lead.nnz + sum(stage.entries for stage in self.stages)
        longest = max((stage.shape[0] for stage in self.stages), default=0)
        return 12.0 * entries + 16.0 * longest  # that vector is briefly held in pieces too

    @property
    def entries(self) -> float:
        """About how many entries `matrix` has."""
        return self._sampled_entries[-1] if self.stages else self.lead.nnz

    @cached_property
    def _sampled_entries(self) -> list[float]:
        """The entries after each stage and at the end, judged from a sample of rows."""
        size = self.lead.shape[0]
        rows = np.random.default_rng(0).permutation(size)[:_SAMPLED_ROWS]
        _, counts = self._through_stages(take_rows(self.lead, rows))
        return [count * size / len(rows) for count in counts]

    def _through_stages(self, matrix: Sparse) -> tuple[Sparse, list[int]]:
        """Return some rows of the lead times the stages, and their entries along the way."""
        counts = []
        for stage in self.stages:
            matrix = stage.weigh(matrix)
            counts.append(matrix.nnz)
        matrix.sum_duplicates()  # SciPy's graph routines need each entry once
        return matrix, [*counts, matrix.nnz]

    @cached_property
    def _lead(self) -> Factor:
        return Factor(self.lead)


class Coarse(NamedTuple):
    """A smaller MDP whose solution is a good start; `lift` carries its value over."""

    transitions: Transitions
    rewards: Array
    discount: float
    lift: Callable[[Array], Array]
    actions: Array | None = None  # those it keeps, if its policy carries over too


class Transitions(Sequence[Sparse]):
    """One states x states matrix per action, multiplied out only when it is indexed."""

    can_narrow = False  # whether a few actions in each state cost much less than all

    def __init__(self, space: Space) -> None:
        self.space = space
        self.n_states, self.n_actions = size_of(space.states), size_of(space.actions)

    def __len__(self) -> int:
        return self.n_actions

    def __getitem__(self, action: Any) -> Any:
        if isinstance(action, slice):
            return [self[a] for a in range(self.n_actions)[action]]
        if not -self.n_actions <= operator.index(action) < self.n_actions:
            raise IndexError(f"there is no action {action}; they run from 0 to {len(self) - 1}")
        matrix = sparse.csr_array(self._matrix(action % self.n_actions))
        matrix.eliminate_zeros()
        return matrix

    def __repr__(self) -> str:
        return f"<Transitions: {self.n_actions} actions, {self.n_states} states>"

    @cached_property
    def blocks(self) -> list[slice]:
        """The runs of states that `expectation` serves."""
        return spans(self.n_states, BLOCK / self.n_actions)

    @abstractmethod
    def expectation(self, value: Array) -> Callable[[int], Array]:
        """Return a function from a block's number to its expected next values, for all actions.

        The caller may overwrite what it gets. Going block by block keeps a sweep in the cache.
        """

    @abstractmethod
    def chain(self, policy: Array) -> Chain:
        """Return the chain of a policy."""

    def rough_chain(self, policy: Array) -> Chain | None:
        """Return a chain close to that of a policy, if that is much cheaper to form."""
        return None

    def beyond_grid(self, policy: Array) -> BeyondGrid:
        """Return the probability, from each state, of a next state beyond each edge of the grid."""
        return {}

    def gaps(self) -> Array | None:
        """Return the state-action pairs whose row is incomplete, or None if there are none."""
        return None

    def explain_gap(self, state: int, action: int) -> str:
        """Return the refusal of a finite reward for one of the `gaps`."""
        return (
            f"rewards: {self.space.name_pair(state, action)} have no transition probabilities; "
            "keep their reward at -inf"
        )

    def coarsen(self, rewards: Array, discount: float) -> Coarse | None:
        """Return a much smaller problem like this one, if there is one."""
        return None

    def narrow(self, pairs: Array) -> Transitions:
        """Return the transitions of a table of pairs alone; only if `can_narrow`.

        Pairs are numbered ``state * n_actions + action``; each row of them stands for a state.
        """
        raise NotImplementedError

    def expect(self, value: Array) -> Array:
        """Return the expected next value for all states and actions."""
        return np.concatenate(in_parallel(self.expectation(value), range(len(self.blocks))))

    def _matrix(self, action: int) -> Sparse:
        return self.chain(np.full(self.n_states, action)).matrix
