"""The values of a shock at which one side of a comparison passes the other."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from fishmdp.model.noise.laws import Law
from fishmdp.support.types import Array

Gap = Callable[[Array, Array], Array]  # left side less right, at rows and values that broadcast

_SHARES = np.union1d(special.ndtr(np.linspace(-6, 6, 24)), np.linspace(0, 1, 42)[1:-1])
_BISECTIONS = 50
_TRISECTIONS = 50


def crossings(gap: Gap, size: int, law: Law) -> tuple[Array, Array]:
    """Return the row and the value of each change in the gap's sign, in no order."""
    low, high = law.range
    probes = np.concatenate([[low], law.quantile(_SHARES), [high]])
    gaps = np.broadcast_to(gap(np.arange(size)[:, None], probes), (size, len(probes)))
    signs = _sign(gaps)
    rows, at = np.nonzero(signs[:, 1:] != signs[:, :-1])
    left, right, side = probes[at], probes[at + 1], signs[rows, at]

    # A gap such as abs(u - 0.6) - 0.001 can dip through 0 and back between two probes.
    sizes, alike = (
        np.abs(gaps),
        (signs[:, :-2] == signs[:, 1:-1]) & (signs[:, 1:-1] == signs[:, 2:]),
    )
    dips, at = np.nonzero(
        alike & (sizes[:, 1:-1] < sizes[:, :-2]) & (sizes[:, 1:-1] <= sizes[:, 2:])
    )
    if len(dips):
        outer = signs[dips, at]
        bottom = _lowest(lambda values: outer * gap(dips, values), probes[at], probes[at + 2])
        inner = _sign(gap(dips, bottom))
        dips, at, bottom, outer, inner = (
            a[inner != outer] for a in (dips, at, bottom, outer, inner)
        )
        rows, side = np.concatenate([rows, dips, dips]), np.concatenate([side, outer, inner])
        left = np.concatenate([left, probes[at], bottom])
        right = np.concatenate([right, bottom, probes[at + 2]])

    for _ in range(_BISECTIONS if len(rows) else 0):
        middle = (left + right) / 2
        before = _sign(gap(rows, middle)) == side
        left, right = np.where(before, middle, left), np.where(before, right, middle)
    return rows, right


def _sign(gaps: Array) -> Array:
    return np.where(np.isnan(gaps), 2, np.sign(gaps))


def _lowest(function: Callable[[Array], Array], left: Array, right: Array) -> Array:
    for _ in range(_TRISECTIONS):
        first, second = (2 * left + right) / 3, (left + 2 * right) / 3
        earlier = function(first) < function(second)
        left, right = np.where(earlier, left, first), np.where(earlier, second, right)
    return (left + right) / 2
