"""Exact grid weights for an outcome that is linear in one shock.

Linear interpolation gives a grid point the expectation of its hat function. That is the
difference, between the cells on either side, of the distribution function's mean over the cell,
and the mean follows from E[(g - y)+], which needs only `Law.below`. There are no nodes, so the
width of the noise against the cell does not matter.
"""

from __future__ import annotations

import numpy as np

from fishmdp.mdp.grids import position
from fishmdp.mdp.transitions.sparse import csr
from fishmdp.model.noise.laws import Law
from fishmdp.support.types import Array, Sparse

_SNAP = 1e-11  # smaller weights are rounding, and must not open a path between states


def linear_rows(
    at_low: Array, at_high: Array, law: Law, grid: Array, nearest: bool, slack: float
) -> tuple[Sparse, Array]:
    """Return weights on the grid, and the probabilities below and above it by more than `slack`.

    `at_low` and `at_high` are each row's outcome at the two ends of ``law.range``.
    """
    low, high = law.range
    slope = (at_high - at_low) / (high - low)
    intercept = at_low - slope * low
    slope[slope == 0] = 1e-300
    least, most = np.minimum(at_low, at_high), np.maximum(at_low, at_high)
    first = np.minimum(position(grid, least).astype(np.intp), len(grid) - 2)
    last = np.maximum(np.ceil(position(grid, most)).astype(np.intp), first + 1)
    lengths = last - first + 1
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    columns = np.arange(indptr[-1]) + np.repeat(first - indptr[:-1], lengths)
    a, b = np.repeat(intercept, lengths), np.repeat(slope, lengths)

    # Entry i first gets the probability on all points up to its own.
    if nearest:
        middles = np.append((grid[1:] + grid[:-1]) / 2, grid[-1])
        through = _below(law, middles[columns] - a, b)[0]
    else:
        gap = grid[columns] - a
        mass, moment = _below(law, gap, b)
        shortfall = gap * mass - b * moment
        through = np.diff(shortfall, append=0) / np.diff(grid, append=np.inf)[columns]
        through[:-1] = np.minimum(np.maximum(through[:-1], mass[:-1]), mass[1:])
    through[through < _SNAP] = 0
    through[through > 1 - _SNAP] = 1
    through[indptr[1:] - 1] = 1
    weights = np.diff(through, prepend=0)
    weights[indptr[:-1]] = through[indptr[:-1]]
    matrix = csr(np.maximum(weights, 0), columns, indptr, len(grid))
    matrix.eliminate_zeros()

    bottom, top = grid[0] - slack, grid[-1] + slack
    under = np.where(least < bottom, _below(law, bottom - intercept, slope)[0], 0)
    over = np.where(most > top, 1 - _below(law, top - intercept, slope)[0], 0)
    return matrix, np.column_stack([under, over])


def _below(law: Law, limit: Array, slope: Array) -> tuple[Array, Array]:
    """Return P(slope z <= limit) and E[z; slope z <= limit]."""
    with np.errstate(over="ignore"):
        mass, moment = law.below(limit / slope)
    if (falling := slope < 0).any():
        whole = law.below(np.array(np.inf))[1]
        return np.where(falling, 1 - mass, mass), np.where(falling, whole - moment, moment)
    return mass, moment
