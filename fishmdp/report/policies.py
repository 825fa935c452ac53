"""The report of a solution."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishmdp.analysis.evaluate import Evaluation, evaluate
from fishmdp.analysis.start import start_of
from fishmdp.mdp.grids import describe
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.report.content import Content, View, earnings, titled
from fishmdp.report.tables import amounts, by_state
from fishmdp.support.formatting import format_number
from fishmdp.support.option_wording import either

SOLVER_VALUE = "solver_value is the solver's value on the measured state, which no one earns."
TWO_VALUES = f"true_value is what the policy earns from the true state. {SOLVER_VALUE}"


def labelled(solution: Solution, table: pd.DataFrame) -> pd.DataFrame:
    """Name the value column of a solution's table for what it holds."""
    if solution.gain is not None:
        return table.rename(columns={"value": "bias"}).assign(gain=solution.gain)
    measured = details_of(solution).space.measured
    return table.rename(columns={"value": "solver_value"}) if measured else table


def true_value_of(solution: Solution) -> Evaluation | None:
    """Return what a solution earns, if its own value does not say and its model is known."""
    if solution.model is None or solution.gain is not None:
        return None
    return evaluate(solution.model, solution) if details_of(solution).space.measured else None


def of_solution(
    solution: Solution, start: Mapping[str, float] | None = None, true: Evaluation | None = None
) -> Content:
    """Return what to do at the start and what that earns; `true` is its value under error."""
    details, model = details_of(solution), solution.model
    space, table = details.space, labelled(solution, solution.to_frame())
    answer = []
    if model is not None and solution.gain is None:
        start = start or start_of(model, None)
        action = amounts(solution.action_at(**start), space.units)
        if space.measured:
            answer.append(f"On measuring {describe(start)}, the solver's policy is {action}.")
        else:
            answer.append(
                f"At {describe(start)}, the best choice is {action}, and the fishery is worth "
                f"{format_number(solution.value_at(**start))}."
            )
        if true is not None:
            table["true_value"] = true.value
            answer.append(f"From that true state it earns {format_number(true.value_at(**start))}.")
        answer.append(earnings(model, details.years))
    elif solution.gain is not None:
        gains = dict.fromkeys(format_number(pick(solution.gain)) for pick in (np.min, np.max))
        answer.append(f"The solver's long-run reward is {' to '.join(gains)} a year.")
    answer.append(
        f"It was solved on {len(table)} states, with an error bound of "
        f"{solution.error_bound:.2g} on that grid."
    )
    if space.measured:
        answer.append(
            "The solver's own value is on the measured state, and no one earns it. Its policy goes "
            f"by this year's measurement alone; {either('plan(model)', 'fishmdp plan')} finds one "
            "that remembers, and can earn more."
        )
    when = " in the first year" if details.years else ""
    return Content(
        titled("Harvest policy", model),
        answer,
        warnings=list(details.edge_warnings),
        views=[
            View("policy", solution, "policy", f"What to do in each state{when}."),
            View("value", solution, "value", f"The value of each state{when}."),
        ],
        tables=by_state(f"Policy and value{when}", table, space.states, start),
        model=model,
    )
