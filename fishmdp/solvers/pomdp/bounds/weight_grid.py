"""The bound of a manager who sees every state and post-decision point, but not the regime.

The belief is then a weight on each regime, and the value is convex in the weights. So interpolating
it on a grid, over Freudenthal's triangulation, can only raise it (Lovejoy's bound). Where the
manager in fact knows states and post-decision points, finer grids fall to the optimum.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.special import comb

from fishmdp.mdp.transitions.sparse import csr, one_hot
from fishmdp.solvers.pomdp.bounds.perfect_information import never_allowed
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.types import Array, Sparse


@dataclasses.dataclass(frozen=True)
class Alternatives:
    """Regimes that differ only in rewards and in where each post-decision point leads."""

    problem: POMDP
    shared: POMDP  # of one regime; only its way from states to post-decision points counts
    growths: list[Sparse]  # of each regime, onto the states of `shared`

    @classmethod
    def of(cls, problem: POMDP) -> Alternatives | None:
        """Return the problem in this form, or None if it has another."""
        count, first = len(problem.regimes), problem.regimes[0]
        width, (rows, points) = first.row_of.shape[1], problem.outcomes.shape
        if count == 1 or rows % count or first.row_of.max() >= rows // count:
            return None
        rows, points, growths = rows // count, points // count, []
        measurement, lead = problem.measurement[:width], problem.outcomes[:rows, :points]
        if _same(problem.outcomes, sparse.block_diag([lead] * count, format="csr")):
            onward = problem.growth
        else:
            onward, lead = problem.outcomes @ problem.growth, one_hot(np.arange(rows), rows)
        for number, (row_of, implementation) in enumerate(problem.regimes):
            own = onward[number * lead.shape[1] : (number + 1) * lead.shape[1]]
            seen, hidden = np.divmod(own.indices, problem.n_hidden)
            if not (
                np.array_equal(row_of - number * rows, first.row_of)
                and _same(implementation, first.implementation)
                and np.array_equal(problem.measurement[number * width :][:width], measurement)
                and (hidden // width == number).all()
            ):
                return None
            states = seen * width + hidden % width
            growths.append(csr(own.data, states, own.indptr, problem.n_seen * width))
        shared = dataclasses.replace(
            problem,
            measurement=measurement,
            rewards=problem.rewards[:, :width],
            regimes=[first],
            outcomes=lead,
            growth=growths[0],
        )
        return cls(problem, shared, growths)

    def by_regime(self, table: Array) -> Array:
        """Turn seen x hidden [x actions] into states of `shared` [x actions] x regimes."""
        split = table.reshape(len(table), len(self.growths), -1, *table.shape[2:])
        return np.moveaxis(split, 1, -1).reshape(-1, *table.shape[2:], len(self.growths))

    def size(self, steps: int) -> int:
        """Return about how many numbers a sweep of the `WeightGrid` with these steps takes."""
        count = len(self.growths)
        each = self.shared.regimes[0].row_of.size + self.shared.rewards.size
        each += count * sum(growth.nnz for growth in self.growths)
        return each * math.comb(steps + count - 1, steps)


class WeightGrid:
    """A `Relaxation` on states x weights, which are the multiples of ``1 / steps``."""

    def __init__(self, alternatives: Alternatives, steps: int) -> None:
        self.problem, self._shared = alternatives.problem, alternatives.shared
        self._steps, self._weights = steps, grid_weights(len(alternatives.growths), steps)
        self._rewards = alternatives.by_regime(self.problem.rewards) @ self._weights.T
        if (barred := never_allowed(self._shared)) is not None:
            self._rewards[barred.reshape(self._rewards.shape[:2])] = -np.inf
        self.final = (alternatives.by_regime(self.problem.final_value) @ self._weights.T).ravel()

        start = alternatives.by_regime(self.problem.start)
        states = np.flatnonzero(start.any(axis=1))
        self.start = self._onto_grid(start[states], 0 * states, states, 1)
        point, state = functools.reduce(operator.add, alternatives.growths).nonzero()
        chances = np.column_stack([growth[point, state] for growth in alternatives.growths])
        size = len(self._weights)
        self._bayes = self._onto_grid(
            (chances[:, None] * self._weights).reshape(-1, chances.shape[1]),
            (point.astype(np.intp)[:, None] * size + np.arange(size)).ravel(),
            np.repeat(state.astype(np.intp), size),
            self._shared.growth.shape[0] * size,
        )

    def backup(self, values: Array) -> tuple[Array, Array]:
        post = self.problem.discount * (self._bayes @ values).reshape(-1, len(self._weights))
        worth = self._shared.expect(self._shared.on_outcomes(post)).reshape(self._rewards.shape)
        worth += self._rewards
        actions = worth.argmax(axis=1)
        return np.take_along_axis(worth, actions[:, None], 1).ravel(), actions.ravel()

    def slope(self, values: Array, actions: Array) -> Callable[[Array], Array]:
        shared, size = self._shared, len(self._weights)
        states, weights = np.divmod(np.arange(len(values)), size)
        seen, hidden = np.divmod(states, shared.n_hidden)
        post = shared.post_decision(seen, one_hot(hidden, shared.n_hidden), actions)
        columns = post.indices.astype(np.intp) * size + np.repeat(weights, np.diff(post.indptr))
        post = csr(shared.discount * post.data, columns, post.indptr, self._bayes.shape[0])
        return lambda step: post @ (self._bayes @ step)

    def _onto_grid(self, weights: Array, rows: Array, states: Array, height: int) -> Sparse:
        """Add each of the unnormalised `weights`, interpolated at its state, to its row."""
        corners, shares = freudenthal(weights, self._steps)
        which, corner = np.nonzero(shares)
        columns = states[which] * len(self._weights) + corners[which, corner]
        shape = (height, len(self.final))
        return sparse.csr_array((shares[which, corner], (rows[which], columns)), shape)


def grid_weights(count: int, steps: int) -> Array:
    """Return all rows of `count` multiples of ``1 / steps`` that sum to 1, in order of rank."""
    tails = np.array([*itertools.combinations_with_replacement(range(steps + 1), count - 1)])
    tails = tails[:, ::-1][np.argsort(_rank(tails[:, ::-1]))]
    return -np.diff(tails, prepend=steps, append=0) / steps


def freudenthal(weights: Array, steps: int) -> tuple[Array, Array]:
    """Write each row of `weights` as a sum of rows of `grid_weights`: their ranks, and shares."""
    tails = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
    total = tails[:, :1]
    tails = steps * (tails[:, 1:] / np.where(total > 0, total, 1))
    vertex = np.minimum(tails.astype(np.intp), steps - 1)
    order = np.argsort(vertex - tails, axis=1, kind="stable")
    shares = -np.diff(np.take_along_axis(tails - vertex, order, 1), prepend=1, append=0)
    ranks = [_rank(vertex)]
    for axis in order.T:
        vertex[np.arange(len(vertex)), axis] += 1
        ranks.append(_rank(vertex))
    return np.column_stack(ranks), shares * total


def _rank(tails: Array) -> Array:
    """Number the falling rows of whole numbers from 0, by the combinatorial number system."""
    places = np.arange(tails.shape[1], 0, -1)
    table = comb(np.arange(tails.max(initial=0) + 1)[:, None] + places - 1, places)
    return table.round().astype(np.intp)[tails, np.arange(len(places))].sum(axis=1)


def _same(one: Sparse | None, other: Sparse | None) -> bool:
    if one is None or other is None:
        return one is other
    return one.shape == other.shape and not (one != other).nnz
