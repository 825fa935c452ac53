"""Where a model's conditions hold, and the error for a formula that is not finite."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from fishmdp.mdp.grids import describe, locate
from fishmdp.model.formulas.derived import Derived
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.ties import Reading
from fishmdp.model.noise.laws import Law
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array


def absorbed(spec: Specification, points: Mapping[str, Array]) -> Array:
    """Return where the fishery has ended."""
    return np.array(False) if spec.absorbing is None else holds(spec, spec.absorbing, points)


def holds(spec: Specification, condition: Formula, points: Mapping[str, Array]) -> Array:
    """Return where a condition is true, in a shape that broadcasts to the points'.

    Sides of a comparison that differ only by rounding are equal. But a tie makes no action
    feasible where that rounding leaves the model undefined, as in ``sqrt(stock - quota)``.
    """
    reading = Reading(spec.scope, points)
    truth = reading.value(condition)
    if np.isnan(truth).any():
        refuse(spec, [condition], first_where(points, np.isnan(truth)))
    truth = np.asarray(truth != 0)
    if condition is spec.feasible and (truth & reading.tied).any():
        opened = truth & (spec.scope.value(condition, points) == 0)
        if opened.any():
            return truth & ~_undefined(spec, points, opened)
    return truth


def holds_as_computed(
    spec: Specification, condition: Formula, points: Mapping[str, Array]
) -> Array:
    """Return where a condition is true whether or not rounding is allowed for."""
    settled = Reading(spec.scope, points).value(condition)
    return (np.abs(settled) > 0) & (spec.scope.value(condition, points) != 0)


def _undefined(spec: Specification, points: Mapping[str, Array], marked: Array) -> Array:
    """Return the marked pairs at which a formula is NaN, with each shock at its median."""
    pairs = {name: points[name] for name in [*spec.states, *spec.actions]}
    marked, *values = np.broadcast_arrays(marked, *pairs.values())
    given = {name: value[marked] for name, value in zip(pairs, values, strict=True)}
    given |= {name: law.quantile(np.array([0.5])) for name, law in spec.shocks.items()}
    formulas = [spec.reward, *spec.state_equations, *spec.volatility.values()]
    undefined = np.zeros(marked.shape, dtype=bool)
    for result in spec.scope.compute(formulas, given):
        undefined[marked] |= np.isnan(result)
    return undefined


def first_where(points: Mapping[str, Array], marked: Array) -> dict[str, Array]:
    """Return the coordinates of the first marked point."""
    marked, *values = np.broadcast_arrays(marked, *points.values())
    first = int(marked.argmax())
    return {name: np.array(value.flat[first]) for name, value in zip(points, values, strict=True)}


def refuse(spec: Specification, formulas: list[Formula], point: Mapping[str, Array]) -> NoReturn:
    """Raise the error for formulas that are not finite at a point, naming the one at fault."""
    scope, laws = spec.scope, spec.shocks
    given = {**point, **_probes(laws)}
    refuse_failed_check(spec, formulas, given, f"at {describe(point)}")

    def fault(formula: Formula) -> str | None:
        values = scope.value(formula, given)
        return (
            None if np.isfinite(values).all() else "NaN" if np.isnan(values).any() else "infinity"
        )

    culprit = next((formula for formula in formulas if fault(formula)), None)
    if culprit is None:
        for corner in _post_decision_corners(spec, given):
            place = f"at a post_decision grid point on the way from {describe(point)}"
            refuse_failed_check(spec, formulas, given | corner, place)
    field = culprit.field if culprit else ", ".join(formula.field for formula in formulas)
    cause = " on the way, at a post_decision grid point or a rare shock," if culprit is None else ""
    if culprit is not None:
        behind = scope.reach([culprit])
        source = next((f for n, f in scope.define.items() if n in behind and fault(f)), None)
        cause = f" (through {source.field})" if source and source.field != field else ""
    raise ModelError(
        f"{field} gives {fault(culprit) if culprit else 'NaN or infinity'}{cause} at "
        f"{describe(point)}; guard it with where(...), or rule the action out with feasible"
    )


def refuse_failed_check(
    spec: Specification, formulas: list[Formula], given: Mapping[str, Array], place: str
) -> None:
    """Refuse an argument of a shock that is out of range, or a value that is not a choice."""
    scope = spec.scope
    given = {
        name: v
        for name, v in given.items()
        if name in spec.post_decision or name not in scope.define
    }
    behind = scope.reach(formulas, given).difference(given)
    for check in [*(f for name, f in scope.define.items() if name in behind), *formulas]:
        if isinstance(check, Derived) and check.fault is not None:
            inputs = {
                name: given[name] if name in given else scope.value(scope.define[name], given)
                for name in check.names
            }
            failed, found = np.broadcast_arrays(np.isnan(check(inputs)), sum(inputs.values()))
            if (failed & ~np.isnan(found)).any():
                what, remedy = check.fault
                raise ModelError(
                    f"{check.field} is {found[failed & ~np.isnan(found)][0]:.10g}{what} {place}; "
                    f"{remedy}, or rule the action out with feasible"
                )


def _post_decision_corners(
    spec: Specification, given: Mapping[str, Array]
) -> list[dict[str, Array]]:
    """Return the post-decision grid points below and above those that a point leads to."""
    lower, upper = {}, {}
    for name, grid in spec.post_decision.items():
        if name in spec.scope.define:
            values = np.nan_to_num(spec.scope.value(spec.scope.define[name], given))
            below, share = locate(grid, np.atleast_1d(values))
            lower[name], upper[name] = grid[below + (share == 1)], grid[below + (share > 0)]
    return [lower, upper] if lower else []


def _probes(laws: Mapping[str, Law]) -> dict[str, Array]:
    """Return values of the shocks that include their ends, in many combinations."""
    generator = np.random.default_rng(0)
    return {
        name: generator.choice(np.append(law.range, law.quantile(np.linspace(0.01, 0.99, 9))), 999)
        for name, law in laws.items()
    }
