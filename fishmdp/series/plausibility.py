"""Check that a catch could have come from the biomass beside it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fishmdp.series.columns import use_assess
from fishmdp.series.units import kinds_differ, units_differ
from fishmdp.support.errors import DataError, warn

# A short-lived stock can yield more than its spawning biomass, so a lower figure would refuse
# real stocks; a higher one would let more slips of units through.
_MOST_CAUGHT = 3
# A catch in thousands beside a biomass in ones stays below this. So does a stock barely fished.
_LEAST_CAUGHT = 1e-3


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
