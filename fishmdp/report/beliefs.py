"""Reports of a plan and of a track."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishmdp.mdp.grids import describe, is_categorical
from fishmdp.planning.policy import Plan, details_of_plan
from fishmdp.planning.problem import typical_state
from fishmdp.planning.track import Track
from fishmdp.report.content import Content, View, titled
from fishmdp.report.tables import amounts
from fishmdp.solvers.pomdp.solve import relative_gap
from fishmdp.support.errors import collect_warnings
from fishmdp.support.formatting import format_number
from fishmdp.support.table import Table
from fishmdp.support.types import Array


def first_action(plan: Plan) -> tuple[dict[str, float], dict[str, float]]:
    """Return the start's typical state, and the plan's first action if that is measured."""
    details = details_of_plan(plan)
    states = details.rule.layout.states
    seen = {  # a mean on a grid misses the start's own in its last digits
        name: value if is_categorical(states[name]) else _rounded(value, states[name])
        for name, value in typical_state(states, details.start).items()
    }
    row = {**seen, **dict.fromkeys(details.rule.actions, np.nan)}
    with collect_warnings(show=False):  # the measurement is ours, not the user's
        return seen, plan.action_after({name: [value] for name, value in row.items()})


def _rounded(value: float, grid: Array) -> float:
    return float(np.clip(float(f"{value:.5g}"), grid[0], grid[-1]))


def of_plan(plan: Plan, lead: str | None = None) -> Content:
    """Return what a plan earns and how near the best that is, after the `lead` if there is one."""
    gap = relative_gap(plan.true_value, plan.upper_bound)
    answer = [
        *([lead] if lead else []),
        f"From its start the plan earns {format_number(plan.true_value)}. No policy on this "
        f"grid earns more than {format_number(plan.upper_bound)}, a gap of {gap:.2%}.",
    ]
    figures = {"true_value": plan.true_value, "upper_bound": plan.upper_bound}
    if plan.value_of_knowing is not None:
        figures["value_of_knowing"] = plan.value_of_knowing
        answer.append(
            f"Knowing which scenario is true would add {format_number(plan.value_of_knowing)}."
        )
    views = []
    if plan.model is not None:
        views.append(View("policy", plan, "policy", "What the plan does, by what is believed."))
        if plan.among:
            views.append(View("learning", plan, "weights", "How fast the true scenario shows."))
    return Content(
        titled("Harvest plan", plan.model),
        answer,
        views=views,
        tables=[Table("Value from the start", pd.DataFrame([figures]))],
        model=plan.model,
    )


def opening(plan: Plan, seen: Mapping[str, float], action: Mapping[str, float]) -> str:
    """Return a plan's `first_action` as a sentence."""
    return f"If {describe(seen)} is seen in the first year: {amounts(action, plan.model.units)}."


def of_track(track: Track) -> Content:
    """Return what to believe after the last measurement."""
    frame, model, belief = track.to_frame(), track.model, track.belief
    states = [
        f"{amounts({name: belief.mean(name)}, model.units)} (90% interval "
        f"{' to '.join(format_number(v, 4) for v in belief.quantile(name, [0.05, 0.95]))})"
        for name in model.states
    ]
    answer = [f"In year {frame['year'].iloc[-1]} the mean belief is {' and '.join(states)}."]
    views = [
        View(f"belief_{name}", track, name, f"The belief about {name}, year by year.")
        for name in model.states
    ]
    if track.weights:
        weights = ", ".join(f"{name} {weight:.0%}" for name, weight in track.weights.items())
        answer.append(f"The scenarios' probabilities are: {weights}.")
        views.append(View("weights", track, "weights", "The probability of each scenario."))
    tables = [Table("Beliefs after each year's measurement", frame)]
    return Content(titled("Beliefs", model), answer, views=views, tables=tables, model=model)
