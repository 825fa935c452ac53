"""The advice in plain words: the quota, how it follows from the stock, and what limits it."""

from __future__ import annotations

from collections.abc import Iterator

from fishmdp.fitting.assessment.result import Details
from fishmdp.studies.harvest_rule import (
    BLIM,
    NEWEST,
    RECENT,
    REOPENING,
    RISE,
    TRIGGER,
    Fallback,
    Steps,
)
from fishmdp.studies.projection import Projection
from fishmdp.support.formatting import format_number

_FAR_LOWER = 0.7  # of the quota: a catch under the rule of ICES that the reader must hear of
_CHECKS = {
    "starts": "starting values",
    "bias": "residuals",
    "autocorrelation": "residuals",
    "normality": "residuals",
    "retrospective": "retrospective",
}


def rounded(value: float) -> str:
    """Return an amount for a sentence: three significant digits, or all the whole ones."""
    if value >= 1000:
        return f"{value:,.0f}"
    return format_number(value, 3)


def _amount(details: Details, value: float) -> str:
    return f"{rounded(value)} {details.unit}".strip()


def of_quota(details: Details, steps: Steps, is_risky: bool = False) -> list[str]:
    """Return the headline for an accepted fit, and then how the rule came to it.

    `is_risky` says that following the rule passes the cap on the risk.
    """
    quota, last = float(steps.quota), details.last_catch
    answer = f"a catch of {_amount(details, quota)}" if quota else "no catch"
    headline = f"For {details.next_year}, {answer}; the last was {_amount(details, last)}."
    if quota > RISE * last:
        change = "reopens the fishery"
        if last:
            change = f"is a large rise, to {rounded(quota / last)} times the last catch"
        headline += (
            f" That {change}: the fit puts the target at "
            f"{_amount(details, float(steps.target))}, and the rule always allows {REOPENING:.0%} "
            f"of that, past its usual limit of {RISE - 1:.0%} on a rise."
        )
    if cautions := list(_cautions(details, is_risky and quota > 0)):
        headline += f" Take it with care: {'; '.join(cautions)}."
    return [headline, " ".join(_reasoning(details, steps))]


def _cautions(details: Details, is_risky: bool) -> Iterator[str]:
    checks = details.tables["checks"]
    failed = dict.fromkeys(_CHECKS[name] for name in checks["check"][checks["result"] == "failed"])
    if failed:
        yield f"the fit fails the check of its {' and '.join(failed)}"
    if details.unseen_since is not None:
        yield f"the stock was last measured in {details.unseen_since}"
    if is_risky:
        yield "under this rule the risk of a stock below Blim is above the cap"


def _reasoning(details: Details, steps: Steps) -> Iterator[str]:
    at_fmsy, for_the_status, target, quota = map(float, steps)
    status = details.next_stock / details.reference["Bmsy"]
    yield (
        f"The stock is estimated to start {details.next_year} at "
        f"{_amount(details, details.next_stock)}, or {rounded(status)} times Bmsy."
    )
    if status < BLIM:
        yield f"That is below Blim, {BLIM:g} times Bmsy, where the rule closes the fishery."
        return
    yield (
        f"Fishing at Fmsy takes {rounded(100 * details.reference['Fmsy'])}% of it, which is "
        f"{_amount(details, at_fmsy)}."
    )
    if status < TRIGGER:
        yield (
            f"Below {TRIGGER:g} times Bmsy that rate is cut in proportion to the stock, to a catch "
            f"of {_amount(details, for_the_status)}."
        )
    yield (
        f"A margin of {1 - target / for_the_status:.0%} for the uncertainty leaves a target of "
        f"{_amount(details, target)}."
    )
    rise = f"{RISE - 1:.0%}"
    if quota == target and quota < details.last_catch:
        yield "The quota is that target, as a cut is never limited."
    elif quota == target:
        yield f"The quota is that target, which is within the limit of {rise} on a rise."
    elif quota > RISE * details.last_catch:
        yield (
            f"The quota is {REOPENING:.0%} of that target, which is more than a rise of {rise} "
            "would give. The rule allows it so that a closed or much reduced fishery can reopen."
        )
    else:
        yield f"The limit on a rise sets the quota: {rise} above the last catch."


def of_outlook(
    advised: Projection, best: Projection, ices: Projection, closure: Projection, cap: float
) -> str:
    """Return the risk and the value of following the rule, against those of other options."""
    risk, least = advised.risks[1:].max(), closure.risks[1:].max()
    sentences = [
        f"If the model is right and this rule is followed for {len(advised.risks) - 1} years, the "
        f"largest yearly risk of a stock below Blim ({BLIM:g} times Bmsy) is "
        f"{f'{risk:.1%}' if risk >= 0.001 else 'under 0.1%'}, "
        f"{'within' if risk <= cap else 'above'} the cap of {100 * cap:g}%."
    ]
    if least > cap:
        sentences.append(f"Even under closure it is {least:.1%}.")
    if ices.next_catch < _FAR_LOWER * advised.next_catch:
        sentences.append(
            "Over the whole posterior, and not only at the estimates, the rule of ICES gives a "
            f"next catch of {rounded(ices.next_catch)}."
        )
    if best.value > advised.value:
        sentences.append(
            f"Following the advice earns {advised.value / best.value:.0%} as much as the most "
            "valuable plan, which counts only price times catch and jumps to its target."
        )
    return " ".join(sentences)


def of_ceiling(details: Details, found: Fallback) -> list[str]:
    """Return the headline for a rejected fit, and then how the ceiling was set."""
    most = f"should not exceed {_amount(details, found.ceiling)}"
    headline = (
        f"The stock's status is unknown: {'; and '.join(details.reasons)}. The catch in "
        f"{details.next_year} {most if found.ceiling else 'should stay at 0'}. "
        "That is a ceiling, not advice, and it may be too high."
    )
    index = "biomass" if details.series.is_biomass else "index"
    age = "" if details.unseen_since is None else f", which end in {details.unseen_since}"
    reasoning = (
        f"The ceiling uses no model. It is the lesser of the last catch, "
        f"{_amount(details, details.last_catch)}, and the mean of the last {RECENT} catches, "
        f"{_amount(details, found.mean_catch)}, times the trend of the {index}, "
        f"{found.trend:.2f} (its last {NEWEST} values over its last {RECENT}{age}). An "
        "overfished stock may go on falling under it. The rb rule, which ICES uses where data are "
        f"poor, gives {_amount(details, found.rb)} if the last catch stands for the last advice"
        f"{'; that is above the ceiling' if found.rb > found.ceiling else ''}."
    )
    remedy = (
        "What may make the status known: an index that spans the years of the heaviest fishing, or "
        "priors on r, K and the first year's depletion from other evidence."
    )
    return [headline, reasoning, remedy]
