"""What to advise when a model cannot be built as it is written."""

from __future__ import annotations

import numpy as np

from fishmdp.discretize.quadrature.expectation import expected
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.discretize.quadrature.rows import FEWER_POINTS
from fishmdp.mdp.grids import is_categorical, points_of, shape_of
from fishmdp.model.specification import Specification
from fishmdp.support.option_wording import either
from fishmdp.support.types import Array


def for_large_matrix(spec: Specification) -> str:
    """Return how to shrink a matrix that has a row for each state and action."""
    scope, formulas = spec.scope, spec.next.values()
    if spec.post_decision or scope.variables(formulas).isdisjoint(spec.actions):
        return FEWER_POINTS
    through = {
        name: len(left)
        for name in spec.arguments["define"]
        if scope.variables([scope.define[name]]).isdisjoint(spec.shocks)
        and (left := scope.variables(formulas, [name])).isdisjoint(spec.actions)
    }
    if through:
        name = min(through, key=through.__getitem__)
        return f"give {name} a grid in post_decision, so that the matrix factors; or {FEWER_POINTS}"
    return (
        "name in define what the decision leaves (the escapement, say), write next through it, "
        f"and give it a grid in post_decision, so that the matrix factors; or {FEWER_POINTS}"
    )


def for_stuck_states(spec: Specification, possible: Array) -> str:
    """Return how to give every state an action, given which states have one."""
    first = points_of(spec.states, [int(possible.argmin())])
    idle = first | points_of(spec.actions, [spec.idle_action])
    if np.isfinite(expected(spec, spec.reward, idle, Quadrature())).all():
        return "allow one there, such as no harvest"
    floor = "keep the reward finite there, as in log(max(harvest, 1e-6))"
    floor += "" if spec.feasible is None else ", for an action that feasible allows"
    stuck = np.nonzero(~possible.reshape(shape_of(spec.states)))
    for (name, grid), along in zip(spec.states.items(), stuck, strict=True):
        if len(rest := grid[along.max() + 1 :]) > len(grid) / 2 and not is_categorical(grid):
            low, high, points = f"{rest[0]:.10g}", f"{rest[-1]:.10g}", len(rest)
            how = either(
                f"model.regrid({name}=np.linspace({low}, {high}, {points}))",
                f"--grid {name}={low}:{high}:{points}",
            )
            return f"start the grid of {name} at {low}, with {how}; or {floor}"
    return floor
