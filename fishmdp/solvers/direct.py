"""LU factorisations of ``I - discount * P``."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from fishmdp.core.sparse import csr
from fishmdp.core.types import Array, Sparse

Inverse = Callable[[Array], Array]

_SMALLEST_CUT = 16  # grid points below which dissecting further saves nothing


def factorise(matrix: Sparse, discount: float, lattice: tuple[int, ...] | None = None) -> Inverse:
    """Return a function that solves ``(I - discount * matrix) x = b``.

    `matrix` is substochastic or the transpose of that, so the system is diagonally dominant and
    needs no pivoting. `lattice` is the grid's shape if all moves are to neighbours.
    """
    size = matrix.shape[0]
    if size < 100 or matrix.nnz > size**2 / 25:
        dense = matrix.toarray()
        dense *= -discount
        dense.flat[:: size + 1] += 1
        factors = linalg.lu_factor(dense.T, overwrite_a=True, check_finite=False)
        return lambda right: linalg.lu_solve(factors, right, trans=1, check_finite=False)
    system = sparse.eye_array(size, format="csr") - discount * matrix
    if lattice is None:
        lu = splu(system.T, diag_pivot_thresh=0, panel_size=4, relax=1)
        return lambda right: lu.solve(right, trans="T")
    order, rank = _dissection(lattice)
    system = system[order]
    system = csr(system.data, rank[system.indices], system.indptr, size).tocsc()
    lu = splu(system, "NATURAL", diag_pivot_thresh=0, panel_size=4 if size < 1e5 else 12, relax=4)
    return lambda right: lu.solve(right[order])[rank]


@functools.lru_cache(maxsize=8)
def _dissection(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the nested dissection order of a grid, which keeps an LU sparse, and its inverse."""

    @functools.cache
    def ranks(box: tuple[int, ...]) -> Array:
        size, axis = math.prod(box), int(np.argmax(box))
        if size <= _SMALLEST_CUT or size == box[axis]:
            return np.arange(size, dtype=np.int32).reshape(box)
        half = box[axis] // 2
        first, second, cut = (
            ranks((*box[:axis], length, *box[axis + 1 :]))
            for length in (half, box[axis] - half - 1, 1)
        )
        return np.concatenate([first, cut + size - cut.size, second + first.size], axis=axis)

    rank = ranks(shape).ravel()
    return np.argsort(rank), rank
