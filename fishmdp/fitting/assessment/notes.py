"""What a reader must be told before trusting an assessment, in words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from fishmdp.fitting.assessment import checks
from fishmdp.fitting.assessment.estimate import Estimate
from fishmdp.fitting.assessment.settings import kind_of
from fishmdp.support.option_wording import either

# The prior's weight at which r or K is said to rest on it. Their default priors are wide, so a
# quarter already means an interval of a factor of 7 or more.
_RESTS_ON_PRIOR = 0.25
_MOSTLY = 0.5  # the same for the other parameters
_UNDETERMINED = 1.0  # a standard error of the log: an interval of a factor of 50
_WILD = 0.4  # a sigma at which one year in ten adds half to the stock by chance
_STALE = 3  # years since the last index
_SYMPTOMS = {
    "bias": "are biased",
    "autocorrelation": "are autocorrelated",
    "normality": "are not normal",
}


def doubts(estimate: Estimate, tables: Mapping[str, pd.DataFrame]) -> tuple[str, ...]:
    """Return the notes that call for a warning, the gravest first."""
    parameters = tables["parameters"].set_index("parameter")
    return (
        *estimate.series.doubts,
        *_search(estimate),
        *_priors(estimate, parameters),
        *_first_year(estimate, parameters),
        *_plausibility(estimate, tables["years"]),
        *_residuals(tables["checks"]),
        *_retrospective(tables["checks"].iloc[-1], tables["retrospective"]),
        *_last_year(estimate),
    )


def remarks(estimate: Estimate, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Yield the notes that do not: a noise or the shape seldom escapes its prior."""
    yield from estimate.series.remarks
    settings = estimate.settings
    weights = tables["parameters"].set_index("parameter")["prior_weight"]
    for name in settings.free:
        if weights[name] > _MOSTLY and name in settings.chosen:
            yield f"{name} rests {weights[name]:.0%} on the prior given for it"
        elif weights[name] > _MOSTLY and name not in ("r", "K"):
            yield _on_default(name, weights[name], settings.priors[name][0])
    if estimate.series.is_biomass and "tau" not in settings.fixed:
        yield "an assessed biomass is already smoothed, so tau understates a new estimate's error"


def _on_default(name: str, weight: float, median: float) -> str:
    return f"{name} rests {weight:.0%} on its default prior (median {float(f'{median:.3g}'):g})"


def _ask_for_prior(name: str) -> str:
    return either(f"priors={{{name!r}: (median, log_sd)}}", f"--prior {name}=MEDIAN,LOG_SD")


def _search(estimate: Estimate) -> Iterator[str]:
    if other := checks.rival(estimate):
        msy, status = estimate.summary(other)
        yield (
            f"the answer depends on the starting values: MSY {msy:.4g} with B/Bmsy {status:.2f} "
            f"fits nearly as well (log posterior lower by {other.cost - estimate.mode.cost:.1f})"
        )
    for name in estimate.at_bound:
        yield (
            f"{name} ran to the end of its range, {estimate.values[name]:.3g}, so the intervals "
            f"are too narrow; fix it, or give {_ask_for_prior(name)}"
        )


def _priors(estimate: Estimate, parameters: pd.DataFrame) -> Iterator[str]:
    settings = estimate.settings
    for name, error in estimate.log_errors.items():
        if name in estimate.at_bound:
            continue
        if name not in settings.priors:
            if error > _UNDETERMINED and (kind_of(name) != "q" or "K" in settings.fixed):
                yield f"the data do not determine {name}; fix it, or give {_ask_for_prior(name)}"
            continue
        weight, (median, spread) = parameters.at[name, "prior_weight"], settings.priors[name]
        if name in ("r", "K") and name not in settings.chosen and weight > _RESTS_ON_PRIOR:
            danger = ", which overstates a slow stock's growth" * (name == "r")
            yield (
                f"{_on_default(name, weight, median)}{danger}; give what is known of the stock, "
                f"as {_ask_for_prior(name)}"
            )
        if abs(math.log(estimate.values[name] / median)) > 3 * spread:
            yield (
                f"the data and the prior disagree on {name}: the estimate is "
                f"{estimate.values[name]:.4g} and the prior's median {median:.4g}"
            )


def _first_year(estimate: Estimate, parameters: pd.DataFrame) -> Iterator[str]:
    settings, series = estimate.settings, estimate.series
    if "depletion" in settings.fixed or "depletion" in settings.chosen:
        return
    median, spread = settings.depletion
    found = parameters.at["depletion", "estimate"]
    if abs(math.log(found / median)) > 2 * spread:
        doubt = f"the data pull it to {found:.2f} K"
    elif series.catch[0] > series.catch.max() / 2:
        doubt = "the catch was already more than half its peak"
    else:
        return
    yield (
        f"the stock is assumed to start near {median:g} K in {series.years[0]}, but {doubt}; "
        f"add earlier catches, or give {_ask_for_prior('depletion')}"
    )


def _plausibility(estimate: Estimate, years: pd.DataFrame) -> Iterator[str]:
    if count := (years["catch"] > years["biomass"]).sum():
        yield (
            f"the catch passes the estimated biomass in {count} of {len(years)} years, so the "
            "series may measure only part of the fished stock, such as its spawners"
        )
    if (sigma := estimate.values["sigma"]) > _WILD and "sigma" not in estimate.settings.fixed:
        yield (
            f"sigma is {sigma:.2g}: chance moves this stock so much that a production curve says "
            "little about it, and MSY and Bmsy may mislead"
        )


def _residuals(table: pd.DataFrame) -> Iterator[str]:
    failed: dict[str, list[str]] = {}
    untested = []
    for check, index, _, p, result in table.itertuples(index=False):
        if check in _SYMPTOMS and result == "failed":
            failed.setdefault(index, []).append(f"{_SYMPTOMS[check]} (p = {p:.2g})")
        elif check == "bias" and result == "not run":
            untested.append(repr(index))
    for index, symptoms in failed.items():
        yield (
            f"the residuals of {index!r} {' and '.join(symptoms)}: the model misses something, "
            "and its intervals may be too narrow"
        )
    if untested:
        yield (
            f"the residuals of {', '.join(untested)} are not tested, as that takes "
            f"{checks.FEWEST_RESIDUALS} years"
        )


def _retrospective(check: pd.Series, peels: pd.DataFrame) -> Iterator[str]:
    if check["result"] == "failed":
        rho, (low, high) = check["statistic"], checks.RHO_RANGE
        yield (
            f"the retrospective fails: Mohn's rho is {rho:.2f}, outside {low:g} to {high:g}; "
            f"later years of data have revised the status {'down' if rho > 0 else 'up'}"
        )
    if lost := sorted(set(peels["peel"][peels["status"].isna()])):
        yield (
            f"the retrospective's fit without the last {', '.join(map(str, lost))} years did not "
            "converge, and Mohn's rho leaves it out"
        )
    if (count := peels["peel"].nunique() - 1) < checks.PEELS:
        yield f"the series is so short that the retrospective has {count} of {checks.PEELS} peels"


def unseen_since(estimate: Estimate) -> int | None:
    """Return the year of the last index, if that is long before the last catch."""
    years = estimate.series.years
    latest = int(years[0] + estimate.surveyed[-1])
    return latest if years[-1] - latest >= _STALE else None


def _last_year(estimate: Estimate) -> Iterator[str]:
    if (latest := unseen_since(estimate)) is not None:
        yield f"there is no index after {latest}, so the status is projected from the catches"
