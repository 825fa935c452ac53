"""The decision rule of a polished policy: the best action for a year, given next year's value."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fishmdp.analysis.polishing.cubic import Tables
from fishmdp.analysis.polishing.lookahead import Lookahead
from fishmdp.analysis.polishing.search import NEARBY, THOROUGH, Effort, best_actions
from fishmdp.mdp.grids import Grids, interpolate, is_choice, locate, shape_of
from fishmdp.mdp.policy import DecisionRule, ModelView, require_states
from fishmdp.support.distinct import distinct
from fishmdp.support.types import Array

_TIE = 1e-13  # of the value: a smaller gain is rounding, and must not move an action


class Year(NamedTuple):
    """The value and the actions (states x actions) at the grid's points, and next year's value."""

    value: Array
    actions: Array
    later: Tables


class Greedy(DecisionRule):
    """Searches for the best action at the very state seen, from those of the points around it."""

    def __init__(self, lookahead: Lookahead, solved: Sequence[Year], years: int | None) -> None:
        self.lookahead, self.solved, self.years = lookahead, solved, years

    def decide(self, seen: Mapping[str, Array], year: int, model: ModelView) -> dict[str, Array]:
        spec = self.lookahead.spec
        require_states(spec.states, model)
        # Like a solution, it keeps the action of the edge beyond its grid.
        inside = {
            name: np.clip(seen[name], grid[0], grid[-1]) for name, grid in spec.states.items()
        }
        return by_name(spec.actions, self.best(inside, year if self.years else 0)[1])

    def best(self, states: Mapping[str, Array], row: int) -> tuple[Array, Array]:
        """Return the value and the actions at flat arrays of states."""
        spec, year = self.lookahead.spec, self.solved[row]
        if not np.size(next(iter(states.values()))):
            return np.zeros(0), np.zeros((0, len(spec.actions)))
        columns, index = distinct([states[name].astype(float) for name in spec.states])
        states = dict(zip(spec.states, columns, strict=True))
        between = [
            interpolate(spec.states, column, states, is_choice(grid))
            for column, grid in zip(year.actions.T, spec.actions.values(), strict=True)
        ]
        corners = [year.actions[corner] for corner in _corners(spec.states, states)]
        size = interpolate(spec.states, scale_of(year.value), states)
        starts = [np.column_stack(between).astype(float), *corners]
        value, actions = improve(self.lookahead, states, year.later, starts, size, NEARBY)
        return value[index], actions[index]


def improve(
    lookahead: Lookahead,
    states: Mapping[str, Array],
    later: Tables,
    starts: Sequence[Array],
    scale: Array,
    effort: Effort = THOROUGH,
) -> tuple[Array, Array]:
    """Return the best worth and actions; the first start stays unless another action is better."""
    grids = lookahead.spec.actions

    def worth(rows: Array, actions: Array) -> Array:
        pairs = {name: values[rows] for name, values in states.items()} | by_name(grids, actions)
        return lookahead.worth(pairs, later)

    return best_actions(
        grids, worth, [*starts, *_matches(grids, states, starts[0])], tie(scale), effort
    )


def neighbours(grids: Grids, actions: Array) -> Iterator[Array]:
    """Yield the actions of the next grid point each way, which may be on another peak."""
    table = actions.reshape(*shape_of(grids), -1)
    for (axis, size), way in itertools.product(enumerate(shape_of(grids)), (-1, 1)):
        yield table.take(np.arange(size) + way, axis, mode="clip").reshape(actions.shape)


def by_name(grids: Grids, actions: Array) -> dict[str, Array]:
    """Return the columns of a states x actions table."""
    return dict(zip(grids, np.ascontiguousarray(actions.T), strict=True))


def scale_of(value: Array) -> Array:
    """Return what to measure errors by: each value's size, but no less than the typical one."""
    size = np.abs(value)
    return np.maximum(size, np.median(size[size > 0]) if size.any() else 1.0)


def tie(scale: Array) -> Array:
    """Return the gain below which two actions count as equally good."""
    return _TIE * scale


def _corners(grids: Grids, states: Mapping[str, Array]) -> Iterator[Array]:
    cells = [locate(grid, states[name]) for name, grid in grids.items()]
    sides = [(lower + (share == 1), lower + (share > 0)) for lower, share in cells]
    for corner in itertools.product(*sides):
        yield np.ravel_multi_index(corner, shape_of(grids))


def _matches(grids: Grids, states: Mapping[str, Array], actions: Array) -> Iterator[Array]:
    """Yield actions equal to a state: keeping last year's quota can be a peak with no width."""
    for (axis, grid), values in itertools.product(enumerate(grids.values()), states.values()):
        if not is_choice(grid):
            moved = actions.copy()
            inside = (grid[0] <= values) & (values <= grid[-1])
            moved[inside, axis] = values[inside]
            yield moved
