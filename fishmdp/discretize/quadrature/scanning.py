"""Finding where a function of one shock jumps or turns, from its values at close points.

Throughout, `points` and `values` have the shape (rows, scanned points), and `function` gives the
values of any rows at other points.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from fishmdp.model.noise.laws import SCORE, Law
from fishmdp.support.types import Array

Along = Callable[[Array, Array], Array]  # at rows and values of the shock, which broadcast

FINE, COARSE = 1024, 48  # equally likely points of a scan; FINE sets the rarest event seen
_BISECTIONS = 48
_TRISECTIONS = 30
_KEPT = 0.7  # of a change that half of its interval keeps: 1 at a jump, 0.5 on a slope
_ROUNDING = 1e-11  # of a value: a smaller change is none


@functools.lru_cache(maxsize=64)
def scan_points(law: Law, count: int) -> Array:
    """Return `count` equally likely values of a shock, and some far into each tail."""
    shares = (np.arange(count) + 0.38) / count  # off centre, so no symmetry hides a turn
    tail = special.ndtr(np.linspace(-SCORE, special.ndtri(0.2 / count), 10))
    return inside(law.quick_quantile(np.concatenate([tail, shares, 1 - tail[::-1]])), *law.range)


def inside(values: Array, low: Array | float, high: Array | float) -> Array:
    """Return values kept off the ends of their range, onto which rounding may have put them."""
    return np.clip(values, np.nextafter(low, np.inf), np.nextafter(high, -np.inf))


def jumps(function: Along, points: Array, values: Array) -> tuple[Array, Array, Array]:
    """Return the row of each jump, the number of the point before it, and its place.

    A step that is twice as large as one beside it is halved again and again, for as long as one
    half keeps most of it.
    """
    change = np.abs(np.diff(values))
    beside = np.empty_like(change)
    np.minimum(change[:, :-2], change[:, 2:], out=beside[:, 1:-1])
    beside[:, 0], beside[:, -1] = change[:, 1], change[:, -2]
    rows, step = np.nonzero(change > 2 * beside)
    real = change[rows, step] > _ROUNDING * np.abs(values[rows, step])
    return bisect(function, points, values, rows[real], step[real])


def bisect(
    function: Along, points: Array, values: Array, rows: Array, step: Array
) -> tuple[Array, Array, Array]:
    """Return those of the given steps that are jumps, as `jumps` does."""
    low, high = points[rows, step], points[rows, step + 1]
    left, right = values[rows, step], values[rows, step + 1]
    for _ in range(_BISECTIONS):
        if not len(rows):
            break
        middle = (low + high) / 2
        value, whole = function(rows, middle), np.abs(right - left)
        earlier = np.abs(value - left) >= np.abs(right - value)
        low, left = np.where(earlier, low, middle), np.where(earlier, left, value)
        high, right = np.where(earlier, middle, high), np.where(earlier, value, right)
        kept = np.abs(right - left) >= _KEPT * whole
        if not kept.all():
            rows, step, low, high, left, right = (
                array[kept] for array in (rows, step, low, high, left, right)
            )
    return rows, step, high


def turns(function: Along, points: Array, changes: Array, sizes: Array) -> tuple[Array, ...]:
    """Return the row of each peak or trough, the number of the point at it, and its place.

    `changes` are the steps from point to point, and `sizes` the magnitudes of the values that
    they start from.
    """
    rising, falling = changes > _ROUNDING * sizes, changes < -_ROUNDING * sizes
    (both,) = np.nonzero(rising.any(axis=1) & falling.any(axis=1))
    row, step = np.nonzero(rising[both] | falling[both])
    row = both[row]
    up = rising[row, step]
    (turn,) = np.nonzero((row[1:] == row[:-1]) & (up[1:] != up[:-1]))
    rows, at, sign = row[turn], step[turn + 1], np.where(up[turn], 1, -1)
    low, high = points[rows, at - 1], points[rows, at + 1]
    for _ in range(_TRISECTIONS if len(rows) else 0):
        first, second = (2 * low + high) / 3, (low + 2 * high) / 3
        earlier = sign * function(rows, first) > sign * function(rows, second)
        low, high = np.where(earlier, low, first), np.where(earlier, second, high)
    return rows, at, (low + high) / 2


def bounded(values: Array) -> Array:
    """Return values with huge numbers for those that are not finite, so that steps have sizes."""
    finite = np.isfinite(values).all()
    return values if finite else np.nan_to_num(values, nan=3e150, posinf=1e150, neginf=-1e150)
