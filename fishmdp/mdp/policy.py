"""Harvest policies, and the decision rule that each offers the analyses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from fishmdp.mdp.grids import Grids, Space, check_state, interpolate, is_categorical, is_choice
from fishmdp.support.checks import count
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array

MEMORY = "memory node"  # with a space, so that it is the name of no state or action
_ON_POINT = 1e-11  # of a cell: nearer to a grid point than this is rounding


class ModelView(Protocol):
    """What a decision rule may know of the model that it is followed in."""

    @property
    def states(self) -> Grids: ...

    @property
    def actions(self) -> Grids: ...

    def rule_values(
        self, rule: Mapping[str, Any], seen: Mapping[str, Array]
    ) -> dict[str, Array]: ...


class DecisionRule(ABC):
    """From what the manager sees, and perhaps remembers, to the actions chosen.

    A rule with memory is a finite controller of several `nodes`, and starts in node 0. It finds
    its node in ``seen[MEMORY]``, and returns next year's under the same key, beside the actions.
    """

    years: int | None = None  # how many it covers; None if it is the same in every year
    nodes: int = 1
    written: bool = False  # by a user, who should hear of it if it is not feasible

    @abstractmethod
    def decide(self, seen: Mapping[str, Array], year: int, model: ModelView) -> dict[str, Array]:
        """Return the actions for flat arrays of measured states, on a grid or off it."""


class Policy:
    """A public result or rule that `simulate`, `evaluate` and the other analyses can follow."""

    _rule: DecisionRule


def decision_rule(policy: Policy | DecisionRule) -> DecisionRule:
    """Return the rule behind a policy, refusing anything else."""
    if isinstance(policy, DecisionRule):
        return policy
    if not isinstance(policy, Policy):
        raise ModelError(f"the policy is a {type(policy).__name__}; give a Solution or a Rule")
    return policy._rule  # noqa: SLF001  (the one way in)


def answer_at(
    answer: Callable[[dict[str, Array]], Mapping[str, Array]],
    grids: Grids,
    state: object,
    what: str,
) -> dict[str, Any]:
    """Call a function of flat arrays at a user's state; numbers give floats, and arrays arrays."""
    given = np.broadcast_arrays(*check_state(grids, state, what).values())
    shape = given[0].shape
    found = answer({name: values.ravel() for name, values in zip(grids, given, strict=True)})
    return {name: v.reshape(shape) if shape else float(v[0]) for name, v in found.items()}


def require_states(needed: Grids, model: ModelView | Space) -> None:
    """Refuse to follow a policy in a model that lacks one of its states."""
    for name in needed:
        if name not in model.states:
            raise ModelError(
                f"the policy depends on {name}, which is not a state of this model; use a policy "
                f"on {', '.join(model.states)}"
            )


class ActionTable(DecisionRule):
    """Actions given at grid points, years x states, and interpolated between them.

    An action that is a list of choices is that of the nearest point instead.
    """

    def __init__(self, states: Grids, actions: Mapping[str, Array], years: int | None) -> None:
        self.states, self.actions, self.years = states, actions, years
        self._even = _EvenGrids(states) if all(map(_is_even, states.values())) else None

    def decide(
        self, seen: Mapping[str, Array], year: int, model: ModelView | Space
    ) -> dict[str, Array]:
        require_states(self.states, model)
        row = year if self.years else 0
        choices = [name for name, grid in model.actions.items() if is_choice(grid)]
        if self._even and not choices:
            return self._even.interpolate({n: t[row] for n, t in self.actions.items()}, seen)
        return {
            name: interpolate(self.states, table[row], seen, name in choices)
            for name, table in self.actions.items()
        }


def _is_even(grid: Array) -> bool:
    even = np.linspace(grid[0], grid[-1], len(grid))
    return len(grid) > 1 and not is_categorical(grid) and np.array_equal(grid, even)


class _EvenGrids:
    """Does as `interpolate`, with no search: a simulation spends most of its time here."""

    def __init__(self, grids: Grids) -> None:
        self._axes: dict[str, list[Array]] = {}
        corners = np.zeros(1, dtype=np.intp)
        for name, grid in grids.items():
            scale = (len(grid) - 1) / float(grid[-1] - grid[0])
            numbers = grid[0], scale, 0, len(grid) - 1, len(grid)
            self._axes[name] = [np.array(number, dtype=float) for number in numbers]
            corners = np.add.outer(corners * len(grid), [0, 1]).ravel()
        self._corners = corners[:, None]

    def interpolate(
        self, tables: Mapping[str, Array], point: Mapping[str, Array]
    ) -> dict[str, Array]:
        first, shares = None, []
        for name, (low, scale, bottom, top, points) in self._axes.items():
            where = (point[name] - low) * scale
            where.clip(bottom, top, out=where)
            lower = np.floor(where + _ON_POINT)
            where -= lower
            where[where < _ON_POINT] = 0
            shares.append(where)
            first = lower if first is None else first * points + lower
        corners, found = self._corners + np.asarray(first, dtype=np.intp), {}
        for name, table in tables.items():
            # At the top of a grid the corner above has no weight, so any entry will do for it.
            values = table.take(corners, mode="clip").astype(float, copy=False)
            for share in shares:
                below, values = values[: len(values) // 2], values[len(values) // 2 :]
                values -= below
                values *= share
                values += below
            found[name] = values[0]
        return found


def year_row(year: object, years: int | None) -> int:
    """Return the row of a years x states table for a user's year, counted from 0."""
    row = count("year", year, 0)
    if years is not None and row >= years:
        raise ModelError(f"year is {row}, past the horizon; give 0 (the first) to {years - 1}")
    return row if years else 0
