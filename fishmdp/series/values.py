"""Read the chosen columns as years and numbers, under one decimal mark."""

from __future__ import annotations

import math
from collections.abc import Collection

from fishmdp.series.column_roles import Layout
from fishmdp.series.sources.cells import is_ambiguous, is_missing, mark_shown, to_number, to_year
from fishmdp.series.sources.rows import Row
from fishmdp.support.errors import DataError, warn
from fishmdp.support.option_wording import option


def numbers_of(
    layout: Layout, decimal: str | None, signed: Collection[str]
) -> dict[str, list[float]]:
    """Return each column but the year, with NaN in its gaps; those `signed` may be negative."""
    roles = [role for role in layout.columns if role != "year"]
    mark = decimal or _decimal_mark(layout, roles)
    return {
        role: [_value(layout, row, role, mark, role in signed) for row in layout.rows]
        for role in roles
    }


def years_of(layout: Layout) -> list[int]:
    """Return the year of each row."""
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
                f"{layout.table.place(seen[year])}; keep one row for each year, or choose a "
                f"stock by its name with {option('stock')}"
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
        if grouped := [entry for entry in unclear if "," in str(entry[2])]:
            row, role, cell = grouped[0]
            warn(
                f"{layout.describe(row, role)} was read as {to_number(cell, '.'):g}, as is usual "
                f"in a comma-separated file; give {option('decimal', '.')} to confirm, or "
                f"{option('decimal', ',')}"
            )
        return "."
    raise DataError(
        f"{layout.describe(row, role)} could be {to_number(cell, '.'):g} or "
        f"{to_number(cell, ','):g}; give {option('decimal', '.')} for the first or "
        f"{option('decimal', ',')} for the second"
    )


def _marks_elsewhere(layout: Layout) -> set[str]:
    marks: set[str] = set()
    for column in set(range(len(layout.headers))) - set(layout.columns.values()):
        telling = {str(row.cells[column]): mark_shown(row.cells[column]) for row in layout.rows}
        found = [mark for mark in telling.values() if mark]
        if len(found) > 1:  # one value over and over is a code, such as fishing area 27.4
            marks.update(found)
    return marks


def _value(layout: Layout, row: Row, role: str, mark: str, signed: bool) -> float:
    cell = row.cells[layout.columns[role]]
    if is_missing(cell):
        return math.nan
    value = to_number(cell, mark)
    if value is None:
        if other := mark_shown(cell):
            raise DataError(
                f"{layout.describe(row, role)} is not a number under {option('decimal', mark)}; "
                f"correct it, or give {option('decimal', other)}"
            )
        raise DataError(
            f"{layout.describe(row, role)} is not a finite number; write the number alone, "
            "with any unit in the header, or NA if it is unknown"
        )
    if value < 0 and not signed:
        raise DataError(
            f"{layout.describe(row, role)} is negative; correct it, or write NA if it is unknown"
        )
    return value
