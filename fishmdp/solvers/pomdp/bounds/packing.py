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
from fishmdp.support.types import Array, Sparse

_NEGLIGIBLE = 1e-6  # share of a target under which a point is left to its corner, to save a row
_BATCH = 400_000  # numbers in a batch's inverses: more save Python's time, fewer stay in the cache
_MOST_TARGETS = 2000  # in a batch, which limits the table of prices
_MOST_POINTS = 1000  # of a target: past this one problem takes seconds, and it gets no weights
_PIVOTS = 4  # for each row, after which the weights are taken as they are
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
        with np.errstate(over="ignore", invalid="ignore"):  # `fitted` mends whatever comes of it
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
    pending = [solved]
    while pending:
        rows = pending.pop()
        if len(rows) <= _MOST_TARGETS:
            points = np.flatnonzero(np.bincount(targets[rows].indices))
            if len(rows) == 1 or len(rows) * len(points) ** 2 <= _BATCH:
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
    columns = np.hstack([shapes.T, np.eye(size)]).astype(np.float32)
    # Each target picks its row of the gains by further, fixed duals.
    pricing = np.vstack([-columns, np.pad(gains[rows], [(0, 0), (0, size)])]).astype(np.float32)
    duals = np.hstack([np.where(room > 0, 0, _BARRED), np.eye(len(rows))[row]]).astype(np.float32)
    # These have the targets along their last axis, where NumPy is fastest.
    inverse = np.repeat(np.eye(size, dtype=np.float32)[:, :, None], count, axis=2)
    basis = np.repeat(len(shapes) + np.arange(size)[:, None], count, axis=1)
    weights, total, live = room.T.copy(), np.zeros(count), np.arange(count)
    all_bases, all_weights = np.empty_like(basis), np.empty_like(weights)
    for _ in range(_PIVOTS * size):
        reduced = duals @ pricing
        entering = reduced.argmax(axis=1)
        profit = reduced[np.arange(len(live)), entering]
        going = (profit > goals.tol[live]) & (total < goals.enough[live])
        if not going.any() or stop():
            break
        if going.mean() < 0.8:  # dropping the finished ones costs about a pivot
            all_bases[:, live], all_weights[:, live] = basis, weights
            live, entering, profit, total = (a[going] for a in (live, entering, profit, total))
            inverse, basis, weights = (a.compress(going, -1) for a in (inverse, basis, weights))
            duals = duals[going]
        leaving, step, row = _pivot(inverse, weights, columns.take(entering, axis=1), profit > 0)
        moved = np.flatnonzero(leaving >= 0)
        basis[leaving[moved], moved] = entering[moved]
        duals[:, :size] += profit[:, None] * row
        total += profit * step
    all_bases[:, live], all_weights[:, live] = basis, weights
    return all_bases.T.copy(), all_weights.T.copy()


def _pivot(
    inverse: Array, weights: Array, column: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """Bring a column into each `wanted` basis, updating `inverse` and `weights`.

    Return the row that it takes (-1 for none), its weight, and that row of the new inverse.
    """
    each = np.arange(len(wanted))
    direction = np.einsum("ijn,jn->in", inverse, column)
    ratios = np.full(weights.shape, np.inf)
    np.divide(weights, direction, out=ratios, where=direction > _LEAST_PIVOT)
    leaving = ratios.argmin(axis=0)
    moves = wanted & np.isfinite(ratios[leaving, each])
    step = np.where(moves, ratios[leaving, each], 0)
    row = inverse[leaving, :, each] / np.where(moves, direction[leaving, each], np.inf)[:, None]
    direction[leaving, each] -= 1
    inverse -= direction[:, None] * np.ascontiguousarray(row.T)
    weights -= direction * step
    weights[leaving[moves], each[moves]] = step[moves]
    np.maximum(weights, 0, out=weights)
    return np.where(moves, leaving, -1), step, row
