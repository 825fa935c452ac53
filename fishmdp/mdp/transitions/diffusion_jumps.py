"""Kushner and Dupuis's Markov chain for a diffusion: jumps to neighbouring grid points."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fishmdp.mdp.grids import Space, shape_of
from fishmdp.mdp.transitions.base import Coarse, Transitions
from fishmdp.mdp.transitions.coarsening import every_nth, lifting, spread_actions
from fishmdp.mdp.transitions.factors import BLOCK, BeyondGrid, Edge
from fishmdp.mdp.transitions.random_walk import Walk, neighbour_differences
from fishmdp.support.threads import spans
from fishmdp.support.types import Array

_SMALLEST = 300  # states below which a coarser problem saves nothing
_FEW_ACTIONS = 24  # the least that a coarser problem keeps: fewer give a poor start


_FINEST_STOP = 2.0**-53  # the spacing of the floats just under 1


def jump_rates(above: Array, below: Array, drift: Array, variance: Array, central: bool) -> Array:
    """Return the rates up and down one axis, stacked before the last (the actions') axis.

    `above` and `below` are the lengths of the jumps. The rates match the drift exactly, and the
    variance too wherever that leaves them positive.
    """
    with np.errstate(all="ignore"):
        if central:
            variance = np.maximum(variance, np.maximum(drift * above, -drift * below))
            up, down = variance + drift * below, variance - drift * above
        else:
            up = variance + np.maximum(drift, 0) * (above + below)
            down = variance + np.maximum(-drift, 0) * (above + below)
        return np.stack([up / (above * (above + below)), down / (below * (above + below))], axis=-2)


class Clock(NamedTuple):
    """The steps of a uniformised chain."""

    rate: float  # steps a year; no state's jumps exceed it in total
    discount: float  # for one step: rate / (rate + the discount rate)
    step: float  # discounted years in one step: 1 / (rate + the discount rate)


def uniformise(rates: Sequence[Array], discount_rate: float) -> Clock:
    """Return the slowest clock whose discount is a float exactly; if there is none, it is 1.

    Near 1, rounding the discount would change the discount rate. Any faster clock gives the same
    values, so the rate is raised instead.
    """
    rate = sum(float(each.sum(axis=-2).max()) for each in rates) or 1.0
    stop = math.floor(discount_rate / (rate + discount_rate) / _FINEST_STOP) * _FINEST_STOP
    if 0 < stop < 0.5:
        return Clock(discount_rate * (1 - stop) / stop, 1 - stop, stop / discount_rate)
    return Clock(rate, rate / (rate + discount_rate) if stop else 1.0, 1 / (rate + discount_rate))


class JumpChain(Transitions):
    """Jumps at `rates`, uniformised at `uniform_rate`; those off the grid are dropped.

    Each array of rates has length 1 along the states and actions that it does not depend on, so
    the whole takes far less room than its matrices. `absorbing` marks states that never jump.
    """

    can_narrow = True

    def __init__(
        self, space: Space, rates: Sequence[Array], uniform_rate: float, absorbing: Array
    ) -> None:
        super().__init__(space)
        self.shape = shape_of(space.states)
        self.chances = [np.divide(rate, uniform_rate, order="C") for rate in rates]
        self.uniform_rate, self.absorbing = uniform_rate, np.broadcast_to(absorbing, self.shape)
        self.undefined: Array | None = None  # pairs whose rates were not finite

    @cached_property
    def blocks(self) -> list[slice]:
        each = self.n_states // self.shape[0]
        slabs = spans(self.shape[0], 4 * BLOCK / (each * self.n_actions))
        return [slice(slab.start * each, slab.stop * each) for slab in slabs]

    def differences(self, value: Array) -> list[Array]:
        """Return the change in value by each jump, axes x (up, down) x the grid."""
        differences = neighbour_differences(value.reshape(self.shape))
        for change in differences:
            change.reshape(2, -1)[:, self._absorbed] = 0
        return differences

    def moves(
        self, base: Array, differences: Iterable[Array]
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """Return `base` plus the mean change by the jumps that no action affects, and the others.

        Each of those is the change in value up and down one axis, 2 x the grid, with its chances.
        """
        base, controlled = base.reshape(self.shape), []
        for change, chance in zip(differences, self.chances, strict=True):
            if chance.shape[-1] == 1:
                base = base + (change[0] * chance[..., 0, 0] + change[1] * chance[..., 1, 0])
            else:
                controlled.append((change, chance))
        return base, controlled

    def expectation(self, value: Array) -> Callable[[int], Array]:
        """``E[v](s, a) = v(s) + sum(chance(s, a, j) * (v(neighbour j of s) - v(s)) for j)``."""
        return self._after_jumps(value, self.differences(value))

    def expected_change(self, differences: Array) -> Array:
        """Return the sum alone, states x actions, given the `differences` of v."""
        block = self._after_jumps(np.zeros(self.n_states), differences)
        return np.concatenate([block(number) for number in range(len(self.blocks))])

    def _after_jumps(self, base: Array, differences: Iterable[Array]) -> Callable[[int], Array]:
        each = self.n_states // self.shape[0]
        base, controlled = self.moves(base, differences)
        if not controlled:
            column = base.reshape(-1, 1)
            return lambda number: np.repeat(column[self.blocks[number]], self.n_actions, 1)
        # The base joins the first product, as one more move whose chance is 1.
        change, chance = controlled[0]
        controlled[0] = (
            np.concatenate([change, base[None]]),
            np.concatenate([chance, np.ones_like(chance[..., :1, :])], axis=-2),
        )

        controlled = [(np.stack(list(change), axis=-1), chance) for change, chance in controlled]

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

    def chain(self, policy: Array) -> Walk:
        moves = self._under(policy)
        for axis, (up, down) in enumerate(moves):
            up.swapaxes(0, axis)[-1] = down.swapaxes(0, axis)[0] = 0
        return Walk(moves)

    def beyond_grid(self, policy: Array) -> BeyondGrid:
        beyond_grid = {}
        for axis, (up, down) in enumerate(self._under(policy)):
            up.swapaxes(0, axis)[:-1] = down.swapaxes(0, axis)[1:] = 0
            lower, upper = Edge.both(*list(self.space.states.items())[axis])
            beyond_grid[lower], beyond_grid[upper] = down.ravel(), up.ravel()
        return {edge: chance for edge, chance in beyond_grid.items() if chance.any()}

    def gaps(self) -> Array | None:
        return self.undefined

    def narrow(self, pairs: Array) -> Transitions:
        return _Narrowed(self, pairs - np.arange(0, self.n_states * len(self), len(self))[:, None])

    def coarsen(self, rewards: Array, discount: float) -> Coarse | None:
        if self.n_states < _SMALLEST or max(self.shape) < 8 or discount == 0:
            return None
        kept = [every_nth(n, 2 if n >= 8 else 1) for n in self.shape]
        states = np.ravel_multi_index(np.ix_(*kept), self.shape).ravel()
        spread = spread_actions(rewards, states, max(self.n_actions // 8, _FEW_ACTIONS))
        actions, table = spread or (np.arange(self.n_actions), rewards[states])
        grids = {n: grid[k] for (n, grid), k in zip(self.space.states.items(), kept, strict=True)}
        rates = []
        for axis, (name, grid) in enumerate(self.space.states.items()):
            chance = self.chances[axis]
            above, below = grid_steps(grid, axis, chance.ndim - 1)
            chance = self.uniform_rate * (chance[..., actions] if chance.shape[-1] > 1 else chance)
            up, down = chance[..., 0, :], chance[..., 1, :]
            drift, variance = up * above - down * below, up * above**2 + down * below**2
            picks = np.ix_(*(k if n > 1 else [0] for k, n in zip(kept, drift.shape, strict=False)))
            above, below = grid_steps(grids[name], axis, drift.ndim)
            rates.append(jump_rates(above, below, drift[picks], variance[picks], True))
        discount_rate = self.uniform_rate * (1 - discount) / discount
        clock = uniformise(rates, discount_rate)
        if clock.discount == 1:
            return None
        space = Space(grids, {"action": actions}, step=clock.step)
        return Coarse(
            JumpChain(space, rates, clock.rate, self.absorbing[np.ix_(*kept)]),
            table * ((self.uniform_rate + discount_rate) * clock.step),
            clock.discount,
            lifting(self.space.states, kept).apply,
        )

    @cached_property
    def _absorbed(self) -> Array:
        return np.flatnonzero(self.absorbing)

    def _under(self, policy: Array) -> Array:
        """Return each state's chances, axes x (up, down) x the grid, those off the grid too."""
        moves = np.empty((len(self.shape), 2, *self.shape))
        for (up, down), chance in zip(moves, self.chances, strict=True):
            up[...], down[...] = _pick(chance, policy.reshape(self.shape))
        moves.reshape(-1, self.n_states)[:, self._absorbed] = 0
        return moves


class _Narrowed(Transitions):
    """A jump chain with a few actions in each state, states x few."""

    def __init__(self, whole: JumpChain, actions: Array) -> None:
        super().__init__(Space.numbered(*actions.shape))
        self.whole, self.actions = whole, actions
        along = np.ascontiguousarray(actions.T).reshape(-1, *whole.shape)
        self.chances = [_pick(chance, along) for chance in whole.chances if chance.shape[-1] > 1]

    def expectation(self, value: Array) -> Callable[[int], Array]:
        base, controlled = self.whole.moves(value, self.whole.differences(value))
        total = np.tile(base.ravel(), (self.n_actions, 1)).reshape(-1, *base.shape)
        for (change, _), (up, down) in zip(controlled, self.chances, strict=True):
            total += up * change[0]
            total += down * change[1]
        return lambda block: total.reshape(self.n_actions, -1).T[self.blocks[block]]

    def chain(self, policy: Array) -> Walk:
        return self.whole.chain(self.actions[np.arange(self.n_states), policy])


def _pick(chance: Array, actions: Array) -> tuple[Array, Array]:
    """Return the chances up and down under actions that are laid out like the grid."""
    count = chance.shape[-1]
    at = np.arange(0, chance.size, 2 * count).reshape(chance.shape[:-2])
    at = at + actions if count > 1 else at
    return chance.take(at), chance.ravel()[count:].take(at)


def grid_steps(grid: Array, axis: int, ndim: int) -> tuple[Array, Array]:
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
