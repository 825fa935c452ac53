"""Read a yearly series of biomass, catch, indices and price from files as people save them."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import pandas as pd

from fishmdp.series.catch_parts import sum_columns, sum_rows
from fishmdp.series.column_roles import INDEX, Layout, Request, assign, find_columns, together
from fishmdp.series.columns import candidates, is_effort, listing, none_found, use_assess
from fishmdp.series.effort import catch_rates
from fishmdp.series.fleets import by_fleet, by_year
from fishmdp.series.layout import Body, locate, split_sheets
from fishmdp.series.long_tables import select
from fishmdp.series.other_columns import OtherColumns, other_columns
from fishmdp.series.sources.cells import MARKS
from fishmdp.series.sources.tables import Source, name_of, read_tables
from fishmdp.series.values import numbers_of, years_of
from fishmdp.support.errors import DataError, suggest
from fishmdp.support.option_wording import option

Data: TypeAlias = Source | Sequence[Source]
Options = Mapping[str, str | int | None]

_OPTIONS = (
    *("year", "biomass", "catch", "price", "stock", "assessment"),
    *("sheet", "encoding", "decimal"),
)
_MAY_BE_NEGATIVE = {"returns"}


@dataclass(frozen=True)
class Series:
    """What was found in one or more files.

    Attributes
    ----------
    frame
        ``year`` and a column for each role, sorted by year.
    units, headers
        By role: its unit, if known, and the name of its column in the file.
    label
        The files, and the stock and assessment that were chosen.
    description
        Why a column named as a biomass is an index, if one is.
    others
        For each table, what its other columns hold. They are read only if indices are preferred.
    rates
        For an effort whose fleets have catches of their own: each one's catch over effort, by year.
    """

    frame: pd.DataFrame
    units: dict[str, str]
    headers: dict[str, str]
    label: str
    description: str
    others: list[OtherColumns]
    rates: dict[str, dict[str, pd.Series]]

    @property
    def indices(self) -> dict[str, str]:
        """The role of each index, by its name."""
        return {r.removeprefix(INDEX): r for r in self.frame.columns if r.startswith(INDEX)}

    def to_frame(self) -> pd.DataFrame:
        """Return the frame with its indices under their own names, and its units."""
        names = {role: name for name, role in self.indices.items()}
        frame = self.frame.rename(columns=names)
        frame.attrs["units"] = {names.get(role, role): unit for role, unit in self.units.items()}
        return frame


def read_series(
    path: Data,
    *,
    year: str | None = None,
    biomass: str | None = None,
    catch: str | None = None,
    price: str | None = None,
    stock: str | None = None,
    assessment: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read yearly catch, with biomass or indices of abundance, from CSV, TSV or xlsx files.

    Parameters
    ----------
    path : str or path, or a list of them
        The file, whose content and not its extension tells its format. Several are joined on
        the year.
    year, biomass, catch, price : str, optional
        Column names, in any letter case, with or without their units. By default the columns are
        found by their usual names, such as SSB and landings. ``catch="trawl+longline"`` adds up
        several columns.
    stock : str, optional
        The stock to read from a file of many: its name, or words that only its name has.
    assessment : int, optional
        The year of the assessment to read from a file of many. By default, the latest.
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
        year. With no biomass, each index has a column under its own name. A missing value is NaN
        and a missing year has no row. ``attrs["units"]`` maps column names to the file's units.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in more than one way.
    """
    given = (year, biomass, catch, price, stock, assessment, sheet, encoding, decimal)
    options = dict(zip(_OPTIONS, given, strict=True))
    return read_roles(path, ("biomass", "catch"), options, optional=("price",)).to_frame()


def read_columns(
    data: Data, roles: Collection[str], options: Options, optional: Collection[str] = ()
) -> pd.DataFrame:
    """Read the year and just the given roles, so that a flaw in another column does no harm."""
    series = read_roles(data, roles, options, optional)
    if "biomass" in roles and "biomass" not in series.frame:
        cause = series.description or f"the stock is measured by {listing(list(series.indices))}"
        raise DataError(f"{series.label}: {cause}, and an index is not a biomass; {use_assess()}")
    return series.to_frame()


def read_roles(
    data: Data,
    roles: Collection[str],
    options: Options,
    optional: Collection[str] = (),
    indices: Sequence[str] | None = None,
) -> Series:
    """Read and join the files. Indices stand in for a biomass that is not there.

    If `indices` is a list, they are preferred to a biomass: those listed, or else all.
    """
    _check_options(options, roles)
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not sources:
        raise DataError("the list of files is empty; give a file of catch, and any of indices")
    names = {role: _text(options, role) for role in ("year", *roles, *optional)}
    request = Request(names, optional, indices or (), indices is not None, len(sources) > 1)
    bodies = [body for source in sources for body in _bodies(source, request, options)]
    chosen = [each for name in request.indices for each in _expanded(name, bodies)]
    request = replace(request, indices=chosen, partial=len(bodies) > 1)
    layouts = [assign(body, request) for body in bodies]
    _require_choices(bodies, {name: options[name] for name in options if name not in names})
    _require_roles(bodies, layouts, request)

    frame = pd.DataFrame({"year": pd.Series(dtype="int64")})
    for body, layout in zip(bodies, layouts, strict=True):
        years = years_of(layout)
        numbers = pd.DataFrame(numbers_of(layout, _text(options, "decimal"), _MAY_BE_NEGATIVE))
        for role in numbers.columns[numbers.isna().all()]:
            raise DataError(
                f"{body.table.source}{body.chosen}: column "
                f"{layout.headers[layout.columns[role]]!r} has no values; fill it in, or name "
                f"another column with {option(role.partition(':')[0])}"
            )
        frame = frame.merge(numbers.assign(year=years), on="year", how="outer")
    order = [role for role in names if role in frame]
    frame = frame[order + [role for role in frame if role not in order]]
    files = " and ".join(os.path.basename(name_of(source)) for source in sources)
    return Series(
        frame.sort_values("year", ignore_index=True),
        {role: unit for layout in layouts for role, unit in layout.units.items()},
        {role: each.headers[i] for each in layouts for role, i in each.columns.items()},
        files + max((body.chosen for body in bodies), key=len),
        max(layout.description for layout in layouts),
        list(map(other_columns, bodies, layouts)) if request.prefer_indices else [],
        {
            name: catch_rates(body, name, names, _text(options, "decimal"))
            for body, layout in zip(bodies, layouts, strict=True)
            for name in (r.removeprefix(INDEX) for r in layout.columns if r.startswith(INDEX))
            if is_effort(name) and request.prefer_indices
        },
    )


def _text(options: Options, name: str) -> str | None:
    return None if options.get(name) is None else str(options[name])


def _check_options(options: Options, roles: Collection[str]) -> None:
    for name in options:
        if name not in (*_OPTIONS, *roles):
            raise DataError(f"{option(name)} is not an option; {suggest(name, _OPTIONS)}")
    if (decimal := options.get("decimal")) not in (None, *MARKS):
        raise DataError(f"{option('decimal', decimal)} is not a decimal mark; use '.' or ','")


def _expanded(name: str, bodies: list[Body]) -> list[str]:
    """Return the fleets that a long table's column of values stands for, or else the name."""
    spread = [pair for body in bodies for pair in body.spread.items()]
    found = candidates([header for header, _ in spread], "", name)
    return [fleet for i in found for fleet in spread[i][1]] or [name]


def _bodies(source: Source, request: Request, options: Options) -> list[Body]:
    """Return the rows of the wanted stock in one file, or in each of the sheets that share them."""
    tables = read_tables(source, _text(options, "sheet"), _text(options, "encoding"))
    sought = {role: name for role, name in request.names.items() if role not in request.optional}
    if "biomass" in sought:
        sought["abundance"] = sought.pop("biomass") or next(iter(request.indices), None)
    if catch := sought.get("catch"):
        sought["catch"] = catch.partition("+")[0]
    biomass_first = not (request.prefer_indices or sought.get("abundance"))
    parts = split_sheets(tables, sought, request.indices, biomass_first)
    bodies = [_of_stock(locate(part, name_of(source), sought), request, options) for part in parts]
    return [_yearly(body, request, _text(options, "decimal")) for body in bodies]


def _yearly(body: Body, request: Request, decimal: str | None) -> Body:
    """Return a table with a row a year, one column of catch, and a column for each index."""
    names = request.names
    body = sum_rows(sum_columns(body, names, decimal), names, decimal)
    seeks_indices = "biomass" in names and not names["biomass"]
    if seeks_indices and (
        request.prefer_indices or not any(map(body.has_numbers, _biomasses(body)))
    ):
        body = by_fleet(body, names, request.indices)
    return by_year(body, names, request.indices)


def _biomasses(body: Body) -> list[int]:
    return candidates(body.headers, "biomass", None)


def _of_stock(body: Body, request: Request, options: Options) -> Body:
    stock = None if "stock" in request.names else options.get("stock")
    try:
        return select(body, stock, options.get("assessment"), request.names["year"])
    except DataError as problem:
        try:
            find_columns(body, replace(request, partial=True))
        except DataError as another:
            raise together([problem, another]) from None
        raise


def _require_choices(bodies: list[Body], options: Options) -> None:
    """Refuse a choice of stock or assessment that no file could act on."""
    for name, words in {"stock": ", stock ", "assessment": ", assessed in "}.items():
        if options.get(name) is not None and not any(words in body.chosen for body in bodies):
            raise DataError(
                f"{_sources(bodies)}: no column names the {name} {options[name]!r}; "
                f"leave out {option(name)}"
            )


def _require_roles(bodies: list[Body], layouts: list[Layout], request: Request) -> None:
    """Refuse files that between them lack a quantity or hold it twice, or one that adds nothing."""
    where, problems = _sources(bodies), []
    headers = list(dict.fromkeys(header for body in bodies for header in body.headers if header))
    holders: dict[str, list[Body]] = {}
    for body, layout in zip(bodies, layouts, strict=True):
        for role in layout.columns.keys() - {"year"}:
            holders.setdefault(role, []).append(body)
        if request.partial and len(layout.columns) == 1:
            problems.append(
                f"{body.where}: none of {listing(body.headers)} is used; name the column that is "
                "wanted, or leave the file out"
            )
    problems += [
        f"{_sources(held)} each hold the {role.replace(INDEX, 'index ')}; keep it in one file"
        for role, held in sorted(holders.items())
        if len(held) > 1
    ]
    problems += [
        f"{where}: no column is named {name!r}; {suggest(name, headers)}"
        for name in (*request.names.values(), *request.indices)
        if name is not None and not candidates(headers, "", name)
    ]
    indexed = any(role.startswith(INDEX) for role in holders)
    for role in request.names:
        if role not in (*holders, *request.optional, "year") and not (
            role == "biomass" and indexed
        ):
            lacking = "index" if role == "biomass" and request.prefer_indices else role
            problems.append(f"{where}: {none_found(lacking, headers)}{_empty_columns(bodies)}")
    if problems:
        raise DataError("\n".join(problems))


def _empty_columns(bodies: list[Body]) -> str:
    empty = [h for body in bodies for i, h in enumerate(body.headers) if h and body.is_empty(i)]
    return f" (there are no values under {listing(empty)})" if empty else ""


def _sources(bodies: list[Body]) -> str:
    return " and ".join(body.table.source + body.chosen for body in bodies)
