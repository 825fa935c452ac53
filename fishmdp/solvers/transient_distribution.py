"""The distribution of a walk whose jumps come at random times: ``p' = p (P - I)``.

The method is the two-stage, L-stable Runge-Kutta scheme of order 2, which needs one LU. That is
taken only of the states that the start can reach, and only over the axes that matter: where
neither what is watched nor any other axis depends on a price, the rest is a walk of its own.
"""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from fishmdp.mdp.transitions.random_walk import Walk
from fishmdp.solvers.linear.lu import resolvent
from fishmdp.solvers.markov import reachable, within
from fishmdp.support.types import Array

_TIME_STEPS = 50  # across the span; the error falls with their square


class Passage:
    """A walk's course from `start`, over a span in which it is expected to make so many `jumps`.

    Given `watched`, functions of the state, its distributions are right only in those.
    """

    def __init__(
        self, walk: Walk, start: Array, jumps: float, watched: Sequence[Array] | None = None
    ) -> None:
        self._size, self._jumps = len(start), jumps
        idle = () if watched is None else _idle_axes(walk, watched)
        kept = [axis for axis in range(len(walk.shape)) if axis not in idle]
        face = tuple(slice(None) if axis in kept else 0 for axis in range(len(walk.shape)))
        start = start.reshape(walk.shape).sum(axis=idle).ravel()
        smaller = Walk(walk.moves[kept][(..., *face)])
        seen = reachable(smaller.lead, start > 0)
        self._states = np.arange(self._size).reshape(walk.shape)[face].ravel()[seen]
        self._generator = smaller.generator if seen.all() else within(smaller.generator, seen)
        self._start = start[seen]

    def at_end(self) -> Array:
        """Return the last distribution."""
        return self._on_grid(collections.deque(self._steps(), maxlen=1)[0])

    def in_each_period(self) -> Iterator[Array]:
        """Yield the mean distribution of each of some equal periods."""
        for before, after in itertools.pairwise(self._steps()):
            yield self._on_grid(np.maximum(before + after, 0) / 2)

    def _steps(self) -> Iterator[Array]:
        yield (shares := self._start)
        if not len(shares):
            return
        gamma = 1 - math.sqrt(0.5)
        jumps = gamma * self._jumps / _TIME_STEPS
        inverse = resolvent(sparse.csr_array(self._generator.T), jumps)
        for _ in range(_TIME_STEPS):
            stage = inverse(shares)
            shares = inverse(shares + (1 - gamma) / gamma * (stage - shares))
            yield shares

    def _on_grid(self, shares: Array) -> Array:
        spread = np.zeros(self._size)
        spread[self._states] = shares
        return spread


def _idle_axes(walk: Walk, watched: Sequence[Array]) -> tuple[int, ...]:
    """Return the axes that affect nothing watched, not even by way of another axis."""
    tables = [np.broadcast_to(f, math.prod(walk.shape)).reshape(walk.shape) for f in watched]
    idle = set(range(1, len(walk.shape)))
    tables += list(walk.moves[0])  # one axis always stays
    while tables:
        table = tables.pop()
        for axis in [a for a in idle if (table != table.take([0], axis=a)).any()]:
            idle.remove(axis)
            tables += list(walk.moves[axis])
    return tuple(sorted(idle))
