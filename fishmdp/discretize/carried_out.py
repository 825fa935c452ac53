"""The grids of actions as they are carried out, under implementation error.

The error spreads each chosen action over such a grid, and rows and rewards are computed at its
points. That is as good as integrating the error only where the formulas are nearly straight from
one point to the next.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np

from fishmdp.discretize.quadrature.kernel import scattered
from fishmdp.mdp.grids import points_of, position, shape_of, size_of
from fishmdp.model.noise.laws import Law
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array

_FEWEST_CELLS = 99
_COARSE, _FINE = 1 / 8, 1 / 24  # widths of a cell, as shares of its distance from 0
_NEAREST = 1e-12  # to 0 that a refined grid goes, as a share of the least action
_TRIED = 400  # states and other actions at which the formulas' bends are measured
_BENT = 1e-4  # of the reward's size: a larger error of interpolation refines the grid
_LEAP, _SWERVE = 4, 0.25  # cells of a state: a larger move across a cell, or error within it


def carried_out(
    spec: Specification, chosen: Mapping[str, Array], for_reward: bool = True
) -> dict[str, Array]:
    """Return the grids of the actions as carried out, wide enough for the `chosen` values.

    Cells are split until they are as many as a state's. Some are then still wide against their
    distance from 0, and so against the error, which multiplies. Those are refined if the next
    state needs it, or the reward. Matrices are built without `for_reward`, so that they serve
    every reward.
    """
    grids = dict(spec.actions)
    for name, law in spec.implementation.items():
        grids[name] = extended(_split(spec, name), law, chosen[name])
        if is_refined(spec, name, for_reward):
            grids[name] = _refined(grids[name], law, chosen[name])
    return grids


def extended(grid: Array, law: Law, values: Array) -> Array:
    """Return the grid, continued in slowly growing steps until no ``z * value`` is clipped."""
    ends = np.outer([values.min(), values.max()], law.range)
    low, high = min(ends.min(), grid[0]), max(ends.max(), grid[-1])
    if len(grid) == 1:
        return np.linspace(low, high if high > low else low + 1, _FEWEST_CELLS + 1)

    def beyond(distance: float, step: float) -> Array:
        if distance <= 1e-9 * step:
            return np.zeros(0)
        growth = math.log1p(1 / len(grid))
        steps = math.ceil(math.log1p(distance / step / len(grid)) / growth)
        # Products, as this grid goes into cache keys and `np.exp` varies with the processor.
        offsets = np.cumprod(np.full(steps, 1 + 1 / len(grid))) - 1
        return offsets * (distance / offsets[-1])

    under = grid[0] - beyond(grid[0] - low, grid[1] - grid[0])[::-1]
    return np.concatenate([under, grid, grid[-1] + beyond(high - grid[-1], grid[-1] - grid[-2])])


def is_refined(spec: Specification, name: str, for_reward: bool = True) -> bool:
    """Tell whether the formulas need more points for one action than splitting gives."""
    for_next, for_this_reward = _needs_of(spec, name)
    return for_next or (for_reward and for_this_reward)


def _split(spec: Specification, name: str) -> Array:
    grid = spec.actions[name]
    if (cells := len(grid) - 1) == 0:
        return grid
    split = math.ceil(max(_FEWEST_CELLS, max(shape_of(spec.states)) - 1) / cells)
    return np.interp(np.arange(cells * split + 1) / split, np.arange(cells + 1), grid)


def _least_reached(law: Law, chosen: Array) -> float:
    """Return how near to 0 an action other than 0 can be carried out."""
    return float(np.abs(chosen[chosen != 0]).min(initial=np.inf) * max(law.range[0], _NEAREST))


def _coarse_cells(grid: Array, least: float) -> Array:
    """Return which cells are wide against their distance from 0, and can be reached."""
    near, far = np.sort(np.abs([grid[:-1], grid[1:]]), axis=0)
    return (np.diff(grid) > _COARSE * near) & (far > least)


def _refined(grid: Array, law: Law, chosen: Array) -> Array:
    """Return the grid with points in geometric steps within its coarse cells."""
    widest = np.abs(grid).max()
    least = min(max(_least_reached(law, chosen), _NEAREST**2 * widest), widest)
    steps = math.ceil(math.log(widest / least) / math.log1p(_FINE)) + 1
    start = 2.0 ** math.ceil(math.log2(widest))  # the same points, however far the grid extends
    ladder = start * np.cumprod(np.full(steps + math.ceil(1 / _FINE), 1 / (1 + _FINE)))
    ladder = np.concatenate([-ladder, ladder])
    ladder = ladder[(grid[0] < ladder) & (ladder < grid[-1])]
    return np.union1d(grid, ladder[_coarse_cells(grid, least)[np.searchsorted(grid, ladder) - 1]])


@functools.lru_cache(maxsize=32)  # each step of each policy asks
def _needs_of(spec: Specification, name: str) -> tuple[bool, bool]:
    """Tell whether the next state, and whether the reward, bends within a coarse cell."""
    law, chosen = spec.implementation[name], spec.actions[name]
    grid = extended(_split(spec, name), law, chosen)
    (cells,) = np.nonzero(_coarse_cells(grid, _least_reached(law, chosen)))
    if not len(cells):
        return False, False
    others = {n: g for n, g in {**spec.states, **spec.actions}.items() if n != name}
    size = size_of(others)
    some = np.arange(size) if size <= _TRIED else scattered(size, _TRIED)
    given = {n: values[:, None] for n, values in points_of(others, some).items()}
    given |= {n: shock.quartiles[1] for n, shock in spec.shocks.items()}
    low, high = grid[cells], grid[cells + 1]
    given[name] = np.array([low, (low + high) / 2, high])[:, None]  # (3, points, cells) in all
    shape = (3, len(some), len(cells))
    reward, *following = (
        np.broadcast_to(values, shape)
        for values in spec.scope.compute([spec.reward, *spec.next.values()], given)
    )
    places = [position(grid, y) for grid, y in zip(spec.states.values(), following, strict=True)]
    leaps = any((np.abs(place[2] - place[0]) > _LEAP).any() for place in places)
    size_of_reward = np.abs(np.where(np.isfinite(reward), reward, 0)).max()
    return (
        leaps or any(_bends(place, _SWERVE) for place in places),
        _bends(reward, _BENT * size_of_reward),
    )


def _bends(values: Array, allowed: float) -> bool:
    """Tell whether values at the start, middle and end of cells bend, or are partly finite."""
    finite = np.isfinite(values)
    start, middle, end = np.where(finite, values, 0)
    is_partly_finite = (finite.any(axis=0) & ~finite.all(axis=0)).any()
    return bool(is_partly_finite or (np.abs(middle - (start + end) / 2) > allowed).any())
