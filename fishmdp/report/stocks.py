"""Reports of an assessment and of its advice."""

from __future__ import annotations

from fishmdp.fitting.assessment.result import Assessment, details_of
from fishmdp.report.content import Content, View
from fishmdp.report.tables import Table, number
from fishmdp.studies.advice import CAVEAT, Advice, headline
from fishmdp.studies.projection import BLIM

_VIEWS = {
    "fit": "The observations, and what the fit expects of them.",
    "stock": "The estimated stock, with its 95% interval.",
    "kobe": "The stock against Bmsy and fishing against Fmsy, year by year.",
    "residuals": "The residuals, which should show no pattern.",
    "retrospective": "The same fit without its last years.",
    "priors": "What the data add to the priors.",
}
_OPTIONS = {
    "options": "What each option earns, against its risk.",
    "stock": "The stock ahead under each option.",
    "risk": "Each year's risk of a stock below Blim. No option changes the first, so the cap and "
    "the table leave it out.",
}


def of_assessment(assessment: Assessment) -> Content:
    """Return the state of the stock, and the fit behind it."""
    details, estimates = details_of(assessment), assessment.to_frame().set_index("parameter")

    def with_interval(name: str, words: str) -> str:
        value, low, high = (number(estimates.at[name, c], 3) for c in ("estimate", "low", "high"))
        interval = "" if low == "-" else f" (95% interval {low} to {high})"
        return f"{value} {words}".strip() + interval

    answer = [
        f"In {details.next_year - 1} the stock was {with_interval('status', 'times Bmsy')}, where "
        "Bmsy is the stock that gives the maximum sustainable yield.",
        f"That yield is {with_interval('MSY', details.unit)} a year; the last catch was "
        + f"{number(details.last_catch, 3)} {details.unit}".strip()
        + ".",
    ]
    tables = {
        "parameters": "Estimates, with 95% intervals",
        "checks": "Checks of the fit",
        "years": "By year: status is B / Bmsy, and pressure is F / Fmsy",
    }
    return Content(
        f"Assessment: {details.series.label}",
        [*answer, f"The model is {details.title}."],
        warnings=list(details.doubts),
        notes=[note for note in (*assessment.notes, CAVEAT) if note not in details.doubts],
        views=[View(what, assessment, what, caption) for what, caption in _VIEWS.items()],
        tables=[Table(title, assessment.to_frame(name)) for name, title in tables.items()],
        model=assessment.model(),
    )


def of_advice(advice: Advice) -> Content:
    """Return next year's catch and the options, ahead of the assessment."""
    content = of_assessment(advice.assessment)
    content.title = f"Catch advice: {details_of(advice.assessment).series.label}"
    content.answer.insert(0, headline(advice))
    content.answer[1] += f" Blim is {BLIM:g} times Bmsy."
    content.notes = [note for note in advice.notes if note not in content.warnings]
    content.views[3:3] = [
        View(what if what == "options" else f"options_{what}", advice, what, caption)
        for what, caption in _OPTIONS.items()
    ]
    title = (
        f"Options for {advice.year}. value is the discounted sum of price times catch. Over "
        f"{advice.years} years, catch_change is the mean yearly change, and risk the largest "
        "yearly probability of a stock below Blim"
    )
    content.tables.insert(0, Table(title, advice.table, shares=("catch_change", "risk")))
    return content
