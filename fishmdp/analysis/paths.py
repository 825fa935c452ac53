"""Random paths of the model itself, off the grid, a year at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from fishmdp.analysis.manager import Manager
from fishmdp.analysis.start import Start
from fishmdp.mdp.grids import describe
from fishmdp.mdp.policy import MEMORY
from fishmdp.model.conditions import first_where, refuse, refuse_failed_check
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.ties import TIE, value_with_ties
from fishmdp.model.noise.laws import TAIL, Law
from fishmdp.model.shocks import draw, stream
from fishmdp.support.errors import ModelError
from fishmdp.support.option_wording import option
from fishmdp.support.types import Array

Values = dict[str, Array]

CHECK = None  # as a seed: the streams of the package's own checks, which no user's seed gives


class Paths(ABC):
    """The paths' current state, and what they have earned so far."""

    def __init__(
        self, manager: Manager, start: Start, paths: int, seed: int | None, clip: bool
    ) -> None:
        self.manager, self.spec, self.seed, self.clip = manager, manager.spec, seed, clip
        self._streams: dict[str, np.random.Generator] = {}
        self.state = start.draw(self.stream("the start"), paths)
        self.npv, self.years_done = np.zeros(paths), 0
        self.bounds = {
            name: (grid[0], grid[-1]) if clip else (0 if grid[0] >= 0 else -np.inf, np.inf)
            for name, grid in self.spec.states.items()
        }
        self.levels: Mapping[str, float] | None = None
        self.fell, self.ended = np.zeros(paths, dtype=bool), np.zeros(paths, dtype=bool)

    @abstractmethod
    def advance(self, year: int, last: bool = False) -> Values:
        """Return the variables under this year's rule and, unless it is the `last`, move on."""

    def watch(self, levels: Mapping[str, float]) -> None:
        """From now on, mark in `fell` the paths that are ever absorbed or under a level."""
        self.levels = levels
        with np.errstate(all="ignore"):
            self._mark(self.state)

    def under(self, levels: Mapping[str, float], state: Values | None = None) -> Array:
        """Return the paths that are under any of the levels by more than rounding."""
        state, under = state or self.state, np.array(False)
        for name, level in levels.items():
            grid = self.spec.states[name]
            under = under | (state[name] < level - TIE * min(grid[-1] - grid[0], 100 * abs(level)))
        return under

    def _mark(self, state: Values, rows: Array | slice = slice(None)) -> None:
        if self.levels is not None:
            self.fell[rows] |= self.ended[rows] | self.under(self.levels, state)

    def stream(self, name: str) -> np.random.Generator:
        """Return one noise's own random numbers."""
        if name not in self._streams:
            # No name of a noise holds a colon, so a check cannot share a build's draws.
            own = stream(0, f"check: {name}") if self.seed is CHECK else stream(self.seed, name)
            self._streams[name] = own
        return self._streams[name]

    def _with_defined(self, values: Values) -> Values:
        known: dict[str, Any] = {**self.spec.scope.parameters, **values}
        for name, formula in self.spec.scope.define.items():
            known[name] = value_with_ties(self.spec.scope, formula, known)
        return known

    def _recorded(self, values: Values) -> Values:
        names = [*self.spec.states, *self.spec.actions, *self.spec.arguments["define"]]
        return {name: values[name] for name in names}

    def _finite(self, formula: Formula, values: Values, ended: Array | None = None) -> Array:
        """Compute a formula on the paths; it is 0 on those that have `ended`."""
        result = value_with_ties(self.spec.scope, formula, values)
        if ended is not None:
            result = np.where(ended, 0, result)
        if np.isfinite(result).all():
            return result
        spec = self.spec
        point = {n: values[n] for n in [*spec.states, *spec.actions] if n in values}
        point = first_where(point, ~np.isfinite(result))
        if all(grid[0] <= point[name] <= grid[-1] for name, grid in spec.states.items()):
            refuse(spec, [formula], point)
        where = f"on a path at {describe(point)}"
        varying = {n: v for n, v in values.items() if n not in spec.scope.parameters}
        refuse_failed_check(spec, [formula], first_where(varying, ~np.isfinite(result)), where)
        raise ModelError(
            f"{formula.field} gives NaN or infinity {where}; guard the "
            f"formula with where(...), or keep paths on the grid with {option('clip', True)}"
        )

    def _bounded(self, name: str, values: Array) -> Array:
        low, high = self.bounds[name]
        return values.clip(low, high) if self.clip else np.maximum(values, low)


class YearlyPaths(Paths):
    """Paths in discrete time."""

    memory: Values | None = None

    def advance(self, year: int, last: bool = False) -> Values:
        spec, state, paths = self.spec, self.state, len(self.npv)
        measured = self._with_errors("measurement", state, spec.measurement)
        if self.memory is None:
            self.memory = {MEMORY: np.zeros(paths, int)} if self.manager.rule.nodes > 1 else {}
        chosen = self.manager.decide(measured | self.memory, year)
        self.memory = {key: chosen.pop(key) for key in self.memory}
        carried = self._with_errors("implementation", chosen, spec.implementation)
        shocks = {name: self._draw(law, name) for name, law in spec.shocks.items()}
        values = self._with_defined(state | carried | shocks)
        reward = (
            value_with_ties(spec.scope, spec.reward, values)
            if last
            else self._finite(spec.reward, values)
        )
        weight = spec.discount_factor**self.years_done
        if not last:
            self.npv += weight * reward
            self.state = {
                name: self._bounded(name, self._finite(formula, values) + np.zeros(paths))
                for name, formula in spec.next.items()
            }
            self.years_done += 1
            self._mark(self.state)
        elif year == (spec.horizon or self.manager.rule.years) and spec.terminal is not None:
            self.npv += weight * self._finite(spec.terminal, values)
        return {
            **{f"measured_{name}": measured[name] for name in spec.arguments["measurement"]},
            **{f"chosen_{name}": chosen[name] for name in spec.arguments["implementation"]},
            "reward": reward,
            **self._recorded(values),
        }

    def _draw(self, law: Law, name: str) -> Array:
        paths, generator = len(self.npv), self.stream(name)
        if self.seed is not CHECK:
            return draw(law, generator, paths)
        shares = generator.uniform(TAIL, 1 - TAIL, (paths + 1) // 2)
        return law.quick_quantile(np.concatenate([shares, 1 - shares])[:paths])

    def _with_errors(self, kind: str, values: Values, laws: Mapping[str, Law]) -> Values:
        errors = {n: self._draw(law, f"{kind}.{n}") for n, law in laws.items()}
        return {name: value * errors.get(name, 1) for name, value in values.items()}
