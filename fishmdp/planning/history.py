"""Reading what a manager has measured and decided, a row a year."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishmdp.mdp.grids import Grids, is_categorical, list_choices, on_choices
from fishmdp.model.specification import Specification
from fishmdp.series.cells import is_missing, is_number
from fishmdp.series.columns import candidates, listing
from fishmdp.series.layout import Body, aligned, locate
from fishmdp.series.roles import Layout, Request, assign
from fishmdp.series.rows import require_calculated
from fishmdp.series.tables import Source, name_of, read_tables
from fishmdp.series.values import numbers_of, years_of
from fishmdp.support.errors import DataError, one_of
from fishmdp.support.types import Array

_OPTIONS = ("year", "sheet", "encoding", "decimal")
_ROLE = "variable "  # keeps a model's names apart from the roles of a stock's series


class History(NamedTuple):
    """Years in a row. NaN is a year with no survey, or the last year's open action."""

    years: Array
    measured: dict[str, Array]
    actions: dict[str, Array]


def read_history(spec: Specification, given: Any, options: Mapping[str, str | None]) -> History:
    """Read a file, a frame or a dict of columns."""
    for name in options:
        one_of("the options for reading a history", name, _OPTIONS)
    source = _source(given, options.get("year"))
    tables = read_tables(source, options.get("sheet"), options.get("encoding"))
    grids, year = {**spec.states, **spec.actions}, options.get("year")
    body = locate(tables, name_of(source), {"year": year} | {_ROLE + name: name for name in grids})
    names: dict[str, str | None] = {
        _ROLE + name: header for name in grids if (header := _header(spec, body, name))
    }
    if year is not None or candidates(body.headers, "year", None):
        layout = assign(body, Request({"year": year} | names))
        years = np.array(years_of(layout))
    else:
        layout = _undated(body, names)
        years = np.arange(len(layout.rows))
    signed = [_ROLE + name for name, grid in grids.items() if grid[0] < 0]
    numbers, order = numbers_of(layout, options.get("decimal"), signed), np.argsort(years)
    unknown = np.full(len(years), np.nan)
    columns = {name: np.array(numbers.get(_ROLE + name, unknown))[order] for name in grids}
    history = History(
        years[order], {n: columns[n] for n in spec.states}, {n: columns[n] for n in spec.actions}
    )
    _check(history, grids, name_of(source))
    return history


def _source(given: Any, year: str | None) -> Source:
    if isinstance(given, Mapping):
        try:  # the last action may simply be left off
            given = pd.DataFrame({n: pd.Series(np.ravel(values)) for n, values in given.items()})
        except (TypeError, ValueError):
            raise DataError("history: give a flat list of numbers for each column") from None
    if isinstance(given, pd.DataFrame) and year is None:
        headers = [str(name) for name in [*given.columns, *given.index.names] if name is not None]
        if not candidates(headers, "year", None):  # or a row with no survey would pass for blank
            dated = pd.api.types.is_integer_dtype(given.index) and given.index.is_unique
            given = given.assign(year=given.index if dated else np.arange(len(given)))
    return given


def _header(spec: Specification, body: Body, name: str) -> str | None:
    """Return the column of a state or action; a simulation's has the true value beside it."""
    for wanted in (f"{'measured' if name in spec.states else 'chosen'}_{name}", name):
        if len(found := candidates(body.headers, "", wanted)) > 1:
            raise DataError(
                f"{body.where}: {name} could be any of "
                f"{listing([body.headers[i] for i in found])}; keep one of them"
            )
        if found:
            return body.headers[found[0]]
    if name in spec.actions and len(body.rows) == 1:
        return None
    raise DataError(
        f"{body.where}: there is no column {name!r} among {listing(body.headers)}; a history needs "
        f"one for each of {', '.join([*spec.states, *spec.actions])}, empty where nothing is known"
    )


def _undated(body: Body, names: Mapping[str, str | None]) -> Layout:
    """Return the layout of a table with no years, in which a row of NA is a year too."""
    columns = {role: body.headers.index(str(header)) for role, header in names.items()}
    rows = [aligned(body.table, row, len(body.headers)) for row in body.rows]
    cells = [[row.at(column) for column in columns.values()] for row in rows]
    require_calculated(body.table, [cell for row in cells for cell in row])
    units = len(rows) > 1 and not any(is_number(cell) or is_missing(cell) for cell in cells[0])
    return Layout(body.table, body.headers, columns, rows[units:])


def _check(history: History, grids: Grids, source: str) -> None:
    years = history.years
    if (jumps := np.flatnonzero(np.diff(years) > 1)).size:
        raise DataError(
            f"{source} has no row for year {years[jumps[0]] + 1}; add one with its "
            f"{', '.join(history.actions)}, and leave the measurement empty if there was no survey"
        )
    for name, values in history.actions.items():
        if (open_years := years[:-1][np.isnan(values[:-1])]).size:
            raise DataError(
                f"{source} has no {name} for year {open_years[0]}; give one, 0 if the fishery was "
                "closed, in every year but the last"
            )
    for name, values in (history.measured | history.actions).items():
        if is_categorical(grids[name]):
            chosen = on_choices(grids[name], values)
            if (wrong := np.isnan(chosen) & ~np.isnan(values)).any():
                raise DataError(
                    f"{source}: {name} is {values[wrong][0]:g} in year {years[wrong][0]}; give one "
                    f"of its choices: {list_choices(grids[name])}"
                )
            values[:] = chosen
