"""The best continuous actions at many states at once.

It uses no derivatives, as the best action often sits on a kink, a jump or the edge of what is
feasible. An action gives way only to one that is better by more than a tolerance, so a tie keeps
the first start. The search is local, from the best of several starts.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fishmdp.mdp.grids import Grids, is_choice
from fishmdp.support.types import Array

# Actions are rows x actions. A barred one is worth -inf.
Worth = Callable[[Array, Array], Array]  # of actions, at the states with these numbers
_Trial = Callable[[Array, Array], tuple[Array, Array]]  # likewise, and it may adjust the actions


class Effort(NamedTuple):
    """How hard to look. Steps are the first and the finest, in cells of the action's grid."""

    steps: tuple[float, float]  # the finest trades the loss at a kink against time
    ridge_steps: tuple[float, float]  # for two actions together, where each step is a search
    scan: int  # values across each action's grid tried as starts, to find another peak
    most_steps: int  # in one search, so that a few slow states do not hold up the rest


THOROUGH = Effort((1, 1e-6), (1 / 8, 1e-3), 7, 100)
NEARBY = Effort((1 / 2, 3e-3), (1 / 8, 1 / 16), 0, 12)  # from the best actions of the points around


def best_actions(
    grids: Grids, worth: Worth, starts: Iterable[Array], tolerance: Array, effort: Effort = THOROUGH
) -> tuple[Array, Array]:
    """Return the worth of the best actions found, and those actions, within their grids' ends."""
    axes, rows = list(grids.values()), np.arange(len(tolerance))
    choices = [i for i, grid in enumerate(axes) if is_choice(grid)]
    free = [i for i in range(len(axes)) if i not in choices]
    first, *others = starts
    search = _ActionSearch(axes, worth, tolerance, effort)
    best = search.attempt(rows, first.copy())
    for start in others:
        search.offer(best, start)
    if not choices:
        return search.climb(best, free)
    # A choice can look poor until the continuous actions suit it.
    kept = best[1].copy()
    best = search.climb(best, free)
    for combination in itertools.product(*(axes[i] for i in choices)):
        other = np.flatnonzero((kept[:, choices] != combination).any(axis=1))
        actions = kept[other]
        actions[:, choices] = combination
        part = _ActionSearch(axes, _within(worth, other), tolerance[other], effort)
        found = part.climb(part.attempt(np.arange(len(other)), actions), free)
        _keep_better(best, other, found, tolerance[other])
    return best


class _ActionSearch:
    def __init__(self, axes: list[Array], worth: Worth, tolerance: Array, effort: Effort) -> None:
        self.axes, self.worth, self.tolerance, self.effort = axes, worth, tolerance, effort

    def attempt(self, rows: Array, actions: Array) -> tuple[Array, Array]:
        return self.worth(rows, actions) if len(rows) else np.zeros(0), actions

    def offer(self, best: tuple[Array, Array], actions: Array) -> None:
        rows = np.flatnonzero((actions != best[1]).any(axis=1))
        _keep_better(best, rows, self.attempt(rows, actions[rows]), self.tolerance[rows])

    def climb(self, best: tuple[Array, Array], free: list[int]) -> tuple[Array, Array]:
        """Improve each continuous action alone, then each pair of them together."""
        rows, (steps, ridge_steps, scan, _) = np.arange(len(self.tolerance)), self.effort
        for axis in free:
            for actions in _scan(self.axes[axis], axis, best[1], scan):
                self.offer(best, actions)
            self.line(self.attempt, rows, best, axis, *steps)
        # On a shared limit or a slanting kink neither action gains alone, so one follows the other.
        for leader, follower in itertools.combinations(free, 2):

            def along(some: Array, actions: Array, follower: int = follower) -> tuple[Array, Array]:
                return self.line(self.attempt, some, self.attempt(some, actions), follower, *steps)

            self.line(along, rows, best, leader, *ridge_steps)
        return best

    def line(
        self,
        attempt: _Trial,
        rows: Array,
        best: tuple[Array, Array],
        axis: int,
        first: float,
        finest: float,
    ) -> tuple[Array, Array]:
        """Improve one action in `best`: try a step each way, and the top of their parabola."""
        grid, (value, actions) = self.axes[axis], best
        steps = np.diff(grid)
        cell = steps[np.clip(np.searchsorted(grid, actions[:, axis]) - 1, 0, len(steps) - 1)]
        step, live = first * cell, np.arange(len(rows))

        def at(live: Array, centre: Array, target: Array, wanted: Array) -> Array:
            """Try the targets that are wanted and keep the gains; the rest are worth -inf."""
            some, moved, found = live[wanted], centre[wanted], np.full(len(live), -np.inf)
            moved[:, axis] = target[wanted]
            trial = attempt(rows[some], moved)
            _keep_better(best, some, trial, self.tolerance[rows[some]])
            found[wanted] = trial[0]
            return found

        for _ in range(self.effort.most_steps):
            if not len(live):
                break
            centre, middle, tolerance = actions[live], value[live], self.tolerance[rows[live]]
            x = centre[:, axis]
            low, high = np.maximum(x - step[live], grid[0]), np.minimum(x + step[live], grid[-1])
            left, right = at(live, centre, low, low < x), at(live, centre, high, high > x)
            with np.errstate(all="ignore"):
                rise, fall = (middle - left) / (x - low), (right - middle) / (high - x)
                bend = (fall - rise) / (high - low)
                slope = rise + bend * (x - low)
                offset = -slope / (2 * bend)
                peaked = (bend < 0) & (low < x + offset) & (x + offset < high)
                top = at(live, centre, x + offset, peaked & (offset != 0))
                miss = np.abs(top - middle - slope * offset / 2)
                smooth = peaked & ((offset == 0) | (miss < -0.02 * bend * step[live] ** 2))
                flat = np.maximum(np.abs(left - middle), np.abs(right - middle)) <= tolerance
            now, lost = actions[live, axis], value[live] == -np.inf
            onward = (
                (now != x) & ((now == low) | (now == high)) & (low > grid[0]) & (high < grid[-1])
            )
            cornered = (now == x) & ((x == grid[0]) | (x == grid[-1]))
            # A step that gains by the edge of the feasible set would only be barred if it grew.
            growth = np.where(np.minimum(left, right) > -np.inf, 2, 1)
            step[live] *= np.select([lost, onward, smooth | cornered], [4, growth, 1 / 16], 1 / 4)
            done = np.where(lost, step[live] > 4 * np.ptp(grid), step[live] < finest * cell[live])
            live = live[~(done | flat)]
        return best


def _within(worth: Worth, rows: Array) -> Worth:
    return lambda some, actions: worth(rows[some], actions)


def _scan(grid: Array, axis: int, actions: Array, count: int) -> Iterator[Array]:
    for index in np.unique(np.linspace(0, len(grid) - 1, count).astype(int)):
        moved = actions.copy()
        moved[:, axis] = grid[index]
        yield moved


def _keep_better(
    best: tuple[Array, Array], rows: Array, trial: tuple[Array, Array], tolerance: Array
) -> None:
    better = trial[0] > best[0][rows] + tolerance
    for kept, new in zip(best, trial, strict=True):
        kept[rows[better]] = new[better]
