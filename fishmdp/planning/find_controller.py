"""The steps from a model to a controller: the solver's policy, the search, and finer actions."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np

from fishmdp.analysis.start import Start
from fishmdp.discretize.build import build_from
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.grids import Grids, interpolate, points_of
from fishmdp.model.specification import Specification
from fishmdp.planning.problem import Layout, pomdp_of
from fishmdp.planning.resolution import (
    coarser,
    divisible,
    halved,
    on_finer_actions,
    on_finer_states,
)
from fishmdp.planning.rule import without_memory
from fishmdp.planning.scenarios import Candidates
from fishmdp.solvers.pomdp.controller import Controller
from fishmdp.solvers.pomdp.solve import Answer, Effort, Report, relative_gap, solve_pomdp
from fishmdp.solvers.solve import solve_mdp
from fishmdp.support.errors import ModelError
from fishmdp.support.progress import progress
from fishmdp.support.types import Array

_HURRY = 10  # seconds left, below which each known scenario gets only a quick plan
_HALVINGS = 3  # of the actions' step; each takes back about three quarters of what it costs
_WORTH_HALVING = 1e-3  # of the value: a smaller rise does not pay for twice as many actions


@dataclasses.dataclass
class Task:
    """What stays the same whichever scenarios may be true."""

    start: Array
    factors: FactorStore
    integration: Integration
    bonus: Array | None

    def solve(self, possible: Candidates, effort: Effort) -> tuple[Answer, Grids]:
        """Return the best controller found, and the grids of the actions that it numbers."""
        specs, actions = possible.specs, possible.specs[0].actions
        plain = solver_is_optimal(specs)
        mdp = build_from(self.factors, possible.models[possible.weights.argmax()], self.integration)
        if plain and self.bonus is not None:
            mdp = mdp.with_rewards(mdp.rewards + self.bonus[:, None])
        solution = solve_mdp(mdp, tol=1e-11 if plain else 1e-6)
        first = without_memory(solution.policy, Layout.of(specs))
        if plain:
            value = float(self.start @ solution.value)
            return Answer(first, value, value + solution.error_bound), actions

        if not effort.persist and (coarse := coarser(specs, effort.quick)):
            found = self._from_coarser(possible, coarse, effort)
            no_search = dataclasses.replace(effort, deadline=-math.inf)
            return self._search(possible, actions, no_search, first, found), actions
        # Among scenarios, the plans that learn and those that know must share their actions.
        if effort.quick or possible.names or not divisible(actions):
            return self._search(possible, actions, effort, first), actions
        return self._with_finer_actions(possible, effort, first)

    def _with_finer_actions(
        self, possible: Candidates, effort: Effort, first: Controller
    ) -> tuple[Answer, Grids]:
        """Halve the actions' step while the value rises enough; only then tighten the bound."""
        actions = possible.specs[0].actions
        once = dataclasses.replace(effort, gap=None, persist=False)
        answer = self._search(possible, actions, once, first)
        with contextlib.suppress(KeyboardInterrupt):
            for _ in range(_HALVINGS):
                if _must_stop(answer, effort) or not divisible(actions):
                    break
                finer = halved(actions)
                known = on_finer_actions(answer.controller, actions, finer)
                try:
                    found = self._search(possible, finer, once, known)
                except ModelError:  # the finer grid is past the limit on memory, say
                    break
                if relative_gap(answer.value, found.value) <= _WORTH_HALVING:
                    answer = answer._replace(interrupted=found.interrupted)
                    break
                answer, actions = found, finer
            if effort.persist and not _must_stop(answer, effort):
                answer = self._search(possible, actions, effort, answer.controller)
        return answer, actions

    def informed_value(self, possible: Candidates, effort: Effort) -> float:
        """Return the mean value of plans that know which scenario is true."""
        hurried = effort.deadline - time.monotonic() < _HURRY
        alone, values = Effort(quick=effort.quick or hurried, seed=effort.seed), []
        for model in possible.models:
            answer, _ = self.solve(Candidates(["known"], [model], np.ones(1)), alone)
            if answer.interrupted:  # there is no plan yet for the question that was asked
                raise KeyboardInterrupt
            values.append(answer.value)
        return float(possible.weights @ values)

    def _search(
        self, possible: Candidates, actions: Grids, effort: Effort, *known: Controller
    ) -> Answer:
        given = self.start, self.factors, self.integration, self.bonus, actions
        problem = pomdp_of(possible.specs, possible.weights, *given)
        with progress("planning", 100) as advance:
            return solve_pomdp(problem, effort, known, _reporter(effort, advance))

    def _from_coarser(self, possible: Candidates, grids: Grids, effort: Effort) -> Controller:
        """Search on some points of each grid, and return that controller on all of them."""
        fine = Layout.of(possible.specs)
        few = possible._replace(models=[model.regrid(**grids) for model in possible.models])
        layout, actions = Layout.of(few.specs), few.specs[0].actions
        start, bonus = Start.on_grid(fine.states, self.start).shares(layout.states), self.bonus
        if bonus is not None:
            bonus = interpolate(fine.states, bonus, points_of(layout.states))
        task = Task(start, self.factors, self.integration, bonus)
        found = task._search(few, actions, effort).controller
        return on_finer_states(
            on_finer_actions(found, actions, possible.specs[0].actions), layout, fine
        )


def _must_stop(answer: Answer, effort: Effort) -> bool:
    return answer.interrupted or time.monotonic() >= effort.deadline


def solver_is_optimal(specs: list[Specification]) -> bool:
    """Tell whether nothing is hidden, and the solver's value is the one that `evaluate` gives.

    The two split the year differently if the next state uses an action directly.
    """
    spec = specs[0]
    used = spec.scope.variables(spec.next.values(), stop=spec.post_decision)
    alike = used.isdisjoint(spec.post_decision) or used.isdisjoint(spec.actions)
    return len(specs) == 1 and not spec.measurement and alike


def _reporter(effort: Effort, advance: Callable[[int], object]) -> Report:
    """Return a function that moves a bar of 100 towards the deadline or the gap, in ratios."""
    began, shown, gaps = time.monotonic(), 0, []

    def report(lower: float, upper: float) -> None:
        nonlocal shown
        gaps.append(min(max(relative_gap(lower, upper), 1e-9), 1))
        done = (time.monotonic() - began) / max(effort.deadline - began, 1e-9)
        if not effort.persist:
            done = 1 - 0.8 ** len(gaps)
        elif effort.gap and gaps[0] > effort.gap:
            done = max(done, math.log(gaps[0] / gaps[-1]) / math.log(gaps[0] / effort.gap))
        advance(step := max(min(int(100 * done), 100) - shown, 0))
        shown += step

    return report
