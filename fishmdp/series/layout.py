"""Find the header and the data among titles, notes, totals and other sheets."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from fishmdp.series.cells import is_missing, is_number, to_year
from fishmdp.series.columns import candidates, choose, unit_of
from fishmdp.series.tables import Row, Table
from fishmdp.support.errors import DataError, warn

_HEADER_WITHIN = 200
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
_REMARK = re.compile(
    r"(grand )?totals?\b|(sum|mean|average|median|min|max|sources?|notes?)\b|\*", re.IGNORECASE
)


@dataclass
class Layout:
    """The data rows of a table, and the column and the unit of each role."""

    table: Table
    headers: list[str]
    columns: dict[str, int]
    units: dict[str, str]
    rows: list[Row]

    def describe(self, row: Row, role: str) -> str:
        """Return the opening of a message about one cell."""
        column = self.columns[role]
        return (
            f"{self.table.source}, {self.table.place(row)}: "
            f"{str(row.cells[column])[:60]!r} in column {self.headers[column]!r}"
        )


class _Start(NamedTuple):
    """The likeliest header of one reading, and the rows after it."""

    score: tuple[int, bool]
    table: Table
    header: Row
    rest: Iterator[Row]


def locate(
    tables: list[Table], source: str, names: Mapping[str, str | None], optional: Collection[str]
) -> Layout:
    """Return the layout of the reading whose header names most of the roles in `names`."""
    score, table, header, rest = _best_start(tables, source, names, optional)
    headers = _texts(header)
    rows = [row for row in rest if not _COMMENT.match(str(row.cells[0]))]
    if _has_row_names(table, headers, rows, names["year"]):
        headers.insert(0, "")
    where = f"{table.source}, {table.place(header)}" if header.line else table.source
    if not rows:
        raise DataError(f"{where}: there are no data below {_join(header)}; check the file")
    if not score[0] and sum(map(is_number, header.cells)) > 1:
        raise DataError(f"{where}: {_join(header)} holds no column names; add a row of names")
    if score[0] < 2 and sum(map(_is_calendar, header.cells)) > 2:
        raise DataError(f"{where}: the years run across the table; transpose it to a row a year")

    columns: dict[str, int] = {}
    for role, given in names.items():
        found = candidates(headers, role, given)
        # A column called "stock" may hold the stock's name, and one called "price" nothing.
        numeric = [i for i in found if any(is_number(_at(row, i)) for row in rows)]
        if role in optional and given is None and all(_is_empty(rows, i) for i in found):
            continue
        column = choose(headers, role, given, found if role == "year" else numeric or found, where)
        for other in columns:
            if columns[other] == column:
                raise DataError(
                    f"{where}: {headers[column]!r} cannot be both the {other} and the {role}; "
                    f"name two columns with {other}= and {role}="
                )
        columns[role] = column

    units = {role: unit_of(headers[columns[role]]) for role in columns if role != "year"}
    if header.line and _is_text(rows[0], columns):
        _require_one_header(table, rows[0], names)
        below = {role: str(_at(rows[0], columns[role])).strip("()[] ") for role in units}
        units |= {role: unit for role, unit in below.items() if not is_missing(unit)}
    units = {role: unit for role, unit in units.items() if unit}
    if table.encoding_assumed and (unsure := [u for u in units.values() if not u.isascii()]):
        warn(
            f"{where}: the file is not UTF-8, so the unit {unsure[0]!r} was read as "
            "Windows-1252; give encoding= to confirm or correct that"
        )
    rows = [_aligned(table, row, len(headers)) for row in rows if _is_data(row, columns)]
    if not rows:
        raise DataError(f"{where}: there are no data below {_join(header)}; check the file")
    return Layout(table, headers, columns, units, rows)


def _best_start(
    tables: list[Table], source: str, names: Mapping[str, str | None], optional: Collection[str]
) -> _Start:
    required = {role: given for role, given in names.items() if role not in optional}
    starts = [start for table in tables if (start := _start(table, required))]
    if not starts:
        raise DataError(f"{source} is empty; check that it is the right file")
    best = max(starts, key=lambda start: start.score)
    sheets = [start.table.sheet for start in starts if start.score[0] == len(required)]
    if best.table.sheet is not None and len(sheets) > 1:
        raise DataError(
            f"{source}: the series could be on any of the sheets "
            f"{', '.join(map(repr, sheets))}; choose one, as in sheet={sheets[0]!r}"
        )
    return best


def _start(table: Table, names: Mapping[str, str | None]) -> _Start | None:
    rest = iter(table.rows)
    top: list[Row] = []
    try:
        top.extend(itertools.islice(rest, _HEADER_WITHIN))
    except DataError as problem:
        # Quotes may pair up under the right separator, so complain only if this one is chosen.
        rest = _failing(problem)
        top = top or [Row(1, [""])]
    if not top:
        return None
    scores = [_roles_named(row, names) for row in top]
    best = [i for i, score in enumerate(scores) if score == max(scores)]
    if max(scores) < 2:
        # Nothing looks like the header, so take the row above the numbers for the error to list.
        numeric = (i for i, row in enumerate(top) if sum(map(is_number, row.cells)) > 1)
        best = [max(next(numeric, 0) - 1, 0)]
    # A title can hold the same words as the header below it; a second table is another matter.
    chosen = best[0]
    for later in best[1:]:
        if any(sum(map(is_number, row.cells)) > 1 for row in top[chosen + 1 : later]):
            if scores[later] == len(names):
                rest = _failing(
                    DataError(
                        f"{table.source}, {table.place(top[later])}: a second table starts with "
                        f"{_join(top[later])}; keep one table, under one row of names"
                    )
                )
            break
        chosen = later
    score = (scores[chosen], len(top[chosen].cells) > 1)
    return _Start(score, table, top[chosen], itertools.chain(top[chosen + 1 :], rest))


def _failing(problem: DataError) -> Iterator[Row]:
    yield from ()
    raise problem


def _roles_named(row: Row, names: Mapping[str, str | None]) -> int:
    """Count the roles that have a column of their own, if this row is the header."""
    found = [candidates(_texts(row), role, given) for role, given in names.items()]
    return min(sum(map(bool, found)), len(set().union(*found)))


def _has_row_names(table: Table, headers: list[str], rows: list[Row], given: str | None) -> bool:
    """Recognise R's ``write.table``, whose header has no field for the row numbers."""
    year = candidates(headers, "year", given)
    if not table.separator or not year or {len(row.cells) for row in rows} != {len(headers) + 1}:
        return False
    pairs = [row.cells[year[0] : year[0] + 2] for row in rows]
    return all(_is_calendar(b) and (a == b or not _is_calendar(a)) for a, b in pairs)


def _is_calendar(cell: Any) -> bool:
    return 1500 <= (to_year(cell) or 0) <= 2500


def _require_one_header(table: Table, row: Row, names: Mapping[str, str | None]) -> None:
    if any(candidates(_texts(row), role, None) for role in names if role != "year"):
        raise DataError(
            f"{table.source}, {table.place(row)}: {_join(row)} is a second row of column names; "
            "put each column's whole name in one row"
        )


def _is_text(row: Row, columns: Mapping[str, int]) -> bool:
    """Recognise units, a heading or a note: no year, and no number where one belongs."""
    year = _at(row, columns["year"])
    return to_year(year) is None and not any(is_number(_at(row, i)) for i in columns.values())


def _is_data(row: Row, columns: Mapping[str, int]) -> bool:
    year = _at(row, columns["year"])
    if to_year(year) is not None:
        return True
    labelled = _REMARK.match(str(year) or str(row.cells[0]))
    return not labelled and not _is_text(row, columns)


def _is_empty(rows: list[Row], column: int) -> bool:
    return all(is_missing(_at(row, column)) for row in rows)


def _aligned(table: Table, row: Row, width: int) -> Row:
    """Pad a short row; refuse one whose values may have slipped into the wrong columns."""
    too_long = table.separator and any(row.cells[width:])
    if table.separator == "," and len(row.cells) > width and not too_long:
        # An unquoted 13,943 pushes an empty last field past the header.
        too_long = bool(re.search(r",\d{1,3},\d{3}[,.]", ",".join(["", *_texts(row)])))
    if too_long or (table.separator == " " and len(row.cells) < width):
        raise DataError(
            f"{table.source}, {table.place(row)}: {_join(row)} has {len(row.cells)} fields and "
            f"the header has {width}; give each column a name and a value (NA if it has none), "
            f"and put quotes around values that contain {table.separator!r}"
        )
    return Row(row.line, row.cells + [""] * (width - len(row.cells)))


def _at(row: Row, column: int) -> Any:
    return row.cells[column] if column < len(row.cells) else ""


def _texts(row: Row) -> list[str]:
    return [str(cell) for cell in row.cells]


def _join(row: Row) -> str:
    return repr(" | ".join(_texts(row))[:80])
