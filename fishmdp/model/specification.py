"""What a model offers the builder and the analyses.

`Model` and `Diffusion` keep the user's arguments. Every other layer reads this checked form of
them, which `model.base.specification` hands out. A field that one kind of model lacks has a neutral
value there, so that few readers need to ask which kind they hold.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fishmdp.mdp.grids import Grids, Space, is_categorical, points_of
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
from fishmdp.model.noise.laws import Law
from fishmdp.support.types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Specification:
    """A model's grids, compiled formulas, laws, discount and horizon."""

    arguments: Mapping[str, Any]  # as the model's class takes them
    settings: tuple[str, ...]  # what `replace` takes beside parameters
    states: Grids
    actions: Grids
    scope: Scope
    reward: Formula
    feasible: Formula | None

    # In discrete time.
    next: Mapping[str, Formula] = field(default_factory=dict)
    shocks: Mapping[str, Law] = field(default_factory=dict)
    measurement: Mapping[str, Law] = field(default_factory=dict)  # errors that are not exactly 1
    implementation: Mapping[str, Law] = field(default_factory=dict)  # likewise
    post_decision: Grids = field(default_factory=dict)
    discount_factor: float = 1.0
    horizon: int | None = None
    terminal: Formula | None = None
    flat_prior: bool = False
    nearest: bool = False  # whether a next state goes to the nearest grid point

    # In continuous time.
    drift: Mapping[str, Formula] = field(default_factory=dict)
    volatility: Mapping[str, Formula] = field(default_factory=dict)
    absorbing: Formula | None = None
    discount_rate: float = 0.0
    central: bool = True  # central differences, else upwind

    @property
    def continuous(self) -> bool:
        """Whether time is continuous."""
        return bool(self.drift)

    @property
    def yearly_discount(self) -> float:
        """What a reward a year from now is worth today."""
        return math.exp(-self.discount_rate) if self.continuous else self.discount_factor

    @property
    def stock(self) -> str:
        """The state that is taken for the stock: the first that is no list of categories."""
        ranges = [name for name, grid in self.states.items() if not is_categorical(grid)]
        return (ranges or list(self.states))[0]

    @property
    def state_equations(self) -> list[Formula]:
        """The formulas that move the states, noise aside."""
        return [*self.next.values(), *self.drift.values()]

    @property
    def functions(self) -> list[Formula]:
        """The formulas that are Python functions. Sweeps' journals depend on their order."""
        formulas = [self.reward, self.feasible, self.terminal, self.absorbing]
        formulas += [*self.state_equations, *self.volatility.values(), *self.scope.define.values()]
        return [formula for formula in formulas if formula is not None and formula.is_function]

    @property
    def has_errors(self) -> bool:
        """Whether what is measured or chosen can differ from what is true or carried out."""
        return bool(self.measurement or self.implementation)

    @property
    def declares_measurement(self) -> bool:
        """Whether any state has a measurement error, even one that is 0 in this scenario."""
        return bool(self.arguments.get("measurement"))

    @property
    def idle_action(self) -> int:
        """The number of the action nearest to 0, which an absorbing state takes."""
        return int(np.argmin(sum(np.abs(values) for values in points_of(self.actions).values())))

    def space(self, measured: Collection[str] | None = None) -> Space:
        """Return the grids and units, with the states that are measurements."""
        seen = tuple(self.measurement if measured is None else measured)
        return Space(self.states, self.actions, self.arguments["units"], seen)

    def rule_values(self, rule: Mapping[str, Any], seen: Mapping[str, Array]) -> dict[str, Array]:
        """Return the actions of a written rule, whose formulas may use the model's names."""
        formulas = [
            self.scope.restrict(
                self.scope.formula(f"Rule: {name}", given), seen, "parameters and states"
            )
            for name, given in rule.items()
        ]
        return dict(zip(rule, self.scope.compute(formulas, seen), strict=True))
