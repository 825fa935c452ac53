"""Grids of named variables, and interpolation on them."""

from __future__ import annotations

import decimal
import itertools
import math
import reprlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fishmdp.support.checks import count, number, numbers_of
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import either
from fishmdp.support.types import Array

Grids = Mapping[str, Array]

MIDWAY = 0.5 + 1e-9  # of a cell: a tie for the nearest point goes down, however it was rounded
_SNAP = 1e-11  # of a cell: closer than this is rounding, and must not open a path between states


class _Categorical(np.ndarray):  # type: ignore[type-arg]
    """A grid marked by its class, which pickles and cache keys keep. Its results are unmarked."""

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return _unmarked(super().__array_function__(func, types, args, kwargs))

    def __repr__(self) -> str:
        return f"Choices({self.tolist()})"


def _unmarked(result: Any) -> Any:
    if type(result) in (tuple, list):
        return type(result)(map(_unmarked, result))
    return np.asarray(result) if isinstance(result, _Categorical) else result


def categorical(grid: Array) -> Array:
    """Return the grid marked as categories: nothing lies between or beyond its points."""
    return np.asarray(grid, dtype=float).view(_Categorical)


def is_categorical(grid: Array) -> bool:
    """Return whether a state, action or post-decision variable was declared as `Choices`."""
    return isinstance(grid, _Categorical)


def with_categories(grids: Grids, names: Collection[str]) -> dict[str, Array]:
    """Return grids read from a file, with those of `Space.categories` marked again."""
    return {name: categorical(grid) if name in names else grid for name, grid in grids.items()}


def on_choices(grid: Array, values: Array) -> Array:
    """Return the choice that each value is, but for rounding, and NaN where it is none."""
    values = np.asarray(values, dtype=float)
    nearest = grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, values)]
    slack = 1e-9 * (np.diff(grid).min() if len(grid) > 1 else 1) + 1e-14 * np.abs(nearest)
    return np.where(np.abs(values - nearest) <= slack, nearest, np.nan)


def list_choices(grid: Array) -> str:
    """Return a grid's choices as text for a message."""
    words = [f"{value:g}" for value in grid]
    return ", ".join(words if len(words) <= 8 else [*words[:6], "...", words[-1]])


def make_grid(name: str, given: object, least: int = 1) -> Array:
    """Return a read-only grid from its points, or from a table of min, max and points."""
    grid = _from_table(name, given) if isinstance(given, Mapping) else numbers_of(name, given)
    if grid.ndim != 1 or len(grid) < least:
        raise ModelError(
            f"{name} is {reprlib.repr(given)}; give a flat list of {least} or more grid points"
        )
    if not np.abs(grid).max() < 1e300:
        raise ModelError(f"{name} holds NaN or infinity; give finite grid points")
    if (falls := np.flatnonzero(np.diff(grid) <= 0)).size:
        raise ModelError(
            f"{name} is not strictly increasing: {grid[falls[0]]:g} comes before "
            f"{grid[falls[0] + 1]:g}; sort the grid and drop repeated points"
        )
    grid.flags.writeable = False
    return grid


def resample(name: str, grid: Array, points: object) -> Array:
    """Return a grid with the same ends and the same kind of spacing, on this many points."""
    points = _point_count(name, points)
    if is_categorical(grid):
        if points == len(grid):
            return grid
        raise ModelError(
            f"{name} has the choices {list_choices(grid)}, with nothing between them; leave it as "
            "it is, or give a new list of choices"
        )
    if np.allclose(np.diff(grid), np.ptp(grid) / max(len(grid) - 1, 1), rtol=1e-9, atol=0):
        return np.linspace(grid[0], grid[-1], points)
    return np.interp(np.linspace(0, len(grid) - 1, points), np.arange(len(grid)), grid)


def is_choice(grid: Array) -> bool:
    """Return whether a variable's values are a list of choices, with nothing between or beyond."""
    return is_categorical(grid) or len(grid) <= 3 or grid.dtype.kind != "f"


def shape_of(grids: Grids) -> tuple[int, ...]:
    """Return the number of points on each grid."""
    return tuple(len(grid) for grid in grids.values())


def size_of(grids: Grids) -> int:
    """Return the number of combinations of grid points."""
    return math.prod(shape_of(grids))


def open_mesh(grids: Grids) -> dict[str, Array]:
    """Return each grid along its own axis, so that formulas broadcast."""
    return dict(zip(grids, np.ix_(*grids.values()), strict=True))


def points_of(grids: Grids, index: ArrayLike | None = None) -> dict[str, Array]:
    """Return the coordinates of points numbered in C order; of all points by default."""
    if index is None:
        mesh = np.meshgrid(*map(np.asarray, grids.values()), indexing="ij")
        return {name: values.ravel() for name, values in zip(grids, mesh, strict=True)}
    index = np.asarray(index)
    along = np.unravel_index(index.ravel(), shape_of(grids))
    return {
        name: grid[i].reshape(index.shape)
        for (name, grid), i in zip(grids.items(), along, strict=True)
    }


def describe(point: Mapping[str, Any]) -> str:
    """Return a point as text for a message."""
    return ", ".join(f"{name}={float(value):g}" for name, value in point.items())


def position(grid: Array, values: Array) -> Array:
    """Return fractional grid indices; values beyond the grid go to its edge."""
    return np.interp(values, grid, np.arange(len(grid), dtype=float))


def locate(grid: Array, values: Array) -> tuple[Array, Array]:
    """Return the grid point below each value, and the share of the point above it.

    Among categories the nearest takes all.
    """
    where = position(grid, values)
    where = np.round(where) if is_categorical(grid) else where
    lower = np.minimum((where + _SNAP).astype(np.intp), max(len(grid) - 2, 0))
    share = where - lower
    share[share < _SNAP] = 0
    share[share > 1 - _SNAP] = 1
    return lower, share


def interpolate(
    grids: Grids, table: Array, point: Mapping[str, Any], nearest: bool = False
) -> Array:
    """Interpolate values given in C order of the grids, holding them constant past the edges."""
    values = np.broadcast_arrays(*(np.asarray(point[name], dtype=float) for name in grids))
    corner = np.zeros((), dtype=np.intp)
    shares: list[Array] = []
    strides: list[int] = []
    for grid, value in zip(grids.values(), values, strict=True):
        lower, share = locate(grid, value.ravel())
        corner = corner * len(grid) + lower
        strides = [stride * len(grid) for stride in strides] + [min(len(grid) - 1, 1)]
        shares.append(1.0 * (share > MIDWAY) if nearest else share)

    def blend(axis: int, at: Array) -> Array:
        if axis == len(shares):
            return table[at]
        low, high = blend(axis + 1, at), blend(axis + 1, at + strides[axis])
        return np.where(shares[axis] == 1, high, low + shares[axis] * (high - low))

    return blend(0, corner).reshape(values[0].shape)


def check_state(grids: Grids, state: object, what: str, inside: bool = True) -> dict[str, Array]:
    """Return a user's state as arrays, having checked its names and its range."""
    if not isinstance(state, Mapping):
        raise ModelError(f"{what} is {reprlib.repr(state)}; give a value by name for each state")
    for name in state:
        one_of(what, name, grids)
    checked = {}
    for name, grid in grids.items():
        if name not in state:
            raise ModelError(f"{what} lacks {name}; give a value for each of {', '.join(grids)}")
        value = checked[name] = numbers_of(f"{what}: {name}", state[name])
        if not np.isfinite(value).all():
            raise ModelError(f"{what}: {name} is NaN or infinite; give a finite number")
        if is_categorical(grid):
            checked[name] = on_choices(grid, value)
            if (off := np.isnan(checked[name])).any():
                raise ModelError(
                    f"{what}: {name}={value[off].flat[0]:g} is not one of its choices; give one "
                    f"of {list_choices(grid)}"
                )
        slack = 1e-9 * np.ptp(grid)
        if inside and (outside := (value < grid[0] - slack) | (value > grid[-1] + slack)).any():
            raise ModelError(
                f"{what}: {name}={value[outside].flat[0]:g} is outside the grid, {grid[0]:g} to "
                f"{grid[-1]:g}; stay inside it, or widen it with {either('regrid', '--grid')}"
            )
    try:
        np.broadcast_shapes(*(value.shape for value in checked.values()))
    except ValueError:
        raise ModelError(f"{what}: the arrays differ in shape; give them one shape") from None
    return checked


def look_up(grids: Grids, table: Array, state: Mapping[str, Any], what: str) -> Any:
    """Interpolate at a user's state: a float for numbers, an array for arrays."""
    result = interpolate(grids, table, check_state(grids, state, what))
    return result if result.ndim else float(result)


@dataclass(frozen=True, eq=False)
class Space:
    """What the numbered states and actions of an MDP stand for."""

    states: Grids
    actions: Grids
    units: Mapping[str, str] = field(default_factory=dict)
    measured: tuple[str, ...] = ()  # the states that are measurements, not the truth
    step: float | None = None  # years per transition, for a chain in continuous time

    @classmethod
    def numbered(cls, states: int, actions: int) -> Space:
        """Return the space of an MDP that was given as arrays."""
        return cls({"state": np.arange(states)}, {"action": np.arange(actions)})

    @property
    def categories(self) -> list[str]:
        """The states and actions that are `Choices`; a file lists them, as arrays lose the mark."""
        return [n for n, grid in {**self.states, **self.actions}.items() if is_categorical(grid)]

    def name_state(self, state: int) -> str:
        """Return a numbered state as text for a message."""
        return _name("state", self.states, state)

    def name_pair(self, state: int, action: int) -> str:
        """Return a numbered state and action as text for a message."""
        return f"{self.name_state(state)} and {_name('action', self.actions, action)}"


def _name(kind: str, grids: Grids, index: int) -> str:
    plain = list(grids) == [kind] and grids[kind].dtype.kind == "i"
    return f"{kind} {index}" + ("" if plain else f" ({describe(points_of(grids, index))})")


def _point_count(name: str, points: object) -> int:
    points = count(f"{name}: the number of points", points)
    require_memory(32 * points, f"{name}, with {points:.3g} points,")
    return points


def _from_table(name: str, table: Mapping[str, Any]) -> Array:
    for key in table:
        one_of(name, key, ["min", "max", "points", "spacing", "choices"])
    if missing := [key for key in ("min", "max", "points") if key not in table]:
        raise ModelError(f"{name} lacks {missing[0]}; give min, max and points")
    low, high = (number(f"{name}.{key}", table[key], -1e299, 1e299) for key in ("min", "max"))
    points = _point_count(name, table["points"])
    if one_of(f"{name}.spacing", table.get("spacing", "even"), ["even", "log"]) == "even":
        return np.linspace(low, high, points)
    if min(low, high) <= 0:
        raise ModelError(f"{name} has log spacing but reaches {min(low, high):g}; keep it above 0")
    return _geometric(low, high, points)


def _geometric(low: float, high: float, points: int) -> Array:
    """Grids go into cache keys, and the last bit of `np.geomspace` varies with the processor."""
    exact, first = decimal.Context(prec=34), decimal.Decimal.from_float(low)
    whole = exact.divide(decimal.Decimal.from_float(high), first)
    ratio = exact.power(whole, exact.divide(1, max(points - 1, 1)))
    terms = itertools.accumulate(itertools.repeat(ratio), exact.multiply, initial=first)
    return np.fromiter(map(float, terms), float, points)
