"""Check that a series keeps to one unit, and that a catch could have come from its biomass."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishmdp.series.columns import use_assess
from fishmdp.series.units import kinds_differ, units_differ
from fishmdp.support.errors import DataError, warn

# A short-lived stock can yield more than its spawning biomass, so a lower figure would refuse
# real stocks; a higher one would let more slips of units through.
_MOST_CAUGHT = 3
# A catch in thousands beside a biomass in ones stays below this. So does a stock barely fished.
_LEAST_CAUGHT = 1e-3
_UNIT_JUMP = 250  # units differ by 1,000 or more, and the true figure may move a good deal too
_SPIKE = 4  # times the greater of its neighbours
_STEP, _NEW_RECORD = 8, 2  # times the catch before, and times any before: a slip of a digit
_LONGEST_RUN = 4  # of equal values, that rounding may give an index
# Two indices are one if, over this many years, their ratio moves so little in the log, both in
# itself and as a share of how much they move.
_COMMON_YEARS, _STEADY_RATIO, _STEADY_SHARE = 6, 0.02, 0.1


def check_catch(label: str, catch: pd.Series, first_measured: int) -> None:
    """Refuse a catch, by year, that changes its unit, and warn of a year that stands out.

    A fishery that grows from a trifle before the stock is first measured gets only a warning, and
    so does one year of closure.
    """
    positive = catch[catch > 0]
    jumps = _jumps(positive)
    for place, rises in jumps.items():
        is_opening = rises and positive.index[place] <= first_measured
        is_one_low_year = jumps.get(place - 1 if rises else place + 1) is (not rises)
        cause = f"{label}: the catch {_of_jump(positive, place)}, as if its unit had changed"
        remedy = "give every year in one unit, or write the small catches as 0 if they are right"
        if not (is_opening or is_one_low_year):
            raise DataError(f"{cause}; {remedy}")
        warn(f"{cause}; {remedy}")
    neighbours = pd.concat([catch.shift(1), catch.shift(-1)], axis=1).max(axis=1)
    times = (catch / neighbours)[(neighbours > 0) & (catch > positive.median())]
    for year, multiple in times[times >= _SPIKE].items():
        warn(
            f"{label}: the catch of {year}, {catch[year]:g}, is {multiple:.2g} times any beside "
            "it; check it, as the estimates lean on the largest catches"
        )
    is_step = (positive / positive.shift()).between(_STEP, _UNIT_JUMP)
    is_record = positive > _NEW_RECORD * positive.cummax().shift()
    matters = (positive >= positive.median()) & (positive.index > first_measured)
    for place in np.flatnonzero(is_step & is_record & matters).tolist():
        if not times.get(positive.index[place], 0) >= _SPIKE:
            warn(f"{label}: the catch {_of_jump(positive, place)}; check that its unit is the same")


def check_index(label: str, name: str, index: pd.Series) -> None:
    """Refuse an index, by year and without gaps, that changes its unit; warn of one wild value."""
    jumps = _jumps(index)
    for place in jumps:
        cause = f"{label}: {name!r} {_of_jump(index, place)}, as if its unit had changed"
        remedy = "give every year in one unit, or split it into two indices"
        is_one_year = place in (1, len(index) - 1) or place - 1 in jumps or place + 1 in jumps
        if not is_one_year:
            raise DataError(f"{cause}; {remedy}")
        warn(f"{cause}; {remedy}")
    for _, run in index.groupby((index.diff() != 0).cumsum()):
        # A rounded series from a model is flat until the fishing starts.
        is_opening = run.index[0] == index.index[0] and len(run) < len(index)
        if len(run) > _LONGEST_RUN and not is_opening:
            warn(
                f"{label}: {name!r} is {run.iloc[0]:g} throughout {run.index[0]}-{run.index[-1]}, "
                "and each value counts as a new measurement; write NA where it was carried forward"
            )


def without_copies(label: str, indices: pd.DataFrame) -> pd.DataFrame:
    """Keep the longest of indices that are in proportion, as one survey in two units is.

    Their perfect agreement would be taken to show that they have no error.
    """
    logs, kept = np.log(indices), list[str]()
    for name in sorted(indices, key=lambda name: -indices[name].count()):
        if original := next((other for other in kept if _in_step(logs[name], logs[other])), None):
            warn(
                f"{label}: leaving out {name!r}, which is in proportion to {original!r}, so that "
                "one measurement does not count twice"
            )
        else:
            kept.append(name)
    return indices[[name for name in indices if name in kept]]


def _in_step(one: pd.Series, other: pd.Series) -> bool:
    """Return whether two log indices differ by a constant, but for rounding."""
    ratio = one.to_numpy() - other.to_numpy()
    common = np.isfinite(ratio)
    if common.sum() < _COMMON_YEARS:
        return False
    return ratio[common].std() < min(_STEADY_RATIO, _STEADY_SHARE * one.to_numpy()[common].std())


def _jumps(values: pd.Series) -> dict[int, bool]:
    """Return each place that is out of all scale with the one before, and whether it is higher."""
    steps = np.diff(np.log(values.to_numpy()))
    return {int(i) + 1: bool(steps[i] > 0) for i in np.flatnonzero(abs(steps) > np.log(_UNIT_JUMP))}


def _of_jump(values: pd.Series, place: int) -> str:
    (then, before), (now, after) = values.iloc[place - 1 : place + 1].items()
    factor = float(f"{max(after / before, before / after):.2g}")
    return f"jumps by a factor of {factor:,.0f}, from {before:g} in {then} to {after:g} in {now}"


def require_comparable(
    biomass: ArrayLike, catch: ArrayLike, units: Mapping[str, str], otherwise: str | None = None
) -> None:
    """Refuse a biomass and a catch, by year and with NaN in gaps, that are not in one unit.

    `otherwise` is the remedy if the biomass turns out to be an index.
    """
    otherwise = otherwise or use_assess()
    of_biomass, of_catch = units.get("biomass", ""), units.get("catch", "")
    if units_differ(of_biomass, of_catch):
        remedy = "convert one, and write the same unit for both"
        if kinds_differ(of_biomass, of_catch):
            remedy = f"they measure different things, so the biomass is only an index; {otherwise}"
        raise DataError(f"the biomass is in {of_biomass!r} and the catch in {of_catch!r}; {remedy}")
    with np.errstate(all="ignore"):
        shares = np.asarray(catch, dtype=float) / np.asarray(biomass, dtype=float)
    shares = shares[shares > 0]
    if not shares.size:
        return
    if (typical := np.quantile(shares, 0.5, method="lower")) > _MOST_CAUGHT:
        raise DataError(
            f"the catch is typically {float(f'{typical:.3g}'):,.9g} times the biomass, which no "
            "stock could yield. Most likely their units differ, as tonnes and thousands of tonnes "
            f"do: convert one. Or the biomass is only an index; {otherwise}"
        )
    if shares.max() < _LEAST_CAUGHT and not (of_biomass and of_catch):
        warn(
            f"the catch is never above {shares.max():.2g} of the biomass, so their units may "
            "differ; convert one, or write the same unit in both headers to confirm"
        )
