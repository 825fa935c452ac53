"""Sparse products that SciPy lacks."""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, Sparse

_BLAS_GAIN = 60  # dense multiply-adds that cost as much as a sparse one
_WIDE = 2**31  # from here on, an index or a count of entries needs 64 bits
_BIG = 5e7  # entries from which a product is worth a look at the memory limit


def csr(data: Array, indices: Array, indptr: Array, columns: int) -> Sparse:
    """Wrap arrays as a CSR matrix with the narrowest indices, without copy or check."""
    kind = np.int32 if max(columns, len(data), len(indptr)) < _WIDE else np.int64
    matrix = copy.copy(_empty(len(indptr) - 1, columns))
    matrix.data = data
    matrix.indices = indices.astype(kind, copy=False)
    matrix.indptr = indptr.astype(kind, copy=False)
    return matrix


def from_dense(matrix: Array) -> Sparse:
    """Return a dense matrix as CSR, faster than SciPy's way through COO."""
    rows, columns = matrix.shape
    filled = np.flatnonzero(matrix != 0)
    indptr = np.searchsorted(filled, np.arange(rows + 1) * columns)
    indices = filled - np.repeat(np.arange(rows) * columns, np.diff(indptr))
    return csr(matrix.ravel()[filled], indices, indptr, columns)


def one_hot(picks: Array, columns: int) -> Sparse:
    """Return the matrix whose row i is 1 in column ``picks[i]``."""
    return csr(np.ones(len(picks)), picks, np.arange(len(picks) + 1), columns)


def row_block(matrix: Sparse, rows: slice) -> Sparse:
    """Return consecutive rows that share the matrix's memory."""
    indptr = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(indptr[0], indptr[-1])
    return csr(matrix.data[entries], matrix.indices[entries], indptr - indptr[0], matrix.shape[1])


def take_rows(matrix: Sparse, rows: Array) -> Sparse:
    """Return ``matrix[rows]``; SciPy counts the entries in the old matrix's type of index."""
    if len(rows) * matrix.shape[1] > min(_BIG, _WIDE):
        entries = int(np.diff(matrix.indptr)[rows].sum(dtype=np.int64))
        _require_entries(entries)
        if entries >= _WIDE:
            matrix = copy.copy(matrix)
            matrix.indices = matrix.indices.astype(np.int64)
            matrix.indptr = matrix.indptr.astype(np.int64)
    return matrix[rows]


def stack(blocks: Sequence[Sparse]) -> Sparse:
    """Stack CSR matrices on top of each other."""
    return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")


def row_product(matrices: Sequence[Sparse]) -> Sparse:
    """Return the row-by-row Kronecker product: the joint law of independent outcomes."""
    left = matrices[0]
    for right in matrices[1:]:
        counts = np.diff(left.indptr)
        columns = left.shape[1] * right.shape[1]
        kind = np.int32 if columns < _WIDE else np.int64
        shifted = left.indices.astype(kind) * right.shape[1]
        if (np.diff(right.indptr) == 1).all():  # as from an identity: no row grows
            shifted += np.repeat(right.indices, counts)
            left = csr(left.data * np.repeat(right.data, counts), shifted, left.indptr, columns)
            continue
        copies = take_rows(right, np.repeat(np.arange(left.shape[0]), counts))
        lengths = np.diff(copies.indptr)
        indices = np.repeat(shifted, lengths)
        indices += copies.indices
        copies.data *= np.repeat(left.data, lengths)
        left = csr(copies.data, indices, copies.indptr[left.indptr], columns)
    return left


def multiply(left: Sparse, right: Sparse) -> Sparse:
    """Return a sparse product, through BLAS when the factors are dense enough to gain."""
    (rows, inner), columns = left.shape, right.shape[1]
    work = left.nnz * right.nnz / max(inner, 1)
    _require_entries(min(work, rows * columns))
    cells = rows * inner + inner * columns + rows * columns
    if rows * inner * columns / _BLAS_GAIN + cells < work and cells < _BIG:
        return from_dense(left.toarray() @ right.toarray())
    return left @ right


@functools.lru_cache(maxsize=256)
def _empty(rows: int, columns: int) -> Sparse:
    """Return a matrix to copy and fill; SciPy's constructor takes longer than a small product."""
    matrix = sparse.csr_array((rows, columns))
    matrix.indptr = None
    return matrix


def _require_entries(entries: float) -> None:
    if entries > _BIG:
        require_memory(24 * entries, f"a matrix of {entries:.3g} entries")
