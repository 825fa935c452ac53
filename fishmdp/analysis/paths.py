"""Random paths of the model itself, off the grid, a year at a time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from fishmdp.analysis.manager import Manager
from fishmdp.analysis.start import Start
from fishmdp.mdp.grids import describe
from fishmdp.mdp.policy import MEMORY
from fishmdp.model.conditions import absorbed, first_where, refuse
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.laws import Law
from fishmdp.model.shocks import draw, stream
from fishmdp.support.errors import ModelError
from fishmdp.support.interface import option
from fishmdp.support.types import Array

Values = dict[str, Array]

_LARGEST_MOVE = 0.005  # of a state's range, by drift in one step: policies change over such spans
_NOISE_MOVE = 20  # times as far by one standard deviation of noise, which has no side to favour
_MOST_SUBSTEPS = 10_000  # within one step


class Paths(ABC):
    """The paths' current state, and what they have earned so far."""

    def __init__(self, manager: Manager, start: Start, paths: int, seed: int, clip: bool) -> None:
        self.manager, self.spec, self.seed, self.clip = manager, manager.spec, seed, clip
        self._streams: dict[str, np.random.Generator] = {}
        self.state = start.draw(self.stream("the start"), paths)
        self.npv, self.years_done = np.zeros(paths), 0
        self.bounds = {
            name: (grid[0], grid[-1]) if clip else (0 if grid[0] >= 0 else -np.inf, np.inf)
            for name, grid in self.spec.states.items()
        }
        self.levels: Mapping[str, float] | None = None
        self.fell = np.zeros(paths, dtype=bool)

    @abstractmethod
    def advance(self, year: int, last: bool = False) -> Values:
        """Return the variables under this year's rule and, unless it is the `last`, move on."""

    def watch(self, levels: Mapping[str, float]) -> None:
        """From now on, mark in `fell` the paths that are ever absorbed or under a level."""
        self.levels = levels
        self._mark(self.state)

    def _mark(self, state: Values, rows: Array | slice = slice(None)) -> None:
        if self.levels is not None:
            self.fell[rows] |= absorbed(self.spec, state)
            for name, level in self.levels.items():
                self.fell[rows] |= state[name] < level

    def stream(self, name: str) -> np.random.Generator:
        """Return one noise's own random numbers."""
        if name not in self._streams:
            self._streams[name] = stream(self.seed, name)
        return self._streams[name]

    def _with_defined(self, values: Values) -> Values:
        known = {**self.spec.scope.parameters, **values}
        for name, formula in self.spec.scope.define.items():
            known[name] = formula(known)
        return known

    def _recorded(self, values: Values) -> Values:
        names = [*self.spec.states, *self.spec.actions, *self.spec.arguments["define"]]
        return {name: values[name] for name in names}

    def _finite(self, formula: Formula, values: Values, ended: Array | None = None) -> Array:
        """Compute a formula on the paths; it is 0 on those that have `ended`."""
        result = formula(values) if ended is None else np.where(ended, 0, formula(values))
        if math.isfinite(result.sum()) or np.isfinite(result).all():
            return result
        spec = self.spec
        point = {n: values[n] for n in [*spec.states, *spec.actions] if n in values}
        point = first_where(point, ~np.isfinite(result))
        if all(grid[0] <= point[name] <= grid[-1] for name, grid in spec.states.items()):
            refuse(spec, [formula], point)
        raise ModelError(
            f"{formula.field} gives NaN or infinity on a path at {describe(point)}; guard the "
            f"formula with where(...), or keep paths on the grid with {option('clip', True)}"
        )

    def _bounded(self, name: str, values: Array) -> Array:
        low, high = self.bounds[name]
        values = np.maximum(values, low)
        return np.minimum(values, high) if self.clip else values


class _YearlyPaths(Paths):
    memory: Values | None = None

    def advance(self, year: int, last: bool = False) -> Values:
        spec, state, paths = self.spec, self.state, len(self.npv)
        measured = self._with_errors("measurement", state, spec.measurement)
        if self.memory is None:
            self.memory = {MEMORY: np.zeros(paths, int)} if self.manager.rule.nodes > 1 else {}
        chosen = self.manager.decide(measured | self.memory, year)
        self.memory = {key: chosen.pop(key) for key in self.memory}
        carried = self._with_errors("implementation", chosen, spec.implementation)
        shocks = {name: draw(law, self.stream(name), paths) for name, law in spec.shocks.items()}
        values = self._with_defined(state | carried | shocks)
        reward = spec.reward(values) if last else self._finite(spec.reward, values)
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

    def _with_errors(self, kind: str, values: Values, laws: Mapping[str, Law]) -> Values:
        errors = {
            n: draw(law, self.stream(f"{kind}.{n}"), len(self.npv)) for n, law in laws.items()
        }
        return {name: value * errors.get(name, 1) for name, value in values.items()}


class _EulerPaths(Paths):
    """Euler-Maruyama steps, each split further on the paths that it would move too far.

    A split step keeps its Brownian increment, which a Brownian bridge shares out.
    """

    steps: int
    largest_move: float

    def advance(self, year: int, last: bool = False) -> Values:
        record: Values = {}
        noisy = [n for n, formula in self.spec.volatility.items() if formula.given != 0]
        paths, dt = len(self.npv), 1 / self.steps
        for step in range(1 if last else self.steps):
            values, rates = self._rates(self.state, year)
            record = record or {"reward": rates[0], **self._recorded(values)}
            if not last:
                noise = {n: self.stream(n).standard_normal(paths) * math.sqrt(dt) for n in noisy}
                self._step(year, self.years_done + step * dt, dt, rates, noise)
        self.years_done += not last
        return record

    def _rates(self, state: Values, year: int) -> tuple[Values, tuple[Array, Values, Values]]:
        """Return all variables, and the reward, drifts and volatilities."""
        spec = self.spec
        ended = absorbed(spec, state)
        values = self._with_defined(state | self.manager.decide(state, year, ended))
        mask = ended if ended.any() else None
        drift, volatility = (
            {name: self._finite(formula, values, mask) for name, formula in formulas.items()}
            for formulas in (spec.drift, spec.volatility)
        )
        return values, (self._finite(spec.reward, values, mask), drift, volatility)

    def _step(
        self, year: int, time: float, dt: float, rates: tuple[Array, Values, Values], noise: Values
    ) -> None:
        reward, drift, volatility = rates
        if self._are_slow(dt, drift, volatility):
            self.npv += self._discounted(time, dt) * reward
            self.state = self._moved(self.state, dt, drift, volatility, noise)
            self._mark_dips(self.state, dt, volatility)
            return
        rows, left = np.arange(len(self.npv)), np.full(len(self.npv), dt)
        state, self.state = self.state, {name: v.copy() for name, v in self.state.items()}
        for _ in range(_MOST_SUBSTEPS):
            span = np.minimum(left, self._longest_step(state, drift, volatility))
            spread = np.sqrt(span * (1 - span / left))
            taken = {
                name: rest * (span / left)
                + spread * self.stream(f"{name} bridge").standard_normal(len(rows))
                for name, rest in noise.items()
            }
            self.npv[rows] += self._discounted(time + dt - left, span) * reward
            state = self._moved(state, span, drift, volatility, taken)
            for name, values in state.items():
                self.state[name][rows] = values
            self._mark_dips(state, span, volatility, rows)
            if not (going := span < left).any():
                return
            rows, left = rows[going], (left - span)[going]
            state = {name: values[going] for name, values in state.items()}
            noise = {name: (rest - taken[name])[going] for name, rest in noise.items()}
            _, (reward, drift, volatility) = self._rates(state, year)
        raise ModelError(
            f"at {describe(first_where(state, np.array(True)))} the states change too fast to "
            "simulate; cap the drift and the actions at rates that a fishery can have"
        )

    def _mark_dips(
        self,
        state: Values,
        span: Array | float,
        volatility: Values,
        rows: Array | slice = slice(None),
    ) -> None:
        """Allow for the dips between steps, by the usual continuity correction."""
        if self.levels is not None:
            dips = {n: 0.5826 * np.abs(volatility[n]) * np.sqrt(span) for n in state}
            self._mark({name: values - dips[name] for name, values in state.items()}, rows)

    def _are_slow(self, dt: float, drift: Values, volatility: Values) -> bool:
        """Return whether the whole step is short enough everywhere, at little cost."""
        return all(
            np.abs(drift[name]).max() * dt <= (move := self.largest_move * (grid[-1] - grid[0]))
            and np.abs(volatility[name]).max() * math.sqrt(dt) <= _NOISE_MOVE * move
            for name, grid in self.spec.states.items()
        ) or bool((self._longest_step(self.state, drift, volatility) >= dt).all())

    def _longest_step(self, state: Values, drift: Values, volatility: Values) -> Array:
        speed = np.full(len(next(iter(state.values()))), 1e-300)
        for name, grid in self.spec.states.items():
            values, (low, high) = state[name], self.bounds[name]
            move = self.largest_move * np.maximum(grid[-1] - grid[0], np.abs(values - grid[0]))
            held = np.where(drift[name] < 0, values <= low, values >= high)
            speed = np.maximum(speed, np.abs(drift[name]) / move * ~held)
            speed = np.maximum(speed, (volatility[name] / (_NOISE_MOVE * move)) ** 2)
        return 1 / speed

    def _moved(
        self, state: Values, span: Array | float, drift: Values, volatility: Values, noise: Values
    ) -> Values:
        moved = {name: values + drift[name] * span for name, values in state.items()}
        for name, increment in noise.items():
            moved[name] += volatility[name] * increment
        return {name: self._bounded(name, values) for name, values in moved.items()}

    def _discounted(self, time: Array | float, span: Array | float) -> Array | float:
        """Return the integral of the discount factor over a step."""
        rate = self.spec.discount_rate
        return -np.exp(-rate * time) * np.expm1(-rate * span) / rate if rate else span


def paths_of(
    manager: Manager,
    start: Start,
    paths: int,
    seed: int,
    clip: bool,
    steps_per_year: int,
    largest_move: float = _LARGEST_MOVE,
) -> Paths:
    """Return paths at their start; the last two arguments are for continuous time."""
    if not manager.spec.continuous:
        return _YearlyPaths(manager, start, paths, seed, clip)
    if manager.rule.nodes > 1:
        raise ModelError("a policy with memory decides once a year; follow it in a Model")
    euler = _EulerPaths(manager, start, paths, seed, clip)
    euler.steps, euler.largest_move = steps_per_year, largest_move
    return euler
