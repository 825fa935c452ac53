"""A cheap first guess of the value, from smaller versions of the problem.

Nothing here needs to be right: the solver goes on from the guess with full sweeps.
"""

from __future__ import annotations

import numpy as np

from fishmdp.mdp.transitions.base import Coarse
from fishmdp.mdp.transitions.coarsening import all_can_act, has_many_actions
from fishmdp.solvers.action_elimination import action_elimination
from fishmdp.solvers.bellman import EPSILON, Problem, sweep
from fishmdp.solvers.discounted import PolicyStep
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.support.types import Array

_FORESIGHT = 5  # sweeps; a few years give a harvest policy most of its shape
_MOST_ROUNDS = 8
_SETTLED = 0.1  # share of states that may still change their action
_SPARE = 0.03  # of the tolerance: among a few actions, more digits cost less than another sweep
_NEIGHBOURS = 7  # of a greedy action: more rarely miss the best, but cost more
_STRIDES = 3  # between coarse actions, around the best: a miss in one state costs a full sweep
_MANY_STATES = 5_000  # from which action elimination repays its first sweep


def initial_value(problem: Problem, tol: float, solver: ChainSolver) -> Array:
    """Return the value of a coarser problem, improved among the neighbours of its policy."""
    transitions, rewards, discount = problem
    if (coarse := transitions.coarsen(rewards, discount)) is None:
        yearly = transitions.space.step is None
        if yearly and transitions.can_narrow and transitions.n_states >= _MANY_STATES:
            return action_elimination(problem, tol)
        return np.zeros(transitions.n_states)
    value, policy = _solve_roughly(coarse)
    value = coarse.lift(value)
    if not (transitions.can_narrow and has_many_actions(rewards)):
        return value
    if coarse.actions is None:
        policy, few = sweep(problem, value, settle_ties=False)[1], _NEIGHBOURS
    else:
        policy = np.rint(coarse.lift(1.0 * coarse.actions[policy])).astype(np.intp)
        few = _STRIDES * int(np.diff(coarse.actions).max()) + 1
    first = np.clip(policy - few // 2, 0, transitions.n_actions - few)
    first += np.arange(0, rewards.size, transitions.n_actions)
    return _among(problem, first[:, None] + np.arange(few), value, _SPARE * tol, solver)


def _solve_roughly(coarse: Coarse) -> tuple[Array, Array]:
    """Return a rough value and policy, from a still coarser problem if there is one."""
    problem = Problem(coarse.transitions, coarse.rewards, coarse.discount)
    if (coarser := coarse.transitions.coarsen(coarse.rewards, coarse.discount)) is None:
        return _from_nothing(problem)
    return _settle(problem, coarser.lift(_solve_roughly(coarser)[0]), rounds=2)


def _among(problem: Problem, pairs: Array, value: Array, tol: float, solver: ChainSolver) -> Array:
    """Solve among a few pairs in each state."""
    if not all_can_act(rewards := problem.rewards.take(pairs)):
        return value
    smaller = Problem(problem.transitions.narrow(pairs), rewards, problem.discount)
    step, share = PolicyStep(smaller, solver, tol), tol * (1 - problem.discount) + 4 * EPSILON
    for _ in range(_MOST_ROUNDS):
        swept, policy = sweep(smaller, value, settle_ties=False)
        if (np.abs(swept - value) <= share * np.abs(swept)).all():
            return swept
        value = step(value, swept, policy)
    return value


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
