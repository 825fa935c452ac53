"""Where the search looks: beliefs that a good policy meets, and priors spread out among them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factors import Kronecker
from fishmdp.mdp.transitions.sparse import one_hot
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.types import Array

_PATHS, _YEARS, _LAST_YEARS = 24, 12, 3  # of the first simulation; later rounds look further
_ROUGH = 1e-4  # of the values with perfect information, which only guide the first beliefs
_MOST_ITERATIONS = 30


class Points(NamedTuple):
    """Beliefs, each with its x and the measurement that says which actions are allowed."""

    seen: Array
    measured: Array
    beliefs: Array

    def take(self, index: Array) -> Points:
        return Points(*(field[index] for field in self))

    @staticmethod
    def join(*parts: Points) -> Points:
        return Points(*map(np.concatenate, zip(*parts, strict=True)))


def normalised(mass: Array) -> Array:
    """Return rows scaled to sum to 1; an empty one becomes uniform."""
    mass = mass + 1e-200
    return mass / mass.sum(axis=-1, keepdims=True)


def spread(
    priors: Array, weights: Array, known: Array, count: int, random: np.random.Generator
) -> Array:
    """Pick priors by k-means++ seeding: by weight times squared Hellinger distance to the rest."""
    roots = np.sqrt(priors.reshape(len(priors), -1))
    distance = 1 - (roots @ np.sqrt(known.reshape(-1, roots.shape[1])).T).max(axis=1, initial=0)
    picks: list[int] = []
    while len(picks) < count and (odds := weights * np.maximum(distance - 1e-9, 0)).any():
        picks.append(draw(odds[None], random)[0])
        distance = np.minimum(distance, 1 - roots @ roots[picks[-1]])
    return priors[picks]


def informed_values(problem: POMDP) -> list[Array]:
    """Return, roughly, next year's value with perfect information, for each year to simulate.

    With a long horizon, these are the first years and the last.
    """
    barred = np.zeros(1)
    if problem.allowed is not None:
        barred = np.where(problem.measurement @ problem.allowed > 0, 0, -np.inf)

    def worth(value: Array) -> Array:
        return (problem.action_values(value) + barred).reshape(problem.n_states, -1)

    if problem.horizon is not None:
        value, values = problem.final_value.ravel(), []
        for year in reversed(range(problem.horizon)):
            if year < _YEARS or year >= problem.horizon - _LAST_YEARS:
                values.append(value)
            value = worth(value).max(axis=1)
        return values[::-1]

    seen, hidden = np.divmod(np.arange(problem.n_states), problem.n_hidden)
    known, solver = one_hot(hidden, problem.n_hidden), ChainSolver(problem.discount)
    value = np.zeros(problem.n_states)
    for _ in range(_MOST_ITERATIONS):  # of policy iteration
        table = worth(value)
        gain = table.max(axis=1) - value
        if np.abs(gain).max() <= _ROUGH * (1 - problem.discount) * np.abs(value).max():
            break
        lead = problem.post_decision(seen, known, table.argmax(axis=1))
        value = value + solver.solve(Chain(lead, [Kronecker([problem.growth])]), gain, _ROUGH)
    return [value] * _YEARS


def simulate(
    problem: POMDP, values: list[Array], random: np.random.Generator
) -> tuple[Points, Array]:
    """Return the beliefs met, and the priors after them, in acting greedily on `values` (QMDP)."""
    priors, met, later = np.tile(problem.start, (_PATHS, 1, 1)), [], []
    for year, value in enumerate(values):
        if year == 0 or value is not values[year - 1]:
            worth = problem.action_values(value)
        seen, hidden = np.divmod(draw(priors.reshape(_PATHS, -1), random), problem.n_hidden)
        measured = draw(problem.measurement[hidden], random)
        likelihood = problem.measurement.T[measured] if year or problem.measured_first else 1
        beliefs = normalised(priors[np.arange(_PATHS), seen] * likelihood)
        scores = np.array([belief @ worth[x] for belief, x in zip(beliefs, seen, strict=True)])
        if problem.allowed is not None:
            scores[~problem.allowed[seen, measured]] = -np.inf
        priors = problem.predict(seen, beliefs, scores.argmax(axis=1))
        met.append(Points(seen, measured, beliefs))
        later.append(priors)
    return Points.join(*met), np.concatenate(later)


def draw(odds: Array, random: np.random.Generator) -> Array:
    """Draw a column from each row."""
    sums = odds.cumsum(axis=1)
    return (sums <= random.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)
