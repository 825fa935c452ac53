"""Find the header and the rows below it among titles, notes and other sheets."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fishmdp.series.columns import candidates, is_index
from fishmdp.series.sources.cells import is_calendar_year, is_missing, is_number, to_year
from fishmdp.series.sources.rows import Row, Table, failing, peek, require_calculated
from fishmdp.support.errors import DataError
from fishmdp.support.option_wording import option

_HEADER_WITHIN = 200
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!


@dataclass(frozen=True)
class Body:
    """A table's column names and the rows below them; `chosen` says which, if not all.

    `spread` gives, for a column that held several fleets' indices, the columns made of it, and
    `timing` the share of the year at each of their values. `summed_by` names the columns over which
    each year's catch has been added up, and `in_parts` is the table before its latest sum.
    """

    table: Table
    header: Row
    headers: list[str]
    rows: list[Row]
    chosen: str = ""
    spread: Mapping[str, list[str]] = field(default_factory=dict)
    timing: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    summed_by: tuple[str, ...] = ()
    in_parts: Body | None = None

    @property
    def fleets(self) -> range:
        """The columns that are known to be indices, whatever their names."""
        return range(len(self.headers) - sum(map(len, self.spread.values())), len(self.headers))

    @property
    def where(self) -> str:
        """The opening of a message about the columns."""
        place = f", {self.table.place(self.header)}" if self.header.line else ""
        return self.table.source + (self.chosen or place)

    def dated(self, year: int) -> list[Row]:
        """Return a copy of each row that has a year in the given column, with all its cells."""
        rows = [row for row in self.rows if to_year(row.at(year)) is not None]
        return [aligned(self.table, row, len(self.headers)) for row in rows]

    def has_numbers(self, column: int) -> bool:
        """Return whether any cell of a column is a number."""
        return any(is_number(row.at(column)) for row in self.rows)

    def is_empty(self, column: int) -> bool:
        """Return whether every cell of a column is missing."""
        return all(is_missing(row.at(column)) for row in self.rows)


class _Start(NamedTuple):
    """The likeliest header of one reading, and the rows after it."""

    score: tuple[int, bool, bool]
    table: Table
    header: Row
    rest: Iterator[Row]


def locate(tables: list[Table], source: str, names: Mapping[str, str | None]) -> Body:
    """Return the body of the reading whose header names most of the roles in `names`."""
    (named, *_), table, header, rest = _best_start(tables, source, names)
    headers = header.texts()
    rows = [row for row in rest if not _COMMENT.match(str(row.cells[0]))]
    if _has_row_names(table, headers, rows, names.get("year")):
        headers.insert(0, "")
    body = Body(table, header, headers, rows)
    if named < len(names):
        require_calculated(table, header.cells)
    if not rows:
        raise DataError(f"{body.where}: there are no data below {header.quoted()}; check the file")
    if not named and sum(map(is_number, header.cells)) > 1:
        raise DataError(
            f"{body.where}: {header.quoted()} holds no column names; add a row of names"
        )
    if named < 2 and sum(map(is_calendar_year, header.cells)) > 2:
        raise DataError(
            f"{body.where}: the years run across the table; transpose it to a row a year"
        )
    return body


def split_sheets(
    tables: list[Table],
    names: Mapping[str, str | None],
    indices: Sequence[str],
    biomass_first: bool,
) -> list[list[Table]]:
    """Return the sheets one by one if the catch is on one and the stock's measures on others.

    Otherwise the tables stay together, as rival readings. With `biomass_first`, a sheet of catch
    and an index is no rival to one of catch and biomass.
    """
    if not {"catch", "abundance"} <= names.keys() or len(tables) < 2 or not tables[0].sheet:
        return [tables]
    sheets = []
    for table in tables:
        table.rows, rows = itertools.tee(table.rows)  # which can be read only once
        if start := _start(replace(table, rows=rows), names):
            sheets.append(start._replace(table=table))
    if whole := [start for start in sheets if start.score[0] == len(names)]:
        first = [s.table for s in whole if candidates(s.header.texts(), "biomass", None)]
        return [first if first and biomass_first else tables]
    wanted = [*indices, names["abundance"]]
    catches: list[Table] = []
    measures: list[Table] = []
    for (_, dated, _), table, header, _ in sheets:
        headers = header.texts()
        if dated and candidates(headers, "catch", names["catch"]):
            catches.append(table)
        elif dated and (
            any(candidates(headers, "abundance", name) for name in wanted)
            or (not names["abundance"] and is_index(table.sheet or ""))
        ):
            measures.append(table)
    return [[table] for table in catches + measures] if len(catches) == 1 and measures else [tables]


def _best_start(tables: list[Table], source: str, names: Mapping[str, str | None]) -> _Start:
    starts = [start for table in tables if (start := _start(table, names))]
    if not starts:
        raise DataError(f"{source} is empty; check that it is the right file")
    best = max(starts, key=lambda start: start.score)
    complete = best.score[0] == len(names)
    sheets = [
        start.table.sheet
        for start in starts
        if start.score[0] == best.score[0] and (complete or start.score[1])
    ]
    if best.table.sheet is not None and len(sheets) > 1:
        raise DataError(
            f"{source}: the series could be on any of the sheets "
            f"{', '.join(map(repr, sheets))}; choose one, as in {option('sheet', sheets[0])}"
        )
    return best


def _start(table: Table, names: Mapping[str, str | None]) -> _Start | None:
    top, rest = peek(table, _HEADER_WITHIN)
    if not top:
        return None
    top = _without_comments(top, names) or top
    scores = [_roles_named(row, names) for row in top]
    best = [i for i, score in enumerate(scores) if score == max(scores)]
    if max(scores) < 2:
        # The other names are unknown, as fleets' are: take the row that heads a column of years,
        # or else the row above the numbers for the error to list.
        numeric = (i for i, row in enumerate(top) if sum(map(is_number, row.cells)) > 1)
        above_years = [i for i in best if _heads_years(top, i, names.get("year"))]
        best = above_years[-1:] or [max(next(numeric, 0) - 1, 0)]
    # A title can hold the same words as the header below it; a second table is another matter.
    chosen = best[0]
    for later in best[1:]:
        if any(sum(map(is_number, row.cells)) > 1 for row in top[chosen + 1 : later]):
            if scores[later] == len(names):
                rest = failing(
                    DataError(
                        f"{table.source}, {table.place(top[later])}: a second table starts with "
                        f"{top[later].quoted()}; keep one table, under one row of names"
                    )
                )
            break
        chosen = later
    dated = _heads_years(top, chosen, names.get("year"))
    score = (scores[chosen], dated, len(top[chosen].cells) > 1)
    return _Start(score, table, top[chosen], itertools.chain(top[chosen + 1 :], rest))


def _without_comments(rows: list[Row], names: Mapping[str, str | None]) -> list[Row]:
    """Drop the comments, unless the header is one, as NumPy writes it: no other names a role."""
    plain = [row for row in rows if not _COMMENT.match(str(row.cells[0]))]
    above_numbers = itertools.takewhile(lambda row: not any(map(is_number, row.cells)), plain)
    return plain if any(_roles_named(row, names) for row in above_numbers) else rows


def _heads_years(rows: list[Row], position: int, given: str | None) -> bool:
    """Tell whether a row names the year among other columns, above a year or above its units."""
    header, below = rows[position], rows[position + 1 : position + 3]
    columns = candidates(header.texts(), "year", given) if len(header.cells) > 1 else []
    return any(is_calendar_year(row.at(column)) for column in columns for row in below)


def _roles_named(row: Row, names: Mapping[str, str | None]) -> int:
    """Count the roles that have a column of their own, if this row is the header."""
    found = [candidates(row.texts(), role, given) for role, given in names.items()]
    return min(sum(map(bool, found)), len(set().union(*found)))


def _has_row_names(table: Table, headers: list[str], rows: list[Row], given: str | None) -> bool:
    """Recognise R's ``write.table``, whose header has no field for the row numbers."""
    year = candidates(headers, "year", given)
    if not table.separator or not year or {len(row.cells) for row in rows} != {len(headers) + 1}:
        return False
    pairs = [row.cells[year[0] : year[0] + 2] for row in rows]
    return all(is_calendar_year(b) and (a == b or not is_calendar_year(a)) for a, b in pairs)


def aligned(table: Table, row: Row, width: int) -> Row:
    """Pad a short row; refuse one whose values may have slipped into the wrong columns."""
    too_long = table.separator and any(row.cells[width:])
    if table.separator == "," and len(row.cells) > width and not too_long:
        # An unquoted 13,943 pushes an empty last field past the header.
        too_long = bool(re.search(r",\d{1,3},\d{3}[,.]", ",".join(["", *row.texts()])))
    if too_long or (table.separator == " " and len(row.cells) < width):
        raise DataError(
            f"{table.source}, {table.place(row)}: {row.quoted()} has {len(row.cells)} fields and "
            f"the header has {width}; give each column a name and a value (NA if it has none), "
            f"and put quotes around values that contain {table.separator!r}"
        )
    return Row(row.line, row.cells + [""] * (width - len(row.cells)))
