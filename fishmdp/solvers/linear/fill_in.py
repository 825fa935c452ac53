"""How many entries a sparse LU without pivoting will have, found without computing it."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spilu

from fishmdp.mdp.transitions.sparse import csr
from fishmdp.support.types import Array, Sparse

_SAMPLED_PIVOTS = 40


def envelope(system: Sparse, crowded: Array) -> float:
    """Return the entries of an LU in the states' own order, at most, with the `crowded` last.

    A good ordering fills in less. `crowded` marks the states that very many can reach.
    """
    size = system.shape[0]
    rows = np.repeat(np.arange(size, dtype=system.indices.dtype), np.diff(system.indptr))
    offsets = system.indices - rows
    offsets[crowded[system.indices]] = 0
    return float(size) * (int(np.ptp(offsets)) + 1 + 2 * int(crowded.sum()))


def sampled_fill(system: Sparse, ordering: str) -> float:
    """Return about how many entries L and U have under one of SuperLU's orderings.

    Row k of U has an entry in column j > k just if a path leads from k to j through earlier states
    alone (Rose and Tarjan), and likewise column k of L. So a search gives one pivot's count.
    """
    size = system.shape[0]
    # An incomplete LU that drops every entry finds the ordering at little cost.
    place = spilu(system.T, 1.0, 1, permc_spec=ordering, diag_pivot_thresh=0).perm_c
    by_row = system[np.argsort(place)]
    by_row = csr(by_row.data, place[by_row.indices], by_row.indptr, size)
    # Most of the fill is in the last pivots, so the sample is densest there.
    from_end = np.linspace(0, 1, _SAMPLED_PIVOTS) ** 3 * (size - 1)
    pivots = np.unique(size - 1 - from_end.astype(int))
    counts = np.ones(len(pivots))
    for graph in (by_row, by_row.T.tocsr()):
        counts += [_later_reached(graph, pivot) for pivot in pivots]
    return max(float(np.interp(np.arange(size), pivots, counts).sum()), system.nnz)


def _later_reached(graph: Sparse, pivot: int) -> int:
    end = graph.indptr[pivot + 1]
    earlier = csr(
        graph.data[:end], graph.indices[:end], np.minimum(graph.indptr, end), graph.shape[1]
    )
    return int((breadth_first_order(earlier, pivot, return_predecessors=False) > pivot).sum())
