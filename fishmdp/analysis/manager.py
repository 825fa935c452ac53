"""Applying any policy to any model, within the actions that are feasible there."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fishmdp.mdp.grids import describe, points_of, size_of
from fishmdp.mdp.policy import DecisionRule, Policy, decision_rule
from fishmdp.model.conditions import absorbed, first_where, holds
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError, one_of, warn
from fishmdp.support.threads import spans
from fishmdp.support.types import Array

_BISECTIONS = 40  # to the feasible set's boundary, within 1e-12 of the step


class Manager:
    """Follows a policy in a model, and keeps it to the actions that are feasible there."""

    def __init__(
        self, spec: Specification, policy: Policy | DecisionRule, quiet: bool = False
    ) -> None:
        self.spec, self.rule = spec, decision_rule(policy)
        # An interpolated table strays from the feasible set by nature; a written rule, by mistake.
        self._may_warn = self.rule.written and not quiet

    def require_years(self, years: int | None) -> None:
        """Refuse a policy that runs out before this many years; None is for ever."""
        covered = self.rule.years
        if covered is not None and (years is None or years > covered):
            raise ModelError(
                f"the policy covers {covered} years, not {years or 'unlimited'}; solve it with a "
                f"longer horizon or none, or follow it in model.replace(horizon={covered})"
            )

    def decide(self, seen: Mapping[str, Array], year: int = 0) -> dict[str, Array]:
        """Return the chosen actions at flat arrays of states."""
        spec, shape = self.spec, np.shape(next(iter(seen.values())))
        given = self.rule.decide(seen, min(year, (self.rule.years or 1) - 1), spec)
        for name in given:
            one_of("the policy's actions", name, spec.actions)
        if missing := [name for name in spec.actions if name not in given]:
            raise ModelError(f"the policy sets no {missing[0]}; give it a rule for every action")
        chosen = {name: np.array(np.broadcast_to(given[name], shape)) for name in spec.actions}
        active = np.ones(shape, dtype=bool)
        if spec.absorbing is not None:
            active &= ~absorbed(spec, seen)
            for name, idle in points_of(spec.actions, spec.idle_action).items():
                chosen[name][~active] = idle
        for name, values in chosen.items():
            # A negative quota would quietly put fish into the sea.
            bad = ~np.isfinite(values) | ((values < -1e-9) & (spec.actions[name][0] >= 0))
            if bad.any():
                raise ModelError(
                    f"the policy gives {name}={values[bad][0]:g} at "
                    f"{describe(first_where(seen, bad))}; guard it with max(..., 0) or where(...)"
                )
        if spec.feasible is not None:
            barred = active & ~holds(spec, spec.feasible, {**seen, **chosen})
            if barred.any():
                self._make_feasible(spec.feasible, seen, chosen, np.flatnonzero(barred))
        return chosen

    def _make_feasible(
        self, feasible: Formula, seen: Mapping[str, Array], chosen: dict[str, Array], barred: Array
    ) -> None:
        """Move from the nearest feasible grid action towards the wanted one, as far as allowed."""
        spec, options = self.spec, points_of(self.spec.actions)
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
            for _ in range(_BISECTIONS):
                middle = {name: (safe[name] + wanted[name]) / 2 for name in options}
                fine = holds(spec, feasible, state | middle)
                safe = {name: np.where(fine, middle[name], safe[name]) for name in options}
                wanted = {name: np.where(fine, wanted[name], middle[name]) for name in options}
            for name in options:
                chosen[name][rows] = safe[name][:, 0]
