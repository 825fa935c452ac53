"""The value of a chain: solving ``x = b + discount * P x`` in the cheapest way that works."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import TypeGuard

import numpy as np

from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.random_walk import Walk
from fishmdp.solvers.bellman import EPSILON, largest
from fishmdp.solvers.linear.bicgstab import bicgstab
from fishmdp.solvers.linear.lu import Inverse, factorise, resolvent
from fishmdp.solvers.linear.multigrid import is_exact, is_worthwhile, multigrid
from fishmdp.solvers.statewise_accuracy import ROUNDING, own_scale
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array

FAST_MIXING = 0.6  # contraction per step up to which plain steps beat a Krylov method
_REUSE_STEPS = 6  # Krylov steps on an old LU that cost about half as much as a new one
_REUSE_CYCLES = 12  # Krylov steps on an old multigrid; a new one takes about 6
_MOST_CYCLES = 100  # rates that change from each point to the next can need half of these
_WORTH_REUSE = 300  # states; with fewer, a new LU takes no longer than two such steps
_TINY = 3000  # entries, up to which nothing beats an LU
_MOST_STEPS = 1000
_EXACT = 1e-10  # of each state's own scale: the error that a value in full may keep
_REFINEMENTS = 4  # each reaches some 12 orders of magnitude further down; an LU reaches all
_STIFF = 1e-7  # 1 - discount, under which a walk's residual is mostly the rounding of its values
_STIFF_GAIN = 1e-8  # by how much one round of Krylov steps shrinks a stiff walk's error
_STIFF_ROUNDS = 30


class ChainSolver:
    """Solves for the values of a run of similar chains, keeping what it learns about them.

    A walk on a grid goes to multigrid. Other chains get plain steps while they mix fast, then
    Krylov steps for as long as those cost less than an LU would, then an LU. Either that or the
    multigrid then preconditions the later chains.

    A stiff walk, whose discount is within rounding's reach of 1, is solved in rates: its equations
    are formed from differences, and the size of the last correction says when to stop.
    """

    def __init__(self, discount: float) -> None:
        self.discount = discount
        self._mixes_fast, self._most_steps = True, 0
        self._inverse: Inverse | None = None
        self._inverted: Chain | None = None  # the chain that `_inverse` solves exactly

    def solve(self, chain: Chain, right: Array, accuracy: float = 0.0) -> Array:
        """Return x with a residual of `accuracy` times `right`; by default, right in each state."""
        if self.is_stiff(chain):
            return self._solve_in_rates(chain, right)
        solution = self.correction(chain, right, np.zeros(len(right)), accuracy)
        if accuracy > 0:
            return solution
        share = _EXACT * (1 - self.discount) + ROUNDING
        for _ in range(_REFINEMENTS):
            residual = right - self._system(chain, solution)
            scale = own_scale(right, solution)
            if solution.min() < 0 < solution.max():
                scale = np.maximum(scale, self.discount * chain.apply(np.abs(solution)))
            if not (np.abs(residual) > share * scale).any():
                return solution
            solution += self.correction(chain, residual, share / 4 * scale)
        return self._factorise(chain)(right)

    def cycles(self, chain: Chain, right: Array) -> Iterator[Array]:
        """Yield x after each multigrid cycle, if the last chains were walks like this one."""
        if (inverse := self._inverse) is None or not isinstance(chain, Walk):
            return
        if self.is_stiff(chain):  # a similar walk's cycle need not converge on it
            return
        solution = inverse(right)
        while True:
            yield solution
            solution = solution + inverse(right - self._system(chain, solution))

    def correction(
        self, chain: Chain, right: Array, allowed: Array, accuracy: float = 0.0
    ) -> Array:
        """Return x with a residual within twice `allowed`, or else `accuracy` times `right`."""
        if self.is_stiff(chain):
            return self.correction_in_rates(chain, right)
        # What is allowed in a state of huge value would drown the residual of the others.
        right = np.where(np.abs(right) <= allowed, 0, right)
        if (scale := largest(right)) == 0:
            return right
        right /= scale  # so that squares neither overflow nor vanish
        accuracy = max(accuracy, 8 * EPSILON / (1 - self.discount))
        with np.errstate(all="ignore"):
            return scale * self._cheapest(chain, right, allowed / scale, accuracy)

    def is_stiff(self, chain: Chain) -> TypeGuard[Walk]:
        """Return whether a chain is a walk whose residual says little of its error."""
        return isinstance(chain, Walk) and 1 - self.discount < _STIFF

    def correction_in_rates(self, walk: Walk, right: Array) -> Array:
        """Return x to several digits, however unequal the walk's rates are."""
        if self._inverse is None or walk is not self._inverted:
            self._inverse = None  # free the old levels first
            self._inverse = multigrid(walk, self.discount)
            self._inverted = walk if is_exact(walk) else None
        cycle = self._inverse
        rough = cycle(right)
        if walk is self._inverted or (scale := largest(rough)) == 0:
            return rough
        # Preconditioned on the left, the residual is in units of value in every state.
        with np.errstate(all="ignore"):
            solution = bicgstab(
                lambda values: cycle(self._system_in_rates(walk, values)),
                rough / scale,
                lambda residual: largest(residual) <= _STIFF_GAIN,
                _MOST_CYCLES,
            )
        if solution is not None:
            return scale * solution
        stop = 1 - self.discount
        inverse = resolvent(walk.generator, self.discount / stop)
        self._inverse, self._inverted = lambda values: inverse(values / stop), walk
        return self._inverse(right)

    def _solve_in_rates(self, walk: Walk, right: Array) -> Array:
        solution = np.zeros(len(right))
        for _ in range(_STIFF_ROUNDS):
            error = self.correction_in_rates(walk, right - self._system_in_rates(walk, solution))
            solution += error
            if largest(error) <= _EXACT * largest(solution):
                return solution
        raise ModelError(
            "the chain jumps too often beside its discount rate for a value to be found; space "
            "the closest grid points further apart, or raise discount_rate"
        )

    def _system_in_rates(self, walk: Walk, values: Array) -> Array:
        return (1 - self.discount) * values - self.discount * walk.expected_change(values)

    def _cheapest(self, chain: Chain, right: Array, allowed: Array, accuracy: float) -> Array:
        krylov = functools.partial(self._krylov, chain, right, allowed, accuracy)
        if self._inverse is not None and chain is self._inverted:
            return self._inverse(right)
        solution = None
        if isinstance(chain, Walk) and is_worthwhile(chain):
            if is_exact(chain):
                self._inverse, self._inverted = multigrid(chain, self.discount), chain
                return self._inverse(right)
            if self._inverse is None or (solution := krylov(_REUSE_CYCLES)) is None:
                self._inverse = self._inverted = None  # free the old levels first
                self._inverse = multigrid(chain, self.discount)
                solution = krylov(_MOST_CYCLES)
        elif self._inverse is not None:
            solution = krylov(_REUSE_STEPS if len(right) >= _WORTH_REUSE else 0)
        else:
            if self._mixes_fast and chain.lead.nnz >= _TINY:
                solution = self._steps(chain, right, allowed.min(), accuracy)
            if solution is None:
                self._mixes_fast = False
                self._most_steps = self._most_steps or self._patience(chain)
                solution = krylov(self._most_steps)
        return self._factorise(chain)(right) if solution is None else solution

    def _system(self, chain: Chain, values: Array) -> Array:
        result = chain.apply(values)
        result *= -self.discount
        result += values
        return result

    def _factorise(self, chain: Chain) -> Inverse:
        self._inverse = None  # free the old factors first
        self._inverse, self._inverted = factorise(chain.matrix, self.discount), chain
        return self._inverse

    def _steps(self, chain: Chain, right: Array, allowed: float, accuracy: float) -> Array | None:
        """Sum the series b + dPb + ..., ending in closed form once its terms are flat."""
        total, term, spread = right.copy(), right, float(np.ptp(right))
        goal = max(accuracy * spread, allowed, 8 * EPSILON)
        while True:
            term = self.discount * chain.apply(term)
            total += term
            low, high = term.min(), term.max()
            if high - low <= goal:
                rest = 0 if low <= 0 <= high else (low + high) / 2  # a dead state stays at 0
                return total + self.discount / (1 - self.discount) * rest
            if not high - low <= FAST_MIXING * spread:
                return None
            spread = high - low

    def _krylov(
        self, chain: Chain, right: Array, allowed: Array, accuracy: float, steps: int
    ) -> Array | None:
        if not steps:
            return None
        goal, within_reach = accuracy**2 * (right @ right), allowed @ allowed

        def good_enough(residual: Array) -> bool:
            if (size := residual @ residual) <= goal:
                return True
            return bool(size <= within_reach and (np.abs(residual) <= allowed).all())

        system = functools.partial(self._system, chain)
        solution = bicgstab(system, right, good_enough, steps, self._inverse)
        if solution is None or not good_enough((right - system(solution)) / 4):
            return None
        return solution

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
