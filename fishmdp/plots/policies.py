"""Views of policies and their values: solutions, evaluations and refined rules."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.evaluate import Evaluation
from fishmdp.analysis.refine import RefinedRule
from fishmdp.discretize.dynamics import expected
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.mdp.grids import Space, points_of
from fishmdp.mdp.policy import year_row
from fishmdp.mdp.solution import Solution
from fishmdp.plots.style import named
from fishmdp.plots.surfaces import Layer, draw_surface
from fishmdp.support.errors import one_of
from fishmdp.support.types import Array


def draw_solution(
    solution: Solution, what: Any, ax: Axes, at: Any = None, year: int = 0, **options: Any
) -> None:
    """Draw the policy, the value, an action or a defined variable against the state."""
    space, model, row = solution._space, solution.model, year_row(year, solution._years)
    what = _view(what, space, model)
    seen = "measured"
    if what != "value":
        actions = {name: table[row] for name, table in solution._table.actions.items()}
        layers, quantity = _decisions(what, space, model, actions)
    else:
        words = "value" if solution.gain is None else "relative value (bias)"
        layers = [Layer("", solution._values[row])]
        if space.measured and (model is None or solution.gain is not None):
            words = solver_label(space, words)
        elif space.measured:
            # A horizon given to `solve` is not in the model.
            world = model.replace(horizon=solution._years)
            layers = [
                Layer(true_label(space), ClosedLoop(world, solution, quiet=True).values[row]),
                Layer(solver_label(space), solution._values[row], {"linestyle": "--"}),
            ]
            seen = "true or measured"
        quantity = named("value", space.units, words)
    start, note = getattr(model, "start", None), _year(row, solution._years, space)
    draw_surface(ax, space, layers, quantity, at, options, start=start, seen=seen, note=note)


def draw_evaluation(
    evaluation: Evaluation, what: Any, ax: Axes, at: Any = None, year: int = 0, **options: Any
) -> None:
    """Draw what a policy earns against the true state."""
    one_of("what", "value" if what is None else what, ["value"])
    model, row = evaluation.model, year_row(year, evaluation._years)
    space = space_of(model)
    layers = [Layer("", evaluation._values[row])]
    quantity, note = named("value", space.units, "true value"), _year(row, evaluation._years, space)
    draw_surface(
        ax, space, layers, quantity, at, options, start=model.start, seen="true", note=note
    )


def draw_refined(
    rule: RefinedRule, what: Any, ax: Axes, at: Any = None, year: int = 0, **options: Any
) -> None:
    """Draw a refined rule against the measured state, or its value against the true one."""
    model, space = rule.model, space_of(rule.model)
    if (what := _view(what, space, model)) == "value":
        draw_evaluation(rule._evaluation, what, ax, at, year, **options)
        return
    actions = rule.action_at(year=year, **points_of(space.states))
    layers, quantity = _decisions(what, space, model, actions)
    note = _year(year, rule._years, space)
    draw_surface(ax, space, layers, quantity, at, options, start=model.start, note=note)


def space_of(model: Any) -> Space:
    """Return a model's grids and units, and the states that it measures with error."""
    return model._space(getattr(model, "_measurement", ()))


def solver_label(space: Space, value: str = "value") -> str:
    """Return the words that keep the solver's value from being taken for earnings."""
    return f"solver's {value} on the measured {' and '.join(space.measured)}"


def true_label(space: Space) -> str:
    """Return the words for what a policy earns under measurement error."""
    return f"true value on the true {' and '.join(space.measured)}"


def _view(what: Any, space: Space, model: Any) -> str:
    views = ["policy", "value", *space.actions, *getattr(model, "define", ())]
    return one_of("what", "policy" if what is None else what, views)


def _decisions(
    what: str, space: Space, model: Any, actions: dict[str, Array]
) -> tuple[list[Layer], str]:
    """Return the layers for the actions, or for a variable that follows from them."""
    if what == "policy" and len(actions) > 1:
        return [Layer(named(n, space.units), values) for n, values in actions.items()], "actions"
    name = next(iter(actions)) if what == "policy" else what
    if name in actions:
        values = actions[name]
    else:
        points = points_of(space.states) | actions
        values = expected(model, model._scope.define[name], points, Quadrature()).astype(float)
    return [Layer("", values)], named(name, space.units)


def _year(row: int, years: int | None, space: Space) -> str:
    step = space.units.get("time") or "year"
    if not years:
        return ""
    return f"{step} {row}, with {years - row} to go" if row else f"first {step} of {years}"
