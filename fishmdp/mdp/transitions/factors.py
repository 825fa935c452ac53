"""The matrices that transitions are products of."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fishmdp.mdp.transitions.sparse import csr, multiply, one_hot, row_block, row_product, take_rows
from fishmdp.support.limits import limit
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array, Sparse

BLOCK = 60_000  # numbers per block of work: a few such arrays fit in one core's cache
_WORTH_THREADS = 5e6  # multiply-adds, which BLAS does in the time that a thread takes to wake
_SPARSEST_DENSE = 12  # cells per non-zero up to which BLAS beats a sparse product
_DENSE_SHARE = 1 / 32  # of the memory limit, that one factor's dense copy may take


class Edge(NamedTuple):
    """One end of one variable's grid."""

    name: str
    side: str  # "lower" or "upper"
    bound: float

    @classmethod
    def both(cls, name: str, grid: Array) -> tuple[Edge, Edge]:
        """Return the lower and the upper edge of a grid."""
        return cls(name, "lower", float(grid[0])), cls(name, "upper", float(grid[-1]))


BeyondGrid = Mapping[Edge, Array]  # for each row, the probability that was moved onto an edge


class Factor:
    """A sparse matrix that multiplies in blocks of rows, on all threads."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix = matrix

    def __reduce__(self) -> tuple[type, tuple[Sparse]]:
        return Factor, (self.matrix,)

    def apply(self, values: Array) -> Array:
        """Return ``matrix @ values`` for a vector or a matrix of values."""
        if values.ndim == 1 and self.matrix.nnz <= 3 * BLOCK:
            return self._small @ values
        if values.ndim == 1 or self._dense_blocks is None:
            values = np.ascontiguousarray(values)
            parts = in_parallel(lambda block: block @ values, self._sparse_blocks)
            return parts[0] if len(parts) == 1 else np.concatenate(parts)
        result = np.empty((self.matrix.shape[0], values.shape[1]))

        def fill(block: tuple[slice, slice, Array]) -> None:
            rows, columns, dense = block
            np.matmul(dense, values[columns], out=result[rows])

        if self.matrix.nnz * values.shape[1] >= _WORTH_THREADS:
            in_parallel(fill, self._dense_blocks)
        else:
            for block in self._dense_blocks:
                fill(block)
        return result

    @cached_property
    def _small(self) -> Array | Sparse:
        dense = self.matrix.nnz * _SPARSEST_DENSE >= 3 * math.prod(self.matrix.shape)
        return self.matrix.toarray() if dense else self.matrix

    @cached_property
    def _sparse_blocks(self) -> list[Sparse]:
        rows = self.matrix.shape[0]
        size = rows * 3 * BLOCK / max(self.matrix.nnz, 1)
        return [row_block(self.matrix, span) for span in spans(rows, size)]

    @cached_property
    def _dense_blocks(self) -> list[tuple[slice, slice, Array]] | None:
        """Blocks of rows cut to the columns they use, which skips the zeros of a band."""
        rows = self.matrix.shape[0]
        cuts = []
        for span in spans(rows, max(32, rows / 16)):
            block = row_block(self.matrix, span)
            used = block.indices if block.nnz else np.zeros(1, dtype=int)
            cuts.append((span, int(used.min()), int(used.max()) + 1, block))
        cells = sum(block.shape[0] * (stop - start) for _, start, stop, block in cuts)
        if cells > _SPARSEST_DENSE * self.matrix.nnz:
            return None
        if cells > BLOCK and 8 * cells > _DENSE_SHARE * limit("memory"):
            return None  # the copy only saves time, so no estimate of memory counts it
        return [
            (
                span,
                slice(start, stop),
                csr(b.data, b.indices - start, b.indptr, stop - start).toarray(),
            )
            for span, start, stop, b in cuts
        ]


class Kronecker:
    """A Kronecker product that is never formed; a whole number stands for an identity."""

    def __init__(
        self, parts: Sequence[Sparse | int], beyond_grid: BeyondGrid | None = None
    ) -> None:
        self.factors = [None if isinstance(part, int) else Factor(part) for part in parts]
        self.heights = [part if isinstance(part, int) else part.shape[0] for part in parts]
        self.widths = [part if isinstance(part, int) else part.shape[1] for part in parts]
        self.shape = (math.prod(self.heights), math.prod(self.widths))
        self.beyond_grid = beyond_grid or {}

    @property
    def entries(self) -> int:
        """The number of non-zeros that the factors hold."""
        return sum(f.matrix.nnz for f in self.factors if f is not None)

    @property
    def row_size(self) -> float:
        """The mean number of non-zeros in a row."""
        return math.prod(f.matrix.nnz / f.matrix.shape[0] for f in self.factors if f is not None)

    def apply(self, values: Array) -> Array:
        """Return ``product @ values`` for a vector or a matrix of values."""
        if len(self.factors) == 1 and self.factors[0] is not None:
            return self.factors[0].apply(values)
        tensor = values.reshape(*self.widths, -1)
        # Factors that expand the tensor go last, so that the others work on less.
        for axis in np.argsort(np.divide(self.heights, self.widths)):
            if (factor := self.factors[axis]) is not None:
                moved = tensor.swapaxes(0, axis)
                product = factor.apply(moved.reshape(len(moved), -1))
                tensor = product.reshape(-1, *moved.shape[1:]).swapaxes(0, axis)
        return tensor.reshape(self.shape[0], *values.shape[1:])

    def transposed(self) -> Kronecker:
        """Return the transpose, which is the product of the factors' transposes."""
        sides = zip(self.factors, self.widths, strict=True)
        return Kronecker([width if f is None else f.matrix.T.tocsr() for f, width in sides])

    def rows(self, index: Array) -> Sparse:
        """Return these rows of the product."""
        along = np.unravel_index(index, self.heights)
        return row_product(
            [
                one_hot(picks, width) if factor is None else take_rows(factor.matrix, picks)
                for factor, picks, width in zip(self.factors, along, self.widths, strict=True)
            ]
        )

    def cut_to(self, weights: Sparse) -> tuple[Sparse, Kronecker]:
        """Return the same ``weights @ product`` without the factors' rows that it does not use."""
        used = np.zeros(self.heights, dtype=bool)
        used.ravel()[weights.indices] = True
        parts: list[Sparse | int] = []
        kept = np.ones(self.heights, dtype=bool)
        for axis, factor in enumerate(self.factors):
            if factor is None:
                parts.append(self.heights[axis])
                continue
            rows = used.swapaxes(0, axis).reshape(self.heights[axis], -1).any(axis=1)
            parts.append(take_rows(factor.matrix, np.flatnonzero(rows)))
            kept.swapaxes(0, axis)[~rows] = False
        smaller = Kronecker(parts)
        number = np.empty(self.shape[0], dtype=weights.indices.dtype)
        number[kept.ravel()] = np.arange(smaller.shape[0])
        columns = number.take(weights.indices)
        return csr(weights.data, columns, weights.indptr, smaller.shape[0]), smaller

    def weigh(self, weights: Sparse) -> Sparse:
        """Return ``weights @ product``, forming only the rows in use; entries may repeat."""
        if len(self.factors) == 1 and self.factors[0] is not None:
            return multiply(weights, self.factors[0].matrix)
        if weights.nnz < self.shape[0]:  # few rows are used twice, so do not look for them
            rows = self.rows(weights.indices)
            rows.data *= np.repeat(weights.data, np.diff(rows.indptr))
            return csr(rows.data, rows.indices, rows.indptr[weights.indptr], self.shape[1])
        used, columns = np.unique(weights.indices, return_inverse=True)
        return multiply(csr(weights.data, columns, weights.indptr, len(used)), self.rows(used))
