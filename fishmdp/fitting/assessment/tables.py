"""An assessment's tables: parameters, years, indices, checks and the retrospective."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from fishmdp.fitting.assessment import checks
from fishmdp.fitting.assessment.estimate import (
    Z_95,
    Estimate,
    curve_at,
    log_k_over_bmsy,
    log_k_times_fmsy,
    log_status,
)
from fishmdp.fitting.assessment.laplace import K
from fishmdp.fitting.assessment.production import Values, reference_points
from fishmdp.support.types import Array


def tables_of(estimate: Estimate) -> dict[str, pd.DataFrame]:
    """Run the checks, and return every table by its name."""
    residuals, retrospective = checks.residuals(estimate), checks.retrospective(estimate)
    return {
        "parameters": _parameters(estimate),
        "years": _years(estimate),
        "indices": _indices(estimate, residuals),
        "checks": _checks(estimate, residuals, retrospective),
        "retrospective": _retrospective(estimate, retrospective),
    }


def _interval(value: Values, log_error: Values) -> tuple[Array, Array]:
    return value * np.exp(-Z_95 * log_error), value * np.exp(Z_95 * log_error)


def _log_reference(name: str) -> Callable[[Array], Array]:
    return lambda point: np.log(reference_points(curve_at(point))[name])


def _parameters(estimate: Estimate) -> pd.DataFrame:
    settings = estimate.settings
    found = {
        name: (estimate.values[name], estimate.log_errors.get(name, math.nan))
        for name in settings.shown
    }
    depletion, errors = estimate.of_states(lambda point: 0 * point[K])
    found["depletion"] = (
        (settings.fixed["depletion"], math.nan)
        if "depletion" in settings.fixed
        else (depletion[0], errors[0])
    )
    for name in ("MSY", "Bmsy", "Fmsy"):
        found[name] = estimate.of_parameters(_log_reference(name))
    status, errors = estimate.of_states(log_k_over_bmsy)
    found["status"] = status[estimate.last], errors[estimate.last]
    rows = []
    for name, (value, error) in found.items():
        median, spread = settings.priors.get(name, (math.nan, math.nan))
        # The derivative of the log estimate in the log of the prior's median.
        weight = np.minimum((error / spread) ** 2, 1)
        rows.append((name, value, value * error, *_interval(value, error), median, spread, weight))
    columns = ["parameter", "estimate", "standard_error", "low", "high"]
    return pd.DataFrame(rows, columns=[*columns, "prior_median", "prior_log_sd", "prior_weight"])


def _years(estimate: Estimate) -> pd.DataFrame:
    series = estimate.series

    def yearly(log_scale: Callable[[Array], Array]) -> tuple[Array, Array]:
        values, errors = estimate.of_states(log_scale)
        return values[: estimate.last + 1], errors[: estimate.last + 1]

    productive, errors = yearly(log_k_times_fmsy)
    found = {
        "biomass": yearly(lambda point: point[K]),
        "status": yearly(log_k_over_bmsy),
        "pressure": (series.catch / productive, errors),
    }
    table = {"year": series.years, "catch": series.catch}
    for name, (value, error) in found.items():
        low, high = _interval(value, error)
        table |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return pd.DataFrame(table)


def _indices(estimate: Estimate, residuals: Array) -> pd.DataFrame:
    series, (point, _, path, _) = estimate.series, estimate.mode
    likelihood = estimate.likelihood
    fitted = np.exp(point[likelihood.q, None] + point[K] + likelihood.when_seen(path.states))
    seen = which, year = np.nonzero(likelihood.seen)
    return pd.DataFrame(
        {
            "index": np.array(list(series.indices))[which],
            "year": series.years[0] + year,
            "observed": np.array(list(series.indices.values()))[seen],
            "fitted": fitted[seen],
            "residual": residuals[seen],
            "timing": likelihood.timing[seen],
        }
    )


def _checks(estimate: Estimate, residuals: Array, peeled: checks.Retrospective) -> pd.DataFrame:
    def verdict(tested: float, passed: bool) -> str:
        return "not run" if math.isnan(tested) else "passed" if passed else "failed"

    best = estimate.mode.cost
    agreeing = np.mean([abs(mode.cost - best) < 0.01 for mode in estimate.modes])
    rows = [
        ("convergence", "", math.nan, math.nan, verdict(0, estimate.converged)),
        ("starts", "", agreeing, math.nan, verdict(0, checks.rival(estimate) is None)),
    ]
    level = checks.LEVEL / len(residuals)
    for index, series in zip(estimate.series.indices, residuals, strict=True):
        for name, (value, p) in checks.residual_tests(series).items():
            rows.append((name, index, value, p, verdict(p, p >= level)))
    low, high = checks.RHO_RANGE
    rows.append(
        ("retrospective", "", peeled.rho, math.nan, verdict(peeled.rho, low <= peeled.rho <= high))
    )
    return pd.DataFrame(rows, columns=["check", "index", "statistic", "p_value", "result"])


def _retrospective(estimate: Estimate, peeled: checks.Retrospective) -> pd.DataFrame:
    years, mode = estimate.series.years, estimate.mode
    paths = {0: np.exp(log_status(mode.point, mode.path.states)), **peeled.peels}
    rows = [
        (peel, year, math.nan if path is None else path[i])
        for peel, path in paths.items()
        for i, year in enumerate(years[: len(years) - peel])
    ]
    return pd.DataFrame(rows, columns=["peel", "year", "status"])
