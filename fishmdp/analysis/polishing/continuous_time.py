"""Policy iteration with continuous actions on a diffusion's chain.

The chain jumps only to neighbouring points, so the value is never interpolated and a cubic has
nothing to add. The best action maximises reward + Σ rate · (v(neighbour) - v), and each round can
only raise the value.
"""

from __future__ import annotations

import numpy as np

from fishmdp.analysis.polishing.discrete_time import MOST_ROUNDS, TOLERANCE
from fishmdp.analysis.polishing.greedy import Year, by_name, neighbours, scale_of, tie
from fishmdp.analysis.polishing.search import best_actions
from fishmdp.discretize.continuous_time import rates_of
from fishmdp.discretize.diffusion_chains import DiffusionChains
from fishmdp.discretize.grid_barrier import GridBarrier, state_mesh
from fishmdp.mdp.grids import shape_of
from fishmdp.model.conditions import holds
from fishmdp.model.specification import Specification
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.support.types import Array


def iterate_diffusion(spec: Specification, actions: Array) -> tuple[Year, float]:
    """Return the best policy found with its value, and the largest Bellman residual, per year."""
    value = _value(spec, actions)
    for _ in range(MOST_ROUNDS):
        gain, better = _improve(spec, value, actions)
        if gain.max() <= 0:
            break
        before, value, actions = value, _value(spec, better), better
        if (np.abs(value - before) <= TOLERANCE * scale_of(value)).all():
            break
    return Year(value, actions, [value]), float(_improve(spec, value, actions)[0].max())


def _value(spec: Specification, actions: Array) -> Array:
    step = DiffusionChains(spec).step(by_name(spec.actions, actions))
    return ChainSolver(step.discount).solve(step.chain, step.rewards)


def _improve(spec: Specification, value: Array, actions: Array) -> tuple[Array, Array]:
    """Return the best actions, after what they gain per year on these."""
    shape, mesh = (*shape_of(spec.states), 1), state_mesh(spec)
    barrier = GridBarrier(spec)
    table, alive = value.reshape(shape), ~barrier.ended
    changes = [  # up and down each axis; a jump off the grid goes nowhere
        np.stack([table.take(np.arange(n) + way, axis, mode="clip") - table for way in (1, -1)], -2)
        for axis, n in enumerate(shape[:-1])
    ]

    def worth(rows: Array, tried: Array) -> Array:
        chosen = actions.copy()  # rates are laid out on the whole grid
        chosen[rows] = tried
        points = mesh | {n: v.reshape(shape) for n, v in by_name(spec.actions, chosen).items()}
        with np.errstate(all="ignore"):
            total = spec.scope.value(spec.reward, points) + sum(
                (rates_of(spec, name, points, barrier) * change).sum(axis=-2)
                for name, change in zip(spec.states, changes, strict=True)
            )
        allowed = np.isfinite(total)
        if spec.feasible is not None:
            allowed &= holds(spec, spec.feasible, points)
        return np.where(alive, np.where(allowed, total, -np.inf), 0).ravel()[rows]

    starts = [actions, *neighbours(spec.states, actions)]
    best, better = best_actions(spec.actions, worth, starts, tie(scale_of(value)))
    return best - worth(np.arange(len(value)), actions), better
