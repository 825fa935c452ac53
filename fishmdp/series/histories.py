"""Read a history: a row a year, with a column for each of a model's own variables."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from fishmdp.series.column_roles import Layout, Request, assign
from fishmdp.series.columns import candidates, listing
from fishmdp.series.layout import Body, locate
from fishmdp.series.sources.cells import MARKS, is_missing
from fishmdp.series.sources.rows import Row
from fishmdp.series.sources.tables import Source, name_of, read_tables
from fishmdp.series.values import numbers_of, years_of
from fishmdp.support.errors import DataError, suggest
from fishmdp.support.option_wording import option

_OPTIONS = ("year", "sheet", "encoding", "decimal")


def read_history(
    source: Source,
    names: Sequence[str],
    options: Mapping[str, str | None] | None = None,
    *,
    preferred: Mapping[str, str] | None = None,
    unsigned: Collection[str] = (),
    open_at_first: Collection[str] = (),
) -> pd.DataFrame:
    """Return the named columns, with NaN in gaps, indexed by consecutive years.

    A year that is skipped gets a row of NaN. With no column of years, the rows count from 0. A
    `preferred` column is read in place of a name's own; those `unsigned` may not be negative; and
    those `open_at_first` may be absent from a table of one row.
    """
    options = options or {}
    for name in options:
        if name not in _OPTIONS:
            raise DataError(f"{option(name)} is not an option; {suggest(name, _OPTIONS)}")
    if (decimal := options.get("decimal")) not in (None, *MARKS):
        raise DataError(f"{option('decimal', decimal)} is not a decimal mark; use '.' or ','")
    # The prefix keeps a variable called "biomass" or "year" from being treated as that role.
    roles = {f"variable:{name}": name for name in names}
    dated = {} if "year" in names else {"year": options.get("year")}
    tables = read_tables(source, options.get("sheet"), options.get("encoding"))
    body, wanted, absent = locate(tables, name_of(source), dated | roles), {}, []
    for role, name in roles.items():
        headers = [(preferred or {}).get(name, name), name]
        found = [header for header in headers if candidates(body.headers, role, header)]
        if found:
            wanted[role] = found[0]
        elif name not in open_at_first or len(body.rows) > 1:
            how = "set" if name in open_at_first else "measured (an index divided by its q)"
            absent.append(
                f"{body.where}: no column is named {name!r}, among {listing(body.headers)}; add "
                f"or rename one, to hold each year's {name} as it was {how}"
            )
    if absent:
        raise DataError("\n".join(absent))
    layout = assign(body, Request(dated | wanted, optional=["year"]))
    signed = [role for role, name in roles.items() if name not in unsigned]
    frame = pd.DataFrame(numbers_of(layout, decimal, signed))
    frame = frame.rename(columns=roles).reindex(columns=names)
    if "year" not in layout.columns:
        end = len(source) if isinstance(source, pd.DataFrame) else body.rows[-1].line
        _require_no_gap(body, layout, end)
        return frame
    years = years_of(layout)
    return frame.set_axis(years).reindex(range(min(years), max(years) + 1))


def _require_no_gap(body: Body, layout: Layout, end: int) -> None:
    """Refuse an empty row among undated ones: it may be a year with no data, or only spacing."""
    columns = layout.columns.values()
    filled = {row.line for row in body.rows if not all(is_missing(row.at(i)) for i in columns)}
    for line in range(body.header.line + 1, end + 1):
        if line not in filled:
            raise DataError(
                f"{body.table.source}, {body.table.place(Row(line, []))} has no values, and may "
                "or may not be a year; add a column of years, or remove the row"
            )
