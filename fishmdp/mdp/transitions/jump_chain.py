"""Kushner and Dupuis's Markov chain for a diffusion: jumps to neighbouring grid points."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fishmdp.mdp.grids import Space, interpolate, open_mesh, shape_of
from fishmdp.mdp.transitions.base import Chain, Coarse, Transitions
from fishmdp.mdp.transitions.factors import BLOCK, BeyondGrid, Edge
from fishmdp.support.threads import spans
from fishmdp.support.types import Array

_SMALLEST = 300  # states below which a coarser problem saves nothing
_FEW_ACTIONS = 24  # the least that a coarser problem keeps: fewer give a poor start


def jump_rates(grid: Array, axis: int, drift: Array, variance: Array, central: bool) -> Array:
    """Return the rates up and down one axis, stacked before the last (the actions') axis.

    They match the drift exactly, and the variance too wherever that leaves them positive.
    """
    above, below = _steps(grid, axis, drift.ndim)
    with np.errstate(all="ignore"):
        if central:
            variance = np.maximum(variance, np.maximum(drift * above, -drift * below))
            up, down = variance + drift * below, variance - drift * above
        else:
            up = variance + np.maximum(drift, 0) * (above + below)
            down = variance + np.maximum(-drift, 0) * (above + below)
        return np.stack([up / (above * (above + below)), down / (below * (above + below))], axis=-2)


def uniformisation_rate(rates: Sequence[Array]) -> float:
    """Return a rate that no state's jumps exceed in total."""
    return sum(float(rate.sum(axis=-2).max()) for rate in rates) or 1.0


class JumpChain(Transitions):
    """Jumps at `rates`, uniformised at `uniform_rate`; those off the grid are dropped.

    Each array of rates has length 1 along the states and actions that it does not depend on, so
    the whole takes far less room than its matrices. `absorbing` marks states that never jump.
    """

    def __init__(
        self, space: Space, rates: Sequence[Array], uniform_rate: float, absorbing: Array
    ) -> None:
        super().__init__(space)
        self.shape = shape_of(space.states)
        self.chances = [rate / uniform_rate for rate in rates]
        self.uniform_rate, self.absorbing = uniform_rate, np.broadcast_to(absorbing, self.shape)
        self.undefined: Array | None = None  # pairs whose rates were not finite

    @cached_property
    def blocks(self) -> list[slice]:
        each = self.n_states // self.shape[0]
        slabs = spans(self.shape[0], 4 * BLOCK / (each * self.n_actions))
        return [slice(slab.start * each, slab.stop * each) for slab in slabs]

    def _moves(self, value: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """Return the expected value without the jumps that actions affect, and those jumps.

        Each is the change in value up and down one axis, with the chances of going there.
        """
        base, controlled = value.reshape(self.shape), []
        for neighbours, chance in zip(self._neighbours, self.chances, strict=True):
            change = (value[neighbours] - value[:, None]).reshape(*self.shape, 2)
            if chance.shape[-1] == 1:
                base = base + (change * chance[..., 0]).sum(axis=-1)
            else:
                controlled.append((change, chance))
        return base, controlled

    def expectation(self, value: Array) -> Callable[[int], Array]:
        """``E[v](s, a) = v(s) + sum(chance(s, a, j) * (v(neighbour j of s) - v(s)) for j)``."""
        each = self.n_states // self.shape[0]
        base, controlled = self._moves(value)
        if not controlled:
            column = base.reshape(-1, 1)
            return lambda number: np.repeat(column[self.blocks[number]], self.n_actions, 1)
        # The base joins the first product, as one more move whose chance is 1.
        change, chance = controlled[0]
        controlled[0] = (
            np.concatenate([change, base[..., None]], axis=-1),
            np.concatenate([chance, np.ones_like(chance[..., :1, :])], axis=-2),
        )

        def block(number: int) -> Array:
            slab = slice(self.blocks[number].start // each, self.blocks[number].stop // each)
            total, *more = (
                _contract(change[slab], chance[slab] if len(chance) > 1 else chance)
                for change, chance in controlled
            )
            for term in more:
                total += term
            return total.reshape(-1, self.n_actions)

        return block

    def chain(self, policy: Array) -> Chain:
        own = np.arange(self.n_states)[:, None]
        targets = np.hstack([own, *self._neighbours])
        chances = np.hstack([np.zeros((self.n_states, 1)), *self._under(policy)])
        chances[targets == own] = 0
        chances[:, 0] = np.maximum(1 - chances.sum(axis=1), 0)
        indptr = np.arange(0, targets.size + 1, targets.shape[1], dtype=targets.dtype)
        matrix = sparse.csr_array((chances.ravel(), targets.ravel(), indptr), (self.n_states,) * 2)
        matrix.eliminate_zeros()
        return Chain(matrix)

    def beyond_grid(self, policy: Array) -> BeyondGrid:
        beyond_grid = {}
        along = np.unravel_index(np.arange(self.n_states), self.shape)
        alive = ~self.absorbing.ravel()
        for (name, grid), at, chance in zip(
            self.space.states.items(), along, self._under(policy), strict=True
        ):
            lower, upper = Edge.both(name, grid)
            beyond_grid[lower] = chance[:, 1] * (alive & (at == 0))
            beyond_grid[upper] = chance[:, 0] * (alive & (at == len(grid) - 1))
        return {edge: chance for edge, chance in beyond_grid.items() if chance.any()}

    def gaps(self) -> Array | None:
        return self.undefined

    def coarsen(self, rewards: Array, discount: float) -> Coarse | None:
        if self.n_states < _SMALLEST or max(self.shape) < 8 or discount == 0:
            return None
        kept = [
            np.unique(np.append(np.arange(0, n, 2 if n >= 8 else 1), n - 1)) for n in self.shape
        ]
        states = np.ravel_multi_index(np.ix_(*kept), self.shape).ravel()
        fewer = max(self.n_actions // 4, _FEW_ACTIONS)
        actions = np.unique(np.linspace(0, self.n_actions - 1, fewer).astype(int))
        table = rewards.take(states[:, None] * self.n_actions + actions)
        if table.max(axis=1).min() == -np.inf:
            actions, table = np.arange(self.n_actions), rewards[states]
        grids = {n: grid[k] for (n, grid), k in zip(self.space.states.items(), kept, strict=True)}
        rates = []
        for axis, (name, grid) in enumerate(self.space.states.items()):
            chance = self.chances[axis]
            above, below = _steps(grid, axis, chance.ndim - 1)
            up, down = self.uniform_rate * chance[..., 0, :], self.uniform_rate * chance[..., 1, :]
            picks = np.ix_(
                *(k if n > 1 else [0] for k, n in zip([*kept, actions], up.shape, strict=True))
            )
            drift, variance = up * above - down * below, up * above**2 + down * below**2
            rates.append(jump_rates(grids[name], axis, drift[picks], variance[picks], True))
        uniform_rate, rate = (
            uniformisation_rate(rates),
            self.uniform_rate * (1 - discount) / discount,
        )
        space = Space(grids, {"action": actions})
        return Coarse(
            JumpChain(space, rates, uniform_rate, self.absorbing[np.ix_(*kept)]),
            table * ((self.uniform_rate + rate) / (uniform_rate + rate)),
            uniform_rate / (uniform_rate + rate),
            lambda value: interpolate(grids, value, open_mesh(self.space.states)).ravel(),
        )

    @cached_property
    def _neighbours(self) -> list[Array]:
        """For each axis, the states above and below; the state itself where it cannot jump."""
        own = np.arange(self.n_states)
        alive = ~self.absorbing.ravel()
        neighbours = []
        for axis, at in enumerate(np.unravel_index(own, self.shape)):
            stride = math.prod(self.shape[axis + 1 :])
            up, down = alive & (at < self.shape[axis] - 1), alive & (at > 0)
            neighbours.append(np.column_stack([own + stride * up, own - stride * down]))
        return neighbours

    def _under(self, policy: Array) -> list[Array]:
        """For each axis, each state's chances up and down."""
        index: Any = (*np.indices(self.shape, sparse=True), slice(None), policy.reshape(self.shape))
        whole = (*self.shape, 2, self.n_actions)
        return [np.broadcast_to(chance, whole)[index].reshape(-1, 2) for chance in self.chances]


def _steps(grid: Array, axis: int, ndim: int) -> tuple[Array, Array]:
    """Return the distances to the points above and below, mirrored at the ends."""
    steps = np.diff(grid)
    shape = [-1 if i == axis else 1 for i in range(ndim)]
    return np.append(steps, steps[-1]).reshape(shape), np.append(steps[0], steps).reshape(shape)


def _contract(change: Array, chance: Array) -> Array:
    """Return ``sum(change[..., j] * chance[..., j, a] for j)``, through BLAS where it can."""
    free = [i for i in range(change.ndim - 1) if chance.shape[i] == 1 and change.shape[i] > 1]
    if not free:
        return np.einsum("...j,...ja->...a", change, chance)
    # A state that the chances do not depend on supplies the rows of a matrix product.
    result = np.empty((*change.shape[:-1], chance.shape[-1]))
    rows, out = change.swapaxes(free[-1], -2), result.swapaxes(free[-1], -2)
    np.matmul(rows, chance.swapaxes(free[-1], -3)[..., 0, :, :], out=out)
    return result
