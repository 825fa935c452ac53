"""What a solver returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fishmdp.mdp.grids import Space, look_up, points_of
from fishmdp.mdp.policy import ActionTable, DecisionRule, Policy, answer_at, year_row
from fishmdp.support.io.archive import write_archive
from fishmdp.support.plottable import Plottable
from fishmdp.support.types import Array, PathLike

if TYPE_CHECKING:
    import pandas as pd

SOLUTION_FORMAT = 2  # adds the categories; a solution with none is still written as 1


@dataclass(frozen=True, eq=False)
class Details:
    """What a solution carries beside its public attributes."""

    space: Space
    values: Array  # years x states; one row without a horizon
    policy: Array  # action indices: years x states with a horizon, else one for each state
    edge_warnings: Sequence[str]  # for the caller to give
    record: dict[str, Any] | None  # a loaded file's description of its model

    @property
    def years(self) -> int | None:
        """The horizon."""
        return len(self.policy) if self.policy.ndim == 2 else None

    @cached_property
    def table(self) -> ActionTable:
        """The values of the actions."""
        actions = points_of(self.space.actions, np.atleast_2d(self.policy))
        return ActionTable(self.space.states, actions, self.years)


class Solution(Policy, Plottable):
    """The optimal policy of an MDP and its value; made by `solve` and `load_solution`.

    Under measurement error the states are measurements, and the value is the solver's, which is
    not what the policy earns: `evaluate` gives that.

    Attributes
    ----------
    value : numpy.ndarray
        One number per state: the first year's with a horizon, the bias under the average criterion.
    policy : numpy.ndarray
        One action index per state; years x states with a horizon, first year first.
    error_bound : float
        No entry of `value` (of `gain`, under the average criterion) is further than this from the
        exact optimum of the discrete MDP.
    iterations : int
    gain : float, numpy.ndarray or None
        The long-run reward per year under the average criterion; one per state if they differ.
    edge_probability : numpy.ndarray
        For each state, the probability under the (first year's) policy that the next state lay
        beyond a grid and was moved to its edge.
    model : Model, Diffusion or None
        The model that was solved.
    """

    def __init__(
        self,
        space: Space,
        values: Array,
        policy: Array,
        error_bound: float,
        iterations: int,
        gain: Array | float | None = None,
        *,
        model: Any = None,
        edge_probability: Array | None = None,
        edge_warnings: Sequence[str] = (),
        record: dict[str, Any] | None = None,
    ) -> None:
        self._details = Details(space, np.atleast_2d(values), policy, edge_warnings, record)
        self.value = self._details.values[0]
        self.policy = policy
        self.error_bound = float(error_bound)
        self.iterations = iterations
        self.gain = gain
        self.model = model
        if edge_probability is None:
            edge_probability = np.zeros(len(self.value))
        self.edge_probability = edge_probability

    def __repr__(self) -> str:
        horizon = f", {self._details.years} years" if self._details.years else ""
        states = "measured states" if self._details.space.measured else "states"
        return (
            f"<Solution: {len(self.value)} {states}{horizon}, error bound {self.error_bound:.2g}>"
        )

    def value_at(self, /, *, year: Any = 0, **state: ArrayLike) -> Any:
        """Interpolate the value.

        Parameters
        ----------
        year : int, default 0
            With a horizon, the year; the first is 0.
        **state : float or array_like
            A value for each state, inside its grid.

        Returns
        -------
        float or numpy.ndarray
        """
        values = self._details.values[year_row(year, self._details.years)]
        value = look_up(self._details.space.states, values, state, "value_at")
        return value if self.model is None else self.model._value_where_ended(value, state)  # noqa: SLF001

    def action_at(self, /, *, year: Any = 0, **state: ArrayLike) -> dict[str, Any]:
        """Interpolate the policy; takes the arguments of `value_at`.

        These are the actions that `simulate` takes: a choice, such as open or closed, is that of
        the nearest state, and all are kept feasible in `model`.

        Returns
        -------
        dict
            A float or an array for each action.
        """
        from fishmdp.analysis.manager import actions_at

        if self.model is not None:
            return actions_at(self.model, self, year, state)
        space, table = self._details.space, self._details.table
        row = year_row(year, table.years)
        return answer_at(
            lambda seen: table.decide(seen, row, space), space.states, state, "action_at"
        )

    def to_frame(self, year: int = 0) -> pd.DataFrame:
        """Return a table with a row per state: the states, the actions and the solver's value.

        Parameters
        ----------
        year : int, default 0
            With a horizon, the year; the first is 0.

        Returns
        -------
        pandas.DataFrame
        """
        import pandas as pd

        row = year_row(year, self._details.years)
        actions = {name: table[row] for name, table in self._details.table.actions.items()}
        return pd.DataFrame(
            points_of(self._details.space.states) | actions | {"value": self._details.values[row]}
        )

    def save(self, path: PathLike) -> None:
        """Write the solution, with the model that made it, for `load_solution`.

        Parameters
        ----------
        path : str or path
            The file to write, under exactly this name.
        """
        space = self._details.space
        header = {
            "states": list(space.states),
            "actions": list(space.actions),
            "units": dict(space.units),
            "measured": space.measured,
            "step": space.step,
            "iterations": self.iterations,
            "model": self._details.record if self.model is None else self.model._to_record(),  # noqa: SLF001
        }
        arrays = {
            "values": self._details.values,
            "policy": self.policy,
            "error_bound": self.error_bound,
            "edge_probability": self.edge_probability,
            **{f"state_{i}": grid for i, grid in enumerate(space.states.values())},
            **{f"action_{i}": grid for i, grid in enumerate(space.actions.values())},
            **({} if self.gain is None else {"gain": self.gain}),
        }
        if space.categories:
            header["categories"] = space.categories
        write_archive(path, "solution", SOLUTION_FORMAT if space.categories else 1, header, arrays)

    @property
    def _rule(self) -> DecisionRule:  # type: ignore[override]
        return self._details.table


def details_of(solution: Solution) -> Details:
    """Return a solution's grids, its values in every year, and its warnings."""
    return solution._details  # noqa: SLF001  (the one way in)
