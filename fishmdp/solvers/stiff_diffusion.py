"""Policy iteration in rates, for a diffusion whose jumps are far faster than its discount.

One step of the uniformised chain then changes a value by less than its rounding, so a Bellman
sweep can neither choose an action nor bound the error. Here the change d = Tv - v is formed
without v itself ever being added:

    d(s) = max over a of [r(s, a) + discount * sum of p(s, a, j) (v(j) - v(s))] - stop * v(s)

with ``stop = 1 - discount``. The value is kept as the sum of two floats, as the differences
between close neighbours would be lost in one. MacQueen's bound is then ``max |d| / stop``, after
taking from each d what a few roundings of its state's own rates would explain.
"""

from __future__ import annotations

import numpy as np

from fishmdp.mdp.transitions.diffusion_jumps import JumpChain
from fishmdp.mdp.transitions.random_walk import Walk
from fishmdp.solvers.bellman import EPSILON, Answer, Problem, largest
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.statewise_accuracy import ROUNDING, own_scale
from fishmdp.support.option_wording import either
from fishmdp.support.types import Array

_MOST_REFINEMENTS = 6  # of one policy's value, each of which gains many digits if it gains any


def iterate_in_rates(
    problem: Problem, jumps: JumpChain, guess: Array, tol: float, max_iter: int, done: int = 0
) -> Answer:
    """Improve the policy that is greedy for `guess`, with `done` iterations spent already."""
    stop, solver = 1 - problem.discount, ChainSolver(problem.discount)
    value, remainder = guess, np.zeros(len(guess))
    walk: Walk | None = None
    followed, refinements = np.full(len(guess), -1), 0
    while True:
        done += 1
        policy, change, rounding = _greedy(problem, jumps, value, remainder)
        rewards = problem.rewards_of(policy)
        excess = np.maximum(np.abs(change) - rounding, 0) / stop
        # Rounding the rates moves a value by up to a rounding for each point along the way.
        bound = largest(excess) + 2 * EPSILON * sum(jumps.shape) * largest(value)
        answer = Answer(value, policy, bound, done)
        if bound <= tol * largest(value) and (excess <= tol * own_scale(rewards, value)).all():
            return answer
        refinements = refinements + 1 if np.array_equal(policy, followed) else 0
        if refinements > _MOST_REFINEMENTS or not np.isfinite(bound):
            answer.shortfall = "rounding allows no better on this grid, so loosen tol"
            return answer
        if done >= max_iter:
            answer.shortfall = (
                f"raise {either('max_iter', '--max-iter')}, or loosen {either('tol', '--tol')}"
            )
            return answer
        if walk is None:  # from nothing, so that a dead state is at exactly 0
            value, change = np.zeros(len(value)), rewards
        if walk is None or not refinements:
            walk, followed = jumps.chain(policy), policy
        value, remainder = _two_sum(value, remainder + solver.correction_in_rates(walk, change))


def _greedy(
    problem: Problem, jumps: JumpChain, value: Array, remainder: Array
) -> tuple[Array, Array, Array]:
    """Return each state's best action (among ties, the lowest index), its d, and d's rounding."""
    discount, stop = problem.discount, 1 - problem.discount
    differences = np.add(jumps.differences(value), jumps.differences(remainder))
    changes = jumps.expected_change(discount * differences)
    changes += problem.rewards
    best = changes.argmax(axis=1)
    terms = (jumps.chain(best).moves * np.abs(differences)).sum(axis=(0, 1)).ravel()
    terms += np.abs(problem.rewards_of(best)) + stop * np.abs(value)
    top, rounding = changes[np.arange(len(best)), best], ROUNDING * terms
    policy = (changes >= (top - rounding / 2)[:, None]).argmax(axis=1)
    return policy, top - stop * value, rounding


def _two_sum(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the rounded sum and what the rounding lost (Knuth's algorithm)."""
    total = first + second
    part = total - first
    return total, (first - (total - part)) + (second - part)
