"""The best proper mode of the posterior, and the normal approximation about it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fishmdp.fitting.assessment.laplace import FIRST_Q, K, Likelihood
from fishmdp.fitting.assessment.posterior import Mode, Posterior
from fishmdp.fitting.assessment.production import Values, reference_points, surplus
from fishmdp.fitting.assessment.settings import Settings
from fishmdp.series.stocks import StockSeries
from fishmdp.support.errors import DataError
from fishmdp.support.types import Array

Z_95 = 1.959964  # half a 95% interval, in standard errors
FEWEST_YEARS = 5  # with an index; there are five parameters
_RUNNING = 3  # an index is still running if it was seen within this many years of the latest
_FLAT = 1e-4  # the least curvature in a log parameter: a standard error of 100
_LEFT_TO_GAIN = 1e-3  # in log posterior, by a Newton step from a point that has converged


def curve_at(point: Array) -> dict[str, Array]:
    """Return ``r``, ``K``, ``n`` and ``sigma`` at a point, or at each of a column of points."""
    return dict(zip(("r", "K", "n", "sigma"), np.exp(point[:FIRST_Q]), strict=True))


def log_status(point: Array, states: Array) -> Array:
    """Return log(B / Bmsy) for each state."""
    return states + point[K] - np.log(reference_points(curve_at(point))["Bmsy"])


def log_k_over_bmsy(point: Array) -> Array:
    """Return what turns a state into log(B / Bmsy)."""
    return log_status(point, np.zeros(()))


def log_k_times_fmsy(point: Array) -> Array:
    """Return what turns a state into log(Fmsy B), the catch at Fmsy."""
    return point[K] + np.log(reference_points(curve_at(point))["Fmsy"])


class _Peak(NamedTuple):
    """The normal approximation where a search ended."""

    mode: Mode
    covariance: Array  # (free, free)
    sensitivity: Array  # (states, free): the states' derivatives in the parameters
    is_proper: bool


def _peak_at(posterior: Posterior, mode: Mode) -> _Peak:
    hessian, sensitivity = posterior.curvature(mode)
    curvatures, axes = np.linalg.eigh(hessian)
    covariance = (axes / np.maximum(curvatures, _FLAT)) @ axes.T
    slope = posterior.gradient(mode)
    is_level = slope @ covariance @ slope / 2 < _LEFT_TO_GAIN
    return _Peak(mode, covariance, sensitivity, bool(is_level and (curvatures > -_FLAT).all()))


def _best_peak(posterior: Posterior, modes: list[Mode]) -> _Peak:
    """Return the best proper mode; failing that the best point, whose errors are unknown.

    A search that is drawn to a false peak of Laplace's approximation never converges, but it may
    end above the true mode.
    """
    for mode in modes:
        if mode.converged and (peak := _peak_at(posterior, mode)).is_proper:
            return peak
    peak = _peak_at(posterior, modes[0])
    return peak if peak.is_proper else peak._replace(covariance=peak.covariance * np.nan)


class Estimate:
    """The parameters and the yearly stocks, with the covariance of their logs.

    Attributes
    ----------
    converged : bool
        Whether `mode` is a proper one: level, and curved down. If not, every error is NaN.
    last : int
        The place among the states of the last year with a catch.
    sees_next_year : bool
        Whether an index bears on the year after that, which then has a state too.
    running : array of bool (indices)
        Which were seen in the last three surveyed years.
    """

    def __init__(self, series: StockSeries, settings: Settings) -> None:
        log_indices = np.log(np.array(list(series.indices.values())))
        self.surveyed = np.flatnonzero(np.isfinite(log_indices).any(axis=0))
        if len(self.surveyed) < FEWEST_YEARS:
            raise DataError(
                f"an assessment needs at least {FEWEST_YEARS} years with an index or a biomass, "
                f"and the series has {len(self.surveyed)}; add years"
            )
        self.series, self.settings = series, settings
        at_the_start = np.zeros(log_indices.shape[1])
        timing = np.array([series.timing.get(name, at_the_start) for name in series.indices])
        self.likelihood = Likelihood(series.catch, log_indices, settings.depletion, timing)
        self.last = len(series.catch) - 1
        self.sees_next_year = self.likelihood.seen.shape[1] > len(series.catch)
        self.posterior = Posterior(self.likelihood, settings)
        self.modes = self.posterior.modes()
        if not self.modes:
            raise DataError(
                "no stock with these parameters could have given these catches; check that the "
                "catch, the biomass and any fixed K or q are in the same units, or fix less"
            )
        best, self.covariance, self.sensitivity, self.converged = _best_peak(
            self.posterior, self.modes
        )
        self.mode = best
        values = dict(zip(settings.names, np.exp(best.point).tolist(), strict=True))
        self.values = {name: settings.fixed.get(name, value) for name, value in values.items()}
        errors = np.sqrt(np.diag(self.covariance)).tolist()
        self.log_errors = dict(zip(settings.free, errors, strict=True))
        free, posterior = best.point[self.posterior.free], self.posterior
        near = (free < posterior.low + 0.05) | (free > posterior.high - 0.05)
        self.at_bound = [name for name, hit in zip(settings.free, near, strict=True) if hit]
        # The curvature there is the wall's, not the data's.
        self.log_errors |= dict.fromkeys(self.at_bound, math.inf)
        self.running = self.likelihood.seen[:, max(self.surveyed[-1] + 1 - _RUNNING, 0) :].any(1)

    def of_parameters(self, log_of: Callable[[Array], Array]) -> tuple[float, float]:
        """Return a function of the point, given by its log, and the standard error of that log."""
        slope = self._slope(log_of)
        return math.exp(log_of(self.mode.point)), math.sqrt(slope @ self.covariance @ slope)

    def of_states(self, log_scale: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return each year's B / K times a function of the point, and the errors of their logs.

        The variance is that of the state given the parameters, plus what theirs passes on.
        """
        path, slopes = self.mode.path, self.sensitivity + self._slope(log_scale)
        variances = path.variances() + ((slopes @ self.covariance) * slopes).sum(axis=1)
        return np.exp(path.states + log_scale(self.mode.point)), np.sqrt(variances)

    def _slope(self, function: Callable[[Array], Array]) -> Array:
        point = self.mode.point[:, None]
        steps = 1e-5 * np.eye(len(point))[:, self.posterior.free]
        return (function(point + steps) - function(point - steps)) / 2e-5

    def survey_error(self, point: Array) -> Array:
        """Return the error of the best weighted mean of the indices that are still running."""
        return np.exp(-2 * point[self.likelihood.tau][self.running]).sum(axis=0) ** -0.5

    def survey_bias(self, points: Array) -> Array:
        """Return what that mean reads for a stock of 1 at each point, by the estimated q."""
        weights = np.exp(-2 * self.mode.point[self.likelihood.tau]) * self.running
        shifts = (points - self.mode.point[:, None])[self.likelihood.q]
        return np.exp(weights @ shifts / weights.sum())

    def coming_stock(self, point: Array, final_state: Array | float) -> Array:
        """Return the stock that starts the year after the last catch, before `coming_noise`.

        That is the final state's, if it is of that year. Otherwise it is B + G(B) - C.
        """
        curve = curve_at(point)
        biomass = curve["K"] * np.exp(final_state)
        if self.sees_next_year:
            return biomass
        return biomass + surplus(biomass, curve) - self.series.catch[-1]

    def coming_noise(self, sigma: Values) -> Values:
        """Return the process noise that lies between the final state and next year's stock."""
        return 0 * sigma if self.sees_next_year else sigma

    @property
    def next_stock(self) -> float:
        """The median stock at the start of the year after the last catch, at the estimate."""
        mean = self.coming_stock(self.mode.point, self.mode.path.states[-1])
        return max(float(mean), 0.0) * math.exp(-(self.coming_noise(self.values["sigma"]) ** 2) / 2)

    @property
    def next_stock_error(self) -> float:
        """The standard error of the log of `next_stock`, were the parameters known."""
        variance = self.mode.path.variances()[-1]
        return math.sqrt(variance + self.coming_noise(self.values["sigma"]) ** 2)

    @property
    def next_yield_error(self) -> float:
        """The standard error of log(Fmsy B) next year: the final state's, and the noise to come."""
        final = self.of_states(log_k_times_fmsy)[1][-1]
        return math.hypot(final, self.coming_noise(self.values["sigma"]))

    def summary(self, mode: Mode) -> tuple[float, float]:
        """Return the MSY and the last year's status at a mode."""
        status = math.exp(log_status(mode.point, mode.path.states)[self.last])
        return float(reference_points(curve_at(mode.point))["MSY"]), status
