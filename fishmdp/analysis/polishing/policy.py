"""What `polish` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fishmdp.analysis.manager import actions_at
from fishmdp.analysis.polishing.greedy import Greedy, Year, by_name
from fishmdp.mdp.grids import describe, interpolate, points_of
from fishmdp.mdp.policy import DecisionRule, Policy, answer_at, year_row
from fishmdp.model.base import BaseModel
from fishmdp.model.conditions import first_where
from fishmdp.support.errors import ModelError
from fishmdp.support.plottable import Plottable
from fishmdp.support.types import Array

if TYPE_CHECKING:
    import pandas as pd


class PolishedPolicy(Policy, Plottable):
    """A policy with continuous actions, and its value; made by `polish`.

    Unlike a `Solution`, it has no proven bound on its error, and no file: it searches for each
    action when asked. Save the solution and polish that again, or keep the table of `to_frame`.

    Attributes
    ----------
    value : numpy.ndarray
        One number per state of the grid; the first year's with a horizon.
    residual : float
        The largest Bellman residual found, in the units of one year's reward: at the grid's points
        and, for a `Model`, at a sample of the states that follow them.
    model : Model or Diffusion
    """

    def __init__(
        self, model: BaseModel, rule: DecisionRule, solved: Sequence[Year], residual: float
    ) -> None:
        self.model, self._rule, self._solved = model, rule, solved
        self.value, self.residual = solved[0].value, residual

    def __repr__(self) -> str:
        horizon = f", {self._rule.years} years" if self._rule.years else ""
        return (
            f"<PolishedPolicy: {len(self.value)} states{horizon}, Bellman residual "
            f"{self.residual:.2g}, no proven error bound>"
        )

    def value_at(self, /, *, year: int = 0, **state: ArrayLike) -> Any:
        """Return the value at any state inside the grid.

        Parameters
        ----------
        year : int, default 0
            With a horizon, the year; the first is 0.
        **state : float or array_like
            A value for each state.

        Returns
        -------
        float or numpy.ndarray
        """
        row = year_row(year, self._rule.years)
        return answer_at(
            lambda flat: {"value": self._value(flat, row)}, self.model.states, state, "value_at"
        )["value"]

    def action_at(self, /, *, year: int = 0, **state: ArrayLike) -> dict[str, Any]:
        """Return the policy at any state inside the grid; takes the arguments of `value_at`.

        Returns
        -------
        dict
            A float or an array for each action.
        """
        return actions_at(self.model, self, year, state)

    def to_frame(self, year: int = 0) -> pd.DataFrame:
        """Return a table with a row per state of the grid: the states, the actions and the value.

        Parameters
        ----------
        year : int, default 0
            With a horizon, the year; the first is 0.

        Returns
        -------
        pandas.DataFrame
        """
        import pandas as pd

        solved = self._solved[year_row(year, self._rule.years)]
        actions = by_name(self.model.actions, solved.actions)
        return pd.DataFrame(points_of(self.model.states) | actions | {"value": solved.value})

    def _value(self, states: Mapping[str, Array], row: int) -> Array:
        """Return the value at flat arrays of states."""
        if not isinstance(self._rule, Greedy):
            return interpolate(self.model.states, self.value, states)
        value, _ = self._rule.best(states, row)
        if (stuck := np.isinf(value)).any():
            raise ModelError(
                "value_at: no allowed action with a finite value was found at "
                f"{describe(first_where(states, stuck))}; allow one there, such as no harvest"
            )
        return value
