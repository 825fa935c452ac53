"""Value, modified policy and policy iteration for the discounted criterion.

All three repeat one loop: sweep, stop if the proven bound meets the tolerance, else move the
value towards that of the greedy policy. They differ only in how far they move it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.diffusion_jumps import JumpChain
from fishmdp.solvers.bellman import EPSILON, Answer, Problem, bracket, largest, sweep
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.statewise_accuracy import own_scale, unsettled, worthless
from fishmdp.solvers.stiff_diffusion import iterate_in_rates
from fishmdp.support.checks import within_limit
from fishmdp.support.limits import how_to_raise, limit
from fishmdp.support.option_wording import either, option
from fishmdp.support.types import Array

# From the value, its sweep and the greedy policy to the next value.
Step = Callable[[Array, Array, Array], Array]

_MODIFIED_STEPS = 20
_MOST_POLICIES = 10_000
_ROUGH = 0.03  # accuracy of evaluating a policy that is about to change anyway
_ROUGH_CHAIN = 1e-3  # accuracy past which a rough chain's own error is the larger
_MARGIN = 0.2  # of the residual that the tolerance allows
_SETTLED = 0.1  # share of states that may still change their action
_LEAST_GAIN = 0.2  # of the residual in a round, below which a rough chain is worth keeping
_ROUGH_ROUNDS = 20  # after these, exact evaluation, whose convergence is certain
_LEAST_RESIDUAL = 4 * EPSILON  # of the value: a sweep cannot show a smaller one


def iterate(problem: Problem, value: Array, step: Step, tol: float, max_iter: int) -> Answer:
    """Sweep and step until the error is within `tol` of the largest value, and of each state's."""
    least, stalled, most = math.inf, 0, limit("count")
    for iteration in itertools.count(1):
        swept, policy = sweep(problem, value)
        estimate, bound = bracket(value, swept, problem.discount, tol)
        answer, lag = Answer(estimate, policy, bound, iteration), ""
        if bound <= tol * largest(estimate):
            if not (loose := unsettled(problem, value, swept, answer, tol)).any():
                break
            state = problem.transitions.space.name_state(int(loose.argmax()))
            lag = f"{state} is not yet right on its own, smaller scale; "
            # A value of exactly 0 is never reached by shrinking its error.
            if (nil := worthless(problem, policy, loose, np.abs(swept) <= 2 * bound)).any():
                value, swept = np.where(nil, 0, value), np.where(nil, 0, swept)
            change = np.abs(swept - value)[loose]
            at_rounding = bool((change <= 128 * EPSILON * np.abs(swept[loose])).all())
            progress = False
        else:
            at_rounding = largest(swept - value) <= 128 * EPSILON * largest(swept)
            progress, least = bound < least, min(least, bound)
        stalled = stalled + 1 if at_rounding and not progress else 0
        if iteration >= max_iter or not math.isfinite(bound):
            advice = (
                f"raise {either('max_iter', '--max-iter')}, loosen {either('tol', '--tol')}, or "
                f"use {option('method', 'auto')}"
            )
        elif iteration >= most:
            advice = f"that is the limit, so loosen tol or {how_to_raise('count')}"
        elif stalled > 3 + _patience(step, problem.discount):
            advice = "rounding allows no better at this discount, so loosen tol"
        else:
            value = step(value, swept, policy)
            continue
        answer.shortfall = lag + advice
        break
    return answer


def value_iteration(problem: Problem, value: Array, tol: float, max_iter: int | None) -> Answer:
    """Repeat the sweep."""
    sweeps = _most_sweeps(problem.discount, tol, max_iter)
    return iterate(problem, value, lambda _, swept, __: swept, tol, sweeps)


def modified_iteration(problem: Problem, value: Array, tol: float, max_iter: int | None) -> Answer:
    """Follow each greedy policy for a fixed number of steps."""

    def step(value: Array, swept: Array, policy: Array) -> Array:
        chain = problem.transitions.chain(policy)
        rewards = problem.rewards_of(policy)
        for _ in range(_MODIFIED_STEPS):
            swept = rewards + problem.discount * chain.apply(swept)
        return swept

    return iterate(problem, value, step, tol, _most_sweeps(problem.discount, tol, max_iter))


class PolicyStep:
    """Moves to the value of the greedy policy: exactly, or no closer than `tol` calls for.

    It solves for the correction to the value, so each round refines what the last one left: its
    rounding, its rough solution, and the error of its rough chain.
    """

    def __init__(self, problem: Problem, solver: ChainSolver, tol: float | None = None) -> None:
        self.problem, self.solver = problem, solver
        self.tol, self.rough_rounds = tol or 0.0, 0 if tol is None else _ROUGH_ROUNDS
        self.chain: Chain | None = None
        self.policy: Array | None = None
        self._last_residual = math.inf
        self._slow_rounds, self._is_rough = 0, False

    def __call__(self, value: Array, swept: Array, policy: Array) -> Array:
        change, discount = swept - value, self.problem.discount
        residual = largest(change)
        if self.policy is None:  # how far the value is from settling stands in for the policy
            changed = min(residual / (1 - discount) / (largest(swept) or 1), 1)
        else:
            changed = np.count_nonzero(policy != self.policy) / len(policy)
        self._slow_rounds += changed < _SETTLED and residual > _LEAST_GAIN * self._last_residual
        may_be_rough = self.rough_rounds > 0 and self._slow_rounds < 2
        if changed or self.chain is None or (self._is_rough and not may_be_rough):
            transitions = self.problem.transitions
            rough = transitions.rough_chain(policy) if may_be_rough else None
            self.chain, self._is_rough = rough or transitions.chain(policy), rough is not None
        self.policy, self._last_residual = policy, residual
        share, accuracy = 2 * EPSILON, 0.0
        if self.rough_rounds > 0:
            self.rough_rounds -= 1
            share = max(share, _MARGIN * self.tol * (1 - discount))
            accuracy = max(_ROUGH * changed, _ROUGH_CHAIN * self._is_rough)
        allowed = share * own_scale(self.problem.rewards_of(policy), swept)
        return value + self.solver.correction(self.chain, change, allowed, accuracy)


def policy_iteration(
    problem: Problem, value: Array, tol: float, max_iter: int | None, step: PolicyStep
) -> Answer:
    """Evaluate each greedy policy. Stopping on the bound, not on the policy, rules out cycles."""
    most = max_iter or _MOST_POLICIES + len(value)
    if not isinstance(jumps := problem.transitions, JumpChain):
        return iterate(problem, value, step, tol, most)
    most, done = int(min(most, limit("count"))), 0
    if tol * (1 - problem.discount) > _LEAST_RESIDUAL:
        answer = iterate(problem, value, step, tol, most)
        if answer.shortfall is None or answer.iterations >= most:
            return answer
        value, done = answer.values, answer.iterations
    return iterate_in_rates(problem, jumps, value, tol, most, done)


def _most_sweeps(discount: float, tol: float, max_iter: int | None) -> int:
    """Return `max_iter`, else a cap that the contraction rate makes generous."""
    enough = 100
    if discount > 0:  # the smallest values may lie many orders of magnitude below the largest
        enough += int(2 * math.log(min(tol, 0.5) * (1 - discount) * EPSILON) / math.log(discount))
    if max_iter is not None and enough > limit("count"):  # else a huge one is never reached
        within_limit("max_iter, at this discount,", max_iter)
    return max_iter or enough


def _patience(step: Step, discount: float) -> float:
    """Return how many rounds without progress are normal."""
    return 0 if isinstance(step, PolicyStep) else 1 / (1 - discount)
