"""Add up a catch that is given in parts: in several columns, or in rows by fleet or period."""

from __future__ import annotations

import dataclasses
import itertools
import math
import re
import statistics
from collections.abc import Mapping, Sequence

import pandas as pd

from fishmdp.series.column_roles import Layout
from fishmdp.series.columns import (
    LABEL_WORDS,
    candidates,
    choose,
    is_effort,
    listing,
    unit_of,
    words_of,
)
from fishmdp.series.layout import Body
from fishmdp.series.long_tables import folded, labels_of
from fishmdp.series.sources.cells import is_missing, to_year
from fishmdp.series.sources.rows import Row, require_calculated
from fishmdp.series.timing import periods_in_a_year
from fishmdp.series.units import units_differ
from fishmdp.series.values import numbers_of
from fishmdp.support.errors import DataError, warn

# Not areas, which may be different stocks.
_FLEETS = {"fleet", "gear", "country", "sector"}
_PERIODS = {"quarter", "qtr", "month", "season", "semester"}
_MINOR = 0.1  # of a year's catch: a fleet that may be missing from the last year with a warning
_TOTAL = re.compile(r"(grand )?totals?\b|all\b|sum$|annual$")


def sum_columns(body: Body, names: Mapping[str, str | None], decimal: str | None) -> Body:
    """Return a body with one column in place of those that a catch named ``a+b`` adds up."""
    name, headers = names.get("catch") or "", body.headers
    parts = [part.strip() for part in name.split("+")]
    found = [candidates(headers, "", part) for part in parts]
    years = candidates(headers, "year", names["year"])[:1]
    if len(parts) < 2 or folded(name) in map(folded, headers) or not (any(found) and years):
        return body
    columns = [
        choose(headers, "catch", part, rivals, body.where)
        for part, rivals in zip(parts, found, strict=True)
    ]
    if len(set(columns)) < len(columns):
        raise DataError(f"{body.where}: {name!r} names a column twice; name each part once")
    units = [unit_of(headers[i]) for i in columns]
    if any(units_differ(one, other) for one in units for other in units):
        raise DataError(f"{body.where}: the parts of {name!r} differ in their units; convert them")
    dated = body.dated(years[0])
    totals, gaps = {}, set()
    for row, *values in zip(dated, *numbers_in(body, dated, columns, decimal), strict=True):
        totals[row.line] = _sum(values)
        if _has_gaps(values):
            gaps |= {headers[i] for i, v in zip(columns, values, strict=True) if math.isnan(v)}
    if gaps:
        warn(f"{body.where}: the gaps in {listing(sorted(gaps))} count as 0; write 0 to confirm")
    kept = [i for i in range(len(headers)) if i not in columns]
    rows = [
        Row(row.line, [*map(row.at, kept), totals.get(row.line, row.at(columns[0]))])
        for row in body.rows
    ]
    table = dataclasses.replace(body.table, units={**body.table.units, name: max(units)})
    headers = [*(headers[i] for i in kept), name]
    return dataclasses.replace(body, table=table, headers=headers, rows=rows, in_parts=body)


def sum_rows(body: Body, names: Mapping[str, str | None], decimal: str | None) -> Body:
    """Return a body in which each row of a fleet or a period holds its whole year's catch.

    An effort is added up too, but serves only if no part has both a catch and an effort.
    A table that repeats the year's catch stays as it is.
    """
    years = candidates(body.headers, "year", names["year"])[:1]
    catches = candidates(body.headers, "catch", names.get("catch")) if "catch" in names else []
    catches = [i for i in catches if body.has_numbers(i)]
    dividing = [i for i in dividing_columns(body) if i not in years]
    if not (years and dividing and len(catches) == 1):
        return body
    dated = body.dated(years[0])
    labels = list(zip(*(map(folded, labels_of(body, dated, i)) for i in dividing), strict=True))
    by_year: dict[int | None, list[int]] = {}
    for place, row in enumerate(dated):
        by_year.setdefault(to_year(row.at(years[0])), []).append(place)
    is_unique = all(len({labels[p] for p in places}) == len(places) for places in by_year.values())
    if not (is_unique and _is_in_parts(dated, catches[0], list(by_year.values()))):
        return body

    efforts = [i for i, header in enumerate(body.headers) if is_effort(header)]
    columns = list(dict.fromkeys([*catches, *filter(body.has_numbers, efforts)]))
    numbers = numbers_in(body, dated, columns, decimal)
    for places in by_year.values():
        totals = [p for p in places if all(_TOTAL.match(label) for label in labels[p])]
        parts = [p for p in places if not any(_TOTAL.match(label) for label in labels[p])]
        for column, values in zip(columns, numbers, strict=True):
            total = _sum([values[p] for p in totals[:1] or parts or places])
            for place in places:
                dated[place].cells[column] = total
    warn(
        f"{body.where}: adding up {listing([body.headers[i] for i in columns])} over each year's "
        f"rows, by {listing([body.headers[i] for i in dividing])}"
    )
    gaps = [year for year, places in by_year.items() if _has_gaps([numbers[0][p] for p in places])]
    if gaps:
        warn(
            f"{body.where}: the gaps in the catch of {', '.join(map(str, gaps))} count as 0; "
            "write 0 to confirm"
        )
    years_of_rows = [to_year(row.at(years[0])) for row in dated]
    caught = {
        "year": years_of_rows,
        "fleet": part_labels(body, dated, dividing),
        "catch": numbers[0],
    }
    totalled = [
        y for y, places in by_year.items() if any(all(map(_TOTAL.match, labels[p])) for p in places)
    ]
    _require_all_fleets(body, pd.DataFrame(caught), totalled)
    if periods := [n for n, i in enumerate(dividing) if words_of(body.headers[i]) & _PERIODS]:
        counts = {
            year: len({labels[p][periods[0]] for p in places if not math.isnan(numbers[0][p])})
            for year, places in by_year.items()
            if year is not None
        }
        _require_whole_years(body, counts, body.headers[dividing[periods[0]]])
    undated = [row for row in body.rows if to_year(row.at(years[0])) is None]
    rows = sorted([*dated, *undated], key=lambda row: row.line)
    summed_by = tuple(body.headers[i] for i in dividing)
    return dataclasses.replace(body, rows=rows, summed_by=summed_by, in_parts=body)


def dividing_columns(body: Body) -> list[int]:
    """Return the columns that say which fleet or period a row is of."""
    return [
        column
        for column, words in enumerate(map(words_of, body.headers))
        if (kind := words - LABEL_WORDS)
        and kind <= _FLEETS | _PERIODS
        and not body.is_empty(column)
    ]


def part_labels(body: Body, rows: list[Row], dividing: Sequence[int]) -> list[str | None]:
    """Return each row's fleet: empty if only periods divide the table, and None for a total."""
    columns = [list(map(folded, labels_of(body, rows, i))) for i in dividing]
    of_fleets = [not words_of(body.headers[i]) & _PERIODS for i in dividing]
    labels = [[column[place] for column in columns] for place in range(len(rows))]
    return [
        None if any(map(_TOTAL.match, each)) else " ".join(itertools.compress(each, of_fleets))
        for each in labels
    ]


def numbers_in(
    body: Body, rows: list[Row], columns: Sequence[int], decimal: str | None
) -> list[list[float]]:
    """Return the numbers of each column, with NaN in its gaps."""
    require_calculated(body.table, (row.at(i) for row in rows for i in columns))
    layout = Layout(body.table, body.headers, {f"part {i}": i for i in columns}, rows)
    return list(numbers_of(layout, decimal, ()).values())


def _sum(values: Sequence[float]) -> object:
    """Return a cell for the sum, which is empty only if all its parts are."""
    known = [value for value in values if not math.isnan(value)]
    return math.fsum(known) if known else ""


def _has_gaps(parts: Sequence[float]) -> bool:
    return 0 < sum(map(math.isnan, parts)) < len(parts)


def _is_in_parts(rows: list[Row], column: int, years: list[list[int]]) -> bool:
    """Tell parts, which differ in most years, from a repeated total with a slip in it."""
    differ = []
    for places in years:
        cells = [rows[p].at(column) for p in places if not is_missing(rows[p].at(column))]
        if len(cells) > 1:
            differ.append(len(set(cells)) > 1)
    return sum(differ) > max(len(differ) / 2, 1)


def _require_all_fleets(body: Body, parts: pd.DataFrame, totalled: list[int | None]) -> None:
    """Name a fleet that lacks a row between two of its years, or a catch in the last year of all.

    `parts` has the ``year``, ``fleet`` and ``catch`` of each row. The years `totalled` are whole.
    """
    by_part = parts.groupby(["year", "fleet"])["catch"]
    catch = by_part.sum(min_count=1).unstack().dropna(how="all")
    if len(catch) < 2:
        return
    shares = catch.iloc[-2] / catch.iloc[-2].sum()
    late = shares[catch.iloc[-1].isna() & (shares > 0)]
    if late.sum() > _MINOR and catch.index[-1] not in totalled:
        raise DataError(
            f"{body.where}: {catch.index[-1]} has no catch for {listing(list(late.index))}, which "
            f"took {late.sum():.0%} of that of {catch.index[-2]}; add it (0 if nothing was "
            "caught), or leave that year's catch out"
        )
    expected = catch.ffill().notna() & catch.bfill().notna()
    expected.loc[catch.index[-1], late.index] = True
    has_no_row = by_part.size().unstack().loc[catch.index].isna()
    absent = (expected & has_no_row).drop(totalled, errors="ignore")
    if absent.any(axis=None):
        years = ", ".join(map(str, absent.index[absent.any(axis=1)]))
        warn(
            f"{body.where}: the catch of {years} lacks a row for "
            f"{listing(list(absent.columns[absent.any()]))}, which counts as 0; write 0 to confirm"
        )


def _require_whole_years(body: Body, counts: Mapping[int, int], period: str) -> None:
    """Name the years that lack a period. The advice leans on the last, so that must be whole."""
    counts = {year: count for year, count in counts.items() if count}
    usual = min(statistics.median_high(counts.values()), periods_in_a_year(period) or math.inf)
    short = [year for year in sorted(counts) if counts[year] < usual]
    if max(counts) in short:
        raise DataError(
            f"{body.where}: {short[-1]} has a catch for {counts[short[-1]]} of the usual {usual} "
            f"values of {period!r}; add the rest (0 if nothing was caught), or leave that year's "
            "catch out"
        )
    if short:
        warn(
            f"{body.where}: the catch of {', '.join(map(str, short))} lacks some {period!r}, "
            "which counts as 0; write 0 to confirm"
        )
