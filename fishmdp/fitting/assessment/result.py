"""The result of `assess`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from fishmdp.fitting.assessment.draws import Draws, draw
from fishmdp.fitting.assessment.estimate import Estimate
from fishmdp.fitting.assessment.fitted_model import fishery
from fishmdp.fitting.assessment.notes import doubts, remarks, unseen_since
from fishmdp.fitting.assessment.production import reference_points
from fishmdp.fitting.assessment.tables import tables_of
from fishmdp.fitting.assessment.verdict import reasons_to_reject
from fishmdp.fitting.estimates import format_estimate
from fishmdp.model.discrete_time import Model
from fishmdp.model.notes import with_notes
from fishmdp.support.errors import one_of
from fishmdp.support.plottable import Plottable
from fishmdp.support.table import Table

if TYPE_CHECKING:
    from fishmdp.studies.advice import Advice

_POINTS = 151


class Details:
    """What an assessment offers the other layers.

    Attributes
    ----------
    series : StockSeries
    values : dict
        The estimates of ``r``, ``K``, ``n``, ``sigma``, and ``tau``, the combined error of the
        indices still running.
    reference : dict
        ``MSY``, ``Bmsy`` and ``Fmsy`` at those.
    next_year, next_stock
        The year after the last catch, and the estimate of the stock at its start.
    next_stock_error, next_yield_error : float
        The standard errors of the log of that stock, given the parameters, and of log(Fmsy B).
    running : list of str
        The indices that were seen in the last three surveyed years.
    unseen_since : int or None
        The year of the last index, if that is three or more before the last catch.
    reasons : tuple of str
        Why the fit cannot carry advice; empty if it can.
    rejection : list of str
        The same as notes.
    notes, doubts : tuple of str
        All the notes, and those of them that call for a warning.
    """

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate
        self.series = series = estimate.series
        self.growth = estimate.settings.growth
        self.values = {name: estimate.values[name] for name in ("r", "K", "n", "sigma")}
        self.values["tau"] = float(estimate.survey_error(estimate.mode.point))
        self.reference = {name: float(v) for name, v in reference_points(self.values).items()}
        self.last_catch, self.next_year = float(series.catch[-1]), int(series.years[-1]) + 1
        self.next_stock = estimate.next_stock
        self.next_stock_error = estimate.next_stock_error
        self.next_yield_error = estimate.next_yield_error
        self.running = list(itertools.compress(series.indices, estimate.running))
        self.unseen_since = unseen_since(estimate)
        self.fixed = estimate.settings.fixed
        self.unit = series.units.get("catch") or series.units.get("biomass", "")
        self.tables = tables_of(estimate)
        self.reasons = reasons_to_reject(estimate)
        self.rejection = [f"rejected, with the status unknown: {reason}" for reason in self.reasons]
        self.doubts = (*self.rejection, *doubts(estimate, self.tables))
        self.notes = (*self.doubts, *remarks(estimate, self.tables))
        count = len(series.indices)
        source = "an index" if count == 1 else f"{count} indices"
        self.title = (
            f"{self.growth} production fitted to catch and "
            f"{'an assessed biomass' if series.is_biomass else source}, "
            f"{series.years[0]}-{series.years[-1]} ({series.label})"
        )

    def draws(self, count: int, seed: int = 0) -> Draws:
        """Return joint draws of the parameters and next year's stock."""
        return draw(self._estimate, count, seed)

    def model(
        self,
        values: Mapping[str, float] | None = None,
        start: float | None = None,
        *,
        price: float = 1,
        discount_rate: float = 0.05,
        points: int = _POINTS,
    ) -> Model:
        """Return the model with any of `values` and the start changed, on grids to suit them."""
        return fishery(
            self.growth,
            {**self.values, **(values or {})},
            self.next_stock if start is None else start,
            price=price,
            discount_rate=discount_rate,
            points=points,
            unit=self.unit,
            description=with_notes(f"{self.title}; starts in {self.next_year}", list(self.notes)),
        )


class Assessment(Plottable):
    """A stock assessed by `assess`.

    Attributes
    ----------
    growth : str
        The production curve's name.
    parameters : dict
        ``r``, ``K``, ``n`` for Pella and Tomlinson's curve, the process noise ``sigma``, and an
        index's catchability ``q`` and error ``tau``; with several, ``q_NAME`` and ``tau_NAME``.
    standard_errors : dict
        For each parameter that was not fixed. Divided by the estimate, it is that of the log.
    msy : float
        The maximum sustainable yield of the curve without noise.
    status : float
        B / Bmsy at the start of the last year.
    log_likelihood : float
        Of the log indices at the estimate, without the priors.
    notes : tuple of str
        Why the fit is rejected, if it is; each estimate that rests on its prior, each check that
        failed, and each column that was not used. The model and the advice carry them on.
    """

    def __init__(self, estimate: Estimate) -> None:
        self._details = details = Details(estimate)
        self.growth, self.notes = details.growth, details.notes
        self.parameters = {name: estimate.values[name] for name in estimate.settings.shown}
        self.standard_errors = {
            name: self.parameters[name] * error for name, error in estimate.log_errors.items()
        }
        self.msy, self.status = estimate.summary(estimate.mode)
        self.log_likelihood = -estimate.mode.path.cost

    def to_frame(self, table: str = "parameters") -> pd.DataFrame:
        """Return one of the assessment's tables. Intervals are of 95%, and symmetric in the log.

        Parameters
        ----------
        table : {"parameters", "years", "indices", "checks", "retrospective"}
            The estimates with MSY, Bmsy, Fmsy and the status; each year's biomass, ``status``
            (B / Bmsy) and ``pressure`` (F / Fmsy); each observation with its fit and residual;
            each check with its result; or the status as fitted without the last years.

        Returns
        -------
        pandas.DataFrame
        """
        tables = self._details.tables
        return tables[one_of("table", table, tables)].copy()

    def model(
        self, price: float = 1, discount_rate: float = 0.05, *, points: int = _POINTS
    ) -> Model:
        """Return the stock at the estimates, as a model that is ready to solve, plan or save.

        The survey sees the stock at the start of the year, with the combined error of the indices
        still running. The scenarios ``better_survey`` and ``worse_survey`` halve and double that.

        Parameters
        ----------
        price : float
            The reward for each unit harvested.
        discount_rate : float
            Per year.
        points : int
            The size of the ``stock`` and ``quota`` grids.

        Returns
        -------
        Model
            It starts from the stock of the year after the last catch, and its description holds
            the notes.
        """
        return self._details.model(price=price, discount_rate=discount_rate, points=points)

    def advice(
        self,
        *,
        risk: float = 0.05,
        years: int = 30,
        price: float = 1,
        discount_rate: float = 0.05,
        seed: int = 0,
    ) -> Advice:
        """Return next year's quota, beside other options with their values and risks.

        The quota is Fmsy times the stock, less where the stock is low or uncertain, with a limit on
        its rise. Every option is simulated over the same draws of the parameters and of next year's
        stock. If the fit is rejected, the quota is only a ceiling and nothing is simulated. No
        argument moves the quota.

        Parameters
        ----------
        risk : float
            The cap that the options are held against: on each year's probability of a stock below
            Blim, which is 0.3 Bmsy.
        years : int
            The span of the risk and the mean catch.
        price, discount_rate : float
            As for ``model``.
        seed : int

        Returns
        -------
        Advice
        """
        from fishmdp.studies.advice import advise  # upward, as the import contract declares

        return advise(self, risk, years, price, discount_rate, seed)

    def __repr__(self) -> str:
        details = self._details
        rows = []
        for row in details.tables["parameters"].itertuples():
            interval = f"{format_estimate(row.low)} to {format_estimate(row.high)}"
            if math.isnan(row.low):
                interval = "fixed" if row.parameter in details.fixed else "unknown"
            weight = "" if math.isnan(row.prior_weight) else f"{row.prior_weight:.0%}"
            rows.append((row.parameter, format_estimate(row.estimate), interval, weight))
        columns = ["parameter", "estimate", "95% interval", "prior weight"]
        title = details.title + (f", in {details.unit}" if details.unit else "")
        if details.reasons:
            title = f"The status is unknown: this fit is rejected, as the notes explain.\n{title}"
        return with_notes(str(Table(title, pd.DataFrame(rows, columns=columns))), list(self.notes))


def details_of(assessment: Assessment) -> Details:
    """Return what an assessment offers the other layers."""
    return assessment._details  # noqa: SLF001  (the one way in)
