"""Howard's policy iteration for the average criterion.

It is the multichain form, since a fishery has at least two closed classes, extinct and alive, and
they differ in gain. It solves linear systems and takes no limit, so periodic chains do no harm.
"""

from __future__ import annotations

import itertools

import numpy as np

from fishmdp.solvers.bellman import EPSILON, Answer, Problem, largest, sweep
from fishmdp.solvers.markov import closed_classes, leaving, stationary, within
from fishmdp.support.types import Array, Sparse

_MOST_POLICIES = 1000
_SAME_GAIN = 1e-12  # of the largest reward


def average_iteration(problem: Problem, value: Array, tol: float, max_iter: int | None) -> Answer:
    """Return the bias as the value, and a gain per state."""
    transitions, rewards, _ = problem
    states = np.arange(len(value))
    _, policy = sweep(Problem(transitions, rewards, 1.0), value)
    scale = largest(rewards.max(axis=1))
    tried = set()
    for iteration in itertools.count(1):
        gain, bias = _evaluate(transitions.chain(policy).matrix, rewards[states, policy])
        slack = max(_SAME_GAIN * scale, 64 * EPSILON * largest(bias))
        # First reach the best class; then, among the actions that do, earn most on the way.
        ahead = np.where(rewards > -np.inf, transitions.expect(gain), -np.inf)
        keeps_gain = ahead >= ahead.max(axis=1, keepdims=True) - _SAME_GAIN * scale
        best, greedy = sweep(
            Problem(transitions, np.where(keeps_gain, rewards, -np.inf), 1.0), bias
        )
        excess = best - bias - gain
        switch = ~keeps_gain[states, policy]
        bound = largest(excess) + slack
        if switch.any():
            bound = max(bound, float(rewards.max() - gain.min()))
        else:
            switch = excess > slack
        answer = Answer(bias, policy, bound, iteration, gain=gain)
        tried.add(policy.tobytes())
        policy = np.where(switch, greedy, policy)
        if not switch.any() or policy.tobytes() in tried:
            break
        if iteration >= (max_iter or _MOST_POLICIES):
            answer.shortfall = "raise max_iter"
            return answer
    if bound > max(tol, 2 * _SAME_GAIN) * max(largest(gain), scale):
        answer.shortfall = (
            "a collapse is possible but so rare that the long run cannot be computed, so use a "
            "tiny discount rate instead: at 1e-6, the value times 1e-6 is the gain until then"
        )
    elif (greedy != policy).any():
        # The lowest tied action wins, unless it would close a class with less gain.
        tied_gain, tied_bias = _evaluate(transitions.chain(greedy).matrix, rewards[states, greedy])
        if (tied_gain >= gain - bound).all():
            answer.policy, answer.values = greedy, tied_bias
    return answer


def _evaluate(matrix: Sparse, rewards: Array) -> tuple[Array, Array]:
    """Return a chain's gain, and its bias with a long-run mean of 0."""
    label = closed_classes(matrix)
    shares, closed = stationary(matrix, label), label >= 0

    def class_mean(values: Array) -> Array:
        return np.bincount(label[closed], (shares * values)[closed])[label[closed]]

    gain, bias = np.zeros(len(label)), np.zeros(len(label))
    gain[closed] = class_mean(rewards)
    # Pin the bias at each class's most visited state; the chain leaves the others in the end.
    by_share = np.argsort(-shares, kind="stable")
    by_share = by_share[closed[by_share]]
    free = closed.copy()
    free[by_share[np.unique(label[by_share], return_index=True)[1]]] = False
    if free.any():
        bias[free] = leaving(within(matrix, free))((rewards - gain)[free])
    bias[closed] -= class_mean(bias)
    if (passing := ~closed).any():
        solve, exits = leaving(within(matrix, passing)), matrix[passing]
        gain[passing] = solve(exits @ gain) / solve(exits @ closed.astype(float))
        bias[passing] = solve((rewards - gain)[passing] + exits @ bias)
    return gain, bias
