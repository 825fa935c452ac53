"""The value of a chain: solving ``x = b + discount * P x`` in the cheapest way that works."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab

from fishmdp.mdp.transitions.base import Chain
from fishmdp.solvers.bellman import EPSILON, largest
from fishmdp.solvers.lu import Inverse, factorise
from fishmdp.support.types import Array

FAST_MIXING = 0.6  # contraction per step up to which plain steps beat a Krylov method
_REUSE_STEPS = 6  # Krylov steps on an old LU that cost about half as much as a new one
_WORTH_REUSE = 1000  # states; with fewer, a new LU takes no longer than two such steps
_TINY = 3000  # entries, up to which nothing beats an LU
_MOST_STEPS = 1000


class ChainSolver:
    """Solves for the values of a run of similar chains, keeping what it learns about them.

    It takes plain steps while the chain mixes fast, then Krylov steps for as long as they cost
    less than an LU would, then factorises; a later chain gets that LU as its preconditioner.
    """

    def __init__(self, discount: float) -> None:
        self.discount = discount
        self._mixes_fast = True
        self._inverse: Inverse | None = None

    def solve(self, chain: Chain, right: Array, accuracy: float = 0.0) -> Array:
        """Return x with a residual of `accuracy` times `right`, or as small as rounding allows."""
        scale = largest(right)
        if scale == 0:
            return np.zeros_like(right)
        right = right / scale  # SciPy's tests for a breakdown are absolute
        accuracy = max(accuracy, 8 * EPSILON / (1 - self.discount))
        solution = None
        if self._inverse is not None:
            if len(right) >= _WORTH_REUSE:
                solution = self._krylov(chain, right, accuracy, _REUSE_STEPS)
        else:
            if self._mixes_fast and chain.lead.nnz >= _TINY:
                solution = self._steps(chain, right, accuracy)
            if solution is None:
                self._mixes_fast = False
                solution = self._krylov(chain, right, accuracy, self._patience(chain))
        if solution is None:
            self._inverse = None  # free the old factors first
            self._inverse = factorise(chain.matrix, self.discount)
            solution = self._inverse(right)
        return solution * scale

    def _steps(self, chain: Chain, right: Array, accuracy: float) -> Array | None:
        """Sum the series b + dPb + ..., ending in closed form once its terms are flat."""
        total, term, spread = right.copy(), right, float(np.ptp(right))
        goal = accuracy * spread
        while True:
            term = self.discount * chain.apply(term)
            total += term
            low, high = term.min(), term.max()
            if high - low <= max(goal, 8 * EPSILON):
                return total + self.discount / (1 - self.discount) * (low + high) / 2
            if high - low > FAST_MIXING * spread:
                return None
            spread = high - low

    def _krylov(self, chain: Chain, right: Array, accuracy: float, steps: int) -> Array | None:
        if not steps:
            return None
        shape = (len(right), len(right))
        system = LinearOperator(shape, lambda x: x - self.discount * chain.apply(x), dtype=float)
        inverse = self._inverse and LinearOperator(shape, self._inverse, dtype=float)
        with np.errstate(all="ignore"):
            solution, status = bicgstab(system, right, rtol=accuracy, maxiter=steps, M=inverse)
            if status < 0:  # it broke down, as it can on a right side that is mostly zeros
                start = np.nan_to_num(solution) + 1e-3 * np.cos(np.arange(len(right)))
                solution, _ = bicgstab(
                    system, right, start, rtol=accuracy, maxiter=steps, M=inverse
                )
            residual = np.linalg.norm(right - system @ solution)
        return solution if residual <= 4 * accuracy * np.linalg.norm(right) else None

    def _patience(self, chain: Chain) -> int:
        """Return how many Krylov steps take as long as an LU, roughly."""
        lead, size = chain.lead, chain.lead.shape[0]
        entries = lead.nnz * math.prod(stage.row_size for stage in chain.stages)
        if size < 100 or entries < _TINY:
            return 0
        width = size
        if not chain.stages:
            width = int(
                np.abs(lead.indices - np.repeat(np.arange(size), np.diff(lead.indptr))).max()
            )
        step = 6e4 + 2 * lead.nnz + 10 * size  # nanoseconds
        lu = 500 * size + min(size * width**2, 20 * width**3) / 20
        hopeful = 10 if self.discount < 0.999 else 300  # tiny time steps mix slowly
        return int(min(lu / step, _MOST_STEPS)) if lu > hopeful * step else 0
