"""Many small packing problems, by a simplex method that pivots them all in step.

For each target b: maximise ``w . gains`` over ``w >= 0`` with ``w @ nodes <= b``. The targets share
their nodes, so pricing is one matrix product for a whole batch. The simplex method only proposes
weights: `fitted` then scales them until they fit, so its rounding cannot harm a bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.mdp.transitions.sparse import csr
from fishmdp.solvers.pomdp.bounds.relaxation import Stop
from fishmdp.support.limits import limit
from fishmdp.support.types import Array, Sparse

_NEGLIGIBLE = 1e-6  # share of a target under which a point is left to its corner, to save a row
_BATCH = 60_000  # targets x points at once: more save Python's time, fewer stay in the cache
_MOST_TARGETS = 2000  # in a batch, which limits the table of prices
_MOST_POINTS = 1000  # of a target: past this one problem takes seconds, and it gets no weights
_PIVOTS = 4  # for each row, after which the weights are taken as they are
_MOST_PIVOTS = 400
_SPARE = 16  # pivots that there is room for before the bases are copied
_LEAST_PIVOT = 1e-5  # smaller ones may be rounding, as the inverses are in single precision
_BARRED = 1e20  # the price of a point that the target lacks


class Goals(NamedTuple):
    """For each target: its row of the gains, the total that is enough, and a gain to ignore."""

    row: Array
    enough: Array
    tol: Array


def pack(targets: Sparse, nodes: Sparse, gains: Array, goals: Goals, stop: Stop) -> Sparse:
    """Return weights on `nodes` that fit under each of `targets`; rows of both sum to 1.

    Targets not reached before `stop()` get no weights.
    """
    targets = targets.copy()
    targets.data[targets.data < _NEGLIGIBLE] = 0
    targets.eliminate_zeros()
    targets.sort_indices()
    found = [(np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp))]
    useful = gains.max(axis=0) > 0
    unit = np.abs(gains).max(initial=0) or 1.0  # rewards of any size must suit single precision
    gains, goals = gains / unit, Goals(goals.row, goals.enough / unit, goals.tol / unit)
    for rows, points in _batches(targets):
        if stop():
            break
        outside = np.ones(nodes.shape[1])
        outside[points] = 0
        inside = np.flatnonzero(useful & (nodes @ outside == 0))
        if not len(inside):
            continue
        room, shapes = targets[rows][:, points].toarray(), nodes[inside][:, points].toarray()
        own = Goals(*(part[rows] for part in goals))
        with np.errstate(all="ignore"):  # `fitted` mends whatever comes of it
            basis, weights = _simplex(room, shapes, gains[:, inside], own, stop)
        weights[basis >= len(inside)] = 0  # slack
        basis = np.minimum(basis, len(inside) - 1)
        weights = fitted(weights, basis, shapes, room)
        target, place = np.nonzero(weights)
        found.append((weights[target, place], rows[target], inside[basis[target, place]]))
    data, target, node = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((data, (target, node)), shape=(targets.shape[0], nodes.shape[0]))


def fitted(weights: Array, picks: Array, shapes: Array, room: Array) -> Array:
    """Shrink each row of `weights`, which are on ``shapes[picks]``, until it fits under `room`."""
    weights = np.where(np.isfinite(weights) & (weights > 0), weights, 0)
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    used = csr(weights.ravel(), picks.ravel(), starts, len(shapes)) @ shapes
    share = np.divide(room, used, out=np.ones_like(room), where=used > room)
    return weights * (share.min(axis=1, keepdims=True) * (1 - 1e-13))


def _batches(targets: Sparse) -> Iterator[tuple[Array, Array]]:
    """Yield groups of targets on nearly the same points, with those points."""
    sizes = np.diff(targets.indptr)
    solved = np.flatnonzero((sizes > 1) & (sizes <= _MOST_POINTS))  # one point is its own corner
    if not len(solved):
        return
    ends = np.zeros((len(sizes), 2), np.intp)
    ends[solved] = targets.indices[targets.indptr[solved[:, None] + [0, 1]] - [0, 1]]
    pending, most = [solved], min(_BATCH, limit("memory") / 4000)
    while pending:
        rows = pending.pop()
        if len(rows) <= _MOST_TARGETS:
            points = np.flatnonzero(np.bincount(targets[rows].indices))
            if len(rows) == 1 or len(rows) * len(points) <= most:
                yield rows, points
                continue
        varied = ends[rows, np.ptp(ends[rows], axis=0).argmax()]
        pending += np.array_split(rows[np.argsort(varied, kind="stable")], 2)


def _simplex(
    room: Array, shapes: Array, gains: Array, goals: Goals, stop: Stop
) -> tuple[Array, Array]:
    """Return each target's basic columns and their weights; slacks come after the `shapes`."""
    count, size = room.shape
    rows, row = np.unique(goals.row, return_inverse=True)
    columns = np.vstack([shapes, np.eye(size)]).astype(np.float32)
    # Each target picks its row of the gains by further, fixed duals.
    pricing = np.vstack([-columns.T, np.pad(gains[rows], [(0, 0), (0, size)])]).astype(np.float32)
    duals = np.hstack([np.where(room > 0, 0, _BARRED), np.eye(len(rows))[row]]).astype(np.float32)
    bases = _Bases(room, len(shapes))
    total, live = np.zeros(count), np.arange(count)
    basic, weights = np.empty_like(bases.basic), np.empty_like(room)
    for _ in range(min(_PIVOTS * size, _MOST_PIVOTS)):
        reduced = duals @ pricing
        entering = reduced.argmax(axis=1)
        profit = reduced[np.arange(len(live)), entering]
        going = (profit > goals.tol[live]) & (total < goals.enough[live])
        if not (left := np.count_nonzero(going)) or stop():
            break
        if left < 0.8 * len(live):  # dropping the finished ones costs about a pivot
            basic[live], weights[live] = bases.basic, bases.weights
            live, entering, profit, total = (a[going] for a in (live, entering, profit, total))
            duals = duals[going]
            bases.keep(going)
        step, row = bases.pivot(entering, columns[entering], profit > 0)
        duals[:, :size] += profit[:, None] * row
        total += profit * step
    basic[live], weights[live] = bases.basic, bases.weights
    return basic, weights


class _Bases:
    """A basis for each target, starting from the slacks.

    Its inverse is ``I - left.T @ right``, with a row in each for every pivot so far. Most problems
    take fewer pivots than they have points, so this costs less than the matrix would.
    """

    def __init__(self, room: Array, first_slack: int) -> None:
        count, size = room.shape
        self.basic = np.tile(first_slack + np.arange(size), (count, 1))
        self.weights = room.copy()
        self._pivots, self._factors = 0, np.empty((2, count, _SPARE, size), np.float32)

    def keep(self, kept: Array | slice) -> None:
        """Drop the other targets, and make room for more pivots."""
        self.basic, self.weights = self.basic[kept], self.weights[kept]
        count, size = self.weights.shape
        factors = np.empty((2, count, self._pivots + _SPARE, size), np.float32)
        factors[:, :, : self._pivots] = self._factors[:, kept, : self._pivots]
        self._factors = factors

    def pivot(self, entering: Array, column: Array, wanted: Array) -> tuple[Array, Array]:
        """Bring a column into each `wanted` basis; return its weight and its row of the inverse."""
        if self._pivots == self._factors.shape[2]:
            self.keep(slice(None))
        left, right = self._factors[:, :, : self._pivots]
        each = np.arange(len(wanted))
        direction = column - ((right @ column[:, :, None]).mT @ left)[:, 0]
        ratios = np.where(direction > _LEAST_PIVOT, self.weights / direction, np.inf)
        leaving = ratios.argmin(axis=1)
        moves = wanted & np.isfinite(ratios[each, leaving])
        step = np.where(moves, ratios[each, leaving], 0)
        row = -(left[each, :, leaving][:, None] @ right)[:, 0]
        row[each, leaving] += 1
        row /= np.where(moves, direction[each, leaving], np.inf)[:, None]
        direction[each, leaving] -= 1
        self._factors[0, :, self._pivots], self._factors[1, :, self._pivots] = direction, row
        self._pivots += 1
        self.weights -= direction * step[:, None]
        np.maximum(self.weights, 0, out=self.weights)
        places = each[moves], leaving[moves]
        self.basic[places], self.weights[places] = entering[moves], step[moves]
        return step, row
