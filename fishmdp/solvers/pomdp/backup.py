"""The point-based backup: the best branches at some beliefs, then the best of those for each node.

Choices are made in single precision, which halves their cost. Values never are, so rounding can
only make a controller slightly worse, not its value wrong.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fishmdp.solvers.pomdp.belief_points import Points, normalised
from fishmdp.solvers.pomdp.controller import Branches, Step
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.threads import spans
from fishmdp.support.types import Array

Stop = Callable[[], bool]

_BLOCK = 4_000_000  # numbers in one table of scores: more saves little time, and costs memory
_NEGLIGIBLE = 1e-12  # probabilities below this would make subnormal numbers, which are slow


class OutOfTime(Exception):
    """The caller's `stop` said so, in the middle of a backup."""


def backup(
    problem: POMDP, points: Points, priors: Array, values: Array, stop: Stop
) -> tuple[Step, Array]:
    """Return the best step for nodes with these priors, and its values, given next year's.

    `priors` is nodes x seen x hidden, and positive. No branch leads back to node 0, the start.
    """
    actions, successors = best_branches(problem, points, values[:, 1:], stop)
    seen = points.seen
    if problem.allowed is not None:
        found = np.zeros((problem.n_seen, 1, problem.n_actions), dtype=bool)
        found[seen, 0, actions] = True
        more_seen, measured = np.nonzero(~(problem.allowed & found).any(axis=2))
        beliefs = normalised(priors.sum(axis=0)[more_seen] * problem.measurement.T[measured])
        more = best_branches(problem, Points(more_seen, measured, beliefs), values[:, 1:], stop)
        seen, actions, successors = np.hstack([[seen, actions, successors], [more_seen, *more]])
    branches = Branches(problem, seen, actions, successors + 1)
    alphas = branches.rewards + branches.expect(values)
    step = Step(branches, _choose(branches, alphas, priors, stop))
    return step, step.mix(alphas)


def best_branches(
    problem: POMDP, points: Points, values: Array, stop: Stop = bool
) -> tuple[Array, Array]:
    """Return the best action at each point, and the column of `values` to go on with."""
    later = problem.on_outcomes(problem.before_growth(values))
    later = (problem.discount * (later - np.median(later[:, 0]))).astype(np.float32)
    beliefs = np.where(points.beliefs < _NEGLIGIBLE, 0, points.beliefs)
    best, columns = np.empty(len(beliefs), dtype=np.intp), values.shape[1]
    for seen in np.unique(points.seen).tolist():
        here = np.flatnonzero(points.seen == seen)
        for span in spans(len(here), max(_BLOCK / problem.n_actions / columns, problem.n_hidden)):
            _check(stop)
            rows = here[span]
            now = (beliefs[rows] @ problem.rewards[seen]).astype(np.float32)
            if problem.allowed is not None:
                now[~problem.allowed[seen, points.measured[rows]]] = -np.inf
            scores = problem.expect_under(later, seen, beliefs[rows])
            scores += now[:, :, None]
            best[rows] = scores.reshape(len(rows), -1).argmax(axis=1)
    return np.divmod(best, columns)


def _choose(branches: Branches, alphas: Array, priors: Array, stop: Stop) -> Array:
    """Return the best branch for each node, x and measurement."""
    problem = branches.problem
    likelihoods = normalised(problem.measurement.T)
    likelihoods = np.where(likelihoods < _NEGLIGIBLE, 0, likelihoods).astype(np.float32)
    weights = normalised(priors).astype(np.float32)
    choice = np.empty((len(priors), problem.n_seen, problem.n_measurements), dtype=np.intp)
    ends = np.searchsorted(branches.seen, np.arange(problem.n_seen + 1)).tolist()
    for seen in range(problem.n_seen):
        here = slice(ends[seen], ends[seen + 1])
        regret = (alphas[here] - alphas[here].max(axis=0)).T
        # Scaled up, so that its products with small probabilities stay normal numbers.
        regret = (regret * (1e20 / (np.abs(regret).max() or 1))).astype(np.float32)
        barred = None
        if problem.allowed is not None:
            barred = np.where(problem.allowed[seen][:, branches.actions[here]], 0, -np.inf)
        for span in spans(len(priors), _BLOCK / 16 / len(likelihoods) / max(regret.shape)):
            _check(stop)
            joint = weights[span, seen, None] * likelihoods
            scores = (joint.reshape(-1, len(regret)) @ regret).reshape(*joint.shape[:2], -1)
            if barred is not None:
                scores += barred
            choice[span, seen] = here.start + scores.argmax(axis=2)
        if not problem.measured_first:
            choice[0, seen] = here.start + (weights[0, seen] @ regret).argmax()
    return choice


def _check(stop: Stop) -> None:
    if stop():
        raise OutOfTime
