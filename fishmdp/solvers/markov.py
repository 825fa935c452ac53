"""The long run of a Markov chain that may be periodic and have several closed classes."""

from __future__ import annotations

import weakref
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factors import Factor, Kronecker
from fishmdp.solvers.linear.bicgstab import bicgstab
from fishmdp.solvers.linear.lu import Inverse, factorise
from fishmdp.support.errors import NotConverged
from fishmdp.support.types import Array, Sparse

_SHIFT = 1e-11  # keeps the system regular when nothing, or next to nothing, leaves it
_SMALL = 1000  # states, up to which an LU costs no more than the plain steps
_ROUND, _MOST_STEPS = 25, 2000  # plain steps between looks at the progress, and in all
_LAZY = 0.2  # weight of staying put, which lets a periodic chain settle
_SETTLED = 1e-13
_LARGE, _KRYLOV_STEPS = 1e6, 300  # entries from which an LU can take far longer than those steps
_UNPLACED = 1e-10  # probability that Krylov steps may send to the wrong closed class
_transposes = weakref.WeakKeyDictionary[Chain | Kronecker, Factor | Kronecker]()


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


def can_reach(chain: Chain, targets: Array) -> Array:
    """Return the states from which a marked one can be reached, without multiplying out."""
    return _closure(chain.apply, targets)


def reached_from(chain: Chain, origins: Array) -> Array:
    """Return the states that can be reached from the marked ones, themselves included."""
    return _closure(forward(chain), origins) if chain.stages else reachable(chain.matrix, origins)


def forward(chain: Chain) -> Callable[[Array], Array]:
    """Return the function from one step's distribution to the next one's."""
    factors = [_transposed(chain), *map(_transposed, chain.stages)]

    def advance(shares: Array) -> Array:
        for factor in factors:
            shares = factor.apply(shares)
        return shares

    return advance


def _transposed(part: Chain | Kronecker) -> Factor | Kronecker:
    """Return the transpose of a stage or of a chain's lead; many passes and chains share it."""
    if part in _transposes:
        return _transposes[part]
    if isinstance(part, Chain):
        return _transposes.setdefault(part, Factor(part.lead.T.tocsr()))
    sizes = zip(part.factors, part.heights, strict=True)
    parts = [size if factor is None else factor.matrix.T.tocsr() for factor, size in sizes]
    return _transposes.setdefault(part, Kronecker(parts))


def _closure(spread: Callable[[Array], Array], marked: Array) -> Array:
    while (more := marked | (spread(marked.astype(float)) > 0)).sum() > marked.sum():
        marked = more
    return marked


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


def limit_from(matrix: Sparse, start: Array, holding: Array | None = None) -> Array:
    """Return the long-run share of time in each state, from a distribution.

    `holding` is the time that a step takes in each state, if those differ.
    """
    seen = reachable(matrix, start > 0)
    matrix, start = within(matrix, seen), start[seen]
    label = closed_classes(matrix)
    passing = label < 0
    arrivals = np.where(passing, 0, start)
    if label.max() == 0:
        arrivals[~passing] = 1  # certain, however slowly
    elif passing.any():
        visits = _visits(within(matrix, passing).T.tocsr(), start[passing])
        arrivals += np.where(passing, 0, matrix[passing].T @ visits)
    chance = np.bincount(label[~passing], arrivals[~passing])
    limit = np.zeros(len(seen))
    shares = stationary(matrix, label)
    if holding is not None:
        shares *= holding[seen]
        shares /= np.bincount(label[~passing], shares[~passing])[label]
    limit[seen] = shares * (chance / chance.sum())[label]
    return limit


def limit_given(
    matrix: Sparse, start: Array, alive: Array, holding: Array | None = None
) -> Array | None:
    """Return the limit given that the chain stays `alive`, or None if it surely cannot."""
    living = within(matrix, alive)
    seen = reachable(living, start[alive] > 0)
    living = within(living, seen)
    parts = csgraph.connected_components(living, connection="strong")[0] if seen.any() else 0
    if parts == seen.sum() and not living.diagonal().any():
        return None  # no cycle: every path ends within a fixed number of steps
    states = np.flatnonzero(alive)[seen]
    limit = np.zeros(len(alive))
    holding = None if holding is None else holding[states]
    limit[states] = _dominant(living, start[states], np.zeros(len(states), dtype=int), holding)
    return limit


def transient_solver(matrix: Sparse) -> Inverse:
    """Return ``b -> (I - Q)^-1 b``, where Q is the block of P among transient states."""
    # A way out that is smaller than rounding would make the system singular.
    return factorise(sparse.csr_array(matrix), 1 - 4e-16)


def _visits(transposed: Sparse, start: Array) -> Array:
    """Return the expected time in each transient state.

    The residual is probability that is not followed to its end, so its sum bounds the error.
    """

    def system(visits: Array) -> Array:
        return visits - transposed @ visits

    def within_bound(residual: Array) -> bool:
        return bool(np.abs(residual).sum() < _UNPLACED)

    if transposed.nnz > _LARGE:
        with np.errstate(all="ignore"):
            visits = bicgstab(system, start, lambda left: within_bound(4 * left), _KRYLOV_STEPS)
        if visits is not None and within_bound(start - system(visits := np.abs(visits))):
            return visits
    return transient_solver(transposed)(start)


def _power(matrix: Sparse, shares: Array, classes: Array) -> Array | None:
    """Take steps for as long as they close in fast enough to settle within `_MOST_STEPS`."""
    transposed, last = matrix.T, np.inf
    for done in range(_ROUND, _MOST_STEPS + 1, _ROUND):
        for _ in range(_ROUND):
            previous, shares = shares, transposed @ shares + _LAZY * shares
            shares /= np.bincount(classes, shares)[classes]
        if (change := np.abs(shares - previous).sum()) < _SETTLED:
            return shares
        if (
            done > 2 * _ROUND
            and change * min(change / last, 1) ** ((_MOST_STEPS - done) / _ROUND) > _SETTLED
        ):
            break
        last = change
    return None


def _dominant(matrix: Sparse, shares: Array, classes: Array, holding: Array | None = None) -> Array:
    """Return the dominant left eigenvector of each class, starting from `shares`.

    A large chain that mixes fast settles in plain steps; any other takes inverse iteration.
    With `holding` times it is that of the generator, whose rows are ``(matrix - I) / holding``.
    """
    may_step = holding is None and matrix.shape[0] > _SMALL
    if may_step and (found := _power(matrix, shares, classes)) is not None:
        return found
    inverse = factorise(matrix.T.tocsr(), 1 - _SHIFT)
    for _ in range(20_000):
        previous, shares = shares, np.maximum(inverse(shares), 0)
        shares *= 1 if holding is None else holding
        shares /= np.bincount(classes, shares)[classes]
        if np.abs(shares - previous).max() < 1e-12:
            return shares
    raise NotConverged(
        "the long-run distribution does not settle, as the chain drifts from state to state "
        "without returning; use collapse_probability or simulate instead"
    )
