"""Cutting a result's long frames down to tables that people can read."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishmdp.mdp.grids import Grids, describe, is_categorical
from fishmdp.support.formatting import format_number
from fishmdp.support.table import Table
from fishmdp.support.types import Array

ROWS = 11  # of a long table
_COLUMNS = 5  # of a table of one state by another


def amounts(values: Mapping[str, float], units: Mapping[str, str]) -> str:
    """Return named numbers as words: ``quota 12.5 kt and effort 3``."""
    return " and ".join(
        f"{n} {format_number(v)} {units.get(n, '')}".strip() for n, v in values.items()
    )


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
            [f"{second}={format_number(value, 4)}" for value in states[second][columns]],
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
