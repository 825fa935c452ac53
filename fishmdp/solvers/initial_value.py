"""A cheap first guess of the value, from smaller versions of the problem.

Nothing here needs to be right: the solver goes on from the guess with full sweeps.
"""

from __future__ import annotations

import math

import numpy as np

from fishmdp.solvers.action_elimination import action_elimination
from fishmdp.solvers.bellman import Problem, largest, sweep
from fishmdp.solvers.discounted import PolicyStep
from fishmdp.support.types import Array

_FORESIGHT = 5  # sweeps; a few years give a harvest policy most of its shape
_MOST_ROUNDS = 8
_SETTLED = 0.1  # share of states that may still change their action
_MANY_ACTIONS = 100
_MANY_PAIRS = 20_000
_MANY_STATES = 5_000


def initial_value(problem: Problem, tol: float) -> Array:
    """Return the value of a coarser problem, else of a few actions, else zeros."""
    transitions = problem.transitions
    if (coarse := transitions.coarsen(problem.rewards, problem.discount)) is not None:
        smaller = Problem(coarse.transitions, coarse.rewards, coarse.discount)
        guess = initial_value(smaller, tol)
        if not transitions.costly_chains:
            guess = _settle(smaller, guess, rounds=2 if guess.any() else _MOST_ROUNDS)[0]
        return coarse.lift(guess)
    value = np.zeros(transitions.n_states)
    if transitions.costly_chains:
        return _look_ahead(problem, value)[0]
    if transitions.n_actions >= _MANY_ACTIONS and problem.rewards.size >= _MANY_PAIRS:
        return _by_few_actions(problem, value, tol)
    return action_elimination(problem, tol) if transitions.n_states >= _MANY_STATES else value


def _by_few_actions(problem: Problem, value: Array, tol: float) -> Array:
    """Solve among actions spread over the whole range, then among the neighbours of the best."""
    states, actions = problem.rewards.shape
    few = math.ceil(math.sqrt(1.6 * actions))  # the neighbours then reach most of a stride
    spread = np.linspace(0, actions - 1, few).astype(int)
    if (smaller := _narrowed(problem, np.broadcast_to(spread, (states, few)))) is None:
        return value
    value, policy, settled = _look_ahead(smaller, value)
    if not settled:
        value, policy = _settle(smaller, value, rounds=_MOST_ROUNDS)
    first = np.clip(spread[policy] - few // 2, 0, actions - few)
    if (smaller := _narrowed(problem, first[:, None] + np.arange(few))) is None:
        return value
    step = PolicyStep(smaller, tol)
    for _ in range(_MOST_ROUNDS):
        swept, policy = sweep(smaller, value, settle_ties=False)
        if largest(swept - value) <= tol * (1 - problem.discount) * largest(swept):
            return swept
        value = step(value, swept, policy)
    return value


def _narrowed(problem: Problem, actions: Array) -> Problem | None:
    firsts = np.arange(0, problem.rewards.size, problem.transitions.n_actions)
    pairs = firsts[:, None] + actions
    rewards = problem.rewards.take(pairs)
    if not (rewards > -np.inf).any(axis=1).all():
        return None
    transitions = problem.transitions.narrow(pairs)
    return None if transitions is None else Problem(transitions, rewards, problem.discount)


def _look_ahead(problem: Problem, value: Array) -> tuple[Array, Array, bool]:
    """Sweep a few times; return the value, the policy, and whether that has stopped changing."""
    value, policy = sweep(problem, value, settle_ties=False)
    for _ in range(_FORESIGHT - 1):
        previous, (value, policy) = policy, sweep(problem, value, settle_ties=False)
    return value, policy, bool(np.mean(policy != previous) < _SETTLED)


def _settle(problem: Problem, value: Array, rounds: int) -> tuple[Array, Array]:
    """Improve the value until the policy barely changes; return both."""
    step = PolicyStep(problem, tol=1e-2)
    for _ in range(rounds):
        swept, policy = sweep(problem, value, settle_ties=False)
        if step.policy is not None and np.mean(policy != step.policy) < _SETTLED:
            break
        value = step(value, swept, policy)
    return value, policy
