"""Read what an assessment needs: an unbroken series of catches, and measures of the stock."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fishmdp.series.plausibility import require_comparable
from fishmdp.series.reading import Data, Options, read_roles
from fishmdp.support.errors import DataError, warn
from fishmdp.support.option_wording import option


@dataclass(frozen=True)
class StockSeries:
    """One stock's catches and indices.

    Attributes
    ----------
    years
        Consecutive, from the first catch to the last.
    catch
        For every year.
    indices
        At least one, by name: positive, with NaN in the years that it lacks.
    is_biomass
        Whether the one index, ``"biomass"``, is an assessed biomass in the units of the catch.
    units
        Of ``"catch"`` and of each index, where known.
    label
        The files, and the stock and assessment that were chosen.
    """

    years: np.ndarray
    catch: np.ndarray
    indices: dict[str, np.ndarray]
    is_biomass: bool
    units: dict[str, str]
    label: str


def read_stock(
    data: Data,
    stock: str | None = None,
    index: str | Sequence[str] | None = None,
    options: Options | None = None,
) -> StockSeries:
    """Read the catch with the named indices, or else all of them, or else the biomass.

    `options` are those of `read_series`; naming the biomass there reads it in place of any index.
    """
    options = {**(options or {}), "stock": stock}
    names = [index] if isinstance(index, str) else index
    if names is not None:
        if not isinstance(names, Iterable) or not (names := list(dict.fromkeys(map(str, names)))):
            raise DataError(f"index is {index!r}; give a column's name, or a list of names")
        if options.get("biomass") is not None:
            raise DataError(
                f"both {option('index')} and {option('biomass')} were given; choose one"
            )
    series = read_roles(data, ("biomass", "catch"), options, indices=names or [])
    roles = series.indices or {"biomass": "biomass"}
    table = series.frame.set_index("year")

    caught = table.index[table["catch"].notna()]
    years = np.arange(caught[0], caught[-1] + 1)
    if missing := sorted(set(years.tolist()) - set(caught)):
        raise DataError(
            f"{series.label}: there is no catch for {_spans(missing)}, and every year needs one; "
            "fill it in (0 if nothing was caught), or leave out the years up to the gap"
        )
    measured = table[list(roles.values())].dropna(how="all").index
    if outside := sorted(set(measured) - set(caught)):
        warn(
            f"{series.label}: there is no catch for {_spans(outside)}, so the series is taken as "
            f"{years[0]}-{years[-1]}; add the catch, or an estimate of it, to use the rest"
        )
    table = table.reindex(years)
    for name, role in roles.items():
        if table[role].isna().all():
            raise DataError(
                f"{series.label}: {name!r} has no value in {years[0]}-{years[-1]}, the years with "
                f"a catch; check the years, or choose others with {option('index')}"
            )
        if zeros := years[table[role] == 0].tolist():
            raise DataError(
                f"{series.label}: {name!r} is 0 in {_spans(zeros)}, and its error is relative; "
                "write NA if it is unknown, or a small number if the stock was that low"
            )
    if not series.indices:
        as_index = f"give {option('index', series.headers['biomass'])} to fit it as one"
        require_comparable(table["biomass"], table["catch"], series.units, as_index)
    units = {name: series.units.get(role) for name, role in {**roles, "catch": "catch"}.items()}
    return StockSeries(
        years,
        table["catch"].to_numpy(),
        {name: table[role].to_numpy() for name, role in roles.items()},
        not series.indices,
        {name: unit for name, unit in units.items() if unit},
        series.label,
    )


def _spans(years: list[int]) -> str:
    """Return sorted years as in ``1990, 1993-1995``."""
    runs = itertools.groupby(enumerate(years), key=lambda pair: pair[1] - pair[0])
    spans = [[year for _, year in run] for _, run in runs]
    return ", ".join(f"{s[0]}-{s[-1]}" if s[1:] else str(s[0]) for s in spans)
