"""Views of policies and their values: solutions, evaluations and refined rules."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.evaluate import Evaluation
from fishmdp.analysis.refine import RefinedRule
from fishmdp.discretize.quadrature.expectation import expected
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.mdp.grids import Space, points_of
from fishmdp.mdp.policy import decision_rule, year_row
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.model.base import BaseModel, specification
from fishmdp.plots.style import draws, named
from fishmdp.plots.surfaces import Layer, draw_surface
from fishmdp.support.errors import one_of
from fishmdp.support.types import Array


@draws(Solution)
def draw_solution(
    solution: Solution, what: str | None, ax: Axes, at: object = None, year: int = 0, **options: Any
) -> None:
    """Draw the policy, the value, an action or a defined variable against the state."""
    space, model, row = (
        details_of(solution).space,
        solution.model,
        year_row(year, details_of(solution).years),
    )
    what = chosen_view(what, space, model)
    seen = "measured"
    if what != "value":
        actions = {name: table[row] for name, table in details_of(solution).table.actions.items()}
        layers, quantity = decision_layers(what, space, model, actions)
    else:
        words = "value" if solution.gain is None else "relative value (bias)"
        layers = [Layer("", details_of(solution).values[row])]
        if space.measured and (model is None or solution.gain is not None):
            words = solver_label(space, words)
        elif space.measured:
            # A horizon given to `solve` is not in the model.
            world = model.replace(horizon=details_of(solution).years)
            layers = [
                Layer(true_label(space), ClosedLoop(world, solution, quiet=True).values[row]),
                Layer(solver_label(space), details_of(solution).values[row], {"linestyle": "--"}),
            ]
            seen = "true or measured"
        quantity = named("value", space.units, words)
    start, note = model and model.start, year_note(row, details_of(solution).years, space)
    draw_surface(ax, space, layers, quantity, at, options, start=start, seen=seen, note=note)


@draws(Evaluation)
def draw_evaluation(
    evaluation: Evaluation | RefinedRule,
    what: str | None,
    ax: Axes,
    at: object = None,
    year: int = 0,
    **options: Any,
) -> None:
    """Draw what a policy earns against the true state."""
    one_of("what", "value" if what is None else what, ["value"])
    model = evaluation.model
    space, horizon = space_of(model), specification(model).horizon
    layers = [Layer("", evaluation.value_at(year=year, **points_of(space.states)))]
    quantity = named("value", space.units, "true value")
    note = year_note(year_row(year, horizon), horizon, space)
    draw_surface(
        ax, space, layers, quantity, at, options, start=model.start, seen="true", note=note
    )


@draws(RefinedRule)
def draw_refined(
    rule: RefinedRule, what: str | None, ax: Axes, at: object = None, year: int = 0, **options: Any
) -> None:
    """Draw a refined rule against the measured state, or its value against the true one."""
    model, space = rule.model, space_of(rule.model)
    if (what := chosen_view(what, space, model)) == "value":
        draw_evaluation(rule, what, ax, at, year, **options)
        return
    actions = rule.action_at(year=year, **points_of(space.states))
    layers, quantity = decision_layers(what, space, model, actions)
    note = year_note(year, decision_rule(rule).years, space)
    draw_surface(ax, space, layers, quantity, at, options, start=model.start, note=note)


def space_of(model: BaseModel) -> Space:
    """Return a model's grids and units, and the states that it measures with error."""
    return specification(model).space()


def solver_label(space: Space, value: str = "value") -> str:
    """Return the words that keep the solver's value from being taken for earnings."""
    return f"solver's {value} on the measured {' and '.join(space.measured)}"


def true_label(space: Space) -> str:
    """Return the words for what a policy earns under measurement error."""
    return f"true value on the true {' and '.join(space.measured)}"


def chosen_view(what: str | None, space: Space, model: BaseModel | None) -> str:
    views = ["policy", "value", *space.actions, *(model.define if model else ())]
    return one_of("what", "policy" if what is None else what, views)


def decision_layers(
    what: str, space: Space, model: BaseModel | None, actions: dict[str, Array]
) -> tuple[list[Layer], str]:
    """Return the layers for the actions, or for a variable that follows from them."""
    if what == "policy" and len(actions) > 1:
        layers = [
            Layer(named(n, space.units), v, grid=space.actions[n]) for n, v in actions.items()
        ]
        return layers, "actions"
    name = next(iter(actions)) if what == "policy" else what
    if name in actions:
        values = actions[name]
    else:
        points = points_of(space.states) | actions
        spec = specification(model)
        values = expected(spec, spec.scope.define[name], points, Quadrature()).astype(float)
    return [Layer("", values, grid=space.actions.get(name))], named(name, space.units)


def year_note(row: int, years: int | None, space: Space) -> str:
    step = space.units.get("time") or "year"
    if not years:
        return ""
    return f"{step} {row}, with {years - row} to go" if row else f"first {step} of {years}"
