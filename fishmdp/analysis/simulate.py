"""`simulate`: the record of random paths of the model, off the grid."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fishmdp.analysis.diffusion_paths import DiffusionPaths
from fishmdp.analysis.manager import Manager
from fishmdp.analysis.paths import CHECK, Paths, Values, YearlyPaths
from fishmdp.analysis.start import Start, StartLike, uncertain_start
from fishmdp.mdp.policy import Policy
from fishmdp.model.base import specification
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.support.checks import count, within_limit
from fishmdp.support.errors import ModelError, suggest
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import setting
from fishmdp.support.plottable import Plottable
from fishmdp.support.progress import progress
from fishmdp.support.types import Array

if TYPE_CHECKING:
    import pandas as pd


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

    def to_frame(self) -> pd.DataFrame:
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
    start: StartLike = None,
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
    policy : Solution, Rule, Plan or another policy
        It may come from another model. Past its grid a solution keeps the action of the edge.
    start : dict or Distribution, optional
        The true state in the first year: for each state a number or a frozen SciPy distribution.
        By default, the model's ``start``.
    years : int, optional
        By default the model's horizon, else 50.
    paths, seed : int
        `MonteCarlo` draws the same numbers from the same seed; to check it, give another.
    clip : bool
        Hold the states within their grids' bounds, as the solver does.
    steps_per_year : int
        For a `Diffusion`: the fewest Euler-Maruyama steps between the yearly records. A step is
        split where the drift would move a state by more than 1% of its grid's range.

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
            f"{setting('horizon', None)}"
        )
    manager.require_years(years)
    paths, seed = count("paths", paths), count("seed", seed, 0)
    variables = 1 + 2 * len(model.states) + 2 * len(model.actions) + len(model.define)
    require_memory(
        8.0 * paths * (years + 4) * variables, f"{paths:,} paths of {years:,} years", "use fewer"
    )
    steps = count("steps_per_year", steps_per_year)
    within_limit("steps", years * steps * spec.continuous)
    process = _paths_of(
        manager, uncertain_start(model, start, False), paths, seed, clip, steps=steps
    )
    series: Values = {}
    with progress("simulating", years) as advance:
        for year in range(years + 1):
            for name, values in process.advance(year, last=year == years).items():
                if not year:
                    series[name] = np.empty((years + 1, paths))
                series[name][year] = values
            advance(1)
    return Simulation(model, {name: values.T for name, values in series.items()}, process.npv)


def checking_paths(
    manager: Manager, start: Start, paths: int, clip: bool = True, **stepping: Any
) -> Paths:
    """Return paths that check a figure of the grid; `stepping` is for `DiffusionPaths`.

    They share no random numbers with `MonteCarlo` or `simulate`. In discrete time their second half
    has the opposite draws to the first, which cancels much of the noise in their mean.
    """
    return _paths_of(manager, start, paths, CHECK, clip, **stepping)


def _paths_of(
    manager: Manager, start: Start, paths: int, seed: int | None, clip: bool, **stepping: Any
) -> Paths:
    if manager.spec.continuous:
        return DiffusionPaths(manager, start, paths, seed, clip, **stepping)
    return YearlyPaths(manager, start, paths, seed, clip)
