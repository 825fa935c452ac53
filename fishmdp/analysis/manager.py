"""Applying any policy to any model, and the states that analyses start from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishmdp.discretize.continuous_time import absorbed, idle_action
from fishmdp.discretize.dynamics import first_where, holds
from fishmdp.mdp.grids import check_state, describe, points_of, size_of
from fishmdp.mdp.policy import Policy
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.model.base import BaseModel, check_model
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.rule import Rule
from fishmdp.support.checks import number
from fishmdp.support.errors import ModelError, one_of, warn
from fishmdp.support.threads import spans
from fishmdp.support.types import Array

_BISECTIONS = 40


class Manager:
    """Follows a policy in a model, and keeps it to the actions that are feasible there."""

    def __init__(self, model: Any, policy: Any, quiet: bool = False) -> None:
        check_model(model)
        if not isinstance(policy, Policy):
            raise ModelError(f"the policy is a {type(policy).__name__}; give a Solution or a Rule")
        self.model, self.policy = model, policy
        # An interpolated table strays from the feasible set by nature; a written rule, by mistake.
        self._may_warn = isinstance(policy, Rule) and not quiet

    def require_years(self, years: int | None) -> None:
        """Refuse a policy that runs out before this many years; None is for ever."""
        covered = self.policy._years
        if covered is not None and (years is None or years > covered):
            raise ModelError(
                f"the policy covers {covered} years, not {years or 'unlimited'}; solve it with a "
                f"longer horizon or none, or follow it in model.replace(horizon={covered})"
            )

    def decide(self, seen: Mapping[str, Array], year: int = 0) -> dict[str, Array]:
        """Return the chosen actions at flat arrays of states."""
        model, shape = self.model, np.shape(next(iter(seen.values())))
        given = self.policy._decide(seen, min(year, (self.policy._years or 1) - 1), model)
        for name in given:
            one_of("the policy's actions", name, model.actions)
        if missing := [name for name in model.actions if name not in given]:
            raise ModelError(f"the policy sets no {missing[0]}; give it a rule for every action")
        chosen = {name: np.array(np.broadcast_to(given[name], shape)) for name in model.actions}
        active = np.ones(shape, dtype=bool)
        if isinstance(model, Diffusion):
            active &= ~absorbed(model, seen)
            for name, idle in points_of(model.actions, idle_action(model)).items():
                chosen[name][~active] = idle
        for name, values in chosen.items():
            # A negative quota would quietly put fish into the sea.
            bad = ~np.isfinite(values) | ((values < -1e-9) & (model.actions[name][0] >= 0))
            if bad.any():
                raise ModelError(
                    f"the policy gives {name}={values[bad][0]:g} at "
                    f"{describe(first_where(seen, bad))}; guard it with max(..., 0) or where(...)"
                )
        if model._feasible is not None:
            barred = active & ~holds(model, model._feasible, {**seen, **chosen})
            if barred.any():
                self._make_feasible(seen, chosen, np.flatnonzero(barred))
        return chosen

    def _make_feasible(
        self, seen: Mapping[str, Array], chosen: dict[str, Array], barred: Array
    ) -> None:
        """Move from the nearest feasible grid action towards the wanted one, as far as allowed."""
        model, options = self.model, points_of(self.model.actions)
        if self._may_warn:
            self._may_warn = False
            where = describe({name: v[barred[0]] for name, v in {**seen, **chosen}.items()})
            warn(f"the rule is not feasible at {where}; the nearest feasible action is taken")
        for span in spans(len(barred), 1e6 / size_of(model.actions)):
            rows = barred[span]
            state = {name: values[rows, None] for name, values in seen.items()}
            # Beyond the grid the model may allow nothing; its edge then decides.
            some = np.atleast_2d(holds(model, model._feasible, state | options)).any(
                1, keepdims=True
            )
            for name, grid in model.states.items():
                state[name] = np.where(some, state[name], np.clip(state[name], grid[0], grid[-1]))
            wanted = {name: values[rows, None] for name, values in chosen.items()}
            distance = sum(abs(wanted[n] - v) / (np.ptp(v) or 1) for n, v in options.items())
            distance = np.where(holds(model, model._feasible, state | options), distance, np.inf)
            if (stuck := np.isinf(distance.min(axis=1, keepdims=True))).any():
                raise ModelError(
                    f"feasible: no action is allowed at {describe(first_where(state, stuck))}; "
                    "allow one there, such as no harvest"
                )
            safe = {name: v[distance.argmin(axis=1), None] for name, v in options.items()}
            for _ in range(_BISECTIONS):
                middle = {name: (safe[name] + wanted[name]) / 2 for name in options}
                fine = holds(model, model._feasible, state | middle)
                safe = {name: np.where(fine, middle[name], safe[name]) for name in options}
                wanted = {name: np.where(fine, wanted[name], middle[name]) for name in options}
            for name in options:
                chosen[name][rows] = safe[name][:, 0]


def start_of(model: BaseModel, start: Any, inside: bool = True) -> dict[str, float]:
    """Return the state to start from: as given, else the model's, else the middle of the grid."""
    check_model(model)
    if start is None:
        start = model.start or {n: (g[0] + g[-1]) / 2 for n, g in model.states.items()}
    elif np.isscalar(start) and len(model.states) == 1:
        start = dict.fromkeys(model.states, start)
    checked = check_state(model.states, start, "start", inside)
    lows = {name: 0 if grid[0] >= 0 else -np.inf for name, grid in model.states.items()}
    return {name: number(f"start: {name}", v[()], lows[name]) for name, v in checked.items()}


def start_shares(model: BaseModel, start: Mapping[str, float]) -> Array:
    """Return a state as a distribution on the grid points around it."""
    values = [np.array([start[name]]) for name in model.states]
    return interpolation_weights(list(model.states.values()), values).toarray()[0]
