"""Reports of a comparison and of a frontier."""

from __future__ import annotations

from collections.abc import Mapping

from fishmdp.mdp.grids import describe
from fishmdp.mdp.solution import details_of
from fishmdp.report.content import Content, View, earnings, titled
from fishmdp.report.policies import TWO_VALUES
from fishmdp.studies.compare import Comparison
from fishmdp.studies.frontier import Frontier
from fishmdp.support.formatting import format_number, percent
from fishmdp.support.option_wording import either
from fishmdp.support.table import Table

PLANS = "True values: the solver's policy, a plan with memory, and a bound on any policy"
REGRET = "Regret of believing one scenario in another"
_NOTICEABLE = 5e-4  # a plan's gain, as a share, that does not round to 0.0%
_RISKS = ("risk", "peak_risk")
_CAPTIONS = {
    "plans": "The solver's policy, a plan with memory, and the most that any policy could earn.",
    "escapement": "The stock that the solver's policy leaves.",
    "policy": "What the solver's policy does.",
    "value": "What the solver's policy earns from each state.",
    "baselines": "Standard rules, each at its best setting.",
    "noise": "What each noise costs; below 0, the fishery earns more with it.",
    "regret": "What is lost by believing the wrong scenario.",
}


def has_plans(comparison: Comparison) -> bool:
    """Tell whether there are plans that can differ from the solver's policies."""
    return "solver_value" in comparison.summary and not comparison.plans.empty


def terms(comparison: Comparison) -> str:
    """Return the sentence that says what the summary's catch and risk are."""
    below, time = comparison.below, comparison.model.units.get("time", "year")
    level = describe(below) if isinstance(below, Mapping) else format_number(float(below or 0), 4)
    return f"Catch and the risk of a stock below {level} are over {comparison.years} {time}s."


def of_comparison(comparison: Comparison) -> Content:
    """Return what each scenario is worth, and what a wrong belief costs."""
    summary, planned = comparison.summary, has_plans(comparison)
    measured, several = "solver_value" in summary, len(summary) > 1
    values = comparison.plans[["solver_policy", "plan"]].max(axis=1) if planned else None
    earned = (summary["true_value"] if values is None else values).items()
    listed = ", ".join(
        format_number(value, 4) + f" under {name}" * several for name, value in earned
    )
    who = "best policy found" if planned else "solver's policy" if measured else "best policy"
    answer = [f"From {describe(comparison.start)}, the {who} earns {listed}."]
    if planned:
        answer += [
            f"Under {name}, a plan that remembers earlier years earns {format_number(row.plan, 4)} "
            f"where the solver's policy earns {format_number(row.solver_policy, 4)}; no policy on "
            f"this grid earns more than {format_number(row.upper_bound, 4)}."
            for name, row in comparison.plans.iterrows()
            if row.plan - row.solver_policy > _NOTICEABLE * abs(row.solver_policy)
        ]
    elif measured:
        answer.append(without_plans())
    if several and (worst := (regrets := comparison.regret.stack()).max()) > 0:
        believed, true = regrets.idxmax()
        answer.append(
            f"For the solver's policy, the costliest mistake is to believe {believed} when {true} "
            f"is true, which loses {format_number(worst, 3)}."
        )
    horizons = {details_of(solution).years for solution in comparison.solutions.values()}
    if len(horizons) == 1:
        answer.append(earnings(comparison.model, *horizons))
    shown = {
        "plans": planned,
        "escapement": "escapement" in comparison.policies,
        "baselines": not comparison.baselines.empty,
        "noise": not comparison.noise.empty,
        "regret": several,
    }
    tables = [
        *[Table(PLANS, comparison.plans)] * planned,
        Table(f"The solver's policy. {terms(comparison)} {TWO_VALUES * measured}".strip(), summary),
        *[Table(REGRET, comparison.regret, uniform=True)] * several,
        Table("Standard rules", comparison.baselines),
        Table("True value without each noise", comparison.noise),
    ]
    return Content(
        titled("Scenarios compared", comparison.model),
        answer,
        views=[View(n, comparison, n, text) for n, text in _CAPTIONS.items() if shown.get(n, True)],
        tables=tables,
        model=comparison.model,
    )


def without_plans() -> str:
    """Return the caution for a comparison under measurement error that has no plans."""
    return (
        "Under measurement error the solver's policy is not the best; leave out "
        f"{either('plans=False', '--no-plans')} to see what a plan with memory earns."
    )


def of_frontier(found: Frontier) -> Content:
    """Return the two ends of a frontier, and all between them."""
    richest, safest = found.table.iloc[0], found.table.loc[found.table["risk"].idxmin()]
    answer = [
        f"The most valuable policy earns {format_number(richest.true_value)} at a risk of "
        f"{percent(richest.risk)}; the safest found earns {format_number(safest.true_value)} at "
        f"{percent(safest.risk)}.",
        f"Risk is the discounted share of years that start below {describe(found.below)}, and "
        "peak risk the largest probability of that in any one year.",
    ]
    return Content(
        titled("Value against risk", found.model),
        answer,
        views=[
            View(what, found, what, f"Value against {what.replace('_', ' ')}.") for what in _RISKS
        ],
        tables=[Table("A policy for each penalty on a low year", found.table, shares=_RISKS)],
        model=found.model,
    )
