"""Reshape an export of NOAA's Stock SMART, whose assessments stand side by side.

Five rows head each column: its stock, assessment year, parameter, description and unit.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

from fishmdp.series.sources.cells import is_calendar_year, is_missing
from fishmdp.series.sources.rows import Row, Table, peek
from fishmdp.support.errors import DataError

_HEADINGS = 5
_PARAMETERS = ("catch", "abundance")
_TITLE_ROWS = 20
_LONG_HEADER: list[object] = [
    *("stock name", "assessment year", "year", "catch", "catch units"),
    *("biomass", "biomass units", "biomass description"),
]


def as_long_table(table: Table) -> Table:
    """Return an export as a row for each stock, assessment and year; any other table as it is."""
    top, rows = peek(table, _TITLE_ROWS + _HEADINGS)
    for start in range(len(top) - _HEADINGS + 1):
        end = start + _HEADINGS
        if _are_headings(top[start:end]):
            long = _long_rows(table, top[start:end], [*top[end:], *rows])
            return dataclasses.replace(table, rows=list(long))
    return dataclasses.replace(table, rows=itertools.chain(top, rows))


def _are_headings(rows: list[Row]) -> bool:
    """Recognise the five rows by what they hold: parameters, each below an assessment's year."""
    names = [name.casefold() for name in rows[2].texts()]
    columns = [column for column, name in enumerate(names) if name in _PARAMETERS]
    return (
        bool(columns)
        and "year" in names
        and all(is_calendar_year(rows[1].at(column)) for column in columns)
        and not any(is_calendar_year(row.at(names.index("year"))) for row in rows)
    )


def _long_rows(table: Table, headings: list[Row], rows: list[Row]) -> Iterator[Row]:
    stocks, assessed, parameters, descriptions, units = headings
    names = [name.casefold() for name in parameters.texts()]
    assessments: dict[tuple[object, object], dict[str, int]] = {}
    for column, name in enumerate(names):
        if name in _PARAMETERS:
            key = (stocks.at(column), assessed.at(column))
            if assessments.setdefault(key, {}).setdefault(name, column) != column:
                raise DataError(
                    f"{table.source}: {key[0]!r} has two columns of {name} in one assessment; "
                    "remove one"
                )
    yield Row(0, _LONG_HEADER)
    year, absent = names.index("year"), max(len(row.cells) for row in headings + rows)
    for key, columns in assessments.items():
        catch, size = columns.get("catch", absent), columns.get("abundance", absent)
        for row in rows:
            if not (is_missing(row.at(catch)) and is_missing(row.at(size))):
                caught = [row.at(catch), units.at(catch)]
                measured = [row.at(size), units.at(size), descriptions.at(size)]
                yield Row(row.line, [*key, row.at(year), *caught, *measured])
