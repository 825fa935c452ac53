"""Give each wanted quantity its column and its unit, and keep the rows that hold data."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from fishmdp.series.columns import (
    candidates,
    choose,
    is_circumstance,
    is_effort,
    is_index,
    is_unexplained,
    listing,
    unit_of,
    use_assess,
    words_of,
)
from fishmdp.series.layout import Body, aligned
from fishmdp.series.long_tables import describing_columns, descriptions, naming_columns
from fishmdp.series.sources.cells import is_missing, is_number, to_number, to_year
from fishmdp.series.sources.rows import Row, Table, require_calculated
from fishmdp.series.units import is_per_effort
from fishmdp.support.errors import DataError, warn
from fishmdp.support.option_wording import option

INDEX = "index:"  # begins the role of an index, and its name follows

_REMARK = re.compile(
    r"(grand )?totals?\b|(sum|mean|average|median|min|max|sources?|notes?)\b|\*", re.IGNORECASE
)
# In a description or a unit: the column follows the stock's size, on a scale of its own.
_RELATIVE = re.compile(
    r"\b(index|indices|[cl]pue|relative|depletion|ratio|rate|(ss)?b ?/ ?\w+)\b", re.IGNORECASE
)
_NOT_WEIGHED = re.compile(r"\b(survey|eggs?|output|fecundity)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """The columns to look for.

    Attributes
    ----------
    names
        Each role, with the name that the user gave its column, if any.
    optional
        The roles that may be absent.
    indices
        The names that the user gave to indices.
    prefer_indices
        Whether indices are read in place of a biomass, and not only for want of one.
    partial
        Whether other files may hold what this one lacks.
    """

    names: Mapping[str, str | None]
    optional: Collection[str] = ()
    indices: Sequence[str] = ()
    prefer_indices: bool = False
    partial: bool = False


@dataclass
class Layout:
    """The data rows of a table, and the column and the unit of each role."""

    table: Table
    headers: list[str]
    columns: dict[str, int]
    rows: list[Row]
    units: dict[str, str] = field(default_factory=dict)
    description: str = ""  # of a biomass column that turned out to be an index

    def describe(self, row: Row, role: str) -> str:
        """Return the opening of a message about one cell."""
        column = self.columns[role]
        return (
            f"{self.table.source}, {self.table.place(row)}: "
            f"{str(row.cells[column])[:60]!r} in column {self.headers[column]!r}"
        )


def together(problems: Sequence[DataError]) -> DataError:
    """Return one error that lists all the problems, so that they can be mended in one go."""
    return DataError("\n".join(dict.fromkeys(map(str, problems))))


def assign(body: Body, request: Request) -> Layout:
    """Return the layout of the columns that a request asks for."""
    columns = find_columns(body, request)
    table, rows = body.table, []
    for row in body.rows:
        year = row.at(columns["year"]) if "year" in columns else ""
        if to_year(year) is not None or not _REMARK.match(str(year) or str(row.cells[0])):
            require_calculated(table, map(row.at, columns.values()))
            if not _is_text(row, columns):
                rows.append(aligned(table, row, len(body.headers)))
    if not rows:
        raise DataError(
            f"{body.where}: there are no data below {body.header.quoted()}; check the file"
        )
    described = descriptions(body, rows, columns)
    layout = Layout(table, body.headers, columns, rows, _units(body, columns, request, described))
    if "biomass" in columns:
        _tell_index_from_biomass(layout, body.where, request, described.get("description", ""))
    return layout


def find_columns(body: Body, request: Request) -> dict[str, int]:
    """Return the column of each role, or say all that is absent or ambiguous."""
    headers, problems = body.headers, []
    columns: dict[str, int] = {}
    indices = [(INDEX, name) for name in request.indices]
    seek_indices = "biomass" in request.names and not indices and not request.names["biomass"]
    named_indices = [i for i in _measured(body) if _is_index(body, i)] if seek_indices else []
    for role, given in [*indices, *request.names.items()]:
        found = _rivals(body, role, given, columns.values())
        if role == "biomass" and given is None:
            if indices or (named_indices and (request.prefer_indices or not found)):
                continue
            if request.prefer_indices and not found:
                continue
        optional = role in request.optional and given is None
        if (optional or (request.partial and role != "year")) and all(map(body.is_empty, found)):
            continue
        try:
            column = choose(headers, role.rstrip(":"), given, found, body.where)
            _require_unused(body, columns, role, column)
            columns[INDEX + headers[column] if role == INDEX else role] = column
        except DataError as problem:
            problems.append(problem)
    if problems:
        raise together(problems)
    if seek_indices and "biomass" not in columns:
        free = [i for i in _measured(body) if i not in columns.values()]
        for column in _indices(body, free, request, beside_catch="catch" in columns):
            if columns.setdefault(INDEX + headers[column], column) != column:
                raise DataError(
                    f"{body.where}: two indices are named {headers[column]!r}; give them "
                    "different names"
                )
    return columns


def _rivals(body: Body, role: str, given: str | None, taken: Collection[int]) -> list[int]:
    """Return the columns that could have a role, going by their names and by what they hold."""
    found = candidates(body.headers, role, given)
    if role != INDEX:
        found = [i for i in found if i not in body.fleets]
    if role == "year":
        return found
    if given is None:
        other = {*taken, *naming_columns(body), *describing_columns(body)}
        found = [i for i in found if i not in other]
    # A column called "price" may hold nothing, and so may "catches" beside "landings".
    found = [i for i in found if body.has_numbers(i)] or found
    words = [words_of(header) for header in body.headers]
    if role == "catch" and given is None and any("discards" in each for each in words):
        # Beside discards, the landings are only a part of the catch.
        return [i for i in found if words[i] & {"catch", "catches"}] or found
    return found


def _require_unused(body: Body, columns: Mapping[str, int], role: str, column: int) -> None:
    for other, used in columns.items():
        if used == column:
            first, second = other.partition(":")[0], role.partition(":")[0]
            raise DataError(
                f"{body.where}: {body.headers[column]!r} cannot be both the {first} and the "
                f"{second}; name two columns with {option(first)} and {option(second)}"
            )


def _measured(body: Body) -> list[int]:
    """Return the columns of numbers that could be indices: not the row numbers that pandas adds."""
    found = []
    for column, header in enumerate(body.headers):
        if column in body.fleets:
            found.append(column)
        elif _may_measure(header) and not body.is_empty(column):
            values = [to_number(row.at(column), ".") for row in body.rows]
            start = int(values[0] or 0)
            counts = len(values) > 3 and values == list(range(start, start + len(values)))
            if not (counts and (column == 0 or start == 0)) and _has_figures(body, column):
                found.append(column)
    return found


def _may_measure(header: str) -> bool:
    return is_index(header) or is_unexplained(header) or is_effort(header)


def _is_index(body: Body, column: int) -> bool:
    return column in body.fleets or is_index(body.headers[column])


def _has_figures(body: Body, column: int) -> bool:
    """Tell a column of numbers, or of formulas that should give them, from one of names."""
    return body.has_numbers(column) or not all(isinstance(row.at(column), str) for row in body.rows)


def _indices(body: Body, free: list[int], request: Request, beside_catch: bool) -> list[int]:
    """Return the columns named as indices, or else those of fleets, or else those of effort."""
    if named := [i for i in free if _is_index(body, i)]:
        names = [body.headers[i] for i in named]
        return [i for i in named if i in body.fleets or not is_circumstance(body.headers[i], names)]
    efforts = [i for i in free if is_effort(body.headers[i])]
    unknown = [i for i in free if i not in efforts and i not in naming_columns(body)]
    if not beside_catch:
        return unknown or efforts
    if request.partial or not request.prefer_indices:
        return []
    if unknown:
        listed = listing([body.headers[i] for i in unknown])
        warn(
            f"{body.where}: taking {listed} as {'indices' if unknown[1:] else 'an index'} of "
            f"abundance; confirm or correct that with {option('index')}"
        )
    return unknown or efforts


def _units(
    body: Body, columns: Mapping[str, int], request: Request, described: Mapping[str, str]
) -> dict[str, str]:
    """Return each role's unit: from a frame, a row of units, the header or a column of units."""
    table, first = body.table, body.rows[0]
    unit_row = bool(body.header.line) and _is_text(first, columns)
    if unit_row and any(candidates(first.texts(), r, None) for r in request.names if r != "year"):
        raise DataError(
            f"{table.source}, {table.place(first)}: {first.quoted()} is a second row of column "
            "names; put each column's whole name in one row"
        )
    units = {}
    for role, column in columns.items():
        header = body.headers[column]
        below = str(first.at(column)).strip("()[] ") if unit_row else ""
        unit = table.units.get(header) or ("" if is_missing(below) else below)
        if role != "year" and (unit := unit or unit_of(header) or described.get(role)):
            units[role] = str(unit)
    if table.encoding_assumed and (unsure := [u for u in units.values() if not u.isascii()]):
        warn(
            f"{body.where}: the file is not UTF-8, so the unit {unsure[0]!r} was read as "
            f"Windows-1252; give {option('encoding')} to confirm or correct that"
        )
    return units


def _tell_index_from_biomass(layout: Layout, where: str, request: Request, text: str) -> None:
    """Make an index of the biomass column, if the file describes it as one."""
    header, unit = layout.headers[layout.columns["biomass"]], layout.units.get("biomass", "")
    given = request.names["biomass"] is not None
    relative = _RELATIVE.search(f"{text} {unit}") or is_per_effort(unit)
    if relative or (_NOT_WEIGHED.search(text) and not given):
        layout.description = f"{header!r} is described as {', '.join(filter(None, (text, unit)))!r}"
        if given:
            raise DataError(f"{where}: {layout.description}, so it is no biomass; {use_assess()}")
        name = INDEX + "index"
    elif request.prefer_indices and not given and words_of(header) == {"bt"}:
        name = INDEX + header  # CMSY's column holds a biomass or a CPUE, and does not say which
    else:
        if is_index(header) and "survey" not in words_of(header):
            warn(
                f"{where}: {header!r} is named as an index, and the fit is wrong unless it is a "
                f"biomass in the units of the catch; {use_assess()}"
            )
        return
    layout.columns[name] = layout.columns.pop("biomass")
    if layout.units.pop("biomass", None):
        layout.units[name] = unit


def _is_text(row: Row, columns: Mapping[str, int]) -> bool:
    """Recognise units, a heading or a note: no year, and no number where one belongs."""
    if "year" in columns and to_year(row.at(columns["year"])) is not None:
        return False
    return not any(is_number(row.at(column)) for column in columns.values())
