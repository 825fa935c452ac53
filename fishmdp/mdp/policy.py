"""Harvest policies: whatever gives actions for the states a manager sees."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from fishmdp.mdp.grids import Grids, interpolate, is_choice
from fishmdp.support.checks import count
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array


class Policy(ABC):
    """What `simulate`, `evaluate` and the other analyses follow."""

    @property
    def _years(self) -> int | None:
        """How many years the policy covers, or None if it is the same in every year."""
        return None

    @abstractmethod
    def _decide(self, seen: Mapping[str, Array], year: int, model: Any) -> dict[str, Array]:
        """Return the actions for these states of `model`, on a grid or off it."""


class ActionTable(Policy):
    """Actions given at grid points, years x states, and interpolated between them.

    An action that is a list of choices is that of the nearest point instead.
    """

    def __init__(self, states: Grids, actions: Mapping[str, Array], years: int | None) -> None:
        self.states, self.actions, self.years = states, actions, years

    @property
    def _years(self) -> int | None:
        return self.years

    def _decide(self, seen: Mapping[str, Array], year: int, model: Any) -> dict[str, Array]:
        if missing := [name for name in self.states if name not in seen]:
            raise ModelError(
                f"the policy depends on {missing[0]}, which is not a state of this model; use a "
                f"policy on {', '.join(seen)}"
            )
        row = year if self.years else 0
        choices = [name for name, grid in model.actions.items() if is_choice(grid)]
        return {
            name: interpolate(self.states, table[row], seen, name in choices)
            for name, table in self.actions.items()
        }


def year_row(year: Any, years: int | None) -> int:
    """Return the row of a years x states table for a user's year, counted from 0."""
    year = count("year", year, 0)
    if years is not None and year >= years:
        raise ModelError(f"year is {year}, past the horizon; give 0 (the first) to {years - 1}")
    return year if years else 0
