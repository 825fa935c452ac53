"""The Bellman sweep, and the error bound that it proves.

With T the Bellman operator, d = Tv - v and k = discount / (1 - discount), the optimal value
lies between ``Tv + k min(d)`` and ``Tv + k max(d)`` (MacQueen's bounds). That holds for any v,
however it was found, so every method may take shortcuts as long as it ends with a full sweep.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishmdp.mdp.transitions.base import Transitions
from fishmdp.support.threads import in_parallel
from fishmdp.support.types import Array

EPSILON = float(np.finfo(float).eps)
_TIE = 32 * EPSILON  # of their own terms: actions closer than this differ by rounding alone
_FEW = 32  # actions


class Problem(NamedTuple):
    """The parts of an MDP that a sweep reads."""

    transitions: Transitions
    rewards: Array
    discount: float

    def rewards_of(self, policy: Array) -> Array:
        """Return each state's reward under a policy."""
        return self.rewards.take(np.arange(0, self.rewards.size, self.rewards.shape[1]) + policy)


@dataclass
class Answer:
    """What a method found; `shortfall` says why it stopped early, if it did."""

    values: Array
    policy: Array
    error_bound: float
    iterations: int
    shortfall: str | None = None
    gain: Array | None = None


def sweep(problem: Problem, value: Array, settle_ties: bool = True) -> tuple[Array, Array]:
    """Return the best value of each state and its action; among ties, the lowest index."""
    transitions, rewards, discount = problem
    expected = transitions.expectation(discount * value) if value.any() else None
    best, policy = np.empty(len(value)), np.empty(len(value), dtype=np.intp)
    scale = largest(value) if settle_ties else None
    few = transitions.n_actions <= (_FEW if settle_ties else _FEW / 2)
    choose = _choose_among_few if few else _choose
    sizes: list[Callable[[int], Array]] = []  # the expected size of the next value, once needed

    def ahead(block: int, rows: Array, worth: Array, own: Array) -> Array:
        if not value.min() < 0 < value.max():
            return np.abs(np.where(worth > -np.inf, worth - own, 0))
        if not sizes:
            sizes.append(transitions.expectation(discount * np.abs(value)))
        return sizes[0](block)[rows]

    def improve(block: int) -> None:
        states = transitions.blocks[block]
        if expected is None:
            worth = rewards[states].copy()
        else:
            worth = expected(block)
            worth += rewards[states]
        top, choice = choose(worth, scale)
        # The largest value rules out most ties at once; the rest are judged by their own terms.
        if settle_ties and (rows := _short_of(top, worth, choice)).size:
            worth = worth[rows]
            own = np.where(worth > -np.inf, rewards[states][rows], 0)
            terms = np.maximum(np.abs(own), ahead(block, rows, worth, own))
            choice[rows] = _first_tied(worth, terms)
        best[states], policy[states] = top, choice

    in_parallel(improve, range(len(transitions.blocks)))
    return best, policy


def _choose(worth: Array, scale: float | None) -> tuple[Array, Array]:
    choice = worth.argmax(axis=1)
    best = np.arange(len(worth)), choice
    top = worth[best]
    if scale is not None:
        # Handicap the best: a second search finds the rows with ties faster than a comparison.
        worth[best] = least = _tied_from(top, scale)
        rows = np.flatnonzero(worth.argmax(axis=1) != choice)
        worth[best] = top
        if rows.size:
            choice[rows] = (worth[rows] >= least[rows, None]).argmax(axis=1)
    return top, choice


def _choose_among_few(worth: Array, scale: float | None) -> tuple[Array, Array]:
    """Work along the states, as NumPy is slow to reduce many short rows."""
    worth = np.ascontiguousarray(worth.T)
    top = worth.max(axis=0)
    preference = np.arange(len(worth), 0, -1, dtype=np.uint8)[:, None]
    tied = worth >= (top if scale is None else _tied_from(top, scale))
    return top, len(worth) - np.maximum((tied * preference).max(axis=0), 1)


def _tied_from(top: Array, scale: float) -> Array:
    return top - _TIE * np.maximum(np.abs(top), scale)


def _short_of(top: Array, worth: Array, choice: Array) -> Array:
    """Return the rows whose choice is further below the top than the top's own rounding."""
    return np.flatnonzero(worth[np.arange(len(top)), choice] < top - _TIE * np.abs(top))


def _first_tied(worth: Array, sizes: Array) -> Array:
    """Return each row's first action within rounding of the best, given the size of its terms."""
    best = np.arange(len(worth))[:, None], worth.argmax(axis=1)[:, None]
    return (worth >= worth[best] - _TIE * np.maximum(sizes, sizes[best])).argmax(axis=1)


def bracket(value: Array, swept: Array, discount: float, tol: float) -> tuple[Array, float]:
    """Return an estimate of the optimal value and a bound on its error."""
    change = swept - value
    low, high = float(change.min()), float(change.max())
    reach, scale = discount / (1 - discount), largest(swept)
    rounding = 2 * EPSILON * scale / (1 - discount)
    bound = reach * max(high, -low) + rounding
    if bound <= tol * scale:
        return swept, bound  # unshifted, so that a dead state stays at exactly 0
    estimate = swept + reach * (high + low) / 2
    return estimate, reach * (high - low) / 2 + rounding + 2 * EPSILON * largest(estimate)


def largest(values: Array) -> float:
    """Return the largest absolute value."""
    return float(max(values.max(), -values.min()))
