"""Exact grid weights for an outcome that is linear in one shock.

Linear interpolation gives a grid point the expectation of its hat function. That is the
difference, between the cells on either side, of the distribution function's mean over the cell,
and the mean follows from E[(g - y)+], which needs only `Law.below`. There are no nodes, so the
width of the noise against the cell does not matter.
"""

from __future__ import annotations

import numpy as np

from fishmdp.discretize.quadrature.pieces import Lines
from fishmdp.mdp.grids import MIDWAY, position
from fishmdp.mdp.transitions.sparse import csr
from fishmdp.model.noise.laws import lognormal_below
from fishmdp.support.types import Array, Sparse

_SNAP = 1e-11  # smaller weights are rounding, and must not open a path between states


def columns_reached(lines: Lines, grid: Array) -> tuple[Array, Array]:
    """Return the first grid point that each line can reach, and the number of such points."""
    least, most = _extremes(lines)
    first = np.minimum(position(grid, least).astype(np.intp), len(grid) - 2)
    last = np.maximum(np.ceil(position(grid, most)).astype(np.intp), first + 1)
    return first, last - first + 1


def linear_rows(lines: Lines, grid: Array, nearest: bool, slack: float) -> tuple[Sparse, Array]:
    """Return weights on the grid, and the probabilities below and above it by more than `slack`.

    There is a row for each line, given that the shock is within that line's piece.
    """
    first, lengths = columns_reached(lines, grid)
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    columns = np.arange(indptr[-1]) + np.repeat(first - indptr[:-1], lengths)

    # Entry i first gets the probability on all points up to its own.
    if nearest:
        middles = np.append(grid[:-1] + MIDWAY * np.diff(grid), grid[-1])
        through = _distribution(lines, middles[columns], lengths)[0]
    else:
        mass, shortfall = _distribution(lines, grid[columns], lengths)
        through = np.diff(shortfall, append=0) / np.diff(grid, append=np.inf)[columns]
        through[:-1] = np.minimum(np.maximum(through[:-1], mass[:-1]), mass[1:])
    through[through < _SNAP] = 0
    through[through > 1 - _SNAP] = 1
    through[indptr[1:] - 1] = 1
    weights = np.diff(through, prepend=0)
    weights[indptr[:-1]] = through[indptr[:-1]]
    matrix = csr(np.maximum(weights, 0), columns, indptr, len(grid))
    matrix.eliminate_zeros()

    edges = np.tile([grid[0] - slack, grid[-1] + slack], len(lengths))
    under, not_over = _distribution(lines, edges, 2)[0].reshape(-1, 2).T
    least, most = _extremes(lines)
    beyond = [np.where(least < edges[0], under, 0), np.where(most > edges[1], 1 - not_over, 0)]
    return matrix, np.column_stack(beyond)


def _extremes(lines: Lines) -> tuple[Array, Array]:
    shocks = [lines.pieces.low, lines.pieces.high]
    if lines.sigma is not None:
        shocks = [np.exp(lines.sigma * score) for score in shocks]
    ends = [lines.intercept + lines.slope * z for z in shocks]
    return np.minimum(*ends), np.maximum(*ends)


def _distribution(lines: Lines, levels: Array, lengths: Array | int) -> tuple[Array, Array]:
    """Return P(y <= g) and, up to a constant for each line, E[(g - y)+].

    Here y = a + b z on a piece, and `levels` holds a run of g for each line, of these `lengths`.
    """
    pieces, law = lines.pieces, lines.pieces.law
    slope = np.repeat(np.where(lines.slope == 0, 1e-300, lines.slope), lengths)
    gap = levels - np.repeat(lines.intercept, lengths)
    with np.errstate(over="ignore"):
        limit = gap / slope
    if lines.sigma is not None:
        mass, moment = lognormal_below(limit, 0, np.repeat(lines.sigma, lengths))
    elif pieces.is_whole:
        mass, moment = law.below(limit)
    else:
        low, high = pieces.limits
        mass, moment = law.below(np.clip(limit, np.repeat(low, lengths), np.repeat(high, lengths)))
        before = law.below(low)[0]
        chance = np.repeat(np.maximum(law.below(high)[0] - before, 1e-100), lengths)
        mass, moment = (mass - np.repeat(before, lengths)) / chance, moment / chance
    if (lines.slope < 0).any():
        falling = slope < 0
        mass, moment = np.where(falling, 1 - mass, mass), np.where(falling, -moment, moment)
    return mass, gap * mass - slope * moment
