"""The rules that set next year's quota: one for an accepted fit, and two for a rejected one.

With B next year's stock, and s the standard error of log(Fmsy B)::

    target = Fmsy B min(1, B / (0.5 Bmsy)) exp(-0.385 s),   or 0 if B < 0.3 Bmsy
    quota  = min(target, max(1.2 last catch, target / 2))

The target approximates the rule of ICES for production models, which takes the 35th percentile of
the catch. The limit on a rise is ours: a fit is most often wrong when it promises far more than the
stock has lately given. Half the target is always allowed, so that a closed fishery can reopen.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fishmdp.fitting.assessment.production import Values, surplus
from fishmdp.support.types import Array

BLIM, TRIGGER = 0.3, 0.5  # of Bmsy: where fishing stops, and where it starts to be cut
FRACTILE = 0.35
RISE = 1.2  # of the last catch
REOPENING = 0.5  # of the target
RECENT, NEWEST = 5, 2  # years: the span of an index's trend, and its end

_LEAST_LEFT = 0.01  # of its stock, that the filter keeps after any catch


class Steps(NamedTuple):
    """The way from a stock to its quota. Each is a catch, and at most the one before."""

    at_fmsy: Array
    for_the_status: Array
    target: Array
    quota: Array


def catch_for_status(stock: Values, reference: Mapping[str, Values]) -> Array:
    """Return Fmsy B, cut in proportion below the trigger and to 0 below Blim; all broadcast."""
    status = stock / reference["Bmsy"]
    return reference["Fmsy"] * stock * np.minimum(status / TRIGGER, 1) * (status >= BLIM)


def margin(log_error: float) -> float:
    """Return the 35th percentile of a lognormal catch, as a share of its median."""
    return math.exp(special.ndtri(FRACTILE) * log_error)


def steps_to_quota(
    stock: Values, last_catch: Values, reference: Mapping[str, float], log_error: float
) -> Steps:
    """Apply the rule for an accepted fit, whose `reference` has ``Fmsy`` and ``Bmsy``."""
    for_the_status = catch_for_status(stock, reference)
    target = for_the_status * margin(log_error)
    limit = np.maximum(RISE * last_catch, REOPENING * target)
    at_fmsy = np.multiply(reference["Fmsy"], stock)
    return Steps(at_fmsy, for_the_status, target, np.minimum(target, limit))


class StockFilter:
    """A Kalman filter on the log stock, which stands for an assessment between two fits.

    Parameters
    ----------
    values : dict
        ``r``, ``K``, ``n``, ``sigma`` and the survey's error ``tau``.
    stock, variance : float
        The estimate at the start of the year, and the variance of its log. The estimate becomes an
        array, by path, if the surveys are.
    """

    def __init__(self, values: Mapping[str, float], stock: float, variance: float) -> None:
        self.values, self.stock, self.variance = values, np.array(stock), variance

    def see(self, survey: Values) -> None:
        """Take in this year's survey, on the scale of the stock."""
        gain = self.variance / (self.variance + self.values["tau"] ** 2 or 1)
        self.stock = self.stock ** (1 - gain) * survey**gain
        self.variance *= 1 - gain

    def fish(self, catch: Values) -> None:
        """Move on to the start of next year."""
        left = self.stock + surplus(self.stock, self.values) - catch
        self.stock = np.maximum(left, _LEAST_LEFT * self.stock)
        self.variance += self.values["sigma"] ** 2


class Fallback(NamedTuple):
    """What the data alone allow, with no model."""

    mean_catch: float  # of the last five years
    trend: float  # an index's last two values over its last five
    ceiling: float  # their product, or the last catch if that is less
    rb: float  # the catch under the rb rule of ICES


def fallback(catch: Array, indices: Sequence[Array]) -> Fallback:
    """Apply the rules for a rejected fit. Gaps are skipped, and ratios averaged geometrically."""
    seen = [index[np.isfinite(index)] for index in indices]
    trend = _geometric_mean([each[-NEWEST:].mean() / each[-RECENT:].mean() for each in seen])
    mean_catch, last_catch = float(catch[-RECENT:].mean()), float(catch[-1])
    ceiling = min(last_catch, mean_catch * trend)
    return Fallback(mean_catch, trend, ceiling, last_catch * _rb_factor(seen))


def _rb_factor(indices: Sequence[Array]) -> float:
    """Return r b / 2, kept within -30% and +20% unless b < 1.

    r is the mean of the last two values over that of the three before. b is the last value over 1.4
    times the lowest on record, and at most 1.
    """
    long_enough = [each for each in indices if len(each) > NEWEST]
    r = _geometric_mean([e[-NEWEST:].mean() / e[-RECENT:-NEWEST].mean() for e in long_enough])
    b = min(_geometric_mean([each[-1] / (1.4 * each.min()) for each in indices]), 1)
    factor = r * b / 2
    return factor if b < 1 else min(max(factor, 0.7), 1.2)


def _geometric_mean(ratios: list[float]) -> float:
    return math.exp(np.log(ratios).mean()) if ratios else 1.0
