"""The expected interpolation weights of next states: the rows of a transition matrix."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.discretize.quadrature.linear_shock import columns_reached, linear_rows
from fishmdp.discretize.quadrature.pieces import Lines
from fishmdp.discretize.quadrature.quantity import NUMBERS, Quantity
from fishmdp.mdp.grids import MIDWAY, is_categorical, locate
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.mdp.transitions.sparse import csr, from_dense, multiply, stack, take_rows
from fishmdp.support.limits import require_memory
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array, Sparse

FEWER_POINTS = "use fewer grid points"

_BYTES_PER_ENTRY = 32  # in its piece, stacked, and perhaps put in order
_SLACK = 1e-9  # of a grid's width: past the edge by less is rounding
_TOLERANCE = 5e-4  # in a cumulative probability; what is left is then a third of that or less
_RAGGED = 0.05  # the like in a single probability, as a share of the row's largest
_MOSTLY_EMPTY = 24  # cells of a dense table for each entry, from which sorting is quicker


class Rows(NamedTuple):
    """Weights on a grid. A row whose outcome is NaN or infinite is empty."""

    matrix: Sparse
    beyond: Sparse  # probability moved onto the lower and the upper edge of each axis
    error: Array  # in the cumulative probabilities of a row that did not settle

    @property
    def undefined(self) -> Array:
        """Which rows are empty."""
        return np.diff(self.matrix.indptr) == 0

    def emptied(self, undefined: Array) -> Rows:
        """Return the rows, with some made empty in place."""
        if undefined.any():
            for matrix in (self.matrix, self.beyond):
                matrix.data[np.repeat(undefined, np.diff(matrix.indptr))] = 0
                matrix.eliminate_zeros()
        return self


@dataclass(frozen=True)
class GridWeights(Quantity[Rows]):
    """The weights that put the formulas' values on their `grids`, in C order of those."""

    grids: Sequence[Array]
    nearest: bool
    label: str
    remedy: str = FEWER_POINTS  # for a matrix that is too large

    @property
    def takes_lines(self) -> bool:
        return len(self.grids) == 1 and not is_categorical(self.grids[0])

    @property
    def takes_lognormals(self) -> bool:
        return self.takes_lines

    def require(self, entries: float) -> None:
        """Refuse a matrix that would not fit in memory."""
        require_memory(_BYTES_PER_ENTRY * entries, f"the matrix of {self.label}", self.remedy)

    def at_nodes(self, outcomes: Sequence[Array], weights: Array) -> Rows:
        size = len(outcomes[0])
        undefined = ~np.logical_and.reduce([np.isfinite(y).all(axis=1) for y in outcomes])
        if undefined.any():
            outcomes = [np.where(undefined[:, None], 0, y) for y in outcomes]
        beyond = np.zeros((size, len(outcomes), 2))
        for axis, (grid, y) in enumerate(zip(self.grids, outcomes, strict=True)):
            slack = _SLACK * np.ptp(grid)
            for side, outside in enumerate([y < grid[0] - slack, y > grid[-1] + slack]):
                if outside.any():
                    beyond[:, axis, side] = (outside * weights).sum(axis=1)
        rows = Rows(
            self._sum(outcomes, weights), from_dense(beyond.reshape(size, -1)), np.zeros(size)
        )
        return rows.emptied(undefined)

    def on_lines(self, lines: Lines) -> Rows:
        (grid,) = self.grids
        undefined = ~np.isfinite(lines.intercept + lines.slope)
        if undefined.any():
            intercept, slope = np.where(undefined, 0, [lines.intercept, lines.slope])
            lines = lines._replace(intercept=intercept, slope=slope)
        entries = columns_reached(lines, grid)[1].sum()
        self.require(entries)

        def work(span: slice) -> Rows:
            matrix, beyond = linear_rows(
                lines.take(span), grid, self.nearest, _SLACK * np.ptp(grid)
            )
            return Rows(matrix, from_dense(beyond), np.zeros(len(beyond))).emptied(undefined[span])

        size = len(undefined)
        return self.stack(in_parallel(work, spans(size, NUMBERS * size / entries)))

    def mix(self, weights: Sparse, cases: Rows) -> Rows:
        error = weights @ cases.error if cases.error.any() else np.zeros(weights.shape[0])
        if cases.beyond.nnz:
            beyond = weights @ cases.beyond
        else:
            beyond = sparse.csr_array((weights.shape[0], cases.beyond.shape[1]))
        if (np.diff(cases.matrix.indptr) == 1).all():  # as for counts: only the columns change
            columns = cases.matrix.indices.take(weights.indices)
            matrix = csr(weights.data, columns, weights.indptr, cases.matrix.shape[1])
            matrix.sum_duplicates()
            return Rows(matrix, beyond, error)
        matrix = multiply(weights, cases.matrix)
        matrix.sort_indices()
        return Rows(matrix, beyond, error).emptied(weights @ cases.undefined > 0)

    def blend(self, first: Rows, second: Rows, share: float) -> Rows:
        mixed = Rows(*((1 - share) * a + share * b for a, b in zip(first, second, strict=True)))
        return mixed.emptied(first.undefined | second.undefined)

    def move(self, before: Rows, after: Rows) -> Array:
        """Return each row's largest move in a cumulative probability, along any one axis.

        Single probabilities count too, against the row's largest, or else a wide row on a fine
        grid could settle as a comb.
        """
        largest = np.zeros(len(before.error))
        for old, new in zip(self._margins(before.matrix), self._margins(after.matrix), strict=True):
            cumulative = np.abs((new - old).cumsum(axis=1)).max(axis=1)
            single = np.abs(new - old).max(axis=1) / np.maximum(new.max(axis=1), 1e-300)
            largest = np.max([largest, cumulative, single * _TOLERANCE / _RAGGED], axis=0)
        return np.where(before.undefined | after.undefined, 0, largest)

    def tolerance(self, nodes: int) -> float:
        return _TOLERANCE / 2 if self.nearest else _TOLERANCE  # steps settle more slowly than hats

    def with_error(self, result: Rows, error: Array) -> Rows:
        return result._replace(error=result.error + error)

    def take(self, result: Rows, rows: Array) -> Rows:
        matrix, beyond, error = result
        return Rows(take_rows(matrix, rows), take_rows(beyond, rows), error[rows])

    def stack(self, results: Sequence[Rows]) -> Rows:
        matrices, beyond, errors = zip(*results, strict=True)
        return Rows(stack(matrices), stack(beyond), np.concatenate(errors))

    def _sum(self, outcomes: Sequence[Array], weights: Array) -> Sparse:
        """Return each row's weighted sum of the interpolation weights at its nodes."""
        size, nodes = outcomes[0].shape
        if nodes > 2:
            located = [locate(grid, y) for grid, y in zip(self.grids, outcomes, strict=True)]
            if self.nearest:
                located = [(lower, 1.0 * (share > MIDWAY)) for lower, share in located]
            widths = [int(np.ptp(lower, axis=1).max()) + 2 for lower, _ in located]
            if math.prod(widths) <= _MOSTLY_EMPTY * nodes:
                return self._sum_in_table(located, widths, weights)
        matrix = interpolation_weights(self.grids, [y.ravel() for y in outcomes], self.nearest)
        if nodes == 1:
            return matrix
        matrix.data *= np.repeat(np.tile(weights, size), np.diff(matrix.indptr))
        merged = csr(matrix.data, matrix.indices, matrix.indptr[::nodes].copy(), matrix.shape[1])
        merged.sum_duplicates()
        return _normalised(merged)

    def _sum_in_table(
        self, located: Sequence[tuple[Array, Array]], widths: Sequence[int], weights: Array
    ) -> Sparse:
        """Add up in a dense table that has, for each row, a window of `widths` on the grids."""
        size = len(located[0][0])
        starts = [lower.min(axis=1) for lower, _ in located]
        cell = np.arange(size)[:, None]
        for (lower, _), start, width in zip(located, starts, widths, strict=True):
            cell = lower + (cell * width - start[:, None])
        table = np.zeros(size * math.prod(widths))
        sides = [(1 - share, share) for _, share in located]
        for corner in itertools.product((0, 1), repeat=len(widths)):
            part = math.prod(
                (side[up] for side, up in zip(sides, corner, strict=True)), start=weights
            )
            sums = np.bincount(cell.ravel(), part.ravel())
            offset = np.ravel_multi_index(corner, widths)
            table[offset : offset + len(sums)] += sums
        window = from_dense(table.reshape(size, -1))
        lengths, shape = np.diff(window.indptr), [len(grid) for grid in self.grids]
        within: Any = np.ravel_multi_index(
            np.indices(widths).reshape(len(widths), -1), shape, "clip"
        )
        columns = within[window.indices] + np.repeat(np.ravel_multi_index(starts, shape), lengths)
        return _normalised(csr(window.data, columns, window.indptr, math.prod(shape)))

    def _margins(self, matrix: Sparse) -> list[Array]:
        """Return the dense rows of each target by itself."""
        size, shape = matrix.shape[0], [len(grid) for grid in self.grids]
        row = np.repeat(np.arange(size), np.diff(matrix.indptr))
        return [
            np.bincount(row * length + index, matrix.data, size * length).reshape(size, length)
            for length, index in zip(shape, np.unravel_index(matrix.indices, shape), strict=True)
        ]


def _normalised(matrix: Sparse) -> Sparse:
    """Return rows that sum to 1 despite the rounding of many terms."""
    totals = np.add.reduceat(matrix.data, matrix.indptr[:-1])
    matrix.data /= np.repeat(totals, np.diff(matrix.indptr))
    return matrix
