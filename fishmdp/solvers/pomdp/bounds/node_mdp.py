"""A finite MDP on a few beliefs, whose values bound those of every policy.

The optimal value W of a distribution b on post-decision points is convex and homogeneous. So for
any *nodes* b_i and weights w_i >= 0 that fit under it, ``sum(w_i b_i) <= b``::

    W(b) <= sum(w_i W(b_i)) + (b - sum(w_i b_i)) . c = b . c - sum(w_i gain_i)

where c holds W at the *corners*, the distributions on one point, and ``gain_i = b_i . c - W(b_i)``.
It is as if the manager were told which part of the mixture the truth came from. Putting the right
side for W in the Bellman equation of each corner and node gives a `Relaxation`, whatever the
weights. With no nodes it reveals last year's post-decision point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from fishmdp.mdp.transitions.sparse import csr, from_dense, stack
from fishmdp.solvers.pomdp.bounds.branches import Branches
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.limits import limit
from fishmdp.support.threads import spans
from fishmdp.support.types import Array, Sparse

_ENTRIES = 4e6  # of hidden states x actions carried out that are held at once, at most


class NodeMDP:
    """Values are listed for the corners, then the start, then the nodes.

    A *pair* is a branch and an action, numbered ``branch * n_actions + action``. Row i of
    `mixtures` holds the weights on nodes for ``pairs[i]``; other pairs go to the corners alone.
    """

    def __init__(self, problem: POMDP) -> None:
        self.problem = problem
        self.start = self.n_corners = problem.growth.shape[0]
        self.branches = Branches(problem)
        self.branches.add(problem.growth)
        self.branches.add(from_dense(problem.start.reshape(1, -1)), problem.measured_first)
        self.final = at_corners_and_start(problem, problem.final_value.reshape(1, -1))[0]
        self.nodes = from_dense(np.zeros((0, self.n_corners)))
        self.pairs = np.zeros(0, np.intp)
        self.mixtures = from_dense(np.zeros((0, 0)))
        carried = [np.diff(m.indptr).max() for _, m in problem.regimes if m is not None]
        entries = min(_ENTRIES, limit("memory") / 200)
        self._pairs_at_once = entries / (problem.n_hidden * max(carried, default=1))

    def add_nodes(self, nodes: Sparse) -> None:
        """Append nodes, which no mixture uses yet."""
        self.branches.add(nodes @ self.problem.growth)
        self.final = np.append(self.final, nodes @ self.final[: self.n_corners])
        self.nodes = stack([self.nodes, nodes])
        old = self.mixtures
        self.mixtures = csr(old.data, old.indices, old.indptr, self.nodes.shape[0])

    def set_mixtures(self, pairs: Array, mixtures: Sparse) -> None:
        """Give these pairs new weights, which must fit under their `successors`."""
        self.pairs, rows = np.unique(np.append(pairs, self.pairs), return_index=True)
        self.mixtures = stack([mixtures, self.mixtures])[rows]

    def successors(self, pairs: Array) -> Sparse:
        """Return each pair's distribution on post-decision points, times its branch's chance."""
        rows, actions = np.divmod(pairs, self.problem.n_actions)
        branches = self.branches
        parts = [
            self.problem.post_decision(
                branches.seen[rows[span]], branches.beliefs(rows[span]), actions[span]
            )
            for span in spans(len(pairs), self._pairs_at_once)
        ]
        return stack(parts) if parts else from_dense(np.zeros((0, self.n_corners)))

    def mixtures_of(self, pairs: Array) -> Sparse:
        """Return the weights of these pairs, with an empty row for one that has none."""
        rows = np.searchsorted(self.pairs, pairs)
        rows[np.append(self.pairs, -1)[rows] != pairs] = len(self.pairs)
        data, indices, indptr = self.mixtures.data, self.mixtures.indices, self.mixtures.indptr
        return csr(data, indices, np.append(indptr, indptr[-1]), self.nodes.shape[0])[rows]

    def gains(self, values: Array) -> Array:
        """Return how far each node's value lies below that of its corners."""
        return self.nodes @ values[: self.n_corners] - values[self.start + 1 :]

    def action_values(
        self, values: Array, wanted: Array | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Yield runs of branches, with their bounds for every action, given next year's values.

        Runs with none of the sorted branches `wanted` are left out.
        """
        problem, n_actions = self.problem, self.problem.n_actions
        table = problem.rewards + self._later(values)
        savings = np.zeros(0)
        if len(self.pairs):
            savings = problem.discount * np.maximum(self.mixtures @ self.gains(values), 0)
        for rows, seen, hidden, beliefs in self.branches.blocks:
            if wanted is not None and not np.ptp(wanted.searchsorted([rows.start, rows.stop])):
                continue
            worth = beliefs @ table[seen, hidden]
            first = rows.start * n_actions
            own = slice(*np.searchsorted(self.pairs, [first, rows.stop * n_actions]))
            worth.ravel()[self.pairs[own] - first] -= savings[own]
            if problem.allowed is not None:
                worth[~problem.allowed[seen, self.branches.measurement[rows]]] = -np.inf
            yield rows, worth

    def worth(self, values: Array, rows: Array, years: Array) -> Array:
        """Return `action_values` of these sorted branches, each in its year, per unit of chance.

        `values` has a row for each year's successor.
        """
        worth = np.empty((len(rows), self.problem.n_actions))
        for year in np.unique(years):
            places = np.flatnonzero(years == year)
            for span, table in self.action_values(values[year], wanted := rows[places]):
                own = slice(*np.searchsorted(wanted, [span.start, span.stop]))
                worth[places[own]] = table[wanted[own] - span.start]
        return worth / self.branches.chance[rows, None]

    def backup(self, values: Array) -> tuple[Array, Array]:
        best, actions = np.empty(len(self.branches)), np.empty(len(self.branches), np.intp)
        for rows, worth in self.action_values(values):
            actions[rows] = worth.argmax(axis=1)
            best[rows] = worth[np.arange(len(worth)), actions[rows]]
        return np.bincount(self.branches.prior, best, len(values)), actions

    def slope(self, values: Array, actions: Array) -> Callable[[Array], Array]:
        problem, branches = self.problem, self.branches
        rows = np.arange(len(branches))
        beliefs = branches.beliefs(rows)
        first = branches.seen * problem.n_hidden * problem.n_actions + actions
        cells = np.repeat(first, np.diff(beliefs.indptr))
        cells += beliefs.indices.astype(np.intp) * problem.n_actions
        on_cells = csr(beliefs.data, cells, beliefs.indptr, problem.rewards.size)
        mixtures = self.mixtures_of(rows * problem.n_actions + actions)
        used = problem.discount * (mixtures @ self.gains(values) > 0)

        def apply(step: Array) -> Array:
            later = on_cells @ self._later(step).ravel() - used * (mixtures @ self.gains(step))
            return np.bincount(branches.prior, later, len(step))

        return apply

    def _later(self, values: Array) -> Array:
        """Return the discounted value of going to the corners, seen x hidden x actions."""
        problem = self.problem
        return problem.expect(problem.on_outcomes(problem.discount * values[: self.n_corners]))


def at_corners_and_start(problem: POMDP, state_values: Array) -> Array:
    """Turn rows of values on states into rows in the order of a `NodeMDP` without nodes."""
    corners = problem.before_growth(state_values.T).T
    return np.column_stack([corners, state_values @ problem.start.ravel()])
