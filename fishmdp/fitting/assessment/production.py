"""The production curves, all of one family with shape n, and their reference points."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from fishmdp.fitting.curves import CURVES
from fishmdp.support.types import Array

Values = float | Array


class Production(NamedTuple):
    """A year's surplus as a formula in ``stock``, and its shape; None if that is a parameter."""

    formula: str
    shape: float | None


PRODUCTION = {
    "logistic": Production(CURVES["logistic"].formula, 2.0),
    "fox": Production("where(stock > 0, -r * stock * log(stock / K), 0)", 1.0),
    "pella-tomlinson": Production(
        "where(stock > 0, r * stock * (1 - (stock / K) ** (n - 1)) / (n - 1), 0)", None
    ),
}


def crowding(log_depletion: Array, n: Values) -> Array:
    """Return h in G = -r B h: ((B / K)^(n - 1) - 1) / (n - 1), or its limit, log(B / K)."""
    return log_depletion * exprel((n - 1) * log_depletion)


def surplus(biomass: Values, values: Mapping[str, Values]) -> Array:
    """Return G, given ``r``, ``K`` and ``n``; all broadcast, and no stock has no surplus."""
    depletion = np.divide(biomass, values["K"])  # which may round to 0 where the biomass does not
    log_depletion = np.log(np.where(depletion > 0, depletion, 1))
    return -values["r"] * biomass * crowding(log_depletion, values["n"])


def reference_points(values: Mapping[str, Values]) -> dict[str, Array]:
    """Return ``MSY``, ``Bmsy`` and ``Fmsy`` of the curve without noise; F is catch / biomass."""
    biomass = values["K"] * np.exp(-1 / exprel(np.log(values["n"])))  # K n^(-1 / (n - 1))
    rate = np.divide(values["r"], values["n"])
    return {"MSY": rate * biomass, "Bmsy": biomass, "Fmsy": rate}
