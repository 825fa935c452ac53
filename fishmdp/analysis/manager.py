"""Applying any policy to any model, within the actions that are feasible there."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishmdp.mdp.grids import (
    describe,
    is_categorical,
    is_choice,
    list_choices,
    on_choices,
    points_of,
    size_of,
)
from fishmdp.mdp.policy import MEMORY, DecisionRule, Policy, answer_at, decision_rule, year_row
from fishmdp.model.base import BaseModel, specification
from fishmdp.model.conditions import absorbed, first_where, holds, holds_as_computed
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError, one_of, warn
from fishmdp.support.option_wording import setting
from fishmdp.support.threads import spans
from fishmdp.support.types import Array

_BISECTIONS = 40  # to the feasible set's boundary, within 1e-12 of the step
_ROUNDING = 1e-9  # of the largest action: one that is negative by less is taken as it is


class Manager:
    """Follows a policy in a model, and keeps it to the actions that are feasible there."""

    def __init__(
        self, spec: Specification, policy: Policy | DecisionRule, quiet: bool = False
    ) -> None:
        self.spec, self.rule = spec, decision_rule(policy)
        self._idle = points_of(spec.actions, spec.idle_action)
        if spec.continuous and self.rule.nodes > 1:
            raise ModelError("a policy with memory decides once a year; follow it in a Model")
        # An interpolated table strays from the feasible set by nature; a written rule, by mistake.
        self._may_warn = self.rule.written and not quiet

    def require_years(self, years: int | None) -> None:
        """Refuse a policy that runs out before this many years; None is for ever."""
        covered = self.rule.years
        if covered is not None and (years is None or years > covered):
            raise ModelError(
                f"the policy covers {covered} years, not {years or 'unlimited'}; solve it with a "
                f"longer horizon or none, or follow it in {setting('horizon', covered)}"
            )

    def decide(
        self, seen: Mapping[str, Array], year: int = 0, ended: Array | None = None
    ) -> dict[str, Array]:
        """Return the chosen actions at flat arrays of states, and the next node of a memory.

        `ended` marks the absorbing states, if the caller knows them already.
        """
        spec = self.spec
        ended = absorbed(spec, seen) if ended is None else ended
        chosen = self.wanted(seen, year, ended)
        if spec.feasible is not None:
            barred = ~ended & ~holds(spec, spec.feasible, {**seen, **chosen})
            if barred.any():
                rows = np.flatnonzero(np.broadcast_to(barred, next(iter(seen.values())).shape))
                self._make_feasible(spec.feasible, seen, chosen, rows)
        return chosen

    def wanted(self, seen: Mapping[str, Array], year: int, ended: Array) -> dict[str, Array]:
        """Return what the rule asks for, feasible or not, having checked that it is an action."""
        spec, shape = self.spec, np.shape(next(iter(seen.values())))
        given = self.rule.decide(seen, min(year, (self.rule.years or 1) - 1), spec)
        memory = {MEMORY: given.pop(MEMORY)} if MEMORY in given else {}
        if given.keys() != spec.actions.keys():
            for name in given:
                one_of("the policy's actions", name, spec.actions)
            missing = next(name for name in spec.actions if name not in given)
            raise ModelError(f"the policy sets no {missing}; give it a rule for every action")
        chosen = {}
        for name, grid in spec.actions.items():
            values = np.empty(shape)
            values[...] = given[name]
            if np.count_nonzero(ended):
                np.copyto(values, self._idle[name], where=ended)
            chosen[name] = on_choices(grid, values) if is_categorical(grid) else values
            # A negative quota would quietly put fish into the sea.
            least = -_ROUNDING * (grid[-1] or 1) if grid[0] >= 0 else -1e308
            fine = np.isfinite(chosen[name]) & (values >= least)
            if np.count_nonzero(fine) < fine.size:
                bad = ~fine
                remedy = "guard it with max(..., 0) or where(...)"
                if is_categorical(grid):
                    remedy = f"give one of its choices: {list_choices(grid)}"
                raise ModelError(
                    f"the policy gives {name}={values[bad][0]:g} at "
                    f"{describe(first_where(_states(seen), bad))}; {remedy}"
                )
        return chosen | memory

    def _make_feasible(
        self, feasible: Formula, seen: Mapping[str, Array], chosen: dict[str, Array], barred: Array
    ) -> None:
        """Move from the nearest feasible grid action towards the wanted one, as far as allowed."""
        spec, options, seen = self.spec, points_of(self.spec.actions), _states(seen)
        if self._may_warn:
            self._may_warn = False
            where = describe({name: v[barred[0]] for name, v in {**seen, **chosen}.items()})
            warn(f"the rule is not feasible at {where}; the nearest feasible action is taken")
        for span in spans(len(barred), 1e6 / size_of(spec.actions)):
            rows = barred[span]
            state = {name: values[rows, None] for name, values in seen.items()}
            # Beyond the grid the model may allow nothing; its edge then decides.
            some = np.atleast_2d(holds(spec, feasible, state | options)).any(1, keepdims=True)
            for name, grid in spec.states.items():
                state[name] = np.where(some, state[name], np.clip(state[name], grid[0], grid[-1]))
            wanted = {name: values[rows, None] for name, values in chosen.items()}
            distance = sum(abs(wanted[n] - v) / (np.ptp(v) or 1) for n, v in options.items())
            distance = np.where(holds(spec, feasible, state | options), distance, np.inf)
            if (stuck := np.isinf(distance.min(axis=1, keepdims=True))).any():
                raise ModelError(
                    f"feasible: no action is allowed at {describe(first_where(state, stuck))}; "
                    "allow one there, such as no harvest"
                )
            safe = {name: v[distance.argmin(axis=1), None] for name, v in options.items()}
            for name, grid in spec.actions.items():
                if is_choice(grid):  # one choice gives way to another, never to a mixture
                    wanted[name] = np.where(np.isin(wanted[name], grid), safe[name], wanted[name])
            for _ in range(_BISECTIONS):
                middle = {name: (safe[name] + wanted[name]) / 2 for name in options}
                fine = holds_as_computed(spec, feasible, state | middle)
                safe = {name: np.where(fine, middle[name], safe[name]) for name in options}
                wanted = {name: np.where(fine, wanted[name], middle[name]) for name in options}
            for name in options:
                chosen[name][rows] = safe[name][:, 0]


def actions_at(model: BaseModel, policy: Policy, year: object, state: object) -> dict[str, Any]:
    """Return what a policy does at a user's state, as it would in a simulation of this model."""
    manager = Manager(specification(model), policy, quiet=True)
    row = year_row(year, manager.rule.years)
    return answer_at(lambda seen: manager.decide(seen, row), model.states, state, "action_at")


def _states(seen: Mapping[str, Array]) -> dict[str, Array]:
    return {name: values for name, values in seen.items() if name != MEMORY}
