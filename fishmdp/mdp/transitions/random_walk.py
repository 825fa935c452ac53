"""A chain that only steps to the neighbouring points of a grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.sparse import csr
from fishmdp.support.types import Array, Sparse


def neighbour_differences(table: Array) -> list[Array]:
    """Return, for each axis, the change in a table up and down it, 2 x the table's shape."""
    differences = [np.zeros((2, *table.shape)) for _ in table.shape]
    for axis, change in enumerate(differences):
        up, down, along = (array.swapaxes(0, axis) for array in (*change, table))
        np.subtract(along[1:], along[:-1], out=up[:-1])
        np.negative(up[:-1], out=down[1:])
    return differences


class Walk(Chain):
    """`moves` holds, axes x 2 x the grid's shape, the chances up and down; the rest is to stay.

    No move may leave the grid. The matrix is formed only if it is asked for.
    """

    def __init__(self, moves: Array) -> None:
        self.moves, self.stages = moves, ()
        self.shape = moves.shape[2:]

    def apply(self, value: Array) -> Array:
        return self._diagonals @ value

    def expected_change(self, value: Array) -> Array:
        """Return ``(P - I) value`` from differences, so that tiny chances keep their digits."""
        differences = neighbour_differences(value.reshape(self.shape))
        return (self.moves * differences).sum(axis=(0, 1)).ravel()

    @cached_property
    def generator(self) -> Sparse:
        """``P - I``, with a diagonal that is summed from the moves for the same reason."""
        moving = self.lead - sparse.diags_array(self.lead.diagonal())
        return sparse.csr_array(moving - sparse.diags_array(self.moves.sum(axis=(0, 1)).ravel()))

    @cached_property
    def lead(self) -> Sparse:  # type: ignore[override]
        """The matrix."""
        size, rows = math.prod(self.shape), self._by_offset()
        chances = np.column_stack([chance for _, chance in rows])
        targets = np.arange(size)[:, None] + [offset for offset, _ in rows]
        used = chances > 0
        return csr(chances[used], targets[used], np.append(0, used.sum(axis=1).cumsum()), size)

    @cached_property
    def _diagonals(self) -> sparse.dia_array:
        size, rows = math.prod(self.shape), self._by_offset()
        data = np.zeros((len(rows), size))
        for diagonal, (offset, chance) in zip(data, rows, strict=True):  # SciPy goes by column
            start, stop = max(offset, 0), size + min(offset, 0)
            diagonal[start:stop] = chance[start - offset : stop - offset]
        return sparse.dia_array((data, [offset for offset, _ in rows]), (size, size))

    def _by_offset(self) -> Sequence[tuple[int, Array]]:
        """Return each change in the state's number, ascending, with its chance in each state."""
        moves = self.moves.reshape(len(self.shape), 2, -1)
        rows = {0: np.maximum(1 - moves.sum(axis=(0, 1)), 0)}
        for axis, (up, down) in enumerate(moves):
            if self.shape[axis] > 1:
                stride = math.prod(self.shape[axis + 1 :])
                rows[stride], rows[-stride] = up, down
        return sorted(rows.items())
