"""Howard's policy iteration for the average criterion.

It is the multichain form, since a fishery has at least two closed classes, extinct and alive, and
they differ in gain. It solves linear systems and takes no limit, so periodic chains do no harm.

The gain g and the bias h of the policy that it ends on solve, in each state,

    g = max(P g)                over all actions,
    g + h = max(r + P h)        over the actions that attain the first,
    h + w = max(P w)            over those that attain both, where w is the bias of the rewards -h.

The first two make the gain the largest. The third then makes the bias the largest, so that a
reward on the way is not passed up for an action that only ties with it (Veinott's bias optimality).

A chain that rarely switches between its parts has a huge bias h, whose rounding hides the gain.
The rewards ``r(s, a) + sum(P(s, a, j) * (h(j) - h(s)) for j)`` give every policy the same gain and
a bias less by h, so solving again with them refines the answer.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from fishmdp.mdp.transitions.base import Chain
from fishmdp.solvers.bellman import EPSILON, Answer, Problem, sweep
from fishmdp.solvers.markov import closed_classes, reachable, stationary, transient_solver, within
from fishmdp.support.option_wording import either
from fishmdp.support.types import Array, Sparse

_MOST_POLICIES = 1000
_SAME_GAIN = 1e-12  # of the long-run size of the rewards
_SAME_BIAS = 1e-9  # of a state's own terms
_ROUNDING = 64 * EPSILON  # of the terms of a state's equation
_LEAST_GAIN = 0.1  # of the error bound: a refinement that leaves more is the last


class _LongRun(NamedTuple):
    """What one policy earns from each state."""

    gain: Array
    bias: Array  # with a long-run mean of 0
    size: Array  # the gain of the absolute rewards, which is the scale of the gain


class Optimum(NamedTuple):
    """A policy that no action improves, with its gain in each state and its bias."""

    answer: Answer
    gain: Array
    error: Array  # that each state's own equation may add to the gain
    size: Array  # as in `_LongRun`
    matrix: Sparse  # the policy's chain
    tied: Array  # states x actions: those that attain the first two equations
    tie_size: Array  # in each state, the largest term of another action that is tied


def average_iteration(problem: Problem, value: Array, tol: float, max_iter: int | None) -> Answer:
    """Return the bias as the value, and the gain: one number if all states share it."""
    found = bias_optimum(problem, value, tol, max_iter)
    answer, gain = found.answer, found.gain
    reach = np.minimum(answer.error_bound / 2, max(tol, 4 * _SAME_GAIN) * found.size)
    answer.gain = gain
    if (gain - reach).max() <= (gain + reach).min():
        answer.error_bound += float(np.ptp(gain))
        answer.gain = np.asarray(gain[found.size.argmin()])
    return answer


def bias_optimum(problem: Problem, value: Array, tol: float, max_iter: int | None) -> Optimum:
    """Return a policy of the largest gain and, among those, of the largest bias."""
    tol, max_iter = max(tol, 4 * _SAME_GAIN), max_iter or _MOST_POLICIES
    found = _gain_optimum(problem, sweep(problem, value)[1], tol, max_iter)
    states, tried, iterations = np.arange(len(value)), set(), found.answer.iterations
    best_tied = found.tied
    while found.answer.shortfall is None and (found.tied.sum(axis=1) > 1).any():
        policy = found.answer.policy
        tried.add(policy.tobytes())
        best_tied = _attain_third_equation(problem, found)
        better = np.where(best_tied[states, policy], policy, best_tied.argmax(axis=1))
        if better.tobytes() in tried:
            break
        if len(tried) > max_iter:
            found.answer.shortfall = _raise_max_iter()
            break
        rival = _gain_optimum(problem, better, tol, max_iter)
        iterations += rival.answer.iterations
        if not _is_as_good(rival, found):  # the tie was one of rounding only
            break
        found, best_tied = rival, rival.tied
    found = _with_lowest_actions(problem, found, [found.tied, best_tied], tol, max_iter)
    found.answer.iterations = iterations
    return found


def _gain_optimum(problem: Problem, policy: Array, tol: float, max_iter: int) -> Optimum:
    """Solve the first two equations from a policy, refining until the gain is within `tol`."""
    found, bound = _improve(problem, policy, max_iter), math.inf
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
    return found


def _attain_third_equation(problem: Problem, found: Optimum) -> Array:
    """Return the tied actions with the largest P w, as a mask of states x actions."""
    bias = found.answer.values
    w = _evaluate(found.matrix, -bias).bias
    ahead = np.where(found.tied, problem.transitions.expect(w), -np.inf)
    doubt = _SAME_GAIN * (problem.transitions.expect(np.abs(w)) + np.abs(bias)[:, None])
    return ahead + doubt >= (ahead - doubt).max(axis=1, keepdims=True)


def _with_lowest_actions(
    problem: Problem, found: Optimum, ties: list[Array], tol: float, max_iter: int
) -> Optimum:
    """Take the lowest action of the first set of `ties` in which that loses no gain or bias."""
    for tied in ties:
        lowest = tied.argmax(axis=1)
        if found.answer.shortfall is not None or (lowest == found.answer.policy).all():
            break
        rival = _gain_optimum(problem, lowest, tol, max_iter)
        if _is_as_good(rival, found):
            return rival
    return found


def _is_as_good(rival: Optimum, found: Optimum) -> bool:
    """Return whether a policy has, but for rounding, no less gain and no less bias."""
    if rival.answer.shortfall is not None:
        return False
    gain_doubt = _SAME_GAIN * np.maximum(rival.size, found.size)
    bias, rival_bias = found.answer.values, rival.answer.values
    bias_doubt = _SAME_BIAS * np.maximum(np.abs(bias), found.tie_size) + gain_doubt
    return bool(
        (rival.gain >= found.gain - gain_doubt).all() and (rival_bias >= bias - bias_doubt).all()
    )


def _improve(problem: Problem, policy: Array, max_iter: int) -> Optimum:
    """Improve a policy until no state can do better by more than its own rounding."""
    transitions, rewards, _ = problem
    states, tried, allowed = np.arange(len(policy)), set(), rewards > -np.inf
    reward_sizes = np.where(allowed, np.abs(rewards), 0)
    for iteration in itertools.count(1):
        matrix, taken = transitions.chain(policy).matrix, (states, policy)
        gain, bias, size = _evaluate(matrix, rewards[taken])
        # First reach the best class; then, among the actions that do, earn most on the way.
        ahead = np.where(allowed, transitions.expect(gain), -np.inf)
        doubt = _SAME_GAIN / 2 * np.abs(transitions.expect(size))
        keeps_gain = ahead + doubt >= (ahead - doubt).max(axis=1, keepdims=True)
        q_values = np.where(keeps_gain, rewards + transitions.expect(bias), -np.inf)
        terms = np.maximum(reward_sizes, transitions.expect(np.abs(bias)))
        own_terms = np.maximum(terms[taken], np.abs(bias))
        own_slack = np.maximum(_SAME_GAIN * size, _ROUNDING * own_terms)
        slack = np.maximum(own_slack[:, None], _ROUNDING * terms)
        error = np.abs(q_values.max(axis=1) - bias - gain) + own_slack
        switch = ~keeps_gain[taken]
        if switch.any():
            error = np.maximum(error, float(rewards.max() - gain.min()))
        else:
            switch = (q_values - slack).max(axis=1) > q_values[taken]
        answer = Answer(bias, policy, float(error.max()), iteration)
        tried.add(policy.tobytes())
        policy = np.where(switch, (q_values - slack).argmax(axis=1), policy)
        if not switch.any() or policy.tobytes() in tried:
            break
        if iteration >= max_iter:
            answer.shortfall = _raise_max_iter()
            break
    tied = keeps_gain & (q_values + slack >= q_values[taken][:, None])
    tied[taken] = False
    tie_size = np.where(tied, terms, 0).max(axis=1)
    tied[taken] = True
    return Optimum(answer, gain, error, size, matrix, tied, tie_size)


def _raise_max_iter() -> str:
    return f"raise {either('max_iter', '--max-iter')}"


def _accurate(problem: Problem, found: Optimum, tol: float) -> bool:
    """Return whether each state's error is within `tol` of some reward that it leads to."""
    sizes = np.abs(problem.rewards_of(found.answer.policy))
    # A state that earns nothing may tie with an action that leads to rewards, and has its rounding.
    sizes = np.where(sizes > 0, sizes, np.minimum(found.tie_size, sizes.max()))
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


def _refine(problem: Problem, answer: Answer, max_iter: int) -> Optimum:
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
    shares, closed = stationary(Chain(matrix), label), label >= 0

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
        bias[free] = transient_solver(within(matrix, free))((rewards - gain)[free])
    bias[closed] -= class_mean(bias)
    if (passing := ~closed).any():
        solve, exits = transient_solver(within(matrix, passing)), matrix[passing]
        certain = solve(exits @ closed.astype(float))
        gain[passing], size[passing] = solve(exits @ gain) / certain, solve(exits @ size) / certain
        if np.ptp(gain[closed]):  # a rare way out is blurred by the rounding of the chance to stay
            for _ in range(2):
                gain[passing] += solve(_expected_change(matrix, gain)[0][passing])
        bias[passing] = solve((rewards - gain)[passing] + exits @ bias)
    return _LongRun(gain, bias, size)
