"""Where a diffusion's absorbing barrier lies among the points of its grid.

A jump toward an absorbed neighbour is only as long as the way to the barrier, as in the
Shortley-Weller difference scheme. So the barrier need not be on a grid point.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence

import numpy as np

from fishmdp.mdp.grids import open_mesh, points_of
from fishmdp.mdp.transitions.diffusion_jumps import grid_steps
from fishmdp.model.barrier import NUDGE, first_contact
from fishmdp.model.conditions import absorbed
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array

_TOUCHING = 1e-3  # of a cell: a barrier that is nearer to a point is on it


def state_mesh(spec: Specification) -> dict[str, Array]:
    """Return each state along its own axis, with a last axis left for the actions."""
    return {name: grid[..., None] for name, grid in open_mesh(spec.states).items()}


class GridBarrier:
    """The absorbing condition on the model's grid. Arrays are laid out as by `state_mesh`.

    Attributes
    ----------
    ended : numpy.ndarray
        The absorbed points, and those on the barrier, whose noise takes them over it at once.
    cut : dict of numpy.ndarray
        For each state with a cell that the barrier cuts short: the lengths of the jumps, stacked
        up and down.
    """

    def __init__(self, spec: Specification) -> None:
        self._spec, mesh = spec, state_mesh(spec)
        usual = _up_to_a_point(spec, mesh)
        self.ended = absorbed(spec, mesh) if usual is None else usual
        self.cut: dict[str, Array] = {}
        self._unseen: dict[str, Array] = {}  # the place of a barrier that a jump misses, or NaN
        if spec.absorbing is None or usual is not None:
            return
        used = spec.scope.variables([spec.absorbing])
        self._mesh = {name: points for name, points in mesh.items() if name in used}
        distances = {name: self._distances(name) for name in self._mesh}
        for name, distance in distances.items():
            touching = (distance < _TOUCHING * self._cells(name)).any(axis=0)
            if (touching & ~self.ended).any():
                noise = spec.scope.value(spec.volatility[name], mesh | points_of(spec.actions))
                is_noisy = (np.abs(np.atleast_1d(noise)) > 0).all(axis=-1, keepdims=True)
                self.ended = self.ended | (touching & is_noisy)
        for name, distance in distances.items():
            self._place(name, distance)

    def steps(self, name: str) -> Array:
        """Return the lengths of one state's jumps, stacked up and down."""
        return self.cut[name] if name in self.cut else self._cells(name)

    def warnings(self, rates: Sequence[Array]) -> list[str]:
        """Return a warning for each state whose jumps, at these rates, miss a barrier."""
        found = []
        for name, places in self._unseen.items():
            jumps = np.moveaxis(rates[list(self._spec.states).index(name)], -2, 0)
            places = np.where(jumps.max(axis=-1, keepdims=True) > 0, places, np.nan)
            if not np.isnan(places).all():
                place = places[~np.isnan(places)][0]
                found.append(
                    f"absorbing begins to hold at {name}={place:g}, but at no grid point next to "
                    "that, so the chain is never absorbed there; give the grid a point where it "
                    "holds, or write <= or >= for a barrier at the grid's edge"
                )
        return found

    def _cells(self, name: str) -> Array:
        states = self._spec.states
        return np.array(grid_steps(states[name], list(states).index(name), len(states) + 1))

    def _distances(self, name: str) -> Array:
        """Return how far up and down the barrier is, or infinity if it is past the neighbour."""
        grid, lengths = self._spec.states[name], self._cells(name)
        up, down = lengths.reshape(2, -1)
        # Look well beyond an edge, unless the barrier runs through it or the state is never there.
        ended = self.ended.swapaxes(0, list(self._spec.states).index(name))
        up[-1] = _TOUCHING * up[-1] if ended[-1].any() else np.ptp(grid)
        room = np.ptp(grid) if grid[0] < 0 else min(np.ptp(grid), grid[0])
        down[0] = _TOUCHING * down[0] + (0 if ended[0].any() else room)
        moves, *points = np.broadcast_arrays(_signed(lengths), *self._mesh.values())
        start = {state: values.ravel() for state, values in zip(self._mesh, points, strict=True)}
        shares = first_contact(self._spec, start, start | {name: start[name] + moves.ravel()})
        return shares.reshape(moves.shape) * lengths

    def _place(self, name: str, distance: Array) -> None:
        """Cut the jumps that end in an absorbed point, and note the others that meet a barrier."""
        cells, axis = self._cells(name), list(self._spec.states).index(name)
        met = np.isfinite(distance) & ~self.ended
        lands = np.zeros(met.shape, dtype=bool)
        up, down = (side.swapaxes(0, axis) for side in lands)
        ended = np.broadcast_to(self.ended, met.shape[1:]).swapaxes(0, axis)
        up[:-1], down[1:] = ended[1:], ended[:-1]
        if (short := met & lands & (distance < (1 - NUDGE) * cells)).any():
            self.cut[name] = np.where(short, np.maximum(distance, _TOUCHING * cells), cells)
        if (missed := met & ~lands).any():
            self._unseen[name] = np.where(missed, self._mesh[name] + _signed(distance), np.nan)


def _up_to_a_point(spec: Specification, mesh: Mapping[str, Array]) -> Array | None:
    """Return where the usual ``state <= level`` holds, if it is that with a point on the level."""
    match spec.absorbing and spec.absorbing.tree:
        case ast.Compare(ast.Name(name), [ast.LtE()], [ast.Constant(int() | float() as number)]):
            level = number
        case ast.Compare(ast.Name(name), [ast.LtE()], [ast.Name(parameter)]):
            level = spec.scope.parameters.get(parameter, np.nan)
        case _:
            return None
    return mesh[name] <= level if name in mesh and level in mesh[name] else None


def _signed(lengths: Array) -> Array:
    """Return lengths that are stacked up and down as changes in the state."""
    return np.array([lengths[0], -lengths[1]])
