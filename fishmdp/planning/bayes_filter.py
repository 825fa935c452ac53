"""The Bayes filter on a model's grid.

A belief b, on scenarios and true states, takes turns between two steps:

    measuring y:  b(k, s) <- b(k, s) p_k(y | s) / p(y),
    acting a:     b(k, s') <- sum_s b(k, s) P_k(s' | s, a).

p_k(y | s) is the measurement factor's entry over the width of its grid point, so a density, and is
interpolated between points. Actions go into the formulas as they are, on their grid or off it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.year import Year
from fishmdp.mdp.grids import describe, is_categorical, points_of, shape_of
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.mdp.transitions.sparse import from_dense
from fishmdp.planning.scenarios import Candidates
from fishmdp.solvers.markov import forward
from fishmdp.support.errors import GridWarning, warn
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

if TYPE_CHECKING:
    from fishmdp.planning.history import History

_BYTES_PER_PAIR = 200


class Filtered(NamedTuple):
    """Beliefs, years x scenarios x states, and each year's log density of its measurements."""

    priors: Array
    posteriors: Array
    log_likelihoods: Array


class BayesFilter:
    """The two steps, for one model or for several that may be true."""

    def __init__(
        self, possible: Candidates, factors: FactorStore, integration: Integration
    ) -> None:
        self._specs, self._weights = possible.specs, possible.weights
        self._grids = self._specs[0].states
        self._years = [Year(spec, factors, integration) for spec in self._specs]
        self._errors = [year.measurement().factors for year in self._years]

    def run(self, start: Array, history: History) -> Filtered:
        """Follow a history, warning of measurements that the model holds impossible."""
        years = len(history.years)
        require_memory(32.0 * years * len(self._specs) * len(start), f"beliefs for {years} years")
        belief, steps, impossible, beyond = np.outer(self._weights, start), [], [], []
        censored = []
        for row, year in enumerate(history.years):
            if row:
                belief = self.act(belief, {n: v[row - 1] for n, v in history.actions.items()})
            prior, log_density = belief, 0.0
            for axis, (name, grid) in enumerate(self._grids.items()):
                if math.isnan(value := history.measured[name][row]):
                    continue
                belief, density = self.measure(belief, axis, value)
                log_density += math.log(density) if density else -math.inf
                where = f"{describe({name: value})} in year {year}"
                if not density:
                    impossible.append(where)
                elif not self._within_reach(name, grid, value):
                    beyond.append(where)
                elif name in self._specs[0].measurement and _at_edge(grid, value):
                    censored.append(where)
            steps.append((prior, belief, log_density))
        if impossible:
            warn(
                f"the model holds {_some(impossible)} impossible, given the start and the years "
                "before, so the belief starts afresh there; check the data and the start, or "
                "allow for more noise"
            )
        if beyond:
            warn(
                f"no state of the grid could give {_some(beyond)}, so its edge is taken instead; "
                "check the units, or widen the grid",
                GridWarning,
            )
        if censored:
            warn(
                f"{_some(censored)} is in the grid's last cell or beyond, where all measurements "
                "count alike, in the belief and in the likelihood; widen the grid",
                GridWarning,
            )
        return Filtered(*map(np.array, zip(*steps, strict=True)))

    def measure(self, belief: Array, axis: int, value: float) -> tuple[Array, float]:
        """Return the belief after measuring one state, and the density of that measurement.

        If that is 0, what was believed of this state is dropped for a flat prior.
        """
        grid = list(self._grids.values())[axis]
        widths = np.ones(len(grid)) if is_categorical(grid) else _widths(grid)
        shares = interpolation_weights([grid], [np.array([value])]).toarray()[0]
        table = np.moveaxis(belief.reshape(-1, *shape_of(self._grids)), axis + 1, -1)

        def weighed(prior: Array) -> Array:
            return np.array(
                [
                    (part @ (shares / widths))[..., None] * shares
                    if (error := errors[axis]) is None
                    else part * (error.matrix @ (shares / widths))
                    for part, errors in zip(prior, self._errors, strict=True)
                ]
            )

        joint = weighed(table)
        if not (density := float(joint.sum())):
            joint = weighed(table.sum(axis=-1, keepdims=True) * widths)
        if not joint.any():  # no state at all gives this measurement
            return belief, density
        return np.moveaxis(joint / joint.sum(), -1, axis + 1).reshape(belief.shape), density

    def act(self, belief: Array, chosen: Mapping[str, float]) -> Array:
        """Return next year's belief, before its measurement."""
        return np.array([self._act(k, part, chosen) for k, part in enumerate(belief)])

    def _act(self, scenario: int, mass: Array, chosen: Mapping[str, float]) -> Array:
        if not (held := np.flatnonzero(mass)).size:
            return mass
        year = self._years[scenario]
        carried, chances = year.carry_out({name: np.array([v]) for name, v in chosen.items()})
        require_memory(_BYTES_PER_PAIR * float(held.size) * chances.nnz, "a year's step")
        states = points_of(self._grids, np.repeat(held, chances.nnz))
        actions = {name: np.tile(v[chances.indices], held.size) for name, v in carried.items()}
        weights = np.outer(mass[held], chances.data).reshape(1, -1)
        chain = year.rows_at(states | actions).mix(from_dense(weights))
        return forward(chain)(np.ones(1))

    def _within_reach(self, name: str, grid: Array, value: float) -> bool:
        """Tell whether some state of the grid can be measured so, give or take a cell."""
        errors = [spec.measurement[name].range for spec in self._specs if name in spec.measurement]
        ends = np.outer([2 * grid[0] - grid[1], 2 * grid[-1] - grid[-2]], np.append(errors, 1))
        return bool(ends.min() <= value <= ends.max())


def _at_edge(grid: Array, value: float) -> bool:
    """Tell whether a measurement shares a grid point with those beyond the grid."""
    return bool(value > grid[-2] or (grid[0] != 0 and value < grid[1]))


def _widths(grid: Array) -> Array:
    """Return the stretch of the axis that each grid point stands for."""
    return np.diff(np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]]))


def _some(events: list[str]) -> str:
    return ", ".join(events[:5]) + (f" and {len(events) - 5} more" if events[5:] else "")
