"""The edge of the region where a diffusion is absorbed, which no path can step over."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from fishmdp.model.formulas.ties import Reading
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array

Points = Mapping[str, Array]

NUDGE = 1e-6  # of a segment: clear of rounding, and too short to matter
_BISECTIONS = 52


def is_hidden(spec: Specification) -> bool:
    """Return whether the absorbing condition rests on a Python function."""
    return spec.absorbing is not None and any(
        formula.is_function for formula in spec.scope.behind([spec.absorbing])
    )


def read_barrier(spec: Specification, points: Points) -> tuple[Array, Array]:
    """Return which of some flat points are absorbed, and their gaps, gaps x points.

    The condition can change only where a gap changes sign. A gap is the left side of a comparison
    less its right; where those do not tell all, the condition itself is one more, as ±1/2. What
    ``abs`` takes counts too, as a narrow band lies around its change of sign.
    """
    assert spec.absorbing is not None
    reading, count = Reading(spec.scope, points), len(next(iter(points.values())))
    inside = np.full(count, reading.value(spec.absorbing) != 0)
    gaps = [*reading.gaps, inside - 0.5] if is_hidden(spec) or not reading.gaps else reading.gaps
    return inside, np.array([np.full(count, gap) for gap in gaps])


def first_contact(spec: Specification, start: Points, end: Points) -> Array:
    """Return the share of each segment at which it is first absorbed, or infinity if it is not.

    `start` and `end` are flat arrays of the states that the condition depends on.
    """
    count = len(next(iter(start.values())))
    inside, gaps = read_barrier(spec, {n: np.concatenate([start[n], end[n]]) for n in start})
    contact = np.where(inside[:count], 0, np.where(inside[count:], 1.0, np.inf))
    before, after = gaps[:, :count], gaps[:, count:]
    changing = (np.sign(before) != np.sign(after)) & ~np.isnan(before + after) & ~inside[:count]
    gap, row = np.nonzero(changing)
    if not len(row):
        return contact
    before, after = before[gap, row], after[gap, row]

    def look(shares: Array, which: Array) -> tuple[Array, Array]:
        """Return whether these crossings are absorbed there, and whether their gap has changed."""
        rows = row[which]
        points = {n: (1 - shares) * start[n][rows] + shares * end[n][rows] for n in start}
        inside, gaps = read_barrier(spec, points)
        changed = np.sign(gaps[gap[which], np.arange(len(rows))]) != np.sign(before[which])
        return inside, changed

    # Most gaps are linear, and most barriers that a function hides are at a grid point.
    with np.errstate(all="ignore"):
        roots = np.nan_to_num(before / (before - after), nan=1)
    roots[(gap == len(gaps) - 1) & is_hidden(spec)] = 1
    every = np.arange(len(row))
    around = np.clip(np.add.outer([-NUDGE, 0, NUDGE], roots), 0, 1)
    inside, changed = (found.reshape(3, -1) for found in look(around.ravel(), np.tile(every, 3)))
    missed = np.flatnonzero(changed[0] | ~np.where(before == 0, changed[2], changed[1]))
    if len(missed):
        roots[missed] = _bisect(lambda shares: look(shares, missed)[1], len(missed))
        for side, nudge in ((1, 0), (2, NUDGE)):
            inside[side, missed] = look(np.minimum(roots[missed] + nudge, 1), missed)[0]
    met = inside[1] | inside[2]
    np.minimum.at(contact, row[met], roots[met])
    return contact


def _bisect(is_past: Callable[[Array], Array], count: int) -> Array:
    """Return the least share, between 0 and 1, that is past each of `count` crossings."""
    low, high = np.zeros(count), np.ones(count)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        past = is_past(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return high
