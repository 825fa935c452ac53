"""LU factorisations of ``I - discount * P``."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import splu

from fishmdp.mdp.transitions.sparse import csr, one_hot
from fishmdp.solvers.linear.fill_in import envelope, sampled_fill
from fishmdp.support.limits import limit, require_memory
from fishmdp.support.types import Array, Sparse

Inverse = Callable[[Array], Array]

_BYTES_PER_ENTRY = 12
_FEW = 700  # states, which take longer to order than that saves, and whose LU is always small


def factorise(matrix: Sparse, discount: float) -> Inverse:
    """Return a function that solves ``(I - discount * matrix) x = b``.

    `matrix` is substochastic or the transpose of that, so the system is diagonally dominant and
    needs no pivoting.
    """
    size = matrix.shape[0]
    if size < 100 or matrix.nnz > size**2 / 25:
        _require_room(size, 8.0 * size**2)
        dense = matrix.toarray()
        dense *= -discount
        dense.flat[:: size + 1] += 1
        factors = linalg.lu_factor(dense.T, overwrite_a=True, check_finite=False)
        return lambda right: linalg.lu_solve(factors, right, trans=1, check_finite=False)
    scaled = csr(discount * matrix.data, matrix.indices, matrix.indptr, size)
    return _sparse_lu(one_hot(np.arange(size), size) - scaled)


def resolvent(generator: Sparse, time: float) -> Inverse:
    """Return a function that solves ``(I - time * generator) x = b``.

    `generator` is ``P - I`` or its transpose. Unlike `factorise`, this keeps the digits of a state
    that seldom moves.
    """
    size = generator.shape[0]
    return _sparse_lu(one_hot(np.arange(size), size) - time * generator)


def _sparse_lu(system: Sparse) -> Inverse:
    size = system.shape[0]
    # Minimum degree fills in less, but takes quadratic time on a state that all can reach.
    crowded = np.bincount(system.indices, minlength=size) > 10 * math.sqrt(size)
    ordering = "NATURAL" if size < _FEW else "COLAMD" if crowded.any() else "MMD_AT_PLUS_A"
    if size >= _FEW and _BYTES_PER_ENTRY * envelope(system, crowded) > limit("memory"):
        _require_room(size, _BYTES_PER_ENTRY * (system.nnz + sampled_fill(system, ordering)))
    panel = 2 if size < 1e5 else 12
    lu = splu(system.T, ordering, diag_pivot_thresh=0, panel_size=panel, relax=1)
    return lambda right: lu.solve(right, trans="T")


def _require_room(size: int, needed: float) -> None:
    if size >= _FEW:
        require_memory(needed, f"the LU factors of a chain on {size:,} states")
