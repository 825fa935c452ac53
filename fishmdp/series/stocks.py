"""Read what an assessment needs: an unbroken series of catches, and measures of the stock."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishmdp.series.columns import added_words, fleet_of, is_effort, listing
from fishmdp.series.plausibility import check_catch, check_index, require_comparable, without_copies
from fishmdp.series.reading import Data, Options, Series, read_roles
from fishmdp.support.checks import number
from fishmdp.support.errors import DataError, collect_warnings, one_of, warn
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
        At least one, by name: positive, with NaN in the years that it lacks. If any was seen in the
        year after the last catch, all are one longer than `years`.
    is_biomass
        Whether the one index, ``"biomass"``, is an assessed biomass in the units of the catch.
    units
        Of ``"catch"`` and of each index, where known.
    label
        The files, and the stock and assessment that were chosen.
    timing
        For the indices that tell it, the share of the year that had passed at each value.
    doubts, remarks
        The warnings that the reading gave, and what else the user should know of it.
    """

    years: np.ndarray
    catch: np.ndarray
    indices: dict[str, np.ndarray]
    is_biomass: bool
    units: dict[str, str]
    label: str
    timing: dict[str, np.ndarray]
    doubts: tuple[str, ...]
    remarks: tuple[str, ...]


def read_stock(
    data: Data,
    stock: str | None = None,
    index: str | Sequence[str] | None = None,
    options: Options | None = None,
    timing: Mapping[str, float] | float | None = None,
) -> StockSeries:
    """Read the catch with the named indices, or else all of them, or else the biomass.

    `options` are those of `read_series`; naming the biomass there reads it in place of any index.
    `timing` is the share of the year at which each index is taken, and overrides the file's.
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
    with collect_warnings() as warnings:
        series = read_roles(data, ("biomass", "catch"), options, indices=names or [])
        table = _years_with_a_catch(series)
        catch = table["catch"].dropna()
        indices, remarks = _indices(series, table, are_chosen=bool(names))
        check_catch(series.label, catch, indices.dropna(how="all").index[0])
        for name in indices:
            check_index(series.label, name, indices[name].dropna())
        _check_last_years(series.label, catch, indices)
        if not series.indices:
            as_index = f"give {option('index', series.headers['biomass'])} to fit it as one"
            require_comparable(table["biomass"], table["catch"], series.units, as_index)
        shares = _timing(series, indices, timing)
        remarks += _of_timing(shares, indices, catch.index[-1])
        remarks += _of_unused_columns(series, are_chosen=bool(names) or not series.indices)
    roles = {**(series.indices or {"biomass": "biomass"}), "catch": "catch"}
    return StockSeries(
        catch.index.to_numpy(),
        catch.to_numpy(),
        {name: indices[name].to_numpy() for name in indices},
        not series.indices,
        {
            name: series.units[role]
            for name, role in roles.items()
            if series.units.get(role) and name in (*indices, "catch")
        },
        series.label,
        {name: shares[name].to_numpy() for name in shares},
        tuple(map(str, warnings)),
        tuple(remarks),
    )


def _years_with_a_catch(series: Series) -> pd.DataFrame:
    """Return the table by year, with the year after the last catch if the stock was seen in it."""
    table = series.frame.set_index("year")
    caught = table.index[table["catch"].notna()]
    years = list(range(caught[0], caught[-1] + 1))
    if missing := sorted(set(years) - set(caught)):
        raise DataError(
            f"{series.label}: there is no catch for {_spans(missing)}, and every year needs one; "
            "fill it in (0 if nothing was caught), or leave out the years up to the gap"
        )
    measures = table.drop(columns="catch")
    measured = measures.dropna(how="all").index
    efforts = [role for name, role in series.indices.items() if is_effort(name)]
    if years[-1] + 1 in measures.drop(columns=efforts).dropna(how="all").index:
        years.append(years[-1] + 1)
    if outside := sorted(set(measured) - set(years)):
        warn(
            f"{series.label}: the catches are of {caught[0]}-{caught[-1]}, so the measurements of "
            f"{_spans(outside)} are not used; add the catch, or an estimate of it, to use them"
        )
    return table.reindex(years)


def _indices(
    series: Series, table: pd.DataFrame, are_chosen: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return a column for each index, with catch over effort in place of an effort, and remarks."""
    roles, remarks = series.indices or {"biomass": "biomass"}, []
    indices = pd.DataFrame({name: table[role] for name, role in roles.items()})
    efforts = [name for name in roles if is_effort(name)]
    if len(efforts) > 1:
        raise DataError(
            f"{series.label}: {listing(efforts)} all measure effort; choose the one that took the "
            f"whole catch, as in {option('index', efforts[0])}, or add a column of CPUE for each"
        )
    for name in efforts:
        effort, rates = indices.pop(name), series.rates[name]
        assumed = "that uses each fleet's own catch, and takes none to have grown more efficient"
        if not rates:
            rates = {
                f"catch / {name}": _whole_catch_over(series, table["catch"], effort, are_chosen)
            }
            assumed = (
                "that takes this effort to have caught the whole catch, and to have grown no "
                "more efficient"
            )
        indices = indices.assign(**rates)
        remarks.append(f"{name!r} is fishing effort, so the index is catch over effort; {assumed}")
    caught = table.index[table["catch"].notna()]
    for name, values in indices.items():
        if values[caught].isna().all():
            raise DataError(
                f"{series.label}: {name!r} has no value in {caught[0]}-{caught[-1]}, the years "
                f"with a catch; check the years, or choose others with {option('index')}"
            )
        if zeros := values.index[values == 0].tolist():
            raise DataError(
                f"{series.label}: {name!r} is 0 in {_spans(zeros)}, and its error is relative; "
                "write NA if it is unknown, or a small number if the stock was that low"
            )
    indices = without_copies(series.label, indices)
    if not are_chosen:
        _check_namesakes(series.label, [name for name in indices if name in roles])
    return indices, remarks


def _whole_catch_over(
    series: Series, catch: pd.Series, effort: pd.Series, is_chosen: bool
) -> pd.Series:
    name = str(effort.name)
    if fleet_of(name) - fleet_of(series.headers["catch"]) and not is_chosen:
        warn(
            f"{series.label}: dividing the whole catch by {name!r}, which is wrong if other fleets "
            f"took a changing share; add this fleet's catch or CPUE, or confirm with "
            f"{option('index', name)}"
        )
    return (catch / effort).where((effort > 0) & (catch > 0))


def _check_namesakes(label: str, names: list[str]) -> None:
    """Warn of ``survey_fit`` beside ``survey``: it may only say something about the other."""
    if namesakes := [name for name in names if any(added_words(name, other) for other in names)]:
        warn(
            f"{label}: taking {listing(namesakes)} to measure the stock independently of the index "
            f"with the shorter name; confirm or correct that with {option('index')}"
        )


def _check_last_years(label: str, catch: pd.Series, indices: pd.DataFrame) -> None:
    """Warn of last rows with no catch and no index, which a spreadsheet's sum of blanks gives."""
    latest = max([indices.dropna(how="all").index[-1], *catch.index[catch > 0]])
    if empty := catch.index[catch.index > latest].tolist():
        warn(
            f"{label}: the catch of {_spans(empty)} is 0, with no index, so the stock is taken to "
            "have grown unfished; leave the catch empty if it is not yet known"
        )


def _timing(
    series: Series, indices: pd.DataFrame, given: Mapping[str, float] | float | None
) -> pd.DataFrame:
    """Return the share of each year, for the indices that have one; a gap takes the median."""
    shares = pd.DataFrame(index=indices.index)
    for name, found in (item for other in series.others for item in other.timing.items()):
        if found and name in indices:
            known = pd.Series(found)
            shares[name] = known.reindex(indices.index).fillna(known.median())
    if given is not None and not isinstance(given, Mapping):
        given = dict.fromkeys(indices, given)
    for name, share in (given or {}).items():
        shares[one_of("timing", name, indices)] = number(f"timing: {name}", share, 0, 1)
    return shares


def _of_timing(shares: pd.DataFrame, indices: pd.DataFrame, last_year: int) -> list[str]:
    when = shares.where(indices[shares.columns].notna())
    remarks = []
    if timed := [f"{name!r} at {when[name].mean():.2f}" for name in when if when[name].max() > 0]:
        remarks.append(f"as a share of the year, the stock is measured by {', '.join(timed)}")
    if indices.index[-1] > last_year:
        remarks.append(
            f"the measurements of {last_year + 1}, which has no catch yet, are taken to be of the "
            "stock at the start of that year"
        )
    return remarks


def _of_unused_columns(series: Series, are_chosen: bool) -> list[str]:
    """Warn of the columns that could be indices, unless those `are_chosen`; remark on the rest."""
    unused = [name for other in series.others for name in other.unused]
    likely = [] if are_chosen else [name for other in series.others for name in other.index_like]
    if likely:
        warn(
            f"{series.label}: leaving out {listing(likely, len(likely))}; if that is wrong, list "
            f"the indices with {option('index')}"
        )
    rest = [name for name in dict.fromkeys(unused) if name not in likely]
    return [f"these columns are not used: {listing(rest, len(rest))}"] if rest else []


def _spans(years: list[int]) -> str:
    """Return sorted years as in ``1990, 1993-1995``."""
    runs = itertools.groupby(enumerate(years), key=lambda pair: pair[1] - pair[0])
    spans = [[year for _, year in run] for _, run in runs]
    return ", ".join(f"{s[0]}-{s[-1]}" if s[1:] else str(s[0]) for s in spans)
