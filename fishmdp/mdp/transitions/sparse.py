"""Sparse products that SciPy lacks."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, Sparse

_BLAS_GAIN = 60  # dense multiply-adds that cost as much as a sparse one
_WIDE = 2**31  # from here on, an index or a count of entries needs 64 bits
_FEW_ENTRIES = 15_000  # that NumPy gathers in the time that SciPy takes to check its input
_BIG = 5e7  # entries from which a product is worth a look at the memory limit


def csr(data: Array, indices: Array, indptr: Array, columns: int) -> Sparse:
    """Wrap arrays as a CSR matrix with the narrowest indices, without copy or check."""
    kind = np.int32 if max(columns, len(data), len(indptr)) < _WIDE else np.int64
    matrix = object.__new__(sparse.csr_array)
    vars(matrix).update(vars(_empty(len(indptr) - 1, columns)))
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
    """Return ``matrix[rows]``; SciPy is slow to start, and counts the entries in 32 bits."""
    starts = matrix.indptr.take(rows)
    lengths = matrix.indptr[1:].take(rows) - starts
    indptr = np.zeros(len(rows) + 1, dtype=np.int64)
    entries = int(np.cumsum(lengths, out=indptr[1:], dtype=np.int64)[-1]) if len(rows) else 0
    _require_entries(entries)
    if _FEW_ENTRIES + 3 * len(rows) < entries < _WIDE:
        return matrix[rows]
    places = np.repeat(starts - indptr[:-1], lengths)
    places += np.arange(entries)
    return csr(matrix.data.take(places), matrix.indices.take(places), indptr, matrix.shape[1])


def used_columns(matrix: Sparse, columns: Array) -> tuple[Array, Sparse]:
    """Give the entries these columns; return those in use, and the matrix on them alone."""
    if (width := int(columns.max()) + 1) > 8 * len(columns):
        used, numbers = np.unique(columns, return_inverse=True)
    else:  # counting is quicker than sorting
        present = np.bincount(columns, minlength=width) > 0
        used, numbers = np.flatnonzero(present), (np.cumsum(present) - 1)[columns]
    return used, csr(matrix.data, numbers, matrix.indptr, len(used))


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


def thin(matrix: Sparse, bins: int) -> Sparse:
    """Return rows of probabilities lumped into a few equally likely bins, keeping their means."""
    rows, columns = matrix.shape
    if matrix.nnz <= 2 * bins * rows:
        return matrix
    # Rows sum to 1, so the running total numbers the bins of all rows at once.
    numbers = np.searchsorted(np.cumsum(matrix.data), np.arange(rows * bins) / bins + 1e-9)
    row_of = np.repeat(np.arange(rows), bins)
    starts = np.clip(numbers, matrix.indptr[row_of], matrix.indptr[row_of + 1])
    starts[::bins] = matrix.indptr[:-1]
    filled = np.diff(starts, append=matrix.nnz) > 0
    mass = np.add.reduceat(matrix.data, starts[filled])
    mean = np.add.reduceat(matrix.data * matrix.indices, starts[filled]) / np.maximum(mass, 1e-300)
    lower = np.minimum(mean.astype(np.intp), columns - 2)
    upper_mass = mass * np.minimum(mean - lower, 1)
    return csr(
        np.column_stack([mass - upper_mass, upper_mass]).ravel(),
        np.column_stack([lower, lower + 1]).ravel(),
        2 * np.searchsorted(row_of[filled], np.arange(rows + 1)),
        columns,
    )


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
