"""The grids of actions as they are carried out, under implementation error.

The error spreads each chosen action over such a grid, and rows and rewards are computed at its
points. That is as good as integrating the error only where the formulas are nearly straight from
one point to the next.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fishmdp.discretize.quadrature.integrand import Integrand
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.discretize.quadrature.kernel import scattered
from fishmdp.discretize.quadrature.pieces import jumps_along
from fishmdp.mdp.grids import points_of, position, shape_of, size_of
from fishmdp.model.formulas.dependence import dependence
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.noise.laws import Law
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array

_FEWEST_CELLS = 99
_COARSE, _FINE = 1 / 8, 0.02  # widths of a cell, as shares of its distance from 0
_NEAREST = 1e-12  # to 0 that a refined grid goes, as a share of the least action
_TRIED = 400  # states and other actions at which the formulas' bends are measured
_BENT = 1e-4  # of the reward's size: a larger error of interpolation refines the grid
_LEAP, _SWERVE = 4, 0.02  # cells of a state: a larger move across a cell, or error within it
_SCANNED, _MOST_JUMPS = 2_000_000, 1000  # pairs at which jumps are sought; jumps that get points
_BESIDE = 1e-9  # of a jump's place: how far from it those points lie


class _Needs(NamedTuple):
    """Whether formulas bend within a coarse cell, and where they jump."""

    bends: bool
    jumps: Array


def carried_out(
    spec: Specification, chosen: Mapping[str, Array], for_reward: bool = True
) -> dict[str, Array]:
    """Return the grids of the actions as carried out, wide enough for the `chosen` values.

    Cells are split until they are as many as a state's. Some are then still wide against their
    distance from 0, and so against the error, which multiplies. Those are refined if the next
    state or the reward bends there, and each jump gets a point on either side. Matrices are built
    without `for_reward`, so that they serve every reward.
    """
    grids = dict(spec.actions)
    for name, law in spec.implementation.items():
        grid = extended(_split(spec, name), law, chosen[name])
        needs = _needs_of(spec, name)[: 1 + for_reward]
        if any(need.bends for need in needs):
            anchor = float(np.abs(spec.actions[name]).max())
            grid = _refined(grid, _least_reached(law, chosen[name]), anchor)
        places = np.concatenate([need.jumps for need in needs])
        grids[name] = (
            np.union1d(grid, np.outer(places, [1 - _BESIDE, 1 + _BESIDE])) if len(places) else grid
        )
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


def is_refined(spec: Specification, name: str) -> bool:
    """Tell whether the formulas need more points for one action than splitting gives."""
    return any(need.bends or len(need.jumps) for need in _needs_of(spec, name))


def _split(spec: Specification, name: str) -> Array:
    grid = spec.actions[name]
    if (cells := len(grid) - 1) == 0:
        return grid
    split = math.ceil(max(_FEWEST_CELLS, max(shape_of(spec.states)) - 1) / cells)
    return np.interp(np.arange(cells * split + 1) / split, np.arange(cells + 1), grid)


def _least_reached(law: Law, chosen: Array) -> float:
    """Return how near to 0 an action other than 0 can be carried out."""
    return float(np.abs(chosen[chosen != 0]).min(initial=np.inf) * max(law.range[0], _NEAREST))


def _wide_cells(grid: Array, least: float, share: float) -> Array:
    """Return which cells can be reached, and are wider than a share of their distance from 0."""
    near, far = np.sort(np.abs([grid[:-1], grid[1:]]), axis=0)
    return (np.diff(grid) > share * near) & (far > least)


def _refined(grid: Array, least: float, anchor: float) -> Array:
    """Return the grid with points in its wide cells, in geometric steps from `anchor`."""
    least = min(max(least, _NEAREST**2 * anchor), anchor)
    ladder = [np.array([anchor])]
    for end, ratio in [(least, 1 / (1 + _FINE)), (np.abs(grid).max(), 1 + _FINE)]:
        steps = math.ceil(math.log(end / anchor, ratio)) + 1
        ladder.append(anchor * np.cumprod(np.full(steps, ratio)))
    points = np.outer([-1, 1], np.concatenate(ladder)).ravel()
    points = points[(grid[0] < points) & (points < grid[-1])]
    return np.union1d(
        grid, points[_wide_cells(grid, least, _FINE)[np.searchsorted(grid, points) - 1]]
    )


@functools.lru_cache(maxsize=32)  # each step of each policy asks
def _needs_of(spec: Specification, name: str) -> tuple[_Needs, _Needs]:
    """Return what the next states need of one action's grid, and what the reward does."""
    law, chosen = spec.implementation[name], spec.actions[name]
    grid = extended(_split(spec, name), law, chosen)
    (cells,) = np.nonzero(_wide_cells(grid, _least_reached(law, chosen), _COARSE))
    following, next_bends, reward_bends = list(spec.next.values()), False, False
    if len(cells):
        low, high = grid[cells], grid[cells + 1]
        actions = {name: np.array([low, (low + high) / 2, high])[:, None]}
        integrand = _at_some_pairs(spec, name, [spec.reward, *following], _TRIED)
        reward, *outcomes = integrand.at(np.s_[:, None], actions)  # each (3, pairs, cells)
        places = [position(g, y) for g, y in zip(spec.states.values(), outcomes, strict=True)]
        leaps = any((np.abs(place[2] - place[0]) > _LEAP).any() for place in places)
        next_bends = leaps or any(_bends(place, _SWERVE) for place in places)
        reward_bends = _bends(
            reward, _BENT * np.abs(np.where(np.isfinite(reward), reward, 0)).max()
        )
    return (
        _Needs(next_bends, _jumps(spec, name, following, grid)),
        _Needs(reward_bends, _jumps(spec, name, [spec.reward], grid)),
    )


def _at_some_pairs(spec: Specification, name: str, formulas: list[Formula], most: int) -> Integrand:
    """Return formulas at many states and other actions, with one action still to be given."""
    others = {n: g for n, g in {**spec.states, **spec.actions}.items() if n != name}
    some = (
        np.arange(size_of(others)) if size_of(others) <= most else scattered(size_of(others), most)
    )
    return Integrand.of(spec.scope, formulas, points_of(others, some), spec.shocks, Quadrature())


def _jumps(spec: Specification, name: str, formulas: list[Formula], grid: Array) -> Array:
    """Return the values of an action, other than 0, at which some formulas jump in some state."""
    found = dependence(spec.scope, formulas, name)
    if not (found.opaque or any(switch.jumps for switch in found.switches)):
        return np.zeros(0)
    integrand = _at_some_pairs(spec, name, formulas, _SCANNED // len(grid) + 1)
    places = jumps_along(integrand, name, grid)
    places = places[np.abs(places) > _BESIDE * np.ptp(grid)]
    places = np.unique([float(f"{place:.11g}") for place in np.unique(places)])  # they go into keys
    return places[:: len(places) // _MOST_JUMPS + 1]  # with so many, the cells are narrow anyway


def _bends(values: Array, allowed: float) -> bool:
    """Tell whether values at the start, middle and end of cells bend, or are partly finite."""
    finite = np.isfinite(values)
    start, middle, end = np.where(finite, values, 0)
    is_partly_finite = (finite.any(axis=0) & ~finite.all(axis=0)).any()
    return bool(is_partly_finite or (np.abs(middle - (start + end) / 2) > allowed).any())
