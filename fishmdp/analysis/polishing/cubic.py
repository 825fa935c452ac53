"""A value function that is cubic where it is smooth, and linear across kinks and jumps.

In a cell of width h, at the share t of the way from point i to point j,

    V = (1 - t) v_i + t v_j - t (1 - t) h² / 6 · ((2 - t) M_i + (1 + t) M_j)

as in a spline, whose second derivatives solve A M = d for the second differences d. Here
M = θ (2 - A) d, one step towards that solution: of fourth order too, but local, so that a kink does
not ring through the grid. The damping θ is 1 where neighbouring d agree, and falls to 0 where they
do not. Each state adds its own cubic term to the multilinear interpolant; the mixed terms left out
are of fourth order. For a fixed θ, V is linear in v.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.mdp.grids import Grids, is_categorical, locate, shape_of
from fishmdp.mdp.transitions.sparse import csr, row_product
from fishmdp.support.types import Array, Sparse

Tables = Sequence[Array]  # at the grid's points: v, then M along each curved state

_STEEPEST = 3  # M over the least d near it: more follows a steep curve, less overshoots a kink
_FEWEST_POINTS = 5  # that give three second differences to compare


class Stencil(NamedTuple):
    """Weights on the points of some neighbouring states: on v, and on M of each curved one."""

    linear: Sparse
    curved: Mapping[str, Sparse]


class Cubic:
    """The interpolant on a model's grids."""

    def __init__(self, grids: Grids) -> None:
        self.grids, self.shape = grids, shape_of(grids)
        self.curved = [
            name
            for name, grid in grids.items()
            if len(grid) >= _FEWEST_POINTS and not is_categorical(grid)
        ]
        self._second, self._spline = {}, {}
        for name in self.curved:
            second, spline = _second_derivatives(grids[name])
            self._second[name] = self._along(name, second)
            self._spline[name] = self._along(name, spline)

    def curvatures(self, value: Array) -> list[Sparse]:
        """Return for each curved state the matrix from v to M, damped to suit this value."""
        matrices = []
        for name in self.curved:
            axis, size = list(self.grids).index(name), len(self.grids[name])
            spline = self._spline[name] @ value
            second = (self._second[name] @ value).reshape(self.shape)
            centre, sign = np.clip(np.arange(size), 2, size - 3), np.sign(spline)
            least = np.min([sign * second.take(centre + i, axis).ravel() for i in (-1, 0, 1)], 0)
            with np.errstate(all="ignore"):
                damping = np.nan_to_num(np.clip(_STEEPEST * least / np.abs(spline), 0, 1))
            matrices.append(sparse.csr_array(sparse.diags_array(damping) @ self._spline[name]))
        return matrices

    def stencil(self, points: Mapping[str, Array], weights: Array) -> Stencil:
        """Return the weights of the mean over each row of points; past an edge V is constant."""
        rows, size = len(weights), math.prod(len(self.grids[name]) for name in points)
        corner = np.zeros((1, weights.size), dtype=np.int32 if size < 2**31 else np.intp)
        linear, curved = weights.reshape(1, -1), dict[str, Array]()

        def split(so_far: Array, lower: Array, upper: Array) -> Array:
            return np.concatenate([so_far * lower, so_far * upper])

        for name, values in points.items():
            grid = self.grids[name]
            lower, t = locate(grid, values.ravel())
            corner = corner * len(grid) + lower.astype(corner.dtype)
            corner = np.concatenate([corner, corner + 1])
            curved = {other: split(so_far, 1 - t, t) for other, so_far in curved.items()}
            if name in self.curved:
                sag = t * (t - 1) * (np.diff(grid) ** 2 / 6)[lower]
                curved[name] = split(linear, sag * (2 - t), sag * (1 + t))
            linear = split(linear, 1 - t, t)
        columns = np.ravel(corner.T)
        starts = np.arange(rows + 1) * (len(columns) // rows)
        return Stencil(
            csr(np.ravel(linear.T), columns, starts, size),
            {name: csr(np.ravel(data.T), columns, starts, size) for name, data in curved.items()},
        )

    def mean(self, stencils: Sequence[Stencil], tables: Tables) -> Array:
        """Return the mean of V, given the stencils of independent groups of states, in order."""
        first, *others = stencils
        rows, size = first.linear.shape
        value, *seconds = (table.reshape(size, -1) for table in tables)
        waiting = dict(zip(self.curved, seconds, strict=True))
        for stencil in (first, *map(_row_by_row, others)):
            size = stencil.linear.shape[1]
            value = stencil.linear @ value.reshape(size, -1)
            for name, weights in stencil.curved.items():
                value += weights @ waiting.pop(name).reshape(size, -1)
            waiting = {n: stencil.linear @ m.reshape(size, -1) for n, m in waiting.items()}
        return value.reshape(rows)

    def matrices(self, stencils: Sequence[Stencil]) -> list[Sparse]:
        """Return the same mean as one matrix for each of the tables."""
        return [
            row_product([_summed(stencil.curved.get(name, stencil.linear)) for stencil in stencils])
            for name in ("", *self.curved)
        ]

    def _along(self, name: str, matrix: Sparse) -> Sparse:
        axis = list(self.grids).index(name)
        before = sparse.eye_array(math.prod(self.shape[:axis]))
        after = sparse.eye_array(math.prod(self.shape[axis + 1 :]))
        return sparse.kron(sparse.kron(before, matrix, "csr"), after, "csr")


def _second_derivatives(grid: Array) -> tuple[Sparse, Sparse]:
    """Return the matrices from v to d and to the undamped M; both run straight on to the ends."""
    size, steps = len(grid), np.diff(grid)
    below, above = steps[:-1], steps[1:]
    span = below + above

    def band(*diagonals: Array) -> Sparse:
        return sparse.diags_array(diagonals, offsets=(0, 1, 2), shape=(size - 2, size)).tocsr()

    extend = sparse.eye_array(size, size - 2, k=-1).tolil()
    first, last = steps[0] / steps[1], steps[-1] / steps[-2]
    extend[0, [0, 1]], extend[-1, [-1, -2]] = [1 + first, -first], [1 + last, -last]
    second = extend.tocsr() @ band(2 / (below * span), -2 / (below * above), 2 / (above * span))
    step = band(-below / (3 * span), np.full(size - 2, 4 / 3), -above / (3 * span))
    return second, extend.tocsr() @ step @ second


def _row_by_row(stencil: Stencil) -> Stencil:
    """Return the stencil for tables of which each row has its own copy."""
    linear = stencil.linear
    rows, size = linear.shape
    columns = linear.indices + np.repeat(np.arange(rows) * size, np.diff(linear.indptr))

    def moved(matrix: Sparse) -> Sparse:
        return csr(matrix.data, columns, linear.indptr, rows * size)

    return Stencil(moved(linear), {name: moved(m) for name, m in stencil.curved.items()})


def _summed(matrix: Sparse) -> Sparse:
    """Return a copy with each entry once and no zeros; a product does that without a sort."""
    return matrix @ sparse.eye_array(matrix.shape[1], format="csr")
