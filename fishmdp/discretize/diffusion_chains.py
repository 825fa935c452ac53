"""The chain on a diffusion's grid that a policy gives rise to."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fishmdp.discretize.continuous_time import chain_mdp, rates_of
from fishmdp.discretize.grid_barrier import GridBarrier, state_mesh
from fishmdp.discretize.step import JumpStep, WhenAsked
from fishmdp.mdp.grids import points_of, shape_of, size_of
from fishmdp.mdp.transitions.sparse import one_hot
from fishmdp.model.specification import Specification
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

_BYTES_PER_STATE = 2000  # mostly the LU factors of the chain


class DiffusionChains:
    """Builds the transitions of any decisions, which are given at the grid's points, `seen`."""

    measure = None  # the state is seen as it is

    def __init__(self, spec: Specification) -> None:
        self.spec, self.size = spec, size_of(spec.states)
        require_memory(_BYTES_PER_STATE * float(self.size), f"a chain on {self.size:,} states")
        self.seen, self.barrier = points_of(spec.states), GridBarrier(spec)

    def step(self, chosen: Mapping[str, Array]) -> JumpStep:
        """Return one transition, given what is chosen at each point of `seen`."""
        spec, shape = self.spec, (*shape_of(self.spec.states), 1)
        points = state_mesh(spec) | {name: values.reshape(shape) for name, values in chosen.items()}
        rates = [rates_of(spec, name, points, self.barrier) for name in spec.states]
        mdp = chain_mdp(spec, {"policy": np.zeros(1)}, points, rates, self.barrier, None)
        only = np.zeros(self.size, dtype=int)
        return JumpStep(
            mdp.transitions.chain(only),
            mdp.rewards[:, 0],
            mdp.discount,
            WhenAsked(lambda: mdp.transitions.beyond_grid(only)),
            {**self.seen, **chosen},
            [one_hot(np.arange(self.size), self.size)],
            mdp.discount / (mdp.transitions.space.step or 1),
            self.barrier.warnings(rates),
        )
