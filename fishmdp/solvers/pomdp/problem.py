"""A partially observed Markov decision process, in factors.

The state is a pair (x, s), numbered ``x * n_hidden + s``: x is seen exactly and s is hidden. A year
runs as follows.

1. x is seen, and a measurement y is drawn from ``measurement[s]``.
2. An action a is chosen among ``allowed[x, y]``, and earns ``rewards[x, s, a]``.
3. It is carried out as h, drawn from ``implementation[a]``.
4. A post-decision point e is drawn from ``outcomes[row_of[x, s, h]]``.
5. The next (x, s) is drawn from ``growth[e]``.

A *prior* is a distribution on (x, s) before step 1. A *belief* is one on s alone, after step 1 and
for a known x. Both may be unnormalised: everything here is linear in them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.mdp.transitions.factors import Factor
from fishmdp.mdp.transitions.sparse import csr, from_dense, one_hot, row_product
from fishmdp.support.types import Array, Sparse


class Regime(NamedTuple):
    """A run of hidden states in which actions are carried out alike, such as one scenario's."""

    row_of: Array  # seen x its hidden states x actions carried out; rows of `outcomes`
    implementation: Sparse | None = None  # actions x actions carried out; None if they are the same


@dataclass(frozen=True, eq=False, kw_only=True)
class POMDP:
    """The problem of maximising the expected discounted reward from `start`."""

    measurement: Array  # hidden x measurements, dense; one column of ones if nothing is measured
    rewards: Array  # seen x hidden x actions, finite
    regimes: Sequence[Regime]  # their hidden states follow one another
    outcomes: Sparse  # shared rows x post-decision points
    growth: Sparse  # post-decision points x states
    discount: float  # below 1, unless there is a horizon
    start: Array  # seen x hidden, the first prior
    allowed: Array | None = None  # seen x measurements x actions, some in each row; None for all
    horizon: int | None = None  # the number of decisions
    terminal: Array | None = None  # seen x hidden, earned after the last one; None for 0
    measured_first: bool = True  # if not, the first action knows x but no y; `allowed` is None

    @classmethod
    def from_arrays(
        cls,
        transitions: Array,
        measurement: Array,
        rewards: Array,
        discount: float,
        start: Array,
        *,
        allowed: Array | None = None,
        horizon: int | None = None,
        terminal: Array | None = None,
        measured_first: bool = True,
    ) -> POMDP:
        """Make a problem from transitions of shape seen x hidden x actions x states."""
        states = transitions.shape[-1]
        return cls(
            measurement=measurement,
            rewards=rewards,
            regimes=[Regime(np.arange(rewards.size).reshape(rewards.shape))],
            outcomes=from_dense(transitions.reshape(-1, states)),
            growth=one_hot(np.arange(states), states),
            discount=discount,
            start=start,
            allowed=allowed,
            horizon=horizon,
            terminal=terminal,
            measured_first=measured_first,
        )

    @property
    def n_seen(self) -> int:
        return self.rewards.shape[0]

    @property
    def n_hidden(self) -> int:
        return self.rewards.shape[1]

    @property
    def n_actions(self) -> int:
        return self.rewards.shape[2]

    @property
    def n_states(self) -> int:
        return self.n_seen * self.n_hidden

    @property
    def n_measurements(self) -> int:
        return self.measurement.shape[1]

    @property
    def final_value(self) -> Array:
        """The value of each state after the horizon, seen x hidden."""
        return np.zeros(self.start.shape) if self.terminal is None else self.terminal

    @cached_property
    def spans(self) -> list[slice]:
        """The hidden states of each regime."""
        ends = np.cumsum([0, *(regime.row_of.shape[1] for regime in self.regimes)])
        return [slice(*pair) for pair in pairwise(ends.tolist())]

    @cached_property
    def likelihoods(self) -> Sparse:
        """`measurement`, transposed and sparse."""
        return from_dense(np.ascontiguousarray(self.measurement.T))

    # Backwards: from values on next year's states. Each takes a vector, or a column for each.

    def before_growth(self, values: Array) -> Array:
        """Return the expected next value at each post-decision point."""
        return self._growth.apply(values)

    def on_outcomes(self, post_values: Array) -> Array:
        """Return the expectation, for each row of `outcomes`, of values at post-decision points."""
        return self._outcomes.apply(post_values)

    def expect(self, outcome_values: Array, seen: int | slice = slice(None)) -> Array:
        """Spread values from `on_outcomes` to [seen x] hidden x actions [x columns]."""
        parts, axis = [], 2 if isinstance(seen, slice) else 1
        for _, row_of, implementation in self._regimes():
            table = outcome_values[row_of[seen]]
            parts.append(table if implementation is None else _along(implementation, table, axis))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis - 1)

    def action_values(self, values: Array) -> Array:
        """Return reward plus discounted next value, seen x hidden x actions, for one value."""
        later = self.expect(self.on_outcomes(self.before_growth(values.ravel())))
        return self.rewards + self.discount * later

    def expect_under(self, outcome_values: Array, seen: int, beliefs: Array) -> Array:
        """Return ``beliefs @ expect(...)``, beliefs x actions x columns, at less cost.

        It keeps the precision of `outcome_values`, and skips states that no belief holds.
        """
        total = np.zeros((), outcome_values.dtype)
        for hidden, row_of, implementation in self._regimes():
            held = np.flatnonzero(beliefs[:, hidden].any(axis=0))
            table = outcome_values.take(row_of[seen, held], axis=0)
            weights = beliefs[:, hidden][:, held].astype(table.dtype)
            mean = np.tensordot(weights, table, 1)
            if implementation is not None:
                mean = implementation.matrix.toarray().astype(table.dtype) @ mean
            total = total + mean if total.ndim else mean
        return total

    # Forwards: from beliefs.

    def post_decision(self, seen: Array, beliefs: Array | Sparse, actions: Array) -> Sparse:
        """Return the distribution on post-decision points, a row for each x, belief and action."""
        beliefs = beliefs if sparse.issparse(beliefs) else from_dense(beliefs)
        total = None
        for hidden, row_of, implementation in self._regimes():
            carried = self.carried_out(implementation and implementation.matrix, actions)
            own = beliefs if len(self.regimes) == 1 else beliefs[:, hidden]
            pairs = row_product([own, carried])
            first = np.repeat(seen.astype(np.intp) * row_of[0].size, np.diff(pairs.indptr))
            rows = row_of.take(first + pairs.indices)
            part = csr(pairs.data, rows, pairs.indptr, self.outcomes.shape[0]) @ self.outcomes
            total = part if total is None else total + part
        return total

    def predict(self, seen: Array, beliefs: Array | Sparse, actions: Array) -> Array:
        """Return next year's prior, rows x seen x hidden, for each x, belief and action."""
        post = self.post_decision(seen, beliefs, actions).toarray()
        return self._forward.apply(post.T).T.reshape(-1, self.n_seen, self.n_hidden)

    def carried_out(self, implementation: Sparse | None, actions: Array) -> Sparse:
        """Return the chances of the actions carried out in a regime, a row for each chosen."""
        if implementation is None:
            return one_hot(actions, self.n_actions)
        return implementation[actions]

    def after_outcomes(self, mass: Array) -> Array:
        """Return the mass on next year's states, from columns of it on the rows of `outcomes`."""
        return self._forward.apply(self.outcomes.T @ mass)

    def _regimes(self) -> Iterator[tuple[slice, Array, Factor | None]]:
        tables = [regime.row_of for regime in self.regimes]
        return zip(self.spans, tables, self._implementations, strict=True)

    @cached_property
    def _implementations(self) -> list[Factor | None]:
        return [None if matrix is None else Factor(matrix) for _, matrix in self.regimes]

    @cached_property
    def _outcomes(self) -> Factor:
        return Factor(self.outcomes)

    @cached_property
    def _growth(self) -> Factor:
        return Factor(self.growth)

    @cached_property
    def _forward(self) -> Factor:
        return Factor(self.growth.T.tocsr())


def _along(factor: Factor, table: Array, axis: int) -> Array:
    """Multiply a matrix into one axis of a table."""
    moved = np.moveaxis(table, axis, 0)
    product = factor.apply(moved.reshape(len(moved), -1))
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
