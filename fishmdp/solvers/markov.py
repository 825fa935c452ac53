"""The long run of a Markov chain that may be periodic and have several closed classes.

With P the chain, Q its block among transient states and R the block from those to the others:

- a closed class C has the stationary distribution ``p = p P`` on C;
- from a distribution s, it is entered with probability ``(s + s (I - Q)^-1 R) 1_C``;
- the limit of the time average is the sum of the classes' distributions, so weighted.

A large chain in stages is only applied, forward and backward. A block of it is multiplied out
only if iteration does not settle there, or if its closed classes are many.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factors import Factor, Kronecker
from fishmdp.mdp.transitions.sparse import one_hot
from fishmdp.solvers.linear.bicgstab import bicgstab
from fishmdp.solvers.linear.lu import Inverse, factorise
from fishmdp.support.errors import NotConverged
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, Sparse

_SHIFT = 1e-11  # keeps the system regular when nothing, or next to nothing, leaves it
_SMALL = 1000  # states, up to which an LU costs no more than the plain steps
_ROUND, _MOST_STEPS = 25, 2000  # plain steps between looks at the progress, and in all
_RESTARTS = 200  # of Arnoldi's method, each of about 20 steps
_LAZY = 0.2  # weight of staying put, which lets a periodic chain settle
_SETTLED = 1e-13
_LARGE, _KRYLOV_STEPS = 1e6, 300  # entries from which an LU can take far longer than those steps
_UNPLACED = 1e-10  # probability that Krylov steps may send to the wrong closed class
_MOST_SEARCHES = 30  # for a closed class of a chain in stages; each goes over all states
_BYTES_PER_ENTRY = 60  # of a matrix, its transpose, the system and the least that its LU takes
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
    while True:
        more = marked | (spread(marked.astype(float)) > 0)
        if np.array_equal(more, marked):
            return marked
        marked = more


def within(matrix: Sparse, states: Array) -> Sparse:
    """Return the rows and columns of the marked states."""
    return matrix[states][:, states]


def lumped(chain: Chain, rows: Array, onto: Sparse) -> Chain:
    """Return ``P[rows] @ onto``, in stages if it is large and `chain` is in stages."""
    part = Chain(chain.lead[rows], [*chain.stages, Kronecker([onto])])
    return part if chain.stages and part.entries > _LARGE else Chain(part.matrix)


def stationary(chain: Chain, label: Array) -> Array:
    """Return each closed class's stationary distribution, side by side in one vector."""
    recurrent = label >= 0
    classes = label[recurrent]
    shares = np.zeros(len(label))
    shares[recurrent] = _dominant(_block(chain, recurrent), np.ones(len(classes)), classes)
    return shares


def limit_from(chain: Chain, start: Array, holding: Array | None = None) -> Array:
    """Return the long-run share of time in each state, from a distribution.

    `holding` is the time that a step takes in each state, if those differ.
    """
    seen = reached_from(chain, start > 0)
    chain, start = _block(chain, seen), start[seen]
    label = _search_closed_classes(chain) if chain.stages else closed_classes(chain.matrix)
    passing = label < 0
    arrivals = start.copy()
    if label.max() == 0:
        arrivals[~passing] = 1  # certain, however slowly
    elif passing.any():
        visits = np.zeros(len(start))
        visits[passing] = _visits(_block(chain, passing), start[passing])
        arrivals += forward(chain)(visits)
    chance = np.bincount(label[~passing], arrivals[~passing])
    limit = np.zeros(len(seen))
    shares = stationary(chain, label)
    if holding is not None:
        shares *= holding[seen]
        shares /= np.bincount(label[~passing], shares[~passing])[label]
    limit[seen] = shares * (chance / chance.sum())[label]
    return limit


def limit_given(
    chain: Chain, start: Array, alive: Array, holding: Array | None = None
) -> Array | None:
    """Return the limit given that the chain stays `alive`, or None if it surely cannot."""
    if not start[alive].any():
        return None
    alive = alive & reached_from(chain, start > 0)
    living = _block(chain, alive)
    seen = reached_from(living, start[alive] > 0)
    living, states = _block(living, seen), np.flatnonzero(alive)[seen]
    if not _has_cycle(living):
        return None  # every path ends within a fixed number of steps
    limit = np.zeros(len(alive))
    holding = None if holding is None else holding[states]
    limit[states] = _dominant(living, start[states], np.zeros(len(states), dtype=int), holding)
    return limit


def transient_solver(matrix: Sparse) -> Inverse:
    """Return ``b -> (I - Q)^-1 b``, where Q is the block of P among transient states."""
    # A way out that is smaller than rounding would make the system singular.
    return factorise(sparse.csr_array(matrix), 1 - 4e-16)


def _block(chain: Chain, states: Array) -> Chain:
    """Return the chain among the marked states; what leaves them is lost."""
    if not chain.stages:
        return Chain(within(chain.lead, states))
    return lumped(chain, states, one_hot(np.flatnonzero(states), len(states)).T.tocsr())


def _multiplied_out(chain: Chain) -> Sparse:
    """Return the chain's matrix, or refuse at once if that cannot fit."""
    if chain.stages:
        require_memory(
            _BYTES_PER_ENTRY * chain.entries,
            f"the long run of {chain.lead.shape[0]:,} states that mix slowly or not at all",
            "use fewer grid points or simulate",
        )
    return chain.matrix


def _search_closed_classes(chain: Chain) -> Array:
    """Return `closed_classes` of a chain in stages.

    The states that a state reaches are a closed class if all of them lead back to it. If some do
    not, a closed class lies among those.
    """
    advance, size = forward(chain), chain.lead.shape[0]
    label = np.full(size, -1)
    candidates = unplaced = np.ones(size, dtype=bool)  # these lead to no class found so far
    for _ in range(_MOST_SEARCHES):
        shares = 1.0 * candidates
        for _ in range(_ROUND):  # probability gathers in the closed classes
            shares = advance(shares)
        origin = np.arange(size) == shares.argmax()
        ahead, behind = reached_from(chain, origin), can_reach(chain, origin)
        candidates = ahead & ~behind
        if not candidates.any():
            label[ahead] = label.max() + 1
            candidates = unplaced = unplaced & ~behind
        if not unplaced.any():
            return label
    return closed_classes(_multiplied_out(chain))


def _has_cycle(chain: Chain) -> bool:
    """Return whether some path through a block can go on for ever."""
    size = chain.lead.shape[0]
    if not chain.stages:
        parts = csgraph.connected_components(chain.matrix, connection="strong")[0]
        return bool(parts < size or chain.matrix.diagonal().any())
    lasting = np.ones(size, dtype=bool)  # after k rounds, the states with a path of k steps
    while True:
        longer = chain.apply(lasting.astype(float)) > 0
        if np.array_equal(longer, lasting):
            return bool(lasting.any())
        lasting = longer


def _visits(transient: Chain, start: Array) -> Array:
    """Return the expected time in each transient state, ``start (I - Q)^-1``.

    The residual is probability that is not followed to its end, so its sum bounds the error.
    """

    def system(visits: Array) -> Array:
        return visits - forward(transient)(visits)

    def within_bound(residual: Array) -> bool:
        return bool(np.abs(residual).sum() < _UNPLACED)

    if transient.entries > _LARGE:
        with np.errstate(all="ignore"):
            visits = bicgstab(system, start, lambda left: within_bound(4 * left), _KRYLOV_STEPS)
        if visits is not None:
            visits = np.abs(visits)
            if within_bound(start - system(visits)):
                return visits
    return transient_solver(_multiplied_out(transient).T.tocsr())(start)


def _power(chain: Chain, shares: Array, classes: Array) -> Array | None:
    """Take steps for as long as they close in fast enough to settle within `_MOST_STEPS`."""
    advance, last = forward(chain), np.inf
    for done in range(_ROUND, _MOST_STEPS + 1, _ROUND):
        for _ in range(_ROUND):
            previous, shares = shares, advance(shares) + _LAZY * shares
            shares /= np.bincount(classes, shares)[classes]
        change = np.abs(shares - previous).sum()
        if change < _SETTLED:
            return shares
        change_at_end = change * min(change / last, 1) ** ((_MOST_STEPS - done) / _ROUND)
        if done > 2 * _ROUND and change_at_end > _SETTLED:
            break
        last = change
    return None


def _arnoldi(chain: Chain, shares: Array, classes: Array) -> Array | None:
    """Remove the slow modes by ARPACK; plain steps must then confirm its eigenvector."""
    step = LinearOperator((len(shares), len(shares)), forward(chain), dtype=float)
    try:
        _, vectors = eigs(step, k=1, which="LR", v0=shares, maxiter=_RESTARTS, tol=_SETTLED / 10)
    except ArpackError:
        return None
    return _power(chain, np.abs(vectors[:, 0]), classes)


def _dominant(chain: Chain, shares: Array, classes: Array, holding: Array | None = None) -> Array:
    """Return the dominant left eigenvector of each class, starting from `shares`.

    A large chain that mixes fast settles in plain steps, and one in stages may by Arnoldi's
    method. Any other takes inverse iteration.

    With `holding` times it is that of the generator, whose rows are ``(P - I) / holding``.
    """
    may_step = holding is None and (chain.stages or len(shares) > _SMALL)
    if may_step and (found := _power(chain, shares, classes)) is not None:
        return found
    if chain.stages and (found := _arnoldi(chain, shares, classes)) is not None:
        return found
    inverse = factorise(_multiplied_out(chain).T.tocsr(), 1 - _SHIFT)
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
