"""Judging the edges of the grids by what moving them would gain.

Simulation cannot see an edge that shapes the policy, as when it stops just short of a ceiling. So
for each edge that the policy comes near, the model is solved again on a few points, with and
without that grid widened.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.start import Start
from fishmdp.analysis.verification.visits import Visits
from fishmdp.discretize.build import build_from
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.mdp.grids import Grids, is_categorical, is_choice
from fishmdp.mdp.transitions.coarsening import every_nth
from fishmdp.model.base import BaseModel, specification, with_arguments
from fishmdp.model.specification import Specification
from fishmdp.solvers.solve import solve_mdp
from fishmdp.support.errors import FishMDPError
from fishmdp.support.findings import Finding
from fishmdp.support.formatting import format_number
from fishmdp.support.types import Array

_OFTEN = 0.05  # discounted visits to an edge, from which it is tried
_NEAR = 0.04  # of a grid's range; a cell is near too
_MOST_POINTS, _MOST_STATES, _FEWEST_POINTS = 60, 1000, 7  # of the grids on which an edge is tried


class Edge(NamedTuple):
    """One end of the grid of a state, or the top of an action's."""

    name: str
    side: str  # "lower" or "upper"
    bound: float
    is_action: bool = False

    def __str__(self) -> str:
        if self.is_action:
            return f"the policy sits on the largest {self.name}, {self.bound:g}"
        return f"{self.name} runs into the {self.side} edge of its grid, {self.bound:g}"


class Wider(NamedTuple):
    """Grids that reach past one edge."""

    grids: Grids

    @property
    def suggestion(self) -> dict[str, int | tuple[float, float, int]]:
        """Even grids over the same ranges."""
        return {name: (float(g[0]), float(g[-1]), len(g)) for name, g in self.grids.items()}


def edge_findings(
    loop: ClosedLoop, start: Start, visits: Visits, stated: float, tolerance: float, weight: float
) -> list[Finding]:
    """Return a finding for each edge whose move changes the best value by more than `tolerance`.

    The loop's value has this `weight` in the `stated` one.
    """
    spec, findings = loop.spec, []
    if not (edges := outer_edges_met(spec, visits, _NEAR) + _largest_actions_met(spec, visits)):
        return []
    rough, factors = _on_few_points(loop.model), FactorStore(remember=True)

    def best_value(grids: Grids) -> float:
        model = rough.regrid(**grids)
        try:
            solution = solve_mdp(build_from(factors, model, loop.integration), tol=1e-4)
        except FishMDPError:  # the model is not defined there, so the edge is meant
            return math.nan
        return float(start.shares(model.states) @ solution.value)

    value, tried = best_value({}), set[tuple[str, str]]()
    for edge in edges:
        if (edge.name, edge.side) in tried:
            continue
        wider = wider_grids(specification(rough), edge).grids
        tried |= {(name, edge.side) for name in wider}
        if abs(gain := best_value(wider) - value) > tolerance:
            gain *= weight
            evidence = (
                f"{edge}, and that sets the value: it is {format_number(stated, 4)}, but "
                f"about {format_number(stated + gain, 3)} on a grid that reaches further"
            )
            suggestion = wider_grids(spec, edge).suggestion
            findings.append(
                Finding("true_value", stated, stated + gain, "edge", evidence, suggestion)
            )
    return findings


def outer_edges_met(spec: Specification, visits: Visits, near: float = 0) -> list[Edge]:
    """Return the states' edges that paths often pass, or come `near`; the most often met first."""
    met = {}
    for name, grid in spec.states.items():
        if is_categorical(grid):
            continue
        values, reach = visits.values[name], near * np.ptp(grid)
        upper, lower = (max(reach, cell) if near else 0 for cell in np.diff(grid)[[-1, 0]])
        met[Edge(name, "upper", float(grid[-1]))] = visits.total(values > grid[-1] - upper)
        if grid[0] != 0:  # a quantity that cannot be negative ends at 0 by nature
            met[Edge(name, "lower", float(grid[0]))] = visits.total(values < grid[0] + lower)
    least = _OFTEN if near else 0
    return sorted((edge for edge in met if met[edge] > least), key=met.__getitem__, reverse=True)


def wider_grids(spec: Specification, edge: Edge) -> Wider:
    """Return one grid widened past an edge, with the others that end where it does."""
    grids = {**spec.states, **spec.actions, **spec.post_decision}
    end = -1 if edge.side == "upper" else 0
    alike = {
        n: g
        for n, g in grids.items()
        if g[end] == edge.bound and len(g) > 1 and not is_categorical(g)
    }
    if not edge.is_action:
        alike = {
            n: g
            for n, g in alike.items()
            if n not in spec.actions or not (end == 0 or _is_share(g))
        }
        alike |= {n: g for n, g in spec.post_decision.items() if not is_categorical(g)}
    return Wider(
        {n: widened(g, edge.side == "lower", edge.side == "upper") for n, g in alike.items()}
    )


def widened(grid: Array, down: bool = True, up: bool = True) -> Array:
    """Return a grid with half its range more at an end; a positive lower end is at most halved."""

    def beyond(distance: float, step: float) -> Array:
        points = min(math.ceil(distance / step - 1e-9), len(grid))
        reach = points * step if distance <= points * step <= 1.2 * distance else distance
        return np.linspace(0, reach, points + 1)[1:]

    half = float(np.ptp(grid)) / 2
    under = beyond(down * (min(half, grid[0] / 2) if grid[0] >= 0 else half), grid[1] - grid[0])
    over = beyond(up * half, grid[-1] - grid[-2])
    return np.concatenate([grid[0] - under[::-1], grid, grid[-1] + over])


def _largest_actions_met(spec: Specification, visits: Visits) -> list[Edge]:
    found = []
    for name, grid in spec.actions.items():
        chosen = visits.values.get(f"chosen_{name}", visits.values[name])[:-1]
        if not (is_choice(grid) or _is_share(grid)) and visits.total(chosen > grid[-2]) > _OFTEN:
            found.append(Edge(name, "upper", float(grid[-1]), is_action=True))
    return found


def _is_share(grid: Array) -> bool:
    """Tell whether an action ends at 1, which a share does by nature."""
    return bool(grid[-1] == 1)


def _on_few_points(model: BaseModel) -> BaseModel:
    """Return the model on thinned grids, and without the two errors."""
    spec = specification(model)
    each = max(min(_MOST_STATES ** (1 / len(spec.states)), _MOST_POINTS), _FEWEST_POINTS)
    most = dict.fromkeys([*spec.states, *spec.post_decision], each)
    most |= dict.fromkeys(
        spec.actions, max(_MOST_POINTS ** (1 / len(spec.actions)), _FEWEST_POINTS)
    )
    grids = {**spec.states, **spec.actions, **spec.post_decision}
    if spec.has_errors:
        model = with_arguments(model, measurement={}, implementation={})
    thinned = {
        name: grid[every_nth(len(grid), math.ceil(len(grid) / most[name]))]
        for name, grid in grids.items()
        if not is_choice(grid) and not spec.nearest
    }
    return model.regrid(**thinned)
