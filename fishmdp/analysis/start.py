"""The state that an analysis starts from, known or uncertain."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from fishmdp.analysis.distribution import Distribution
from fishmdp.mdp.grids import Grids, check_state, is_categorical, points_of
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.model.base import BaseModel, specification
from fishmdp.support.checks import number
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array

_QUANTILES = 20_000  # that stand in for a distribution: many to a cell of the finest grid
_MOST_OUTSIDE = 0.01  # of a start's probability, which goes to the edge of the grid


class _Part(NamedTuple):
    points: Mapping[str, Array]
    weights: Array


@dataclass(frozen=True)
class Start:
    """Weighted points, in independent parts that follow the order of the states."""

    parts: Sequence[_Part]

    @classmethod
    def on_grid(cls, grids: Grids, probabilities: Array) -> Start:
        """Return the start with a probability for each point of the grids."""
        used = np.flatnonzero(probabilities)
        return cls([_Part(points_of(grids, used), probabilities[used] / probabilities.sum())])

    def shares(self, grids: Grids) -> Array:
        """Return the start as probabilities on any grids of the same states."""
        along = [
            weights @ interpolation_weights([grids[n] for n in points], list(points.values()))
            for points, weights in self.parts
        ]
        return functools.reduce(np.kron, along)

    def draw(self, generator: np.random.Generator, paths: int) -> dict[str, Array]:
        """Return a first state for each path."""
        state: dict[str, Array] = {}
        for points, weights in self.parts:
            picks = generator.choice(len(weights), paths, p=weights)
            state |= {name: values[picks] for name, values in points.items()}
        return state


@runtime_checkable
class Frozen(Protocol):
    """A frozen SciPy distribution."""

    def ppf(self, q: Array, /) -> Array: ...


StartLike: TypeAlias = Mapping[str, float | Frozen] | float | Frozen | Distribution | Start | None


def start_of(model: BaseModel, start: object, inside: bool = True) -> dict[str, float]:
    """Return a known start: as given, else the model's, else the middle of the grid."""
    grids = specification(model).states
    if start is None:
        start = model.start or {name: _middle(grid) for name, grid in grids.items()}
    elif np.isscalar(start) and len(grids) == 1:
        start = dict.fromkeys(grids, start)
    checked = check_state(grids, start, "start", inside)
    lows = {name: 0 if grid[0] >= 0 else -np.inf for name, grid in grids.items()}
    return {name: number(f"start: {name}", v[()], lows[name]) for name, v in checked.items()}


def uncertain_start(model: BaseModel, start: StartLike, inside: bool = True) -> Start:
    """Return a start given as for `start_of`, with frozen SciPy distributions, or as a belief."""
    grids = specification(model).states
    if isinstance(start, Start):
        return start
    if isinstance(start, Distribution):
        if list(start.model.states) != list(grids):
            raise ModelError(
                f"start is a distribution of {', '.join(start.model.states)}; give one of this "
                f"model's states, {', '.join(grids)}"
            )
        return Start.on_grid(start.model.states, start.probabilities)
    if isinstance(start, Frozen) and len(grids) == 1:
        start = dict.fromkeys(grids, start)
    given = start if isinstance(start, Mapping) else {}
    laws = {name: law for name, law in given.items() if isinstance(law, Frozen)}
    stand_ins = {name: grids[name][0] if name in grids else 0 for name in laws}
    known = start_of(model, {**given, **stand_ins} if laws else start, inside)
    values = {
        name: _quantiles(name, laws[name], grid) if name in laws else np.array([known[name]])
        for name, grid in grids.items()
    }
    return Start([_Part({n: v}, np.full(len(v), 1 / len(v))) for n, v in values.items()])


def start_shares(model: BaseModel, start: StartLike) -> Array:
    """Return any start as probabilities on the model's grid."""
    return uncertain_start(model, start).shares(model.states)


def _middle(grid: Array) -> float:
    return float(grid[0] if is_categorical(grid) else (grid[0] + grid[-1]) / 2)


def _quantiles(name: str, law: Frozen, grid: Array) -> Array:
    try:
        values = np.asarray(law.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES), dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (_QUANTILES,) or not np.isfinite(values).all():
        raise ModelError(
            f"start: {name} has no quantiles; give a frozen distribution with valid arguments, "
            "such as scipy.stats.uniform(50, 100)"
        )
    if (outside := np.mean((values < grid[0]) | (values > grid[-1]))) > _MOST_OUTSIDE:
        raise ModelError(
            f"start: {name} is outside the grid, {grid[0]:g} to {grid[-1]:g}, with probability "
            f"{outside:.2g}; narrow the distribution, or widen the grid"
        )
    return check_state({name: grid}, {name: np.clip(values, grid[0], grid[-1])}, "start")[name]
