"""Checking the indices of users' sparse matrices, which SciPy follows without looking."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse

from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array


def check_indices(field: str, matrix: sparse.sparray | sparse.spmatrix) -> None:
    """Refuse a 2-D sparse matrix, of any format, whose indices point outside it."""
    rows, columns = matrix.shape
    if matrix.format in ("csr", "csc", "bsr"):
        height, width = matrix.blocksize if matrix.format == "bsr" else (1, 1)
        axes = [("row", rows // height), ("column", columns // width)]
        (outer, lines), (inner, size) = axes[::-1] if matrix.format == "csc" else axes
        starts, entries = matrix.indptr, min(len(matrix.indices), len(matrix.data))
        whole = len(starts) == lines + 1 and starts[0] == 0 and starts[-1] <= entries
        if not whole or (starts[1:] < starts[:-1]).any():
            raise ModelError(
                f"{field} has a damaged indptr; give {lines + 1} offsets, one for each {outer} "
                f"and one for the end, that rise from 0 to at most its {entries} entries"
            )
        kind = f"block {inner}" if matrix.format == "bsr" else inner
        _within(field, kind, matrix.indices[: starts[-1]], size)
    elif matrix.format == "coo":
        _paired(field, len(matrix.row) == len(matrix.col) == len(matrix.data))
        _within(field, "row", matrix.row, rows)
        _within(field, "column", matrix.col, columns)
    elif matrix.format == "lil":
        lengths = [len(row) for row in matrix.rows]
        _paired(field, len(lengths) == rows and lengths == [len(row) for row in matrix.data])
        _within(field, "column", np.fromiter(itertools.chain(*matrix.rows), np.int64), columns)
    elif matrix.format == "dok":
        keys = np.array(list(matrix.keys()), dtype=np.int64).reshape(-1, 2)
        _within(field, "row", keys[:, 0], rows)
        _within(field, "column", keys[:, 1], columns)
    elif matrix.format == "dia":  # a diagonal outside the matrix is empty, and does no harm
        _paired(field, len(matrix.offsets) == len(matrix.data))


def _within(field: str, kind: str, indices: Array, size: int) -> None:
    if len(indices) and (indices.min() < 0 or indices.max() >= size):
        index = indices[((indices < 0) | (indices >= size)).argmax()]
        from_one = indices.min() > 0 and indices.max() == size
        remedy = "count from 0, not from 1" if from_one else "correct the index or the shape"
        raise ModelError(
            f"{field} has the {kind} index {index}, and its {kind}s run from 0 to {size - 1}; "
            f"{remedy}"
        )


def _paired(field: str, matched: bool) -> None:
    if not matched:
        raise ModelError(f"{field} has indices and entries that differ in number; build it anew")
