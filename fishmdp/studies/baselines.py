"""The standard harvest rules, each at its best setting.

The whole range of a setting is searched on rough loops, which cost little. Exact ones then climb
from each peak found there, so the setting returned is a peak of the true value itself.
Where the two disagree, the whole range is searched again on exact loops.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import minimize_scalar

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.many_policies import SharedLoops
from fishmdp.analysis.start import Start
from fishmdp.discretize.discrete_time import feasible_pairs
from fishmdp.discretize.quadrature.expectation import expected
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.mdp.grids import open_mesh, points_of, size_of
from fishmdp.mdp.policy import ActionTable, DecisionRule, ModelView
from fishmdp.model.specification import Specification
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array

# The catch that each rule aims at, from the measured stock and the rule's setting.
RULES: dict[str, Callable[[Array, float], Array]] = {
    "constant catch": lambda stock, level: np.full_like(stock, level),
    "constant rate": lambda stock, level: level * stock,
    "constant escapement": lambda stock, level: np.maximum(stock - level, 0),
}
_HOPELESS = -1e100
_SCAN = 12  # settings tried before closing in, as the value can have a cliff
_TOLERANCE = 5e-4  # of a setting's range
_RIVAL = 0.1  # of the rough values' spread: a lower peak within this may be the higher in truth
_ALIKE = 0.03  # relative gap between a rough peak and the exact one, past which it is not trusted
_ROUGH, _EXACT = 3e-6, 1e-8  # accuracies of values, enough to tell neighbouring settings apart


class _Aimed(DecisionRule):
    """Sets a quota to the catch aimed at, within the range of its grid."""

    def __init__(self, stock: str, quota: str, aim: Callable[[Array], Array]) -> None:
        self.stock, self.quota, self.aim = stock, quota, aim

    def decide(self, seen: Mapping[str, Array], year: int, model: ModelView) -> dict[str, Array]:
        grid = model.actions[self.quota]
        return {self.quota: np.clip(self.aim(seen[self.stock]), grid[0], grid[-1])}


class _Trials:
    """The values of one rule's settings; each solve starts from those of the nearest tried."""

    def __init__(self, loop: Callable[[float], ClosedLoop], start: Array, accuracy: float) -> None:
        self._loop, self._start, self._accuracy = loop, start, accuracy
        self._values: dict[float, Array] = {}
        self._highest, self._kept = _HOPELESS, dict[float, ClosedLoop]()

    def __call__(self, level: float) -> float:
        if level not in self._values:
            try:
                loop = self._loop(level)
                self._values[level] = loop.estimate(self._guess(level), self._accuracy)
            except ModelError:  # the reward is undefined there, as log(0) is
                return _HOPELESS
            if (value := float(self._start @ self._values[level])) > self._highest:
                self._highest, self._kept = value, {level: loop}
        return float(self._start @ self._values[level])

    def loop(self, level: float) -> ClosedLoop:
        """Return a setting's loop; that of the best so far has its chain already."""
        return self._kept.get(level) or self._loop(level)

    def _guess(self, level: float) -> Array | float:
        near = sorted(self._values, key=lambda tried: abs(tried - level))[:3]
        weights = [math.prod((level - b) / (a - b) for b in near if b != a) for a in near]
        return sum(w * self._values[a] for w, a in zip(weights, near, strict=True))


class Baselines:
    """The standard rules in one model, judged by their true value from `start`."""

    def __init__(self, loops: SharedLoops, catch: str, start: Start) -> None:
        self.loops, self._start = loops, start
        spec = loops.spec
        formula = spec.scope.formula(catch, catch)
        states = {} if spec.scope.variables([formula]).isdisjoint(spec.states) else spec.states
        catches = expected(spec, formula, open_mesh({**states, **spec.actions}), Quadrature())
        catches = catches.reshape(-1, size_of(spec.actions))
        if (allowed := feasible_pairs(spec)) is not None:
            catches = np.where(allowed, catches, np.nan)
        self._catches, self._quota = catches, _quota(spec, catches)
        most = float(np.max(catches, where=np.isfinite(catches), initial=0))
        grid = spec.states[spec.stock]
        self._ranges = dict(zip(RULES, [(0, most), (0, 1), (grid[0], grid[-1])], strict=True))

    def best(self, rule: str) -> tuple[float, ClosedLoop] | None:
        """Return a rule's best setting and its closed loop; None if no setting has a value."""
        policy, smooth = functools.partial(self._policy, RULES[rule]), self._quota is not None
        spec = self.loops.spec
        may_be_remembered = self._quota and rule == "constant catch" and len(spec.states) > 1
        points = spec.actions[self._quota] if self._quota and may_be_remembered else np.empty(0)
        return _best(self.loops, policy, self._start, *self._ranges[rule], smooth, points)

    def _policy(self, aim: Callable[[Array, float], Array], level: float) -> DecisionRule:
        spec = self.loops.spec
        if self._quota is not None:
            return _Aimed(spec.stock, self._quota, lambda seen: aim(seen, level))
        # The actions are effort or the like: take the one whose catch comes nearest.
        miss = np.abs(self._catches - aim(points_of(spec.states)[spec.stock], level)[:, None])
        nearest = np.nan_to_num(miss, nan=np.inf).argmin(axis=1)
        return ActionTable(spec.states, points_of(spec.actions, nearest[None]), None)


def _quota(spec: Specification, catches: Array) -> str | None:
    """Return the only action's name if the catch equals it, except where it falls short."""
    (name, grid), *others = spec.actions.items()
    if others:
        return None
    slack = 1e-9 * np.ptp(grid)
    reached = (np.abs(catches - grid) <= slack) & (grid > 0)
    return name if not (catches > grid + slack).any() and reached.mean() > 0.05 else None


def _best(
    loops: SharedLoops,
    rule: Callable[[float], DecisionRule],
    start: Start,
    low: float,
    high: float,
    smooth: bool,
    points: Array,
) -> tuple[float, ClosedLoop] | None:
    """Return the best setting and its loop; a value that is not `smooth` cannot be climbed.

    The `points` beside the peak are tried too. A state that remembers a quota holds only those
    exactly, so between them a fee for changing it is paid every year.
    """
    accuracy = _EXACT if smooth else 0  # settings that give the same table must tie exactly
    exact = _Trials(lambda x: loops.exact(rule(x)), start.shares(loops.spec.states), accuracy)
    rough = _Trials(lambda x: loops.rough(rule(x)), start.shares(loops.rough_spec.states), _ROUGH)
    peaks, borne_out = [], []
    for bracket in _brackets(rough, low, high) if smooth else []:
        if exact(peak := _climb(rough, bracket, low, high, confirm=False)) > _HOPELESS:
            peaks.append(_climb(exact, [peak], low, high, confirm=True))
            borne_out.append(math.isclose(exact(peaks[-1]), rough(peak), rel_tol=_ALIKE))
    for below, top, above in [] if peaks and all(borne_out) else _brackets(exact, low, high):
        options = {"xatol": _TOLERANCE * (high - low)}
        found = minimize_scalar(lambda x: -exact(x), bounds=(below, above), options=options)
        peaks += [top, float(found.x)]
    if not peaks:
        return None
    level, last = max(peaks, key=exact), None
    while level != last:
        beside = [*points[points < level][-1:].tolist(), *points[points > level][:1].tolist()]
        level, last = max([level, *beside], key=exact), level
    return level, exact.loop(level)


def _brackets(value: Callable[[float], float], low: float, high: float) -> list[list[float]]:
    """Return the best setting of a scan with its two neighbours, and likewise for its rivals."""
    # The good settings of a catch or a rate crowd towards the bottom of their range.
    levels = low + (high - low) * np.linspace(0, 1, _SCAN) ** 1.5
    values = np.array([value(level) for level in levels])
    if not (defined := values > _HOPELESS).any():
        return []
    rises = np.diff(values, prepend=-np.inf, append=-np.inf) > _ROUGH * abs(values.max())
    tall = values >= values.max() - _RIVAL * np.ptp(values[defined])
    tops = np.flatnonzero(rises[:-1] & ~rises[1:] & tall)
    return [levels.take([top - 1, top, top + 1], mode="clip").tolist() for top in tops]


def _climb(
    value: Callable[[float], float], levels: list[float], low: float, high: float, confirm: bool
) -> float:
    """Return a peak uphill from the `levels`; to `confirm` it, find lower values close by."""
    close = _TOLERANCE * (high - low)
    step = 0.99 * close
    tried = {level: value(level) for level in levels}
    while True:
        best = max(tried, key=tried.__getitem__)
        below = max((x for x in tried if x < best), default=best)
        above = min((x for x in tried if x > best), default=best)
        if above == best < high:
            level = min(best + max(step, 2 * (best - below)), high)
        elif below == best > low:
            level = max(best - max(step, 2 * (above - best)), low)
        elif below == best or above == best:  # at an end of the range
            if above - below <= close:
                return best
            level = (below + above) / 2
        else:
            left, right = best - below, above - best
            rise, fall = (tried[best] - tried[below]) / left, (tried[best] - tried[above]) / right
            if rise + fall == 0:
                return best
            move = (rise * right - fall * left) / (rise + fall) / 2  # to the top of the parabola
            if not confirm and abs(move) < close / 2 and max(left, right) < 40 * close:
                return best
            if abs(move) < close / 8:
                if max(left, right) <= close:
                    return best
                move = step if right > left else -step
            elif max(left, right) > 8 * max(min(left, right), step):  # as beside a cliff
                move = right / 3 if right > left else -left / 3
            level = best + move
        tried[level] = value(level)
