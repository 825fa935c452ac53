"""Read a history: a row a year, with a column for each of a model's own variables."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from fishmdp.series.cells import is_missing
from fishmdp.series.layout import Body, locate
from fishmdp.series.roles import Layout, Request, assign
from fishmdp.series.rows import Row
from fishmdp.series.tables import Source, name_of, read_tables
from fishmdp.series.values import numbers_of, years_of
from fishmdp.support.errors import DataError


def read_history(source: Source, names: Sequence[str]) -> pd.DataFrame:
    """Return the named columns, of any sign and with NaN in gaps, indexed by consecutive years.

    A year that is skipped gets a row of NaN. With no column of years, the rows count from 0.
    """
    # The prefix keeps a variable called "biomass" or "year" from being treated as that role.
    roles = {f"variable:{name}": name for name in names}
    dated: dict[str, str | None] = {} if "year" in names else {"year": None}
    body = locate(read_tables(source, None, None), name_of(source), dated | roles)
    layout = assign(body, Request(dated | roles, optional=["year"]))
    frame = pd.DataFrame(numbers_of(layout, None, signed=roles)).rename(columns=roles)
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
