"""Fit a growth curve G to biomass B and catch C, and make a model of it.

The regression is on relative growth, over pairs of consecutive years::

    (B[t+1] - B[t] + C[t]) / B[t] = G(B[t]) / B[t] + sigma * z,    z standard normal

so the stock grows from its size before the harvest, and the model keeps that timing.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishmdp.fitting.curves import CURVES, Curve, out_of_range
from fishmdp.fitting.estimates import Estimates, following, noise, require_positive, require_steps
from fishmdp.fitting.regression import regress
from fishmdp.model.discrete_time import Model
from fishmdp.model.notes import with_notes
from fishmdp.model.shocks import Normal
from fishmdp.series.plausibility import require_comparable
from fishmdp.series.reading import Data, read_columns
from fishmdp.support.errors import DataError, ModelError, one_of, suggest
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import either, option
from fishmdp.support.plottable import Plottable

# With more normal noise than this, the noise alone wipes out the stock in one year of six.
_NOISIEST = 1.0


class GrowthFit(Estimates, Plottable):
    """A growth curve fitted by `fit`.

    Attributes
    ----------
    growth : str
        The curve's name.
    parameters : dict
        ``r``, ``K``, ``threshold`` if the curve has one, and ``sigma``, the standard deviation
        of relative growth about the curve.
    standard_errors : dict
        For each parameter that was not fixed.
    unidentified : tuple of str
        The parameters that the data do not determine.
    observations : pandas.DataFrame
        The years fitted: ``year``, ``biomass``, ``surplus_production``, ``relative_growth``.
    units : dict
        The units of ``"biomass"`` and ``"catch"``, where the header gives them.
    """

    def __init__(self, series: pd.DataFrame, growth: str, fixed: Mapping[str, float]) -> None:
        self.growth = growth
        self.units: dict[str, str] = dict(series.attrs["units"])
        self.observations = _observations(series)
        known = series.dropna(subset="biomass")
        self._latest = float(known["biomass"].iloc[-1])
        self._largest = float(known["biomass"].max())

        curve = CURVES[growth]
        steps, estimated = len(self.observations), len(set(curve.parameters) - set(fixed))
        require_steps(steps, estimated, "years with a biomass, a catch and the next year's biomass")
        parameters, errors, unidentified, residuals = regress(
            curve,
            self.observations["biomass"].to_numpy(),
            self.observations["relative_growth"].to_numpy(),
            fixed,
        )
        if "sigma" in fixed:
            parameters["sigma"] = fixed["sigma"]
        else:
            parameters["sigma"], errors["sigma"] = noise(residuals, estimated)

        _require_possible(parameters, curve, fixed, self.observations)
        years = self.observations["year"]
        title = (
            f"{growth} growth fitted to {steps} pairs of consecutive years, "
            f"{years.iloc[0]}-{years.iloc[-1] + 1}"
        )
        if unit := self.units.get("biomass"):
            title += f", biomass in {unit}"
        example = unidentified[-1] if unidentified else ""
        remedy = f"take a value from other evidence, as in {_fixing(example)}, or add years"
        super().__init__(title, parameters, errors, unidentified, remedy)

    def surplus(self, biomass: ArrayLike) -> np.ndarray:
        """Return the fitted surplus production: a year's expected growth with no catch.

        Parameters
        ----------
        biomass : array_like
            Biomass at the start of the year.
        """
        return CURVES[self.growth].surplus(np.asarray(biomass, dtype=float), self.parameters)

    def model(self, price: float = 1, discount_rate: float = 0.05, *, points: int = 201) -> Model:
        """Return the fitted stock as a model that is ready to solve or save.

        The stock grows from its size before the harvest, as fitted. The harvest is at most the
        stock, and a stock that reaches zero stays there.

        Parameters
        ----------
        price : float
            The reward for each unit harvested.
        discount_rate : float
            Per year.
        points : int
            The size of the ``stock`` and ``quota`` grids. They run from zero to well above both
            ``K`` and the largest biomass observed.

        Returns
        -------
        Model
            With the state ``stock``, the action ``quota``, and the last biomass as its start.

        Raises
        ------
        DataError
            If no stock could have the estimates, as with a negative ``K``.
        """
        for name, wanted in out_of_range(self.parameters).items():
            raise DataError(
                f"the fit gives {name} = {self.parameters[name]:.4g} and a model needs it "
                f"{wanted}; fit again with {_fixing(name)}, or with another curve"
            )
        if not isinstance(points, numbers.Integral) or points < 2:
            raise ModelError(f"points is {points!r}; give a whole number of at least 2")
        require_memory(8 * points, "the grid")
        self._warn_if_unidentified()
        grid = np.linspace(0, self._ceiling(), points)
        unit = self.units.get("biomass") or self.units.get("catch")
        notes = [self._unidentified_note()] if self.unidentified else []
        return Model(
            name=f"fitted-{self.growth}",
            description=with_notes(self._title, notes),
            states={"stock": grid},
            actions={"quota": grid},
            parameters={**self.parameters, "price": price},
            shocks={"z_growth": Normal("sigma")},
            define={"harvest": "min(stock, quota)", "surplus": CURVES[self.growth].formula},
            next={
                "stock": "where(stock > 0, max(stock + surplus + z_growth * stock - harvest, 0), 0)"
            },
            reward="price * harvest",
            discount_rate=discount_rate,
            units=dict.fromkeys(("stock", "quota", "harvest"), unit) if unit else {},
            start={"stock": self._latest},
        )

    def _ceiling(self) -> float:
        """Return a round biomass that an unfished stock reaches only after a very good year."""
        stock = np.linspace(0, max(self.parameters["K"], self._largest), 101)[1:]
        reach = stock * (1 + 4 * self.parameters["sigma"]) + self.surplus(stock)
        top = max(reach.max(), 1.25 * stock[-1])
        step = 10.0 ** math.floor(math.log10(top / 2))
        return math.ceil(top / step) * step


def fit(
    path_or_frame: Data,
    growth: str = "logistic",
    fixed: Mapping[str, float] | None = None,
    *,
    stock: str | None = None,
    **read_options: str | int | None,
) -> GrowthFit:
    """Fit a growth curve to yearly biomass and catch, by least squares on relative growth.

    Parameters
    ----------
    path_or_frame : str, path or pandas.DataFrame, or a list of them
        A file that `read_series` can read, or a frame with such columns. Biomass is that at the
        start of the year, and catch is what was taken during it, in the same units.
    growth : {"logistic", "threshold-logistic", "beverton-holt", "ricker"}
        The curve.
    fixed : dict, optional
        Parameters to hold at given values, such as ``{"threshold": 10}``.
    stock : str, optional
        The stock to fit, from a file of many.
    **read_options
        As for `read_series`.

    Returns
    -------
    GrowthFit

    Raises
    ------
    DataError
        If the series cannot be read, has an index in place of a biomass or too few pairs of
        consecutive years, or gives a fit that no stock could have.

    Warns
    -----
    FishMDPWarning
        If a parameter is not identified.
    """
    one_of("growth", growth, CURVES)
    held = _checked(fixed, growth)
    series = read_columns(path_or_frame, ("biomass", "catch"), {**read_options, "stock": stock})
    require_comparable(series["biomass"], series["catch"], series.attrs["units"])
    result = GrowthFit(series, growth, held)
    result._warn_if_unidentified()  # noqa: SLF001
    return result


def _checked(fixed: object, growth: str) -> dict[str, float]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise ModelError(f"fixed is {fixed!r}; give names and values, as in fixed={{'r': 0.5}}")
    names = (*CURVES[growth].parameters, "sigma")
    for name, value in fixed.items():
        if name not in names:
            raise ModelError(f"fixed: {growth} growth has no {name!r}; {suggest(name, names)}")
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise ModelError(f"fixed: {name} is {value!r}; give a finite number")
    faults = out_of_range(fixed) | ({"sigma": "0 or more"} if fixed.get("sigma", 0) < 0 else {})
    for name, wanted in faults.items():
        raise ModelError(f"fixed: {name} is {fixed[name]!r}; it must be {wanted}")
    return {name: float(value) for name, value in fixed.items()}


def _fixing(name: str) -> str:
    return either(f"fixed={{{name!r}: ...}}", f"{option('fixed')} {name}=VALUE")


def _require_possible(
    parameters: Mapping[str, float], curve: Curve, fixed: Mapping[str, float], steps: pd.DataFrame
) -> None:
    """Refuse an estimated rate or noise that no stock could have, and name the likely cause."""
    limits = {"r": curve.fastest, "sigma": _NOISIEST}
    beyond = [name for name in limits if name not in fixed and abs(parameters[name]) > limits[name]]
    if not beyond:
        return
    growth = steps["relative_growth"]
    wildest = (growth - growth.median()).abs().idxmax()
    year = steps["year"][wildest]
    if growth.median() > 1:
        cause = (
            "the catch is too large for this biomass, so check that their units agree, and that "
            "the biomass is neither an index nor a small part of the stock"
        )
    elif abs(growth[wildest]) > 1:
        cause = (
            f"from {year} to {year + 1} the stock would have grown by {growth[wildest]:,.0%}, so "
            "check those years for a slip or a change of units"
        )
    elif fixed.keys() - {"sigma"}:
        cause = "check that the fixed values are in the units of the series"
    else:
        cause = (
            "the biomass varies too little, or has too much error, to show a rate of growth, so "
            f"take it from other evidence with {_fixing('r')}"
        )
    found = " and ".join(f"{name} = {parameters[name]:.4g}" for name in beyond)
    raise DataError(
        f"the fit gives {found}, which no stock could have: {cause}. "
        f"{either('assess()', 'fishmdp assess')} fits an index, or a biomass with error"
    )


def _observations(series: pd.DataFrame) -> pd.DataFrame:
    require_positive(series, "biomass")
    surplus = following(series, "biomass") - series["biomass"] + series["catch"]
    steps = series[["year", "biomass"]].assign(
        surplus_production=surplus, relative_growth=surplus / series["biomass"]
    )
    return steps.dropna().reset_index(drop=True)
