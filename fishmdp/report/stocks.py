"""Reports of an assessment and of its advice."""

from __future__ import annotations

from fishmdp.fitting.assessment.result import Assessment, details_of
from fishmdp.report.content import Content, View
from fishmdp.studies.advice import CAVEAT, Advice, answer_of, shown_table
from fishmdp.studies.advice_wording import rounded
from fishmdp.support.table import Table

_VIEWS = {
    "fit": "The observations, and what the fit expects of them.",
    "stock": "The estimated stock, with its 95% interval.",
    "kobe": "The stock against Bmsy and fishing against Fmsy, year by year.",
    "residuals": "The residuals, which should show no pattern.",
    "retrospective": "The same fit without its last years.",
    "priors": "What the data add to the priors.",
}
_DIAGNOSTIC_VIEWS = ("fit", "residuals", "priors")
_TABLES = {
    "parameters": "Estimates, with 95% intervals",
    "checks": "Checks of the fit",
    "years": "By year: status is B / Bmsy, and pressure is F / Fmsy",
}
_OPTIONS = {
    "options": "What each option earns, against its risk.",
    "stock": "The stock ahead under each option.",
    "risk": "Each year's risk of a stock below Blim. No option changes the first, so the cap and "
    "the table leave it out.",
}


def of_assessment(assessment: Assessment) -> Content:
    """Return the state of the stock, and the fit behind it."""
    details = details_of(assessment)
    if details.reasons:
        answer = [
            f"The stock's status is unknown: {'; and '.join(details.reasons)}.",
            f"The rejected model is {details.title}. Its figures and estimates only show what "
            "went wrong, and are not findings about the stock.",
        ]
        views = {what: _VIEWS[what] for what in _DIAGNOSTIC_VIEWS}
        estimates = assessment.to_frame().query("parameter != 'status'")
        tables = [
            Table("Estimates of the rejected fit", estimates),
            Table(_TABLES["checks"], assessment.to_frame("checks")),
        ]
    else:
        answer, views = _status(assessment), _VIEWS
        tables = [Table(title, assessment.to_frame(name)) for name, title in _TABLES.items()]
    return Content(
        f"Assessment: {details.series.label}",
        answer,
        warnings=[doubt for doubt in details.doubts if doubt not in details.rejection],
        notes=[note for note in (*assessment.notes, CAVEAT) if note not in details.doubts],
        views=[View(what, assessment, what, caption) for what, caption in views.items()],
        tables=tables,
        model=assessment.model(),
    )


def _status(assessment: Assessment) -> list[str]:
    details, estimates = details_of(assessment), assessment.to_frame().set_index("parameter")

    def with_interval(name: str, words: str) -> str:
        value, low, high = (rounded(estimates.at[name, c]) for c in ("estimate", "low", "high"))
        interval = "" if low == high else f" (95% interval {low} to {high})"
        return f"{value} {words}".strip() + interval

    return [
        f"In {details.next_year - 1} the stock was {with_interval('status', 'times Bmsy')}, where "
        "Bmsy is the stock that gives the maximum sustainable yield.",
        f"That yield is {with_interval('MSY', details.unit)} a year; the last catch was "
        + f"{rounded(details.last_catch)} {details.unit}".strip()
        + ".",
        f"The model is {details.title}.",
    ]


def of_advice(advice: Advice) -> Content:
    """Return next year's quota and the options, ahead of the assessment."""
    content, details = of_assessment(advice.assessment), details_of(advice.assessment)
    content.notes = [note for note in advice.notes if note not in details.doubts]
    if not advice.accepted:
        content.title = f"Status unknown: {details.series.label}"
        content.answer[:1] = answer_of(advice)
        caption = "The catches, and the ceiling on the next."
        content.views.insert(0, View("options", advice, "options", caption))
        title = f"Catches for {advice.year}. Their values and risks are unknown"
        content.tables.insert(0, Table(title, shown_table(advice)))
        return content
    content.title = f"Catch advice: {details.series.label}"
    content.answer[:0] = answer_of(advice)
    content.views[3:3] = [
        View(what if what == "options" else f"options_{what}", advice, what, caption)
        for what, caption in _OPTIONS.items()
    ]
    title = (
        f"Options for {advice.year}. value is the discounted sum of price times catch. Over "
        f"{advice.years} years, catch_change is the mean yearly change, and risk the largest "
        "yearly probability of a stock below Blim"
    )
    content.tables.insert(0, Table(title, shown_table(advice), shares=("catch_change", "risk")))
    return content
