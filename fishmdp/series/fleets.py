"""Give each fleet of a long table of indices a column of its own.

Each fleet has its own catchability, so two are never one series, even if their years differ. Nor
are the values of two quarters or months of one year.
"""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Mapping, Sequence

from fishmdp.series.catch_parts import dividing_columns
from fishmdp.series.columns import (
    LABEL_WORDS,
    candidates,
    is_index,
    is_unexplained,
    listing,
    words_of,
)
from fishmdp.series.layout import Body
from fishmdp.series.long_tables import folded, labels_of
from fishmdp.series.sources.cells import is_missing, to_year
from fishmdp.series.sources.rows import Row
from fishmdp.series.timing import is_general_timing, periods_in_a_year, shares_of_years
from fishmdp.support.errors import DataError

_FLEET = {"fleet", "gear"}
_SERIES = {"survey", "index", "series", "cpue"}
_VALUE = [{"value"}, {"obs"}, {"observed"}, {"observation"}, {"estimate"}]


def by_fleet(body: Body, names: Mapping[str, str | None], indices: Sequence[str]) -> Body:
    """Return a body with a row a year, if this one has a row for each year and fleet.

    `names` are the user's names for the other roles, and `indices` those for indices.
    """
    years, naming = candidates(body.headers, "year", names["year"])[:1], _fleet_columns(body)
    roles = {i for role, name in names.items() for i in candidates(body.headers, role, name)}
    roles = {i for i in roles if i in years or body.has_numbers(i)}  # not a column of stocks' names
    values = _value_columns(body, {*naming, *roles}, indices, len(roles) > 1)
    if not years:
        return body
    width, year = len(body.headers), years[0]
    times = [i for i, header in enumerate(body.headers) if is_general_timing(header)][:1]
    periods = [i for i in times if periods_in_a_year(body.headers[i])]
    if not (values and (naming or periods)):
        return body
    dated = body.dated(year)
    whole_stock = {i for i in values if _share_repeated(dated, year, i) > 0.5}
    if not (values := [i for i in values if i not in whole_stock]):
        return body
    measured = [row for row in dated if not all(is_missing(row.at(i)) for i in values)]
    columns = [_fleet_names(body, measured, i) for i in naming]
    keys = list(zip([to_year(row.at(year)) for row in measured], *columns, strict=True))
    if periods and len(set(keys)) < len(keys):
        period = body.headers[periods[0]]
        columns.append([f"{period} {name}" for name in _fleet_names(body, measured, periods[0])])
    elif not naming:
        return body
    columns = [labels for labels in columns if len(set(labels)) > 1]
    if not columns and any(words_of(body.headers[i]) not in _VALUE for i in values):
        return body  # of one fleet, under a name that will do
    columns = columns or [_fleet_names(body, measured, [*naming, *periods][0])]
    kept = [i for i in range(width) if i not in (*naming, *times, *values)]
    # A code beside a name adds nothing; a gear beside a survey may.
    finest = max(columns, key=lambda labels: len(set(labels)))
    joined = [" ".join(labels) for labels in zip(*columns, strict=True)]
    labels = finest if len(set(finest)) == len(set(joined)) else joined
    labels = [f"fleet {label}" if label.isdigit() else label for label in labels]

    merged = _merged(body, dated, year, (roles | whole_stock) - {year})
    fleets: dict[str, dict[int | None, object]] = {}
    moments: dict[str, dict[int, object]] = {}
    spread: dict[str, list[str]] = {body.headers[i]: [] for i in values}
    for row, label in zip(measured, labels, strict=True):
        for i in (i for i in values if not is_missing(row.at(i))):
            name = f"{label} {body.headers[i]}" if values[1:] else label
            if name not in fleets:
                spread[body.headers[i]].append(name)
            if (when := to_year(row.at(year))) in fleets.setdefault(name, {}):
                raise DataError(
                    f"{body.table.source}, {body.table.place(row)}: {name!r} has a second value "
                    f"for {when}; keep one for each year, or give each series its own name"
                )
            fleets[name][when] = row.at(i)
            if times and when is not None:
                moments.setdefault(name, {})[when] = row.at(times[0])
    rows = [
        Row(row.line, [*map(row.at, kept), *(cells.get(when, "") for cells in fleets.values())])
        for when, row in merged.items()
    ]
    # The rest are units and notes, or slips in the year, which the next steps tell apart.
    rows += [
        Row(row.line, [*map(row.at, kept), *[row.at(values[0])] * len(fleets)])
        for row in body.rows
        if to_year(row.at(year)) is None
    ]
    headers = [*(body.headers[i] for i in kept), *fleets]
    rows.sort(key=lambda row: row.line)
    timing = {
        name: shares_of_years(body.where, body.headers[times[0]], cells)
        for name, cells in moments.items()
    }
    return dataclasses.replace(body, headers=headers, rows=rows, spread=spread, timing=timing)


def by_year(body: Body, names: Mapping[str, str | None], indices: Sequence[str]) -> Body:
    """Return a body with a row a year, if its fleets or periods only divide the catch."""
    years = candidates(body.headers, "year", names["year"])[:1]
    dividing = [i for i in dividing_columns(body) if i not in years]
    if not (years and dividing) or body.spread:
        return body
    year, dated, headers = years[0], body.dated(years[0]), body.headers
    times = [i for i in dividing if periods_in_a_year(headers[i])][:1]
    if len({to_year(row.at(year)) for row in dated}) == len(dated):
        return body
    wanted = [*names.items(), ("abundance", None), *(("", name) for name in indices)]
    shared = {i for role, name in wanted for i in candidates(headers, role, name)}
    shared |= {i for i, header in enumerate(headers) if is_unexplained(header)}
    shared = {i for i in shared - {year, *dividing} if body.has_numbers(i)}
    if not body.summed_by and any(_share_repeated(dated, year, i) for i in shared):
        return body  # a figure in each of a year's rows may be the whole or a part
    timing = {}
    for column in shared if times else ():
        if not _share_repeated(dated, year, column):
            seen = [row for row in dated if not is_missing(row.at(column))]
            cells = {to_year(row.at(year)) or 0: row.at(times[0]) for row in seen}
            timing[headers[column]] = shares_of_years(body.where, headers[times[0]], cells)
    kept = [i for i in range(len(headers)) if i not in dividing]
    rows = [*_merged(body, dated, year, shared).values()]
    rows += [row for row in body.rows if to_year(row.at(year)) is None]
    rows = [Row(row.line, [*map(row.at, kept)]) for row in sorted(rows, key=lambda row: row.line)]
    return dataclasses.replace(body, headers=[headers[i] for i in kept], rows=rows, timing=timing)


def _share_repeated(dated: list[Row], year: int, column: int) -> float:
    """Return the share of years in which a column repeats itself; 0 if any has two values."""
    counts = collections.Counter(
        (to_year(row.at(year)), row.at(column)) for row in dated if not is_missing(row.at(column))
    )
    if len({when for when, _ in counts}) < len(counts):
        return 0
    return sum(count > 1 for count in counts.values()) / max(len(counts), 1)


def _fleet_columns(body: Body) -> list[int]:
    return [
        column
        for column, words in enumerate(map(words_of, body.headers))
        if (kind := words - LABEL_WORDS)
        and kind <= _FLEET | _SERIES
        # Under "fleet cpue" or a bare "survey", numbers are the index itself.
        and (kind <= _FLEET or words & LABEL_WORDS or not body.has_numbers(column))
        and not body.is_empty(column)
    ]


def _fleet_names(body: Body, rows: list[Row], column: int) -> list[str]:
    """Return each row's fleet as first spelt: a slip in case or spacing makes no new one."""
    labels = [" ".join(label.split()) for label in labels_of(body, rows, column)]
    first: dict[str, str] = {}
    return [first.setdefault(folded(label), label) for label in labels]


def _value_columns(
    body: Body, taken: set[int], indices: Sequence[str], beside_catch: bool
) -> list[int]:
    """Return the columns that the user named, or else those whose names say most for them."""
    headers = body.headers
    free = [i for i in range(len(headers)) if i not in taken and body.has_numbers(i)]
    named = {i for name in indices for i in candidates(headers, "", name)}
    return (
        [i for i in free if i in named]
        or [i for i in free if is_index(headers[i])]
        or [i for i in free if words_of(headers[i]) in _VALUE and not beside_catch]
        or [i for i in free if is_unexplained(headers[i]) and not beside_catch]
    )


def _merged(body: Body, dated: list[Row], year: int, shared: set[int]) -> dict[int | None, Row]:
    """Return a row for each year, whose rows must agree in the `shared` columns."""
    merged: dict[int | None, Row] = {}
    for row in dated:
        first = merged.setdefault(to_year(row.at(year)), Row(row.line, list(row.cells)))
        for i in shared:
            if is_missing(first.at(i)):
                first.cells[i] = row.at(i)
            elif not is_missing(row.at(i)) and row.at(i) != first.at(i):
                raise DataError(
                    f"{body.table.source}, {body.table.place(row)}: column {body.headers[i]!r} "
                    f"has {listing([str(first.at(i)), str(row.at(i))])} for {row.at(year)}; give "
                    "the whole stock's figure in each of a year's rows, or in a file of its own"
                )
    return merged
