"""Multigrid for a walk on a grid: an approximate inverse of ``I - discount * P`` in linear time.

Discounting is a chance of stopping, so each state has the equation

    (stop + sum(up + down for each axis)) x = b + sum(up * x[above] + down * x[below] for each axis)

Along one axis that is tridiagonal. With more, the slices across the first axis are split into odd
and even. Given the even slices, the odd ones are independent systems with one axis fewer, and the
other way round. The coarse problem is the walk watched only on the even slices: a trip into an odd
slice becomes the moves that it is expected to make, as if they all started where it did. That is
again a walk, and it is exact in one dimension.

Solving whole slices makes a cycle indifferent to which axis dominates, and to drift without noise.
With BiCGSTAB each gains about a digit on a grid of any size, where the rates are mostly smooth.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs, dgttrf, dgttrs

from fishmdp.mdp.transitions.random_walk import Walk
from fishmdp.solvers.linear.lu import Inverse
from fishmdp.support.types import Array

_BANDED_WORK = 1e6  # multiply-adds of a banded LU that take as long as the levels it replaces


def is_exact(walk: Walk) -> bool:
    """Return whether a walk is so narrow that one cycle solves it."""
    return len(walk.shape) == 1 or _is_narrow((1, *walk.shape))


def is_worthwhile(walk: Walk) -> bool:
    """Return whether cycles beat plain Krylov steps.

    Those grow with the longest side of the grid, and a cycle's cost triples with each axis.
    """
    return max(walk.shape) >= 4 * 3 ** (len(walk.shape) - 1) or is_exact(walk)


def multigrid(walk: Walk, discount: float) -> Inverse:
    """Return one cycle, as a function of the right side."""
    moves = discount * walk.moves.reshape(-1, 1, *walk.shape)
    cycle = _inverse(np.full(moves.shape[1:], 1 - discount), moves)
    return lambda right: cycle(right.reshape(1, 1, *walk.shape).copy()).ravel()


def _inverse(stop: Array, moves: Array) -> Inverse:
    """Return a solver for independent walks, which may overwrite the right sides that it gets.

    `stop` is walks x the grid's shape. `moves` is a stack of such arrays, up and down for each
    axis in turn, and so are the right sides and the solutions.
    """
    if stop.ndim == 2 and stop.size > 2:  # LAPACK's wrapper takes no fewer
        return _lines(stop, *moves)
    if _is_narrow(stop.shape):
        return _banded(stop, moves)
    if stop.shape[1] > 1:
        return _Level(stop, moves)
    inverse = _inverse(stop[:, 0], moves[2:, :, 0])
    return lambda right: inverse(right[:, :, 0])[:, :, None]


def _lines(stop: Array, up: Array, down: Array) -> Inverse:
    """Return the exact solver for walks along one axis, laid end to end."""
    diagonal = (stop + up + down).ravel()
    # The transpose is dominant by columns, so no rows are swapped.
    factors = dgttrf(-up.ravel()[:-1], diagonal, -down.ravel()[1:], True, True, True)[:5]

    def solve(right: Array) -> Array:
        return dgttrs(*factors, right.reshape(len(right), -1).T, "T", True)[0].T.reshape(
            right.shape
        )

    return solve


def _is_narrow(shape: tuple[int, ...]) -> bool:
    return math.prod(shape) * (math.prod(shape[1:]) / max(shape[1:])) ** 2 <= _BANDED_WORK


def _banded(stop: Array, moves: Array) -> Inverse:
    """Return the exact solver, numbering the states so that the longest axis changes slowest."""
    longest = max(range(1, stop.ndim), key=stop.shape.__getitem__)
    stop, moves = stop.swapaxes(1, longest), moves.swapaxes(2, longest + 1)
    width = math.prod(stop.shape[2:])
    band = np.zeros((stop.size, 3 * width + 1))  # of the transpose, as in `_lines`
    band[:, 2 * width] = (stop + moves.sum(axis=0)).ravel()
    for axis in range(1, stop.ndim):
        place = {1: longest, longest: 1}.get(axis, axis)
        stride = math.prod(stop.shape[place + 1 :])
        band[:, 2 * width + stride] -= moves[2 * axis - 2].ravel()
        band[:, 2 * width - stride] -= moves[2 * axis - 1].ravel()
    factors, pivots, _ = dgbtrf(band.T, width, width, overwrite_ab=True)

    def solve(right: Array) -> Array:
        columns = right.swapaxes(2, longest + 1).reshape(len(right), -1).T
        found = dgbtrs(factors, width, width, columns, pivots, trans=1, overwrite_b=True)[0]
        return found.T.reshape(-1, *stop.shape).swapaxes(2, longest + 1)

    return solve


class _Level:
    """One halving of the first axis."""

    def __init__(self, stop: Array, moves: Array) -> None:
        even, odd = moves[:, :, 0::2], moves[:, :, 1::2]
        leave = stop + moves[0] + moves[1]
        self.even, self.odd = _slices(leave[:, 0::2], even[2:]), _slices(leave[:, 1::2], odd[2:])
        # Every odd slice has an even one below it; these many have one above as well.
        self.odds, self.inner = odd.shape[2], even.shape[2] - 1
        self.even_up, self.even_down = even[0, :, : self.odds].copy(), even[1, :, 1:].copy()
        self.odd_up, self.odd_down = odd[0, :, : self.inner].copy(), odd[1].copy()

        trips = self.odd(np.concatenate([stop[None, :, 1::2], odd]))
        trips /= trips[0] + trips[1] + trips[2]  # each ends by stopping, going up or going down
        coarse = self._into_even(np.concatenate([stop[None, :, 0::2], even]), trips)
        coarse[1, :, : self.odds] = self.even_up * trips[1]  # a trip that comes back is no move
        coarse[2, :, 1:] = self.even_down * trips[2, :, : self.inner]
        for axis in range(2, stop.ndim):
            coarse[2 * axis - 1].swapaxes(0, axis)[-1] = coarse[2 * axis].swapaxes(0, axis)[0] = 0
        self.coarse = _inverse(coarse[0], coarse[1:])

    def __call__(self, right: Array) -> Array:
        even_right, odd_right = right[:, :, 0::2], right[:, :, 1::2]
        even = self.coarse(self._into_even(even_right.copy(), self.odd(odd_right.copy())))
        odd = self.odd_down * even[:, :, : self.odds]
        odd += odd_right
        odd[:, :, : self.inner] += self.odd_up * even[:, :, 1:]
        odd_right[...] = odd = self.odd(odd)
        even_right[...] = self.even(self._into_even(even_right.copy(), odd))
        return right

    def _into_even(self, even: Array, odd: Array) -> Array:
        """Add to `even` what its moves into the odd slices find there."""
        even[:, :, : self.odds] += self.even_up * odd
        even[:, :, 1:] += self.even_down * odd[:, :, : self.inner]
        return even


def _slices(stop: Array, moves: Array) -> Inverse:
    """Return a solver that takes each slice across the first axis as a walk of its own."""
    shape = (math.prod(stop.shape[:2]), *stop.shape[2:])
    inverse = _inverse(stop.reshape(shape), moves.reshape(-1, *shape))
    return lambda right: inverse(right.reshape(-1, *shape)).reshape(right.shape)
