"""Checks of a fit: rival modes, one-step-ahead residuals and the retrospective."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fishmdp.fitting.assessment.estimate import FEWEST_YEARS, Estimate, log_status
from fishmdp.fitting.assessment.laplace import SIGMA
from fishmdp.fitting.assessment.posterior import Mode, Posterior
from fishmdp.support.types import Array

PEELS = 5
RHO_RANGE = (-0.15, 0.20)
LEVEL = 0.05  # of each kind of test, shared among the indices
FEWEST_RESIDUALS = 8
_LAGS = 4
# Another mode matters if it is within this of the best log posterior, a twentieth as likely,
_PLAUSIBLE = 3.0
_DIFFERENT = 0.1  # and its log MSY or log status differs by this


def rival(estimate: Estimate) -> Mode | None:
    """Return a mode that fits nearly as well as the best and tells another story, if any."""
    best = np.log(estimate.summary(estimate.mode))
    for mode in estimate.modes:
        plausible = mode.converged and mode.cost < estimate.mode.cost + _PLAUSIBLE
        if plausible and np.abs(np.log(estimate.summary(mode)) - best).max() > _DIFFERENT:
            return mode
    return None


def residuals(estimate: Estimate) -> Array:
    """Return each log index less its forecast, in standard deviations; indices by years.

    The forecast knows the years before, and that year's earlier indices. It is a Kalman filter's,
    on the dynamics made linear about the fitted path. Within a year it follows the stock at both
    ends, as an index may lie between them.
    """
    likelihood, (point, _, path, _) = estimate.likelihood, estimate.mode
    misses = likelihood.implied_states(point) - likelihood.when_seen(path.states)
    errors = np.exp(2 * point[likelihood.tau])
    process = math.exp(2 * point[SIGMA])
    slopes, shocks = np.append(path.step.slope, 0), np.append(path.step.shock, 0)
    # Means are of the state less its fitted value.
    mean = math.log(likelihood.depletion[0]) - path.states[0]
    variance = likelihood.depletion[1] ** 2
    result = np.full(misses.shape, np.nan)
    for year, (slope, shock) in enumerate(zip(slopes, shocks, strict=True)):
        means = np.array([mean, slope * mean - shock])
        covariance = variance * np.array([[1, slope], [slope, slope**2]])
        covariance[1, 1] += process
        for i in np.flatnonzero(likelihood.seen[:, year]):
            shares = np.array([1 - likelihood.timing[i, year], likelihood.timing[i, year]])
            shared = covariance @ shares
            total, surprise = shares @ shared + errors[i], misses[i, year] - shares @ means
            result[i, year] = surprise / math.sqrt(total)
            means += shared * (surprise / total)
            covariance -= shared[:, None] * (shared / total)
        mean, variance = means[1], covariance[1, 1]
    return result


def residual_tests(series: Array) -> dict[str, tuple[float, float]]:
    """Return the statistic and p-value of each test of one index; NaN if it is too short.

    Bias: the mean, by Student's t. Autocorrelation: that of lag 1, by Ljung and Box's test of four
    lags, which pairs only years that are so far apart. Normality: Shapiro and Wilk's W.
    """
    seen = np.isfinite(series)
    values = series[seen]
    tests = dict.fromkeys(("bias", "autocorrelation", "normality"), (math.nan, math.nan))
    if (count := len(values)) < FEWEST_RESIDUALS or np.ptp(values) == 0:
        return tests
    mean = values.mean()
    t = mean / values.std(ddof=1) * math.sqrt(count)
    tests["bias"] = mean, 2 * special.stdtr(count - 1, -abs(t))
    centred = np.where(seen, series - mean, 0)
    lagged = [
        (centred[lag:] @ centred[:-lag] / (centred @ centred), pairs)
        for lag in range(1, _LAGS + 1)
        if (pairs := np.sum(seen[lag:] & seen[:-lag]))
    ]
    if lagged:
        total = count * (count + 2) * sum(rho**2 / pairs for rho, pairs in lagged)
        tests["autocorrelation"] = lagged[0][0], special.chdtrc(len(lagged), total)
    from scipy import stats  # slow to load, and every plot imports this module

    tests["normality"] = tuple(stats.shapiro(values))
    return tests


class Retrospective(NamedTuple):
    """Fits without the last years of data.

    Attributes
    ----------
    peels : dict
        By the number of years left out, each remaining year's B / Bmsy; None if that fit failed.
    rho : float
        Mohn's: the mean of (peel - full) / full in each peel's last year. NaN without any peel.
    """

    peels: dict[int, Array | None]
    rho: float


def retrospective(estimate: Estimate) -> Retrospective:
    """Fit again without the last one to five years that have an index, keeping the priors."""
    mode, surveyed = estimate.mode, estimate.surveyed[estimate.surveyed <= estimate.last]
    full = np.exp(log_status(mode.point, mode.path.states[: estimate.last + 1]))
    inverse = estimate.covariance if estimate.converged else None
    peels: dict[int, Array | None] = {}
    for peel in range(1, min(PEELS, len(surveyed) - FEWEST_YEARS) + 1):
        years = int(surveyed[-1 - peel]) + 1
        posterior = Posterior(estimate.likelihood.until(years), estimate.settings)
        states = posterior.likelihood.seen.shape[1]
        guess = np.append(mode.path.states, mode.path.states[-1])[:states]
        found = posterior.descend(mode.point, guess, inverse)
        if estimate.converged and not (found and found.converged):
            found = next((other for other in posterior.modes() if other.converged), None)
        if found and found.converged:
            mode = found
            peels[len(full) - years] = np.exp(log_status(mode.point, mode.path.states[:years]))
        else:
            peels[len(full) - years] = None
    shifts = [path[-1] / full[len(path) - 1] - 1 for path in peels.values() if path is not None]
    return Retrospective(peels, float(np.mean(shifts)) if shifts else math.nan)
