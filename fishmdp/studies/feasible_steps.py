"""Finding an action whose grid steps over all the moves that ``feasible`` allows.

Halving such a step may still allow no move, so the value stays put and looks converged.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fishmdp.mdp.grids import is_choice, points_of, resample, size_of
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array

_SPLITS = (4, 8, 16, 32, 64)  # of one step; a move below the last is taken to be none
_STATES = 400  # in the sample: enough to tell a share of 5%
_PAIRS = 4e6  # of state and action, tried at once; trades memory for the size of the sample
_SHARE = 0.05  # of the states; fewer are the empty corner that most limits have


class WideStep(NamedTuple):
    """An action that has one feasible value on its grid in states where a range is feasible."""

    action: str
    share: float  # of the states
    at_start: bool
    points: int  # on which most of those states have a choice


def wide_steps(spec: Specification, start: Mapping[str, float]) -> Iterator[WideStep]:
    """Yield the actions that are stuck at the start or in a good share of the states."""
    if spec.feasible is None:
        return
    size = int(np.clip(_PAIRS / (_SPLITS[-1] * size_of(spec.actions)), 20, _STATES))
    chosen = np.random.default_rng(0).integers(size_of(spec.states), size=size)
    states = {n: np.append(start[n], v) for n, v in points_of(spec.states, chosen).items()}
    for name, grid in spec.actions.items():
        if is_choice(grid) or name not in spec.scope.variables([spec.feasible]):
            continue
        finer = [resample(name, grid, split * (len(grid) - 1) + 1) for split in _SPLITS]
        counts = [_feasible_values(spec, states, name, values) for values in (grid, *finer)]
        stuck = (counts[0] <= 1) & (counts[-1] > 2)
        if stuck[0] or stuck[1:].mean() >= _SHARE:
            points = next(
                len(values)
                for values, count in zip(finer, counts[1:], strict=True)
                if (count[stuck] > 2).mean() >= 0.9 and (count[0] > 2 or not stuck[0])
            )
            yield WideStep(name, float(stuck[1:].mean()), bool(stuck[0]), points)


def _feasible_values(
    spec: Specification, states: Mapping[str, Array], name: str, values: Array
) -> Array:
    """Count, for each state, the values of one action that are feasible with any of the others."""
    assert spec.feasible is not None
    others = {n: grid for n, grid in spec.actions.items() if n != name}
    mesh = {n: v[:, None, None] for n, v in states.items()} | {name: values[None, :, None]}
    mesh |= {n: v[None, None, :] for n, v in (points_of(others) if others else {}).items()}
    allowed = np.abs(spec.scope.value(spec.feasible, mesh)) > 0  # and so not NaN
    size = len(next(iter(states.values())))
    return np.broadcast_to(allowed.any(axis=-1).sum(axis=-1), size)
