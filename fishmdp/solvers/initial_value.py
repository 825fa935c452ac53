"""A cheap first guess of the value, from smaller versions of the problem.

Nothing here needs to be right: the solver goes on from the guess with full sweeps.
"""

from __future__ import annotations

import math

import numpy as np

from fishmdp.solvers.action_elimination import action_elimination
from fishmdp.solvers.bellman import Problem, sweep
from fishmdp.solvers.discounted import PolicyStep
from fishmdp.solvers.policy_evaluation import ChainSolver
from fishmdp.support.types import Array

_FORESIGHT = 5  # sweeps; a few years give a harvest policy most of its shape
_MOST_ROUNDS = 8
_SETTLED = 0.1  # share of states that may still change their action
_NEIGHBOURS = 7  # of a greedy action: more rarely miss the best, but cost more
_MANY_ACTIONS = 100
_MANY_PAIRS = 20_000
_MANY_STATES = 5_000


def initial_value(problem: Problem, tol: float, solver: ChainSolver) -> Array:
    """Return the value of a coarser problem, else of a few actions, else zeros."""
    states, actions = problem.rewards.shape
    many_actions = actions >= _MANY_ACTIONS and problem.rewards.size >= _MANY_PAIRS
    if (value := _from_coarser(problem)) is not None:
        if many_actions and problem.transitions.can_narrow:
            policy = sweep(problem, value, settle_ties=False)[1]
            return _among_neighbours(problem, value, policy, _NEIGHBOURS, tol, solver)
        return value
    if many_actions and problem.transitions.can_narrow:
        few = math.ceil(math.sqrt(1.6 * actions))  # the neighbours then reach most of a stride
        spread = np.linspace(0, actions - 1, few).astype(int)
        if (smaller := _narrowed(problem, np.broadcast_to(spread, (states, few)))) is not None:
            value, policy = _from_nothing(smaller)
            return _among_neighbours(problem, value, spread[policy], few, tol, solver)
    elif states >= _MANY_STATES and problem.transitions.can_narrow:
        return action_elimination(problem, tol)
    return np.zeros(states)


def _from_coarser(problem: Problem) -> Array | None:
    if (coarse := problem.transitions.coarsen(problem.rewards, problem.discount)) is None:
        return None
    smaller = Problem(coarse.transitions, coarse.rewards, coarse.discount)
    guess = _from_coarser(smaller)
    return coarse.lift(
        (_from_nothing(smaller) if guess is None else _settle(smaller, guess, rounds=2))[0]
    )


def _among_neighbours(
    problem: Problem, value: Array, policy: Array, few: int, tol: float, solver: ChainSolver
) -> Array:
    """Solve among the `few` actions around those of a policy."""
    first = np.clip(policy - few // 2, 0, problem.transitions.n_actions - few)
    if (smaller := _narrowed(problem, first[:, None] + np.arange(few))) is None:
        return value
    step = PolicyStep(smaller, solver, tol)
    for _ in range(_MOST_ROUNDS):
        swept, policy = sweep(smaller, value, settle_ties=False)
        if (np.abs(swept - value) <= tol * (1 - problem.discount) * np.abs(swept)).all():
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


def _from_nothing(problem: Problem) -> tuple[Array, Array]:
    """Return a rough value and its policy, starting with a few sweeps."""
    value, policy = sweep(problem, np.zeros(len(problem.rewards)), settle_ties=False)
    if problem.transitions.space.step is None:  # else a sweep looks only moments ahead
        for _ in range(_FORESIGHT - 1):
            previous, (value, policy) = policy, sweep(problem, value, settle_ties=False)
        if np.mean(policy != previous) < _SETTLED:
            return value, policy
    return _settle(problem, value, _MOST_ROUNDS)


def _settle(problem: Problem, value: Array, rounds: int) -> tuple[Array, Array]:
    """Improve the value until the policy barely changes; return both."""
    step = PolicyStep(problem, ChainSolver(problem.discount), tol=1e-2)
    for _ in range(rounds):
        swept, policy = sweep(problem, value, settle_ties=False)
        if step.policy is not None and np.mean(policy != step.policy) < _SETTLED:
            break
        value = step(value, swept, policy)
    return value, policy
