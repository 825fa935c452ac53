"""Picking the states and actions that a coarser problem keeps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fishmdp.mdp.grids import Grids
from fishmdp.mdp.transitions.factors import Kronecker
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.support.types import Array

# With fewer, a sweep over all takes no longer than picking some.
_MANY_ACTIONS = 100
_MANY_PAIRS = 20_000


def has_many_actions(rewards: Array) -> bool:
    """Return whether it pays to search among a few of the actions first."""
    return rewards.shape[1] >= _MANY_ACTIONS and rewards.size >= _MANY_PAIRS


def spread_actions(rewards: Array, states: Array, count: int) -> tuple[Array, Array] | None:
    """Return evenly spread actions and their rewards in some states, unless one has none left."""
    actions = rewards.shape[1]
    kept = (
        np.arange(count) * (actions - 1) // (count - 1) if count < actions else np.arange(actions)
    )
    table = rewards.take(states[:, None] * actions + kept)
    return (kept, table) if all_can_act(table) else None


def all_can_act(rewards: Array) -> bool:
    """Return whether each state has an allowed action."""
    return bool(rewards[rewards[:, 0] == -np.inf].max(axis=1).min(initial=0) > -np.inf)


def every_nth(points: int, stride: int) -> Array:
    """Return the indices that a coarser grid keeps, both ends among them."""
    return np.append(np.arange(0, points - 1, stride), points - 1)


def lifting(grids: Grids, kept: Sequence[Array]) -> Kronecker:
    """Return the interpolation from the kept points of some grids to all their points."""
    return Kronecker(
        [
            len(grid) if len(at) == len(grid) else interpolation_weights([grid[at]], [grid])
            for grid, at in zip(grids.values(), kept, strict=True)
        ]
    )
