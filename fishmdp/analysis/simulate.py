"""Paths of the continuous model, off the grid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fishmdp.analysis.manager import Manager
from fishmdp.analysis.start import start_of
from fishmdp.mdp.grids import describe
from fishmdp.mdp.policy import Policy
from fishmdp.model.base import specification
from fishmdp.model.conditions import absorbed, first_where
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.shocks import draw, stream
from fishmdp.support.checks import count
from fishmdp.support.errors import ModelError, suggest
from fishmdp.support.limits import require_memory
from fishmdp.support.plottable import Plottable
from fishmdp.support.progress import progress
from fishmdp.support.types import Array

Values = dict[str, Array]


class Simulation(Mapping[str, Array], Plottable):
    """Simulated paths; made by `simulate`.

    ``result[name]`` is paths x (years + 1), for each state (the true one), action (as carried
    out), defined variable and ``"reward"``; where they have error, also for ``"measured_<state>"``
    and ``"chosen_<action>"``. The last column is the final state and what the policy would do in
    it, which `npv` does not count.

    Attributes
    ----------
    npv : numpy.ndarray
        Each path's discounted reward, with the scrap value if it reaches the horizon.
    model : Model or Diffusion
    """

    def __init__(self, model: Model | Diffusion, series: Values, npv: Array) -> None:
        self.model, self._series, self.npv = model, series, npv

    def __getitem__(self, name: str) -> Array:
        if name not in self._series:
            raise KeyError(f"{name!r} was not simulated; {suggest(name, self._series)}")
        return self._series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)

    def __repr__(self) -> str:
        paths, columns = self["reward"].shape
        return f"<Simulation: {paths} paths, {columns - 1} years, mean NPV {self.npv.mean():.6g}>"

    def to_frame(self) -> Any:
        """Return a table with a row per path and year.

        Returns
        -------
        pandas.DataFrame
        """
        import pandas as pd

        index: Any = np.indices(self["reward"].shape)
        columns = {"path": index[0], "year": index[1], **self._series}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def simulate(
    model: Model | Diffusion,
    policy: Policy,
    start: Mapping[str, float] | None = None,
    years: int | None = None,
    paths: int = 1000,
    seed: int = 0,
    *,
    clip: bool = False,
    steps_per_year: int = 100,
) -> Simulation:
    """Follow a policy along random paths of the model itself, not of its grid.

    Each noise has its own stream of random numbers, so with one seed all scenarios and policies
    meet the same luck. States may leave their grids, but one whose grid is not negative stays so.

    Parameters
    ----------
    model : Model or Diffusion
    policy : Solution, Rule or RefinedRule
        It may come from another model. Past its grid a solution keeps the action of the edge.
    start : dict of float, optional
        The true state in the first year. By default, the model's ``start``.
    years : int, optional
        By default the model's horizon, else 50.
    paths, seed : int
    clip : bool
        Hold the states within their grids' bounds, as the solver does.
    steps_per_year : int
        For a `Diffusion`: Euler-Maruyama steps between the yearly records.

    Returns
    -------
    Simulation
    """
    spec = specification(model)
    manager, horizon = Manager(spec, policy), spec.horizon
    years = (horizon or manager.rule.years or 50) if years is None else count("years", years)
    if horizon is not None and years > horizon:
        raise ModelError(
            f"years is {years}, past the model's horizon of {horizon}; simulate fewer, or use "
            "model.replace(horizon=None) or --set horizon=none"
        )
    manager.require_years(years)
    paths, seed = count("paths", paths), count("seed", seed, 0)
    variables = 1 + 2 * len(model.states) + 2 * len(model.actions) + len(model.define)
    require_memory(
        8.0 * paths * (years + 4) * variables, f"{paths:,} paths of {years:,} years", "use fewer"
    )
    state = {n: np.full(paths, v) for n, v in start_of(model, start, inside=False).items()}
    if spec.continuous:
        process: _Paths = _EulerPaths(
            manager, state, seed, clip, count("steps_per_year", steps_per_year)
        )
    else:
        process = _YearlyPaths(manager, state, seed, clip)
    series: Values = {}
    with progress("simulating", years) as advance:
        for year in range(years + 1):
            for name, values in process.year(year, last=year == years).items():
                if not year:
                    series[name] = np.empty((years + 1, paths))
                series[name][year] = values
            advance(1)
    return Simulation(model, {name: values.T for name, values in series.items()}, process.npv)


class _Paths:
    """The paths' current state and what they have earned so far."""

    def __init__(self, manager: Manager, state: Values, seed: int, clip: bool) -> None:
        self.manager, self.spec, self.state, self.seed = manager, manager.spec, state, seed
        self.npv = np.zeros(len(next(iter(state.values()))))
        self.bounds = {
            name: (grid[0], grid[-1]) if clip else (0 if grid[0] >= 0 else -np.inf, np.inf)
            for name, grid in self.spec.states.items()
        }
        self._streams: dict[str, np.random.Generator] = {}

    def year(self, year: int, last: bool) -> Values:
        """Return this year's variables and, unless it is the `last`, move on a year."""
        raise NotImplementedError

    def stream(self, name: str) -> np.random.Generator:
        if name not in self._streams:
            self._streams[name] = stream(self.seed, name)
        return self._streams[name]

    def with_defined(self, values: Values) -> Values:
        values = dict(values)
        for name, formula in self.spec.scope.define.items():
            values[name] = formula({**self.spec.scope.parameters, **values})
        return values

    def finite(self, formula: Formula, values: Values, matter: Any = True) -> Array:
        """Compute a formula on the paths that `matter`; it is 0 on the others."""
        result = np.where(matter, self.spec.scope.value(formula, values), 0)
        if not np.isfinite(result).all():
            point = {n: values[n] for n in [*self.spec.states, *self.spec.actions] if n in values}
            raise ModelError(
                f"{formula.field} gives NaN or infinity on a path at "
                f"{describe(first_where(point, ~np.isfinite(result)))}; guard the formula with "
                "where(...), or keep paths on the grid with clip=True"
            )
        return result + np.zeros_like(self.npv)

    def move_to(self, state: Values) -> None:
        self.state = {name: np.clip(values, *self.bounds[name]) for name, values in state.items()}


class _YearlyPaths(_Paths):
    def year(self, year: int, last: bool) -> Values:
        spec, state = self.spec, self.state
        measured = self._with_errors("measurement", state, spec.measurement)
        chosen = self.manager.decide(measured, year)
        carried = self._with_errors("implementation", chosen, spec.implementation)
        shocks = {n: draw(law, self.stream(n), len(self.npv)) for n, law in spec.shocks.items()}
        values = self.with_defined(state | carried | shocks)
        reward = spec.scope.value(spec.reward, values)
        if not last:
            self.npv += spec.discount_factor**year * self.finite(spec.reward, values)
            self.move_to({name: self.finite(f, values) for name, f in spec.next.items()})
        elif year == (spec.horizon or self.manager.rule.years) and spec.terminal is not None:
            self.npv += spec.discount_factor**year * self.finite(spec.terminal, state)
        return {
            **{f"measured_{name}": measured[name] for name in spec.arguments["measurement"]},
            **{f"chosen_{name}": chosen[name] for name in spec.arguments["implementation"]},
            "reward": reward,
            **{name: value for name, value in values.items() if name not in shocks},
        }

    def _with_errors(self, kind: str, values: Values, laws: Mapping[str, Any]) -> Values:
        errors = {
            n: draw(law, self.stream(f"{kind}.{n}"), len(self.npv)) for n, law in laws.items()
        }
        return {name: value * errors.get(name, 1) for name, value in values.items()}


class _EulerPaths(_Paths):
    def __init__(self, manager: Manager, state: Values, seed: int, clip: bool, steps: int) -> None:
        super().__init__(manager, state, seed, clip)
        self.steps = steps

    def year(self, year: int, last: bool) -> Values:
        spec, dt = self.spec, 1 / self.steps
        record: Values = {}
        rate = spec.discount_rate
        weight = -math.expm1(-rate * dt) / rate if rate else dt
        for step in range(self.steps):
            values = self.with_defined(self.state | self.manager.decide(self.state, year))
            alive = ~absorbed(spec, values)
            reward = self.finite(spec.reward, values, alive)
            record = record or {"reward": reward, **values}
            if last:
                break
            self.npv += math.exp(-rate * (year + step * dt)) * weight * reward
            moved = {}
            for name, value in self.state.items():
                increment = self.stream(name).standard_normal(len(value)) * math.sqrt(dt)
                drift = self.finite(spec.drift[name], values, alive)
                volatility = self.finite(spec.volatility[name], values, alive)
                moved[name] = value + drift * dt + volatility * increment
            self.move_to(moved)
        return record
