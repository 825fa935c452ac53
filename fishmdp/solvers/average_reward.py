"""Howard's policy iteration for the average criterion.

It is the multichain form, since a fishery has at least two closed classes, extinct and alive, and
they differ in gain. It solves linear systems and takes no limit, so periodic chains do no harm.

A chain that rarely switches between its parts has a huge bias h, whose rounding hides the gain.
The rewards ``r(s, a) + sum(P(s, a, j) * (h(j) - h(s)) for j)`` give every policy the same gain and
a bias less by h, so solving again with them refines the answer.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from fishmdp.solvers.bellman import EPSILON, Answer, Problem, sweep
from fishmdp.solvers.markov import closed_classes, leaving, reachable, stationary, within
from fishmdp.support.option_wording import either
from fishmdp.support.types import Array, Sparse

_MOST_POLICIES = 1000
_SAME_GAIN = 1e-12  # of the long-run size of the rewards
_LEAST_GAIN = 0.1  # of the error bound: a refinement that leaves more is the last


class _LongRun(NamedTuple):
    """What one policy earns from each state."""

    gain: Array
    bias: Array  # with a long-run mean of 0
    size: Array  # the gain of the absolute rewards, which is the scale of the gain


class _Round(NamedTuple):
    """An answer, and the error that each state's own equation may add to the gain."""

    answer: Answer
    error: Array
    size: Array
    matrix: Sparse


def average_iteration(problem: Problem, value: Array, tol: float, max_iter: int | None) -> Answer:
    """Return the bias as the value, and the gain: one number if all states share it."""
    tol, max_iter = max(tol, 4 * _SAME_GAIN), max_iter or _MOST_POLICIES
    found = _improve(problem, sweep(problem, value)[1], max_iter)
    bound = math.inf
    while found.answer.shortfall is None and not _accurate(problem, found, tol):
        if not found.answer.error_bound < _LEAST_GAIN * bound:
            collapses = (closed_classes(found.matrix) < 0).any()
            found.answer.shortfall = (
                f"{'a collapse' if collapses else 'a switch between states'} is possible but so "
                "rare that the long run cannot be computed, so use a tiny discount rate instead: "
                "at 1e-6, the value times 1e-6 is the gain until then"
            )
            break
        bound, found = found.answer.error_bound, _refine(problem, found.answer, max_iter)
    answer = found.answer
    assert answer.gain is not None
    reach = np.minimum(answer.error_bound / 2, tol * found.size)
    if (answer.gain - reach).max() <= (answer.gain + reach).min():
        answer.error_bound += float(np.ptp(answer.gain))
        answer.gain = np.asarray(answer.gain[found.size.argmin()])
    return answer


def _improve(problem: Problem, policy: Array, max_iter: int) -> _Round:
    """Improve a policy until no state can do better by more than its own rounding."""
    transitions, rewards, _ = problem
    states, tried = np.arange(len(policy)), set()
    for iteration in itertools.count(1):
        matrix, earned = transitions.chain(policy).matrix, problem.rewards_of(policy)
        gain, bias, size = _evaluate(matrix, earned)
        terms = np.maximum(np.abs(earned), np.maximum(np.abs(bias), matrix @ np.abs(bias)))
        slack = np.maximum(_SAME_GAIN * size, 64 * EPSILON * terms)
        # First reach the best class; then, among the actions that do, earn most on the way.
        ahead = np.where(rewards > -np.inf, transitions.expect(gain), -np.inf)
        doubt = _SAME_GAIN / 2 * np.abs(transitions.expect(size))
        keeps_gain = ahead + doubt >= (ahead - doubt).max(axis=1, keepdims=True)
        best, greedy = sweep(
            Problem(transitions, np.where(keeps_gain, rewards, -np.inf), 1.0), bias
        )
        error = np.abs(best - bias - gain) + slack
        switch = ~keeps_gain[states, policy]
        if switch.any():
            error = np.maximum(error, float(rewards.max() - gain.min()))
        else:
            switch = best - (earned + matrix @ bias) > slack
        answer = Answer(bias, policy, float(error.max()), iteration, gain=gain)
        tried.add(policy.tobytes())
        policy = np.where(switch, greedy, policy)
        if not switch.any() or policy.tobytes() in tried:
            break
        if iteration >= max_iter:
            answer.shortfall = f"raise {either('max_iter', '--max-iter')}"
            break
    if not switch.any() and (greedy != policy).any():
        # The lowest tied action wins, unless it would close a class with less gain.
        tied = _evaluate(transitions.chain(greedy).matrix, problem.rewards_of(greedy))
        if (tied.gain >= gain - _SAME_GAIN * size).all():
            answer.policy, answer.values = greedy, tied.bias
    return _Round(answer, error, size, matrix)


def _accurate(problem: Problem, found: _Round, tol: float) -> bool:
    """Return whether each state's error is within `tol` of some reward that it leads to."""
    sizes = np.abs(problem.rewards_of(found.answer.policy))
    loose = found.error > tol * np.maximum(sizes, found.size)
    backwards = found.matrix.T.tocsr()
    while loose.any():
        # Going down by a factor of 2 at a time needs few searches.
        needed = found.error[loose].max() / tol
        checked = loose & (found.error >= tol * needed / 2)
        if not reachable(backwards, sizes >= needed)[checked].all():
            return False
        loose &= ~checked
    return True


def _refine(problem: Problem, answer: Answer, max_iter: int) -> _Round:
    """Solve again with the bias taken into the rewards, difference by difference."""
    bias, shaped = answer.values, problem.rewards.copy()
    terms = np.empty_like(shaped)
    for action, matrix in enumerate(problem.transitions):
        change, terms[:, action] = _expected_change(matrix, bias)
        shaped[:, action] += change
    found = _improve(problem._replace(rewards=shaped), answer.policy, max_iter)
    refined = found.answer
    error = found.error + 8 * EPSILON * terms[np.arange(len(bias)), refined.policy]
    # The new policy may weigh the old bias to a long-run mean other than 0.
    refined.values += bias - _evaluate(found.matrix, bias).gain
    refined.error_bound = float(error.max())
    refined.iterations += answer.iterations
    return found._replace(error=error)


def _expected_change(matrix: Sparse, values: Array) -> tuple[Array, Array]:
    """Return ``matrix @ values - values`` free of the chance to stay, and the size of its terms."""
    source = np.repeat(np.arange(len(values)), np.diff(matrix.indptr))
    moves = matrix.data * (values[matrix.indices] - values[source])
    return np.bincount(source, moves, len(values)), np.bincount(source, np.abs(moves), len(values))


def _evaluate(matrix: Sparse, rewards: Array) -> _LongRun:
    label = closed_classes(matrix)
    shares, closed = stationary(matrix, label), label >= 0

    def class_mean(values: Array) -> Array:
        return np.bincount(label[closed], (shares * values)[closed])[label[closed]]

    gain, bias, size = np.zeros((3, len(label)))
    gain[closed], size[closed] = class_mean(rewards), class_mean(np.abs(rewards))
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
        certain = solve(exits @ closed.astype(float))
        gain[passing], size[passing] = solve(exits @ gain) / certain, solve(exits @ size) / certain
        if np.ptp(gain[closed]):  # a rare way out is blurred by the rounding of the chance to stay
            for _ in range(2):
                gain[passing] += solve(_expected_change(matrix, gain)[0][passing])
        bias[passing] = solve((rewards - gain)[passing] + exits @ bias)
    return _LongRun(gain, bias, size)
