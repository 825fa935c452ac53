"""The growth curves. Each formula serves both the fit and the model made from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numexpr
import numpy as np

from fishmdp.support.threads import cap_numexpr


@dataclass(frozen=True)
class Parameter:
    """How to start a parameter, bound it and judge its standard error.

    Attributes
    ----------
    is_biomass
        Whether it is in the units of the biomass, rather than a rate.
    starts
        Values to start the search from; biomasses are multiples of the mean observed one.
    below
        The parameter that it must stay under. With none, it must be positive.
    """

    is_biomass: bool
    starts: tuple[float, ...]
    below: str | None = None


PARAMETERS = {
    "r": Parameter(is_biomass=False, starts=(0.5,)),
    "K": Parameter(is_biomass=True, starts=(1.5, 5.0)),
    "threshold": Parameter(is_biomass=True, starts=(0.0, 0.7), below="K"),
}


@dataclass(frozen=True)
class Curve:
    """A year's surplus production as a formula in ``stock``. It is zero at ``K``.

    No stock has an ``r`` above `fastest`. Past 3, logistic growth alone takes the stock below
    zero, and Ricker growth multiplies a small stock by more than 20 in a year.
    """

    formula: str
    parameters: tuple[str, ...] = ("r", "K")
    fastest: float = 3.0

    def surplus(self, stock: np.ndarray, parameters: Mapping[str, complex]) -> np.ndarray:
        """Evaluate the formula, for real or complex parameters."""
        cap_numexpr()
        return numexpr.evaluate(self.formula, {**parameters, "stock": stock}, {})


CURVES = {
    "logistic": Curve("r * stock * (1 - stock / K)"),
    "threshold-logistic": Curve(
        "r * (stock - threshold) * (1 - (stock - threshold) / (K - threshold))",
        ("r", "K", "threshold"),
    ),
    "beverton-holt": Curve("(1 + r) * stock / (1 + r * stock / K) - stock", fastest=20.0),
    "ricker": Curve("stock * exp(r * (1 - stock / K)) - stock"),
}


def out_of_range(parameters: Mapping[str, float]) -> dict[str, str]:
    """Return, for each curve parameter that no stock could have, what it should be."""
    faults = {}
    for name, value in parameters.items():
        if name not in PARAMETERS:
            continue
        ceiling = PARAMETERS[name].below
        if ceiling is None and not value > 0:
            faults[name] = "positive"
        elif ceiling in parameters and not value < parameters[str(ceiling)]:
            faults[name] = f"below {ceiling}"
    return faults
