"""Tables for people: short, and with numbers that can be compared at a glance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishmdp.mdp.grids import Grids, describe, is_categorical
from fishmdp.support.types import Array

ROWS = 11  # of a long table
_COLUMNS = 5  # of a table of one state by another
_DIGITS = 5
_ORDINARY = 1e-4, 1e12  # the sizes that are written with no exponent
_ALIKE = 100  # numbers within this ratio share their decimals, and the least keeps three digits
_ROUNDING_ERROR = 1e-12
_LEAST_SHARE = 1e-5


@dataclass(frozen=True)
class Table:
    """A titled frame. If `uniform`, all columns but the first hold the same quantity.

    The columns named in `shares` are shown as percentages.
    """

    title: str
    frame: pd.DataFrame
    uniform: bool = False
    shares: tuple[str, ...] = ()

    def cells(self) -> pd.DataFrame:
        """Return the table as text, with a named index as a column and no empty column."""
        frame = flat(self.frame)
        columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
        shared = _decimals(frame.iloc[:, 1:].to_numpy(dtype=float)) if self.uniform else None
        texts = {
            place: list(map(percent, column))
            if column.name in self.shares
            else _texts(column, shared if place else None)
            for place, column in enumerate(columns)
            if (column != "").any()
        }
        return pd.DataFrame(texts).set_axis([str(frame.columns[place]) for place in texts], axis=1)


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame with its index, if that has a name, as the first column."""
    return frame.reset_index(allow_duplicates=True) if frame.index.name else frame


def number(value: float, digits: int = _DIGITS) -> str:
    """Return a number to this many significant digits, with no exponent at ordinary sizes."""
    if math.isnan(value):
        return "-"
    if abs(value) < _ROUNDING_ERROR:
        return "0"
    if _ORDINARY[0] <= abs(value) < _ORDINARY[1]:
        return np.format_float_positional(value, digits, fractional=False, trim="-")
    return f"{value:.{digits}g}"


def percent(share: float) -> str:
    """Return a share as a percentage with one decimal, or with two digits if it is under 1%."""
    if math.isnan(share):
        return "-"
    if 0 < share < _LEAST_SHARE:
        return f"<{number(100 * _LEAST_SHARE)}%"
    return f"{number(100 * share, 2)}%" if share < 0.01 else f"{share:.1%}"


def amounts(values: Mapping[str, float], units: Mapping[str, str]) -> str:
    """Return named numbers as words: ``quota 12.5 kt and effort 3``."""
    return " and ".join(f"{n} {number(v)} {units.get(n, '')}".strip() for n, v in values.items())


def thinned(title: str, frame: pd.DataFrame, rows: int = ROWS) -> Table:
    """Return a table of at most `rows` evenly spaced rows, whose title says if some are missing."""
    if len(frame) <= rows:
        return Table(title, frame)
    return Table(f"{title} ({rows} of {len(frame)} rows)", frame.iloc[_spaced(len(frame), rows)])


def by_state(
    title: str, frame: pd.DataFrame, states: Grids, start: Mapping[str, float] | None
) -> list[Table]:
    """Return a frame with a row per state as small tables that pass through the start.

    With several states each quantity gets a table of the first state by the second, and the others
    stay at the grid point nearest the start.
    """
    near = {
        name: int(np.abs(grid - start[name]).argmin()) if start else len(grid) // 2
        for name, grid in states.items()
    }
    first, *others = states
    rows = _through(states[first], ROWS, near[first])
    if not others:
        part = f" ({len(rows)} of {len(frame)} rows)" if len(rows) < len(frame) else ""
        return [Table(title + part, frame.iloc[rows])]
    second, *held = others
    columns = _through(states[second], _COLUMNS, near[second])
    where = f", at {describe({name: states[name][near[name]] for name in held})}" if held else ""
    shape, tables = [len(grid) for grid in states.values()], []
    for quantity in frame.columns.difference([*states, "edge_probability"], sort=False):
        plane = frame[quantity].to_numpy().reshape(shape)[(..., *(near[name] for name in held))]
        cells = pd.DataFrame(
            plane[np.ix_(rows, columns)],
            pd.Index(states[first][rows], name=first),
            [f"{second}={number(value, 4)}" for value in states[second][columns]],
        )
        tables.append(Table(f"{title}: {quantity} by {first} and {second}{where}", cells, True))
    return tables


def _spaced(length: int, count: int) -> Array:
    return np.linspace(0, length - 1, min(count, length)).round().astype(int)


def _through(grid: Array, count: int, place: int) -> Array:
    """Return evenly spaced places on a grid, with the nearest inner one moved to `place`."""
    places = _spaced(len(grid), len(grid) if is_categorical(grid) else count)
    if place not in places:
        places[1 + np.abs(places[1:-1] - place).argmin()] = place
    return places


def _decimals(values: Array) -> int | None:
    """Return the fewest decimals that show the largest value in full; None at unusual sizes."""
    finite = values[np.isfinite(values)]
    largest = np.abs(finite).max(initial=0)
    if not _ORDINARY[0] <= largest < _ORDINARY[1]:
        return None
    most = max(_DIGITS - 1 - math.floor(math.log10(largest)), 0)
    return next(n for n in range(most + 1) if np.array_equal(finite.round(n), finite.round(most)))


def _texts(column: pd.Series, decimals: int | None) -> list[str]:
    if column.dtype.kind != "f":
        return [
            number(cell) if isinstance(cell, float) else "-" if cell is None else str(cell)
            for cell in column
        ]
    values = column.to_numpy(dtype=float)
    sizes = np.abs(values[np.isfinite(values) & (np.abs(values) >= _ROUNDING_ERROR)])
    if decimals is None and sizes.size and sizes.max() <= _ALIKE * sizes.min():
        decimals = _decimals(values)
    if decimals is None:
        return [number(value) for value in values]
    return ["-" if np.isnan(v) else f"{v:.{decimals}f}" for v in values.round(decimals) + 0.0]
