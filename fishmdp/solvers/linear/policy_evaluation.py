"""The value of a chain: solving ``x = b + discount * P x`` in the cheapest way that works.

A method is made for one chain, and its `compute` then serves similar chains until it gives up
and returns None. `_methods_after` says which is tried after which:

    a walk on a grid    multigrid, then an LU
    any other chain     the series b + discount * P b + ..., then BiCGSTAB, then an LU
    a bare operator     BiCGSTAB, then GCROT(m, k), as it has no matrix

Where an LU would fill in heavily, GCROT and plain iteration come before it. Where it would not fit
in memory, they take its place.

Vectors have one entry for each state.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeGuard

import numpy as np
from scipy.linalg.blas import dnrm2
from scipy.sparse.linalg import LinearOperator, gcrotmk

from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.random_walk import Walk
from fishmdp.solvers.bellman import EPSILON, largest
from fishmdp.solvers.linear.bicgstab import Operator, bicgstab
from fishmdp.solvers.linear.lu import Inverse, factorise, resolvent
from fishmdp.solvers.linear.multigrid import is_exact, is_worthwhile, multigrid
from fishmdp.solvers.statewise_accuracy import ROUNDING, own_scale
from fishmdp.support.errors import ModelError, NotConverged
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

FAST_MIXING = 0.6  # contraction per step up to which plain steps beat a Krylov method
_REUSE_STEPS = 6  # Krylov steps on an old LU that cost about half as much as a new one
_REUSE_CYCLES = 12  # Krylov steps on an old multigrid; a new one takes about 6
_MOST_CYCLES = 100  # rates that change from each point to the next can need half of these
_WORTH_REUSE = 300  # states; with fewer, a new LU takes no longer than two such steps
_TINY = 3000  # entries, up to which nothing beats an LU
_MOST_STEPS = 1000
_MOST_PLAIN = 10_000  # plain steps before an LU, enough for a discount of 0.996
_MOST_WITHOUT_LU = 500_000  # plain steps where no LU fits
_GCROT_CYCLES = 20  # of 20 to 40 steps each, before plain iteration takes over
_OPERATOR_STEPS = 300  # of BiCGSTAB on a bare operator, before the surer method takes over
_EXACT = 1e-10  # of each state's own scale: the error that a value in full may keep
_REFINEMENTS = 4  # each reaches some 12 orders of magnitude further down; an LU reaches all
_STIFF = 1e-7  # 1 - discount, under which a walk's residual is mostly the rounding of its values
_STIFF_GAIN = 1e-8  # by how much one round of Krylov steps shrinks a stiff walk's error
_STIFF_ROUNDS = 30
_BYTES_PER_STATE = 200  # of the methods' vectors
_LITTLE = 1e7  # bytes, which are not worth a look at the memory limit
_NOT_CONVERGED = "a policy's value did not converge; give a higher discount rate"


class ChainSolver:
    """Solves for the values of a run of similar chains, keeping the method that worked last.

    In place of a `Chain` it takes any operator: a function that returns ``discount * P x`` as a
    new array.

    A stiff walk, whose discount is within rounding's reach of 1, is solved in rates: its equations
    are formed from differences, and the size of the last correction says when to stop.
    """

    def __init__(self, discount: float) -> None:
        self.discount = discount
        self._method: _Method | None = None

    def solve(self, chain: Chain | Operator, right: Array, accuracy: float = 0.0) -> Array:
        """Return x with a residual of `accuracy` times `right`; by default, right in each state."""
        if self.is_stiff(chain):
            return self._solve_in_rates(chain, right)
        if isinstance(chain, Chain) and not isinstance(chain, Walk):
            needed = chain.bytes_in_use + _BYTES_PER_STATE * len(right)
            if needed > _LITTLE:
                require_memory(needed, f"the value of a chain on {len(right):,} states")
        solution = self.correction(chain, right, np.zeros(len(right)), accuracy)
        if accuracy > 0:
            return solution
        system, share = _System(chain, self.discount), _EXACT * (1 - self.discount) + ROUNDING
        for attempt in range(_REFINEMENTS + _MOST_PLAIN):
            if attempt == _REFINEMENTS and not _has_costly_lu(chain, self.discount):
                break
            residual = right - system.apply(solution)
            scale = own_scale(right, solution)
            if solution.min() < 0 < solution.max():
                scale = np.maximum(scale, system.discounted(np.abs(solution)))
            if not (np.abs(residual) > share * scale).any():
                return solution
            plain = attempt >= _REFINEMENTS  # such a step keeps each state's own digits
            solution += residual if plain else self.correction(chain, residual, share / 4 * scale)
        if not isinstance(chain, Chain):
            raise NotConverged(_NOT_CONVERGED)
        self._method = None  # free the old factors first
        self._method = _Factors.by_lu(chain, self.discount)
        return self._method.inverse(right)

    def solve_from(
        self, guess: Array, chain: Chain | Operator, right: Array, accuracy: float
    ) -> Array:
        """Return x with a residual of `accuracy` times `right`, starting from a guess."""
        if self.is_stiff(chain):
            return self.solve(chain, right)
        residual = right - _System(chain, self.discount).apply(guess)
        allowed, missed = accuracy * dnrm2(right), dnrm2(residual)
        if missed <= allowed:
            return guess
        return guess + self.solve(chain, residual, allowed / missed)

    def cycles(self, chain: Chain, right: Array) -> Iterator[Array]:
        """Yield x after each multigrid cycle, if the last chains were walks like this one."""
        if not isinstance(self._method, _Factors) or not isinstance(chain, Walk):
            return
        if self.is_stiff(chain):  # a similar walk's cycle need not converge on it
            return
        inverse, system = self._method.inverse, _System(chain, self.discount)
        solution = inverse(right)
        while True:
            yield solution
            solution = solution + inverse(right - system.apply(solution))

    def correction(
        self, chain: Chain | Operator, right: Array, allowed: Array, accuracy: float = 0.0
    ) -> Array:
        """Return x with a residual within twice `allowed`, or else `accuracy` times `right`."""
        if self.is_stiff(chain):
            return self.correction_in_rates(chain, right)
        # What is allowed in a state of huge value would drown the residual of the others.
        right = np.where(np.abs(right) <= allowed, 0, right)
        scale = largest(right)
        if scale == 0:
            return right
        right /= scale  # so that squares neither overflow nor vanish
        system = _System(chain, self.discount)
        with np.errstate(all="ignore"):
            goal = _Goal(right, allowed / scale, max(accuracy, 8 * EPSILON / (1 - self.discount)))
            return scale * self._compute(system, goal)

    def _compute(self, system: _System, goal: _Goal) -> Array:
        """Try the method that worked last, and then those that cost more."""
        solution = None if self._method is None else self._method.compute(system, goal)
        if solution is not None:
            return solution
        for make in _methods_after(type(self._method), system):
            self._method = None  # free the old factors first
            self._method = make()
            solution = self._method.compute(system, goal)
            if solution is not None:
                return solution
        raise NotConverged(_NOT_CONVERGED)

    def is_stiff(self, chain: Chain | Operator) -> TypeGuard[Walk]:
        """Return whether a chain is a walk whose residual says little of its error."""
        return isinstance(chain, Walk) and 1 - self.discount < _STIFF

    def correction_in_rates(self, walk: Walk, right: Array) -> Array:
        """Return x to several digits, however unequal the walk's rates are."""
        if not (isinstance(self._method, _Factors) and self._method.solves(walk)):
            self._method = None  # free the old levels first
            self._method = _Factors.by_multigrid(walk, self.discount)
        cycle = self._method.inverse
        rough = cycle(right)
        scale = largest(rough)
        if self._method.exact or scale == 0:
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
        self._method = _Factors(walk, lambda values: inverse(values / stop), exact=True)
        return self._method.inverse(right)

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


class _System(NamedTuple):
    """The matrix ``I - discount * P``."""

    chain: Chain | Operator
    discount: float

    def discounted(self, values: Array) -> Array:
        if not isinstance(self.chain, Chain):
            return self.chain(values)
        result = self.chain.apply(values)
        result *= self.discount
        return result

    def apply(self, values: Array) -> Array:
        result = self.discounted(values)
        return np.subtract(values, result, out=result)

    def operator(self, size: int) -> LinearOperator:
        return LinearOperator((size, size), self.apply, dtype=float)


class _Goal(NamedTuple):
    """A right side, and the residual that will do: `allowed` in each state, or a share of it."""

    right: Array
    allowed: Array
    accuracy: float

    def test(self) -> Callable[[Array], bool]:
        """Return the function that says whether a residual is good enough."""
        right, allowed, accuracy = self
        enough, within_reach = accuracy**2 * (right @ right), allowed @ allowed

        def good_enough(residual: Array) -> bool:
            size = residual @ residual
            if size <= enough:
                return True
            return bool(size <= within_reach and (np.abs(residual) <= allowed).all())

        return good_enough


class _Series:
    """Sums b + discount * P b + ..., ending in closed form once its terms are flat."""

    def compute(self, system: _System, goal: _Goal) -> Array | None:
        if not isinstance(system.chain, Chain) or system.chain.lead.nnz < _TINY:
            return None
        total, term, spread = goal.right.copy(), goal.right, float(np.ptp(goal.right))
        flat = max(goal.accuracy * spread, goal.allowed.min(), 8 * EPSILON)
        while True:
            term = system.discounted(term)
            total += term
            low, high = term.min(), term.max()
            if high - low <= flat:
                rest = 0 if low <= 0 <= high else (low + high) / 2  # a dead state stays at 0
                return total + system.discount / (1 - system.discount) * rest
            if not high - low <= FAST_MIXING * spread:
                return None
            spread = high - low


class _Krylov(NamedTuple):
    """So many steps of BiCGSTAB, with or without a preconditioner."""

    steps: int
    inverse: Inverse | None = None

    def compute(self, system: _System, goal: _Goal) -> Array | None:
        if not self.steps:
            return None
        right, good_enough = goal.right, goal.test()
        solution, residual = np.zeros(len(right)), right
        for _ in range(2):  # rounding can part the recurrence's residual from the true one
            change = bicgstab(system.apply, residual, good_enough, self.steps, self.inverse)
            if change is None:
                return None
            solution += change
            residual = right - system.apply(solution)
            if good_enough(residual / 4):
                return solution
        return None


class _Factors(NamedTuple):
    """The LU or the multigrid of one chain, which preconditions those like it."""

    chain: Chain
    inverse: Inverse
    exact: bool

    @classmethod
    def by_lu(cls, chain: Chain, discount: float) -> _Factors:
        return cls(chain, factorise(chain.matrix, discount), exact=True)

    @classmethod
    def by_multigrid(cls, walk: Walk, discount: float) -> _Factors:
        return cls(walk, multigrid(walk, discount), is_exact(walk))

    def solves(self, chain: Chain | Operator) -> bool:
        return self.exact and chain is self.chain

    def compute(self, system: _System, goal: _Goal) -> Array | None:
        chain = system.chain
        if self.solves(chain):
            return self.inverse(goal.right)
        if chain is self.chain:
            steps = _MOST_CYCLES
        elif _suits_multigrid(chain):
            steps = 0 if is_exact(chain) else _REUSE_CYCLES
        else:
            steps = _REUSE_STEPS if len(goal.right) >= _WORTH_REUSE else 0
        return _Krylov(steps, self.inverse).compute(system, goal)


class _Gcrot:
    """Slower than BiCGSTAB, but it cannot break down."""

    def compute(self, system: _System, goal: _Goal) -> Array | None:
        operator = system.operator(len(goal.right))
        solution, status = gcrotmk(operator, goal.right, rtol=goal.accuracy)
        return None if status else solution


class _Iterations(NamedTuple):
    """BiCGSTAB, then GCROT, then plain steps, which always converge under a discount.

    `refusal` is that of an LU that did not fit, to be raised if these fail too.
    """

    refusal: ModelError | None = None

    def compute(self, system: _System, goal: _Goal) -> Array | None:
        if (solution := _Krylov(_MOST_STEPS).compute(system, goal)) is not None:
            return solution
        right, good_enough = goal.right, goal.test()
        solution, _ = gcrotmk(
            system.operator(len(right)), right, rtol=goal.accuracy, maxiter=_GCROT_CYCLES
        )
        residual = right - system.apply(solution)
        if not largest(residual) <= largest(right):
            solution, residual = np.zeros(len(right)), right
        steps = _MOST_PLAIN if self.refusal is None else _MOST_WITHOUT_LU
        if system.discount**steps * largest(residual) > goal.accuracy:
            steps = 1  # they might not suffice
        for _ in range(steps):
            if good_enough(residual / 4):
                return solution
            solution += residual
            residual = system.discounted(residual)
        if self.refusal is not None:
            raise self.refusal
        return None


_Method = _Series | _Krylov | _Iterations | _Factors | _Gcrot


def _methods_after(failed: type, system: _System) -> list[Callable[[], _Method]]:
    """Return what makes each method that is still worth trying, the cheapest first."""
    chain, discount = system
    if not isinstance(chain, Chain):
        return [lambda: _Krylov(_OPERATOR_STEPS), _Gcrot]
    lu = partial(_lu_if_it_fits, chain, discount)
    if _suits_multigrid(chain):
        return [partial(_Factors.by_multigrid, chain, discount), lu]
    if failed in (_Iterations, _Factors):
        return [lu]
    if failed is _Krylov:
        return [_Iterations, lu] if _has_costly_lu(chain, discount) else [lu]

    def krylov() -> _Method:
        steps = _steps_worth_an_lu(chain, discount)
        return _Krylov(steps) if steps < _MOST_STEPS else _Iterations()

    series = [] if failed is _Series else [_Series]
    return [*series, krylov, lu]


def _lu_if_it_fits(chain: Chain, discount: float) -> _Method:
    try:
        return _Factors.by_lu(chain, discount)
    except ModelError as refusal:
        return _Iterations(refusal.with_traceback(None))


def _has_costly_lu(chain: Chain | Operator, discount: float) -> bool:
    return isinstance(chain, Chain) and _steps_worth_an_lu(chain, discount) == _MOST_STEPS


def _suits_multigrid(chain: Chain | Operator) -> TypeGuard[Walk]:
    return isinstance(chain, Walk) and is_worthwhile(chain)


def _steps_worth_an_lu(chain: Chain, discount: float) -> int:
    """Return how many Krylov steps take as long as an LU, roughly."""
    lead, size = chain.lead, chain.lead.shape[0]
    entries = lead.nnz * math.prod(stage.row_size for stage in chain.stages)
    if size < 100 or entries < _TINY:
        return 0
    width = size
    if not chain.stages:
        width = int(np.abs(lead.indices - np.repeat(np.arange(size), np.diff(lead.indptr))).max())
    step = 6e4 + 2 * lead.nnz + 10 * size  # nanoseconds
    lu = 500 * size + min(size * width**2, 20 * width**3) / 20
    hopeful = 10 if discount < 0.999 else 300  # tiny time steps mix slowly
    return int(min(lu / step, _MOST_STEPS)) if lu > hopeful * step else 0
