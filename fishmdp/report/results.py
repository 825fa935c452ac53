"""Choosing the content for a result."""

from __future__ import annotations

from fishmdp.fitting.assessment.result import Assessment
from fishmdp.mdp.solution import Solution
from fishmdp.model.base import BaseModel
from fishmdp.model.notes import notes_of
from fishmdp.planning.policy import Plan
from fishmdp.planning.track import Track
from fishmdp.report import beliefs, policies, stocks, studies
from fishmdp.report.content import Content, View, titled, with_checks
from fishmdp.report.tables import thinned
from fishmdp.studies.advice import Advice
from fishmdp.studies.compare import Comparison
from fishmdp.studies.frontier import Frontier
from fishmdp.support.errors import ModelError
from fishmdp.support.plottable import Plottable, warnings_of

_ROWS = 21  # of the table of a result that has no report of its own


def content_of(result: object, compute: bool = True) -> Content:
    """Return what to say of a result; without `compute`, only what needs no matrices."""
    content = with_checks(_by_kind(result, compute), result)
    content.warnings += warnings_of(result)
    return content


def _by_kind(result: object, compute: bool) -> Content:
    match result:
        case Advice():
            return stocks.of_advice(result)
        case Assessment():
            return stocks.of_assessment(result)
        case Comparison():
            return studies.of_comparison(result)
        case Frontier():
            return studies.of_frontier(result)
        case Track():
            return beliefs.of_track(result)
        case Solution():
            true = policies.true_value_of(result) if compute else None
            return policies.of_solution(result, true=true)
        case Plan() if compute and result.model is not None:
            lead = beliefs.opening(result, *beliefs.first_action(result))
            return beliefs.of_plan(result, lead)
        case Plan():
            return beliefs.of_plan(result)
        case Plottable():
            return _of_any(result)
    raise ModelError(
        f"there is no report of a {type(result).__name__}; give a result, such as that of assess, "
        "compare, solve or plan"
    )


def _of_any(result: Plottable) -> Content:
    """Return a result's own words, its default figure and its table."""
    kind, model = type(result).__name__, getattr(result, "model", None)
    model = model if isinstance(model, BaseModel) else None
    headline, *lines = repr(result).removeprefix("<").removesuffix(">").splitlines()
    to_frame = getattr(result, "to_frame", None)
    return Content(
        titled(kind, model),
        [headline],
        notes=notes_of("\n".join(lines)),
        views=[View("figure", result, None, kind)],
        tables=[thinned(kind, to_frame(), _ROWS)] if to_frame else [],
        model=model,
    )
