"""The standard harvest rules, each at its best setting."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import minimize_scalar

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.discretize.discrete_time import feasible_pairs
from fishmdp.discretize.quadrature.expectation import expected
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.mdp.grids import open_mesh, points_of, size_of
from fishmdp.mdp.policy import ActionTable, DecisionRule, ModelView
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array

# The catch that each rule aims at, from the measured stock and the rule's setting.
_AIMS: dict[str, Callable[[Array, float], Array]] = {
    "constant catch": lambda stock, level: np.full_like(stock, level),
    "constant rate": lambda stock, level: level * stock,
    "constant escapement": lambda stock, level: np.maximum(stock - level, 0),
}
_HOPELESS = -1e100
_SCAN = 12  # settings tried before closing in, as the value can have a cliff


class _Aimed(DecisionRule):
    """Sets a quota to the catch aimed at, within the range of its grid."""

    def __init__(self, stock: str, quota: str, aim: Callable[[Array], Array]) -> None:
        self.stock, self.quota, self.aim = stock, quota, aim

    def decide(self, seen: Mapping[str, Array], year: int, model: ModelView) -> dict[str, Array]:
        grid = model.actions[self.quota]
        return {self.quota: np.clip(self.aim(seen[self.stock]), grid[0], grid[-1])}


def best_baselines(
    spec: Specification, catch: str, start: Array, run: Callable[[DecisionRule], ClosedLoop]
) -> dict[str, tuple[float, ClosedLoop]]:
    """Return each standard rule's best setting, by true value from `start`, and its closed loop.

    A rule that has no value at any setting is left out.
    """
    stock, grid = next(iter(spec.states.items()))
    mesh = open_mesh({**spec.states, **spec.actions})
    catches = expected(spec, spec.scope.formula(catch, catch), mesh, Quadrature())
    catches = catches.reshape(size_of(spec.states), -1)
    if (allowed := feasible_pairs(spec)) is not None:
        catches = np.where(allowed, catches, np.nan)
    quota = _quota(spec, catches)

    def policy(aim: Callable[[Array], Array]) -> DecisionRule:
        if quota is not None:
            return _Aimed(stock, quota, aim)
        # The actions are effort or the like: take the one whose catch comes nearest.
        miss = np.abs(catches - aim(points_of(spec.states)[stock])[:, None])
        nearest = np.nan_to_num(miss, nan=np.inf).argmin(axis=1)
        return ActionTable(spec.states, points_of(spec.actions, nearest[None]), None)

    most = float(np.max(catches, where=np.isfinite(catches), initial=0))
    ranges = [(0, most), (0, 1), (grid[0], grid[-1])]
    best = {}
    for (name, aim), (low, high) in zip(_AIMS.items(), ranges, strict=True):

        def loop(level: float, aim: Callable[[Array, float], Array] = aim) -> ClosedLoop:
            return run(policy(lambda stock: aim(stock, level)))

        def value(level: float, loop: Callable[[float], ClosedLoop] = loop) -> float:
            try:
                return float(start @ loop(level).values[0])
            except ModelError:  # the reward is undefined there, as log(0) is
                return _HOPELESS

        if value(level := _maximise(value, low, high)) > _HOPELESS:
            best[name] = level, loop(level)
    return best


def _quota(spec: Specification, catches: Array) -> str | None:
    """Return the only action's name if the catch equals it, except where it falls short."""
    (name, grid), *others = spec.actions.items()
    if others:
        return None
    slack = 1e-9 * np.ptp(grid)
    reached = (np.abs(catches - grid) <= slack) & (grid > 0)
    return name if not (catches > grid + slack).any() and reached.mean() > 0.05 else None


def _maximise(value: Callable[[float], float], low: float, high: float) -> float:
    value = functools.cache(value)
    # The good settings of a catch or a rate crowd towards the bottom of their range.
    levels = low + (high - low) * np.linspace(0, 1, _SCAN) ** 1.5
    top = int(np.argmax([value(level) for level in levels]))
    bounds = levels[max(top - 1, 0)], levels[min(top + 1, _SCAN - 1)]
    found = minimize_scalar(
        lambda level: -value(level), bounds=bounds, options={"xatol": 5e-4 * (high - low)}
    )
    return float(max(levels[top], found.x, key=value))
