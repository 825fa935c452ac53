"""Multiplying out some parts' rows for many points, with small temporary arrays."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from fishmdp.mdp.transitions.sparse import csr, row_product, take_rows
from fishmdp.support.limits import require_memory
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array, Sparse

_PIECE = 400_000  # entries formed at a time
_NARROW = 16  # entries of a row, up to which it is quicker to fill one place of all rows at a time
_BYTES_PER_ENTRY = 12
_SURELY = 0.75  # of the entries that a sample of rows leads one to expect


class Index:
    """An array of row numbers, read at points of the shape that it broadcasts to."""

    def __init__(self, array: Array | None, shape: tuple[int, ...]) -> None:
        self._array, self._shape, self.points = array, shape, math.prod(shape)

    def all(self) -> Array:
        """Return the numbers at all points."""
        if self._array is None:
            return np.arange(self.points)
        if self._array.size == self.points:
            return self._array.ravel()
        return np.broadcast_to(self._array, self._shape).ravel()

    def at(self, points: Array) -> Array:
        """Return the numbers at some points."""
        if self._array is None:
            return points
        if self._array.size == self.points:
            return self._array.take(points)
        line = points // self._shape[-1]
        place = self._line_starts.take(line)
        if self._array.shape[-1:] == self._shape[-1:]:
            place += points - line * self._shape[-1]
        return self._array.take(place)

    @functools.cached_property
    def _line_starts(self) -> Array:
        """Where in the array each run of points along the last axis starts."""
        array = np.asarray(self._array)
        places = np.arange(array.size).reshape(array.shape)
        return np.broadcast_to(places, self._shape)[..., 0].ravel()


def product_of_rows(
    matrices: Sequence[Sparse],
    picks: Sequence[Array],
    block: Array,
    blocks: int,
    shape: tuple[int, ...],
) -> Sparse:
    """Return for each point the row ``e[block] ⊗ matrices[0][picks[0]] ⊗ ...``.

    Here e[b] is the b-th of `blocks` unit vectors. `block` and `picks` broadcast to `shape`.
    """
    points, columns = math.prod(shape), blocks * math.prod(matrix.shape[1] for matrix in matrices)
    lengths = [np.diff(matrix.indptr) for matrix in matrices]
    kind = np.int32 if columns < 2**31 else np.int64
    widest = math.prod(int(length.max()) for length in lengths)
    if 0 < widest <= _NARROW and all(len(length) <= points for length in lengths):
        _require(points * widest)
        return _place_by_place(matrices, picks, block.astype(kind), shape, columns)

    indices = [Index(pick, shape) for pick in (block, *picks)]

    def piece(rows: Sequence[Array]) -> Sparse:
        *others, product = [take_rows(m, own) for m, own in zip(matrices, rows[1:], strict=True)]
        for other in reversed(others):  # from the right, whole runs of entries are copied
            product = row_product([other, product])
        if blocks == 1:
            return product
        shifts = np.repeat(rows[0].astype(kind) * product.shape[1], np.diff(product.indptr))
        return csr(product.data, shifts + product.indices, product.indptr, columns)

    pieces = spans(points, _PIECE / max(math.prod(length.mean() for length in lengths), 1))
    if len(pieces) == 1:
        return piece([index.all() for index in indices])
    indptr = np.ones(points + 1, dtype=np.int64)
    for length, pick in zip(lengths, picks, strict=True):
        indptr[1:].reshape(shape)[...] *= length[pick]
    indptr[0] = 0
    entries = int(np.cumsum(indptr, out=indptr)[-1])
    _require(entries)
    whole = csr(np.empty(entries), np.empty(entries, kind), indptr, columns)

    def fill(span: slice) -> None:
        rows = piece([index.at(np.arange(span.start, span.stop)) for index in indices])
        place = slice(whole.indptr[span.start], whole.indptr[span.stop])
        whole.data[place], whole.indices[place] = rows.data, rows.indices

    in_parallel(fill, pieces)
    return whole


def stacked(blocks: Iterable[Sparse], shape: tuple[int, int], expected: float) -> Sparse:
    """Stack blocks as they come, in arrays made for about the `expected` number of entries."""
    _require(_SURELY * expected)
    kind = np.int32 if max(shape[1], expected) < 2**31 else np.int64
    data, indices = np.empty(int(expected)), np.empty(int(expected), kind)
    starts, filled = [np.zeros(1, dtype=np.int64)], 0
    for block in blocks:
        end = filled + block.nnz
        _require(end)
        if end > len(data):
            data.resize(end, refcheck=False)
            indices.resize(end, refcheck=False)
        data[filled:end], indices[filled:end] = block.data, block.indices
        starts.append(block.indptr[1:].astype(np.int64) + filled)
        filled = end
    data.resize(filled, refcheck=False)
    indices.resize(filled, refcheck=False)
    return csr(data, indices, np.concatenate(starts), shape[1])


def _place_by_place(
    matrices: Sequence[Sparse],
    picks: Sequence[Array],
    block: Array,
    shape: tuple[int, ...],
    columns: int,
) -> Sparse:
    """Form short rows with NumPy's broadcasting: the first entry of every row, then the second."""
    places = [_places(matrix, pick) for matrix, pick in zip(matrices, picks, strict=True)]
    width = math.prod(map(len, places))
    data, indices = np.empty((*shape, width)), np.empty((*shape, width), dtype=block.dtype)
    for place, entries in enumerate(itertools.product(*places)):
        chance, column = np.ones(()), block
        for matrix, (own_chance, own_column) in zip(matrices, entries, strict=True):
            chance, column = chance * own_chance, column * matrix.shape[1] + own_column
        data[..., place], indices[..., place] = chance, column
    rows = csr(data.ravel(), indices.ravel(), np.arange(0, data.size + 1, width), columns)
    rows.eliminate_zeros()
    return rows


def _places(matrix: Sparse, rows: Array) -> list[tuple[Array, Array]]:
    """Return some rows' first entries and their columns, then the second; 0 where none is."""
    starts, lengths = matrix.indptr[:-1][rows], np.diff(matrix.indptr)[rows]
    return [
        (
            matrix.data.take(starts + k, mode="clip") * (k < lengths),
            matrix.indices.take(starts + k, mode="clip"),
        )
        for k in range(max(int(lengths.max()), 1))
    ]


def _require(entries: float) -> None:
    if entries > _PIECE:
        require_memory(_BYTES_PER_ENTRY * entries, f"a matrix of {entries:.3g} entries")
