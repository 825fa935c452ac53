"""Judging the edges of the grids by what moving them would gain.

Simulation cannot see an edge that shapes the policy, as when it stops just short of a ceiling. So
for each edge that the policy comes near, the model is solved again on a few points, with and
without that grid widened.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.start import Start
from fishmdp.analysis.verification.visits import Visits
from fishmdp.discretize.build import build_from
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.mdp.grids import Grids, is_categorical, is_choice, points_of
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
    """One end of the grid of a state, or of an action."""

    name: str
    side: str  # "lower" or "upper"
    bound: float
    is_action: bool = False
    start: float | None = None  # where paths begin, if that is beyond it

    @property
    def is_floor(self) -> bool:
        """Whether it is 0, where the simulator holds a state too."""
        return (self.side, self.bound, self.is_action) == ("lower", 0, False)

    def __str__(self) -> str:
        if self.is_action:
            end = "largest" if self.side == "upper" else "smallest"
            return f"the {end} {self.name}, {self.bound:g}, holds the policy back"
        return f"{self.name} runs into the {self.side} edge of its grid, {self.bound:g}"


def edge_findings(
    loop: ClosedLoop,
    start: Start,
    edges: Sequence[Edge],
    stated: float,
    tolerance: float,
    weight: float,
) -> list[Finding]:
    """Return a finding for each edge whose move changes the value by more than `tolerance`.

    The loop's value has this `weight` in the `stated` one. A floor at 0 is moved under the loop's
    own policy, if that has no memory; other edges under the best policy.
    """
    spec, findings = loop.spec, []
    if not edges:
        return []
    rough, factors = _on_few_points(loop.model), FactorStore(remember=True)

    def value_on(grids: Grids, is_followed: bool) -> float:
        model = rough.regrid(**grids)
        try:
            if is_followed:
                value = ClosedLoop(model, loop.manager.rule, factors, loop.integration).values[0]
            else:
                value = solve_mdp(build_from(factors, model, loop.integration), tol=1e-4).value
        except FishMDPError:  # the model is not defined there, so the edge is meant
            return math.nan
        return float(start.shares(model.states) @ value)

    as_given, tried = functools.cache(functools.partial(value_on, {})), set[tuple[str, str]]()
    for edge in edges:
        if (edge.name, edge.side) in tried:
            continue
        wider = wider_grids(specification(rough), edge)
        tried |= {(name, edge.side) for name in wider}
        is_followed = edge.is_floor and loop.manager.rule.nodes == 1
        if abs(gain := value_on(wider, is_followed) - as_given(is_followed)) > tolerance:
            gain *= weight
            evidence = (
                f"{edge}, and that sets the value: it is {format_number(stated, 4)}, but "
                f"about {format_number(stated + gain, 3)} on a grid that reaches further"
            )
            suggestion = suggested_grids(spec, edge)
            findings.append(
                Finding("true_value", stated, stated + gain, "edge", evidence, suggestion)
            )
    return findings


def suspect_edges(spec: Specification, visits: Visits, is_optimised: bool) -> list[Edge]:
    """Return the edges that may set a value although simulation agrees with it."""
    edges = _floors_pushed_through(spec, visits)
    if not is_optimised:
        return edges
    edges += outer_edges_met(spec, visits, _NEAR) + _ends_of_actions_met(spec, visits)
    if not visits.values["reward"][-2:-1].any():  # giving up may be best only within the grids
        for name, grid in {**spec.states, **spec.actions}.items():
            if not (is_choice(grid) or _is_share(grid)):
                edges.append(Edge(name, "upper", float(grid[-1]), name in spec.actions))
    return edges


def outer_edges_met(spec: Specification, visits: Visits, near: float = 0) -> list[Edge]:
    """Return the states' edges that paths pass, the furthest passed first, or often come `near`."""
    met = {}
    for name, grid in spec.states.items():
        if is_categorical(grid):
            continue
        values, span = visits.values[name], np.ptp(grid)
        # A quantity that cannot be negative ends at 0 by nature.
        for side, end, sign in [("upper", -1, 1), ("lower", 0, -1)][: 1 + (grid[0] != 0)]:
            beyond = sign * (values - grid[end])
            start = float(values[0, beyond[0].argmax()]) if np.median(beyond[0]) > 0 else None
            edge = Edge(name, side, float(grid[end]), start=start)
            if not near:
                met[edge] = visits.total(np.maximum(beyond, 0)) / span
            elif visits.total(beyond > -max(near * span, np.diff(grid)[end])) > _OFTEN:
                met[edge] = 1.0
    return sorted((edge for edge in met if met[edge] > 0), key=met.__getitem__, reverse=True)


def _floors_pushed_through(spec: Specification, visits: Visits) -> list[Edge]:
    """Return the floors at 0 that noise alone would take a state through, such as a log price."""
    found = []
    for name, grid in spec.states.items():
        if grid[0] != 0 or is_categorical(grid) or spec.absorbing is not None:
            continue
        if visits.total(visits.values[name] < grid[1]) < _OFTEN:
            continue
        at = {n: np.median(visits.values[n]) for n in spec.states} | {name: 0.0}
        at |= points_of(spec.actions, spec.idle_action)
        if spec.continuous:
            noise = spec.volatility.get(name)
            is_pushed = noise is not None and (np.abs(spec.scope.value(noise, at)) > 0).any()
        else:
            at |= {n: np.array(law.quartiles) for n, law in spec.shocks.items()}
            is_pushed = np.min(spec.scope.value(spec.next[name], at)) < 0
        if is_pushed:
            found.append(Edge(name, "lower", 0.0))
    return found


def suggested_grids(spec: Specification, edge: Edge) -> dict[str, tuple[float, float, int]]:
    """Return the (min, max, points) of each of the `wider_grids`, for a finding's remedy."""
    wider = wider_grids(spec, edge)
    return {name: (float(grid[0]), float(grid[-1]), len(grid)) for name, grid in wider.items()}


def wider_grids(spec: Specification, edge: Edge) -> Grids:
    """Return one grid widened past an edge, with the others that end where it does."""
    grids = {**spec.states, **spec.actions, **spec.post_decision}
    if edge.is_floor:
        grid = spec.states[edge.name]
        return {edge.name: np.concatenate([-grid[:0:-1], grid])}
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
    while True:
        alike = {n: widened(g, end == 0, end == -1) for n, g in alike.items()}
        grid, start = alike[edge.name], edge.start or 0
        # A lower end that is positive is only ever halved.
        if start <= 0 or grid[0] <= start <= grid[-1]:
            return alike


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


def _ends_of_actions_met(spec: Specification, visits: Visits) -> list[Edge]:
    found = []
    for name, grid in spec.actions.items():
        if is_choice(grid):
            continue
        chosen = visits.values.get(f"chosen_{name}", visits.values[name])[:-1]
        if not _is_share(grid) and visits.total(chosen > grid[-2]) > _OFTEN:
            found.append(Edge(name, "upper", float(grid[-1]), is_action=True))
        if grid[0] != 0 and visits.total(chosen < grid[1]) > _OFTEN:
            found.append(Edge(name, "lower", float(grid[0]), is_action=True))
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
