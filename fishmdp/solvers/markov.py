"""The long run of a Markov chain that may be periodic and have several closed classes."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fishmdp.solvers.lu import Inverse, factorise
from fishmdp.support.errors import NotConverged
from fishmdp.support.types import Array, Sparse

_SHIFT = 1e-11  # keeps the system regular when nothing, or next to nothing, leaves it


def closed_classes(matrix: Sparse) -> Array:
    """Return the number of each state's closed class, or -1 for a transient state."""
    classes, label = csgraph.connected_components(matrix, connection="strong")
    source = np.repeat(label, np.diff(matrix.indptr))
    closed = np.ones(classes, dtype=bool)
    closed[source[source != label[matrix.indices]]] = False
    return np.where(closed[label], np.cumsum(closed)[label] - 1, -1)


def reachable(matrix: Sparse, origins: Array) -> Array:
    """Return which states can be reached from those marked in `origins`, themselves included."""
    if not origins.any():
        return origins.copy()
    steps = csgraph.dijkstra(
        matrix, indices=np.flatnonzero(origins), unweighted=True, min_only=True
    )
    return np.isfinite(steps)


def within(matrix: Sparse, states: Array) -> Sparse:
    """Return the rows and columns of the marked states."""
    return matrix[states][:, states]


def stationary(matrix: Sparse, label: Array) -> Array:
    """Return each closed class's stationary distribution, side by side in one vector."""
    recurrent = label >= 0
    classes = label[recurrent]
    shares = np.zeros(len(label))
    shares[recurrent] = _dominant(within(matrix, recurrent), np.ones(len(classes)), classes)
    return shares


def limit_from(matrix: Sparse, start: Array) -> Array:
    """Return the long-run share of time in each state, from a distribution."""
    seen = reachable(matrix, start > 0)
    matrix, start = within(matrix, seen), start[seen]
    label = closed_classes(matrix)
    passing = label < 0
    arrivals = np.where(passing, 0, start)
    if label.max() == 0:
        arrivals[~passing] = 1  # certain, however slowly
    elif passing.any():
        visits = leaving(within(matrix, passing).T.tocsr())(start[passing])
        arrivals += np.where(passing, 0, matrix[passing].T @ visits)
    chance = np.bincount(label[~passing], arrivals[~passing])
    limit = np.zeros(len(seen))
    limit[seen] = stationary(matrix, label) * (chance / chance.sum())[label]
    return limit


def limit_given(matrix: Sparse, start: Array, alive: Array) -> Array | None:
    """Return the limit given that the chain stays `alive`, or None if it surely cannot."""
    living = within(matrix, alive)
    seen = reachable(living, start[alive] > 0)
    living = within(living, seen)
    parts = csgraph.connected_components(living, connection="strong")[0] if seen.any() else 0
    if parts == seen.sum() and not living.diagonal().any():
        return None  # no cycle: every path ends within a fixed number of steps
    states = np.flatnonzero(alive)[seen]
    limit = np.zeros(len(alive))
    limit[states] = _dominant(living, start[states], np.zeros(len(states), dtype=int))
    return limit


def leaving(matrix: Sparse) -> Inverse:
    """Return a solver of ``(I - matrix) x = b`` for states that the chain leaves in the end."""
    # A way out that is smaller than rounding would make the system singular.
    return factorise(sparse.csr_array(matrix), 1 - 4e-16)


def _dominant(matrix: Sparse, shares: Array, classes: Array) -> Array:
    """Return the dominant left eigenvector of each class, by inverse iteration from `shares`."""
    inverse = factorise(matrix.T.tocsr(), 1 - _SHIFT)
    for _ in range(20_000):
        previous, shares = shares, np.maximum(inverse(shares), 0)
        shares /= np.bincount(classes, shares)[classes]
        if np.abs(shares - previous).max() < 1e-12:
            return shares
    raise NotConverged(
        "the long-run distribution does not settle, as the chain drifts from state to state "
        "without returning; use collapse_probability or simulate instead"
    )
