"""Random paths of a diffusion: Euler-Maruyama steps, split where they would move too far.

A step that is split keeps its Brownian increment, which a Brownian bridge shares out. So policies
and scenarios still meet the same luck. Two things correct a step at a boundary: `absorption.py`
finds the paths that meet a barrier within it, and `_above_floor` keeps a state whose noise dies
away at its floor from crossing that floor.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from fishmdp.analysis.absorption import Absorption
from fishmdp.analysis.manager import Manager
from fishmdp.analysis.paths import Paths, Values
from fishmdp.analysis.start import Start
from fishmdp.mdp.grids import describe, open_mesh
from fishmdp.model.conditions import absorbed, first_where
from fishmdp.model.formulas.repeated_evaluation import for_repeated_use
from fishmdp.support.errors import ModelError
from fishmdp.support.threads import in_background
from fishmdp.support.types import Array

_LARGEST_MOVE = 0.01  # of a state's range, by drift in one step: policies change over such spans
_NOISE_MOVE = 10  # times as far by one standard deviation of noise, which favours neither side
_MOST_SUBSTEPS = 10_000  # within one step
_DRAWS = 100_000  # of each noise at a time: fewer keep the threads waiting on each other
_DIP = 0.5826  # standard deviations by which looking only at the steps misses a level
_CLEAR = 4  # standard deviations above its floor, from which a normal step almost never crosses it
_WIDE = 1.5  # variance over squared mean, from which a step near the floor may land on it


class _Rates(NamedTuple):
    reward: Array
    drift: Values
    volatility: Values
    fastest: float  # steps a year that would do for every path; not finite if a rate is not


def _largest(values: Array) -> float:
    """Return the largest size, or NaN if there is one; on short arrays `argmax` beats `max`."""
    sizes = np.abs(values)
    return sizes.item(sizes.argmax())


def _above_floor(mean: Array, sd: Array, scores: Array) -> Array:
    """Turn normal scores into draws with this mean and sd that are never negative.

    Cutting a normal step off at the floor would add to its mean. This is Andersen's
    quadratic-exponential step: the square of a normal, or if it is wide, 0 or an exponential.
    """
    ratio = (sd / mean) ** 2
    inverse = 2 / np.minimum(ratio, _WIDE)
    shift = inverse - 1 + np.sqrt(inverse * (inverse - 1))
    squared = (np.sqrt(shift) + scores) ** 2 / (1 + shift)
    positive = 2 / (1 + ratio)  # the probability of the exponential
    tail = np.log(positive) - log_ndtr(-scores)
    return mean * np.where(ratio <= _WIDE, squared, np.where(tail > 0, tail / positive, 0))


def _increments(
    streams: Mapping[str, np.random.Generator], paths: int, dt: float
) -> Iterator[Values]:
    """Yield each step's Brownian increments; another thread draws those of the steps to come."""
    steps = max(_DRAWS // paths, 1)

    def draw() -> Values:
        return {n: math.sqrt(dt) * s.standard_normal((steps, paths)) for n, s in streams.items()}

    coming: Callable[[], Values] = draw
    while True:
        drawn, coming = coming(), in_background(draw)
        for step in range(steps):
            yield {name: values[step] for name, values in drawn.items()}


class DiffusionPaths(Paths):
    """Paths in continuous time, with at least `steps` steps a year."""

    def __init__(
        self,
        manager: Manager,
        start: Start,
        paths: int,
        seed: int | None,
        clip: bool,
        steps: int,
        largest_move: float = _LARGEST_MOVE,
    ) -> None:
        super().__init__(manager, start, paths, seed, clip)
        spec, self.steps, self.largest_move = self.spec, steps, largest_move
        self._moves = {n: largest_move * float(np.ptp(grid)) for n, grid in spec.states.items()}
        self._parameters = {n: np.array(value) for n, value in spec.scope.parameters.items()}
        noisy = [name for name, formula in spec.volatility.items() if formula.given != 0]
        self._increments = _increments({n: self.stream(n) for n in noisy}, paths, 1 / steps)
        self._reward = for_repeated_use(spec.reward)
        self._define, self._drift, self._volatility = (
            {name: for_repeated_use(formula) for name, formula in formulas.items()}
            for formulas in (
                spec.scope.define,
                spec.drift,
                {name: spec.volatility[name] for name in noisy},
            )
        )
        self.ended |= absorbed(spec, self.state)
        self._absorption = Absorption(spec, self.stream("the barrier")) if spec.absorbing else None
        self._calm_floors = [name for name in noisy if self._is_calm_at_floor(name)]

    def advance(self, year: int, last: bool = False) -> Values:
        dt = 1 / self.steps
        with np.errstate(all="ignore"):
            values, rates = self._rates(self.state, year)
            record = {"reward": rates.reward, **self._recorded(values)}
            for step in range(0 if last else self.steps):
                rates = self._rates(self.state, year)[1] if step else rates
                noise = next(self._increments)
                time = self.years_done + step * dt
                if rates.fastest <= self.steps:
                    self.npv += self._discounted(time, dt) * rates.reward
                    self.state = self._moved(self.state, dt, rates, noise)
                else:
                    self._split_step(year, time, dt, rates, noise)
        self.years_done += not last
        return record

    def _is_calm_at_floor(self, name: str) -> bool:
        """Return whether a state has a floor, and no noise there."""
        spec, floor = self.spec, self.bounds[name][0]
        mesh = open_mesh({**spec.states, **spec.actions, name: np.array([floor])})
        return (
            floor > -np.inf
            and not (np.abs(spec.scope.value(spec.volatility[name], mesh)) > 0).any()
        )

    def _rates(
        self, state: Values, year: int, rows: Array | slice = slice(None)
    ) -> tuple[Values, _Rates]:
        """Return all variables, and the rates at which the states and the value change."""
        values, ended = self._parameters | state, self.ended[rows]
        values |= self.manager.decide(state, year, ended)
        for name, compute in self._define.items():
            values[name] = compute(values)
        reward = self._reward(values)
        drift = {name: compute(values) for name, compute in self._drift.items()}
        volatility = {name: compute(values) for name, compute in self._volatility.items()}
        if np.count_nonzero(ended):
            reward = np.where(ended, 0, reward)
            drift, volatility = (
                {name: np.where(ended, 0, rate) for name, rate in rates.items()}
                for rates in (drift, volatility)
            )
        speeds = [_largest(rate) / self._moves[name] for name, rate in drift.items()]
        speeds += [
            np.float64(_largest(v) / _NOISE_MOVE / self._moves[n]) ** 2
            for n, v in volatility.items()
        ]
        if not math.isfinite(sum(speeds) + _largest(reward)):
            spec = self.spec
            for formula in [spec.reward, *spec.drift.values(), *spec.volatility.values()]:
                self._finite(formula, values, ended)
        return values, _Rates(reward, drift, volatility, max(speeds))

    def _split_step(self, year: int, time: float, dt: float, rates: _Rates, noise: Values) -> None:
        """Take one step in as many parts as each path needs."""
        rows, left = np.arange(len(self.npv)), np.full(len(self.npv), dt)
        state, self.state = self.state, {name: v.copy() for name, v in self.state.items()}
        for _ in range(_MOST_SUBSTEPS):
            span = np.minimum(left, self._longest_step(state, rates))
            going = np.flatnonzero(span < left)
            taken = self._bridged(noise, going, span[going], left[going]) if len(going) else noise
            self.npv[rows] += self._discounted(time + dt - left, span) * rates.reward
            state = self._moved(state, span, rates, taken, rows)
            for name, values in state.items():
                self.state[name][rows] = values
            if not len(going):
                return
            rows, left = rows[going], left[going] - span[going]
            state = {name: values[going] for name, values in state.items()}
            noise = {name: rest[going] - taken[name][going] for name, rest in noise.items()}
            rates = self._rates(state, year, rows)[1]
        raise ModelError(
            f"at {describe(first_where(state, np.array(True)))} the states change too fast to "
            "simulate; cap the drift and the actions at rates that a fishery can have"
        )

    def _bridged(self, noise: Values, cut: Array, span: Array, left: Array) -> Values:
        """Return the increments, but for the paths `cut` their part in `span` of the time left."""
        share, taken = span / left, {name: rest.copy() for name, rest in noise.items()}
        spread = np.sqrt(span * (1 - share))
        for name, rest in taken.items():
            scores = self.stream(f"{name} bridge").standard_normal(len(cut))
            rest[cut] = rest[cut] * share + spread * scores
        return taken

    def _longest_step(self, state: Values, rates: _Rates) -> Array:
        """Return each path's limit; it may move further when it is far beyond the grid."""
        speed = np.array(1e-300)
        for name, grid in self.spec.states.items():
            values, drift, (low, high) = state[name], rates.drift[name], self.bounds[name]
            move = self._moves[name]
            if not self.clip:
                move = np.maximum(move, self.largest_move * np.abs(values - grid[0]))
            free = np.where(drift < 0, values > low, values < high)
            speed = np.maximum(speed, np.abs(drift) / move * free)
            if name in rates.volatility:
                speed = np.maximum(speed, (rates.volatility[name] / (_NOISE_MOVE * move)) ** 2)
        return 1 / speed

    def _moved(
        self,
        state: Values,
        span: Array | float,
        rates: _Rates,
        noise: Values,
        rows: Array | slice = slice(None),
    ) -> Values:
        moved = {name: values + rates.drift[name] * span for name, values in state.items()}
        root = np.sqrt(span)
        spreads = {name: np.abs(values) * root for name, values in rates.volatility.items()}
        for name, increment in noise.items():
            mean, shock = moved[name], rates.volatility[name] * increment
            moved[name] = mean + shock
            if name in self._calm_floors:
                floor, spread = self.bounds[name][0], spreads[name]
                if np.count_nonzero(near := mean - _CLEAR * spread < floor):
                    near &= mean > floor
                    sd = np.broadcast_to(spread, near.shape)[near]
                    moved[name][near] = floor + _above_floor(
                        mean[near] - floor, sd, shock[near] / sd
                    )
                    spreads[name] = np.where(near, 0, spread)  # nor does it dip on the way
        if self._absorption is not None:
            self.ended[rows] = self._absorption.stop(state, moved, spreads, self.ended[rows])
        moved = {name: self._bounded(name, values) for name, values in moved.items()}
        if self.levels is not None:
            self._mark({n: values - _DIP * spreads.get(n, 0) for n, values in moved.items()}, rows)
        return moved

    def _discounted(self, time: Array | float, span: Array | float) -> Array | float:
        """Return the integral of the discount factor over a step."""
        rate = self.spec.discount_rate
        return -np.exp(-rate * time) * np.expm1(-rate * span) / rate if rate else span
