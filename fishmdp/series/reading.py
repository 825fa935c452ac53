"""Read a yearly series of biomass, catch and price from a file as people save it."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from fishmdp.series.cells import MARKS, is_ambiguous, is_missing, mark_shown, to_number, to_year
from fishmdp.series.layout import Layout, locate
from fishmdp.series.tables import Row, read_tables
from fishmdp.support.errors import DataError, suggest, warn

_OPTIONS = ("year", "biomass", "catch", "price", "sheet", "encoding", "decimal")
_MAY_BE_NEGATIVE = {"returns"}


def read_series(
    path: str | os.PathLike[str],
    *,
    year: str | None = None,
    biomass: str | None = None,
    catch: str | None = None,
    price: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read yearly biomass and catch from a CSV, TSV or xlsx file.

    Parameters
    ----------
    path : str or path
        The file. Its content, not its extension, tells its format.
    year, biomass, catch, price : str, optional
        Column names, in any letter case, with or without their units. By default the columns are
        found by their usual names, such as SSB and landings.
    sheet : str, optional
        The name of the workbook's sheet. By default, the one visible sheet that has the columns.
    encoding : str, optional
        The encoding of a text file with no byte-order mark, such as ``"cp1251"``.
    decimal : {".", ","}, optional
        The decimal mark. Needed only when no number in the file shows it.

    Returns
    -------
    pandas.DataFrame
        Columns ``year``, ``biomass``, ``catch`` and, if the file has one, ``price``, sorted by
        year. A missing value is NaN and a missing year has no row. ``attrs["units"]`` maps
        column names to the units in the header.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in more than one way.
    """
    options = dict(
        zip(_OPTIONS, (year, biomass, catch, price, sheet, encoding, decimal), strict=True)
    )
    return read_columns(path, ("biomass", "catch"), options, optional=("price",))


def read_columns(
    source: str | os.PathLike[str] | pd.DataFrame,
    roles: Collection[str],
    options: Mapping[str, Any],
    optional: Collection[str] = (),
) -> pd.DataFrame:
    """Read the year and just the given roles, so that a flaw in another column does no harm."""
    for option in options:
        if option not in (*_OPTIONS, *roles):
            raise DataError(f"{option}= is not an option; {suggest(option, _OPTIONS)}")
    decimal = options.get("decimal")
    if decimal not in (None, *MARKS):
        raise DataError(f"decimal={decimal!r} is not a decimal mark; use '.' or ','")
    tables = read_tables(source, options.get("sheet"), options.get("encoding"))
    names = {role: options.get(role) for role in ("year", *roles, *optional)}
    is_frame = isinstance(source, pd.DataFrame)
    layout = locate(tables, "the frame" if is_frame else str(source), names, optional)

    frame = pd.DataFrame({"year": _years(layout)})
    measured = [role for role in layout.columns if role != "year"]
    mark = decimal or _decimal_mark(layout, measured)
    for role in measured:
        frame[role] = [_value(layout, row, role, mark) for row in layout.rows]
        if frame[role].isna().all():
            raise DataError(
                f"{layout.table.source}: column {layout.headers[layout.columns[role]]!r} has no "
                f"values; fill it in, or name another column with {role}="
            )
    frame = frame.sort_values("year", ignore_index=True)
    carried = source.attrs.get("units") if isinstance(source, pd.DataFrame) else None
    frame.attrs["units"] = dict(layout.units)
    for role in measured:
        if (
            isinstance(carried, Mapping)
            and (name := layout.headers[layout.columns[role]]) in carried
        ):
            frame.attrs["units"][role] = str(carried[name])
    return frame


def _years(layout: Layout) -> list[int]:
    seen: dict[int, Row] = {}
    for row in layout.rows:
        year = to_year(row.cells[layout.columns["year"]])
        if year is None:
            raise DataError(
                f"{layout.describe(row, 'year')} is not a year; write it as 1996, 1996/97 or a "
                "date with a four-digit year, or remove the row"
            )
        if year in seen:
            raise DataError(
                f"{layout.describe(row, 'year')} repeats the year {year} of "
                f"{layout.table.place(seen[year])}; keep one stock, and one row for each year"
            )
        seen[year] = row
    return list(seen)


def _decimal_mark(layout: Layout, roles: list[str]) -> str:
    """Return the decimal mark that the numbers show: 1,234 alone does not, but 12,5 does."""
    cells = [(row, role, row.cells[layout.columns[role]]) for row in layout.rows for role in roles]
    shown = {mark: (row, role) for row, role, cell in reversed(cells) if (mark := mark_shown(cell))}
    if len(shown) > 1:
        row, role = shown["."]
        raise DataError(
            f"{layout.describe(*shown[','])} needs a decimal comma, but "
            f"{row.cells[layout.columns[role]]!r} on {layout.table.place(row)} needs a decimal "
            "point; use one decimal mark throughout"
        )
    unclear = [(row, role, cell) for row, role, cell in cells if is_ambiguous(cell)]
    if shown or not unclear:
        return next(iter(shown), ".")
    elsewhere = _marks_elsewhere(layout)
    if len(elsewhere) == 1:
        return elsewhere.pop()
    row, role, cell = unclear[0]
    if layout.table.separator == ",":
        # Programs that separate fields with commas nearly always write a decimal point.
        if grouped := [entry for entry in unclear if "," in entry[2]]:
            row, role, cell = grouped[0]
            warn(
                f"{layout.describe(row, role)} was read as {to_number(cell, '.'):g}, as is usual "
                "in a comma-separated file; give decimal='.' to confirm, or decimal=','"
            )
        return "."
    raise DataError(
        f"{layout.describe(row, role)} could be {to_number(cell, '.'):g} or "
        f"{to_number(cell, ','):g}; give decimal='.' for the first or decimal=',' for the second"
    )


def _marks_elsewhere(layout: Layout) -> set[str]:
    marks: set[str] = set()
    for column in set(range(len(layout.headers))) - set(layout.columns.values()):
        telling = {str(row.cells[column]): mark_shown(row.cells[column]) for row in layout.rows}
        found = [mark for mark in telling.values() if mark]
        if len(found) > 1:  # one value over and over is a code, such as fishing area 27.4
            marks.update(found)
    return marks


def _value(layout: Layout, row: Row, role: str, mark: str) -> float:
    cell = row.cells[layout.columns[role]]
    if is_missing(cell):
        return math.nan
    value = to_number(cell, mark)
    if value is None:
        if other := mark_shown(cell):
            raise DataError(
                f"{layout.describe(row, role)} is not a number under decimal={mark!r}; "
                f"correct it, or give decimal={other!r}"
            )
        raise DataError(
            f"{layout.describe(row, role)} is not a finite number; write the number alone, "
            "with any unit in the header, or NA if it is unknown"
        )
    if value < 0 and role not in _MAY_BE_NEGATIVE:
        raise DataError(
            f"{layout.describe(row, role)} is negative; correct it, or write NA if it is unknown"
        )
    return value
