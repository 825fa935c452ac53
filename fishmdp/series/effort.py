"""Divide each fleet's catch by its own effort.

The whole catch over one fleet's effort is no index: it rises as the other fleets grow. Nor can the
efforts of two fleets be added, as an hour of one does not catch what an hour of the other does.
"""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from fishmdp.series.catch_parts import dividing_columns, numbers_in, part_labels
from fishmdp.series.columns import candidates, fleet_of, is_unexplained
from fishmdp.series.layout import Body
from fishmdp.series.sources.cells import to_year


def catch_rates(
    body: Body, effort: str, names: Mapping[str, str | None], decimal: str | None
) -> dict[str, pd.Series]:
    """Return catch over effort by year, for each fleet whose own catch the table gives.

    The result is empty if the table has only the whole catch.
    """
    rows_apart = body.in_parts if body.in_parts and body.summed_by else body
    columns_apart = rows_apart.in_parts or rows_apart
    own = _own_catch(columns_apart, effort)
    parts = columns_apart if own else rows_apart
    if effort not in parts.headers:
        return {}
    catches = own or (candidates(parts.headers, "catch", names["catch"]) if body.summed_by else [])
    catches = [i for i in catches if parts.has_numbers(i)]
    if len(catches) != 1:
        return {}
    year = candidates(parts.headers, "year", names["year"])[0]
    rows = parts.dated(year)
    caught, spent = numbers_in(parts, rows, [catches[0], parts.headers.index(effort)], decimal)
    fleets = part_labels(parts, rows, [i for i in dividing_columns(parts) if i != year])
    years = [to_year(row.at(year)) for row in rows]
    # A row that lacks either figure counts in neither sum.
    table = pd.DataFrame({"year": years, "fleet": fleets, "catch": caught, "effort": spent})
    table = table.dropna().query("effort > 0")
    yearly = table.groupby("year")["effort"]
    if not own and ((yearly.count() > 1) & (yearly.nunique() == 1)).mean() > 0.5:
        return {}  # the whole year's effort, repeated in each of its rows
    sums = table.groupby(["fleet", "year"]).sum().query("catch > 0")
    name = f"{parts.headers[own[0]] if own else 'catch'} / {effort}"
    return {
        f"{fleet} {name}".strip(): (each["catch"] / each["effort"]).droplevel("fleet")
        for fleet, each in sums.groupby("fleet")
    }


def _own_catch(body: Body, effort: str) -> list[int]:
    """Return the columns such as ``trawl_catch`` or ``trawl``, for ``trawl_effort``."""
    catches = candidates(body.headers, "catch", None)
    return [
        column
        for column, header in enumerate(body.headers)
        if (column in catches or is_unexplained(header))
        and fleet_of(effort)
        and fleet_of(header) == fleet_of(effort)
    ]
