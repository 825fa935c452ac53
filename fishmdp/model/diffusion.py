"""A fishery in continuous time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from fishmdp.mdp.grids import is_categorical, make_grid, open_mesh
from fishmdp.model.base import BaseModel, with_arguments
from fishmdp.model.formulas.formula import FormulaLike
from fishmdp.model.formulas.scope import table_of
from fishmdp.support.checks import number
from fishmdp.support.errors import ModelError, one_of, warn
from fishmdp.support.types import Array

_SAME_POINT = 1e-14  # of their size: grid points this close differ by rounding alone


class Diffusion(BaseModel):
    """A fishery in continuous time: ``d state = drift dt + volatility dB``.

    Each state has its own, independent Brownian driver. Arguments not listed are as for `Model`.

    Parameters
    ----------
    states, actions : dict of array_like
        An increasing grid for each; it may be uneven. A state's points that differ only by
        rounding are merged, with a warning.
    drift, volatility : dict of formula
        For each state. A state left out of `volatility` has no noise.
    reward : formula
        A rate, per year.
    discount_rate : float
        Continuously compounded, per year.
    absorbing : formula, optional
        A condition on the states; where it holds the value is 0 and there is no harvest, for good.
    scheme : {"central", "upwind"}
        Central differences are second-order accurate, and add diffusion only where they must to
        stay probabilities. Upwind ones are first-order accurate.
    """

    _SETTINGS = ("reward", "feasible", "discount_rate", "scheme")

    discount_rate: float
    scheme: str

    def __init__(
        self,
        states: Mapping[str, Any],
        actions: Mapping[str, Any],
        drift: Mapping[str, FormulaLike],
        volatility: Mapping[str, FormulaLike],
        reward: FormulaLike,
        discount_rate: float,
        *,
        parameters: Mapping[str, float] | None = None,
        define: Mapping[str, FormulaLike] | None = None,
        feasible: FormulaLike | None = None,
        absorbing: FormulaLike | None = None,
        scheme: str = "central",
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        start: Mapping[str, float] | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "",
        description: str = "",
    ) -> None:
        arguments = {key: value for key, value in locals().items() if key != "self"}
        self._describe(arguments)
        for state, grid in arguments["states"].items():
            if is_categorical(grid):
                raise ModelError(
                    f"states.{state} is a list of choices, but a Diffusion moves its states "
                    "continuously; give it a grid, or write a Model in discrete time"
                )
            arguments["states"][state] = _without_twins(f"states.{state}", grid)
        calm = dict.fromkeys(arguments["states"], 0)
        arguments["volatility"] = calm | table_of("volatility", volatility)
        arguments["discount_rate"] = number("discount_rate", discount_rate, 0, 1e100)
        self._freeze(
            drift=self._per_state("drift"),
            volatility=self._per_state("volatility"),
            absorbing=self._optional("absorbing", arguments["states"], "parameters and states"),
            discount_rate=arguments["discount_rate"],
            central=one_of("scheme", scheme, ["central", "upwind"]) == "central",
        )

    def _noises(self) -> dict[str, Self]:
        mesh = open_mesh({**self.states, **self.actions})
        volatility = self._arguments["volatility"]
        return {
            f"volatility of {name}": with_arguments(self, volatility={**volatility, name: 0})
            for name, formula in self._specification.volatility.items()
            if self._scope.value(formula, mesh).any()
        }


def _without_twins(field: str, grid: Array) -> Array:
    """Merge the points that differ by rounding, as those of two grids joined together may."""
    # A grid that passes through 0 has the rounding of its first point there.
    twins = np.diff(grid) <= _SAME_POINT * np.maximum(np.abs(grid[1:]), -grid[0])
    if not twins.any():
        return grid
    first = int(twins.argmax())
    warn(
        f"{field} has points that differ only by rounding, such as {grid[first]:.17g} and "
        f"{grid[first + 1]:.17g}; they are merged, which leaves {len(grid) - twins.sum()} of "
        f"{len(grid)} points"
    )
    return make_grid(field, grid[np.append(True, ~twins)], 2)
