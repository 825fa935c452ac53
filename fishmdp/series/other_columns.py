"""Account for the columns that hold no series: those that time an index, and those left unused."""

from __future__ import annotations

from typing import NamedTuple

from fishmdp.series.column_roles import INDEX, Layout
from fishmdp.series.columns import is_effort, is_statistic, is_unexplained, words_of
from fishmdp.series.layout import Body
from fishmdp.series.long_tables import assessment_columns, describing_columns, naming_columns
from fishmdp.series.sources.cells import is_missing, to_number
from fishmdp.series.timing import Timing, shares_of_years, timing_column
from fishmdp.series.values import years_of


class OtherColumns(NamedTuple):
    """What a table holds beside its series."""

    timing: Timing
    unused: list[str]
    index_like: list[str]  # of those unused


def other_columns(body: Body, layout: Layout) -> OtherColumns:
    """Read each index's time of year, and name every column that nothing reads."""
    headers, timing = body.headers, dict(body.timing)
    used = {*layout.columns.values(), *naming_columns(body), *describing_columns(body)}
    used |= {*assessment_columns(body), *(i for i, h in enumerate(headers) if h in body.summed_by)}
    indices = {role: i for role, i in layout.columns.items() if role.startswith(INDEX)}
    names = [headers[i] for i in indices.values()]
    for role, column in indices.items():
        times = timing_column(headers, headers[column], names)
        if times is not None and times not in layout.columns.values():
            rows = zip(years_of(layout), layout.rows, strict=True)
            cells = {year: row.at(times) for year, row in rows if not is_missing(row.at(column))}
            timing[role.removeprefix(INDEX)] = shares_of_years(body.where, headers[times], cells)
            used.add(times)
    unused = {
        column: header or f"column {column + 1}"
        for column, header in enumerate(headers)
        if column not in used and not body.is_empty(column) and not _numbers_rows(layout, column)
    }
    index_like = [
        name
        for column, name in unused.items()
        if body.has_numbers(column) and _could_be_an_index(name, "catch" in layout.columns)
    ]
    return OtherColumns(timing, list(unused.values()), index_like)


def _numbers_rows(layout: Layout, column: int) -> bool:
    """Recognise the first column that R and pandas add, which has no name and counts upward."""
    values = [to_number(row.at(column), ".") for row in layout.rows]
    is_whole = all(value is not None and value.is_integer() for value in values)
    return column == 0 and is_whole and words_of(layout.headers[0]) <= {"unnamed", "0", "x"}


def _could_be_an_index(header: str, beside_catch: bool) -> bool:
    if is_statistic(header) or is_effort(header):
        return False
    words = words_of(header)
    return is_unexplained(header) or not beside_catch or ("rec" in words and len(words) > 1)
