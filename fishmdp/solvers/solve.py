"""Picking the method for an MDP, and turning its answer into a `Solution`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fishmdp.mdp.grids import interpolate, points_of
from fishmdp.mdp.mdp import MDP, terms_of
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.mdp.transitions.base import Chain
from fishmdp.solvers.average_reward import average_iteration
from fishmdp.solvers.backward_induction import backward_induction
from fishmdp.solvers.bellman import Answer, Problem
from fishmdp.solvers.discounted import (
    PolicyStep,
    modified_iteration,
    policy_iteration,
    value_iteration,
)
from fishmdp.solvers.grid_edges import edge_risks, late_edges, likely_edges
from fishmdp.solvers.initial_value import initial_value
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.toolbox import toolbox_backward, toolbox_discounted
from fishmdp.solvers.total_reward import total_reward
from fishmdp.support.checks import count, number, numbers_of
from fishmdp.support.errors import ModelError, NotConverged, one_of
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import option, setting
from fishmdp.support.threads import serial_blas, thread_count, use_threads
from fishmdp.support.types import Array

METHODS = ("auto", "policy", "value", "modified", "mdptoolbox")
_WORTH_THREADS = 500_000  # state-action pairs; with fewer, a sweep ends before a thread is up


def solve_mdp(
    mdp: MDP,
    method: str = "auto",
    horizon: int | None = None,
    criterion: str = "discounted",
    tol: float = 1e-8,
    max_iter: int | None = None,
    initial: Solution | ArrayLike | None = None,
    start: Array | None = None,
) -> Solution:
    """Do the work of `solve`, leaving the grid warnings in the solution for the caller to give.

    Those are judged from the median state, and from `start`, a probability for each state.
    """
    if not isinstance(mdp, MDP):
        raise ModelError(f"solve takes an MDP, not a {type(mdp).__name__}; use solve(build(model))")
    one_of("method", method, METHODS)
    one_of("criterion", criterion, ["discounted", "average"])
    tol = number("tol", tol, 1e-16, 1)
    max_iter = None if max_iter is None else count("max_iter", max_iter)
    horizon = terms_of(mdp).horizon if horizon is None else count("horizon", horizon)
    guess = None if initial is None else _initial_value(mdp, initial)
    chain = None  # the last policy evaluated is close enough to the best for the warnings
    threads = thread_count() if mdp.rewards.size >= _WORTH_THREADS else 1
    with serial_blas(), use_threads(threads):
        if criterion == "average":
            answer, solver = _average(mdp, method, horizon, guess, tol, max_iter), ChainSolver(0.99)
        elif horizon is not None:
            answer = _finite(mdp, method, horizon)
            solver = ChainSolver(min(mdp.discount, 1 - 1 / horizon))
        elif mdp.discount == 1:
            answer, solver = _total(mdp, method, guess, tol, max_iter), ChainSolver(0.99)
        else:
            answer, solver, chain = _discounted(mdp, method, guess, tol, max_iter)
        solution = _solution(mdp, answer, solver, chain, start)
    if answer.shortfall is not None:
        raise NotConverged(
            f"the solver stopped after {answer.iterations} iterations with an error bound of "
            f"{solution.error_bound:.3g}, short of {option('tol', tol)}; {answer.shortfall}",
            solution,
        )
    return solution


def _discounted(
    mdp: MDP, method: str, guess: Array | None, tol: float, max_iter: int | None
) -> tuple[Answer, ChainSolver, Chain | None]:
    problem = Problem(mdp.transitions, mdp.rewards, mdp.discount)
    if guess is not None and not mdp.rewards.max(axis=1).any():
        guess = np.zeros_like(guess)  # the exact value, which no relative tolerance would reach
    solver = ChainSolver(mdp.discount)
    if guess is None:
        guess = (
            initial_value(problem, tol, solver) if method == "auto" else np.zeros(len(mdp.rewards))
        )
    step = PolicyStep(problem, solver, tol if method == "auto" else None)
    if method == "value":
        answer = value_iteration(problem, guess, tol, max_iter)
    elif method == "modified":
        answer = modified_iteration(problem, guess, tol, max_iter)
    elif method == "mdptoolbox":
        answer = toolbox_discounted(mdp, guess, tol, max_iter)
    else:
        answer = policy_iteration(problem, guess, tol, max_iter, step)
    return answer, solver, step.chain


def _finite(mdp: MDP, method: str, horizon: int) -> Answer:
    if mdp.transitions.space.step is not None:
        raise ModelError("horizon: a Diffusion has no yearly steps; use a Model, or no horizon")
    states = len(mdp.rewards)
    require_memory(24 * horizon * states, f"a policy for {horizon} years", "shorten the horizon")
    terminal = terms_of(mdp).terminal
    terminal = np.zeros(states) if terminal is None else terminal
    if method == "mdptoolbox":
        return toolbox_backward(mdp, horizon, terminal)
    return backward_induction(
        Problem(mdp.transitions, mdp.rewards, mdp.discount), horizon, terminal
    )


def _average(
    mdp: MDP,
    method: str,
    horizon: int | None,
    guess: Array | None,
    tol: float,
    max_iter: int | None,
) -> Answer:
    if horizon is not None:
        raise ModelError(
            f"the average criterion has no horizon; clear it with {setting('horizon', None)}"
        )
    problem, guess = _undiscounted(mdp, method, guess)
    return average_iteration(problem, guess, tol, max_iter)


def _total(mdp: MDP, method: str, guess: Array | None, tol: float, max_iter: int | None) -> Answer:
    if terms_of(mdp).model is not None:
        # On a grid, a fishery's total is mostly the wait for an extinction that the grid causes.
        raise ModelError(
            "a model with no discount and no horizon has no value that its grid can be trusted "
            "for; give a horizon, a discount below 1, or use the average criterion: "
            + option("criterion", "average")
        )
    problem, guess = _undiscounted(mdp, method, guess)
    return total_reward(problem, guess, tol, max_iter)


def _undiscounted(mdp: MDP, method: str, guess: Array | None) -> tuple[Problem, Array]:
    """Return the problem and the first value for policy iteration, the only method for it."""
    if method not in ("auto", "policy"):
        raise ModelError(
            f"{option('method', method)} cannot prove an average or a total reward with no "
            f"discount; use {option('method', 'auto')}"
        )
    guess = np.zeros(len(mdp.rewards)) if guess is None else guess
    return Problem(mdp.transitions, mdp.rewards, 1.0), guess


def _solution(
    mdp: MDP, answer: Answer, solver: ChainSolver, chain: Chain | None, start: Array | None
) -> Solution:
    """Return a solver's answer with its gain per year, and what the policy meets at the edges.

    `chain` is that of the last policy evaluated, if the solver kept it.
    """
    if not np.isfinite(answer.values).all():
        raise ModelError("the value overflows; state the rewards in larger units")
    transitions, space = mdp.transitions, mdp.transitions.space

    error_bound = answer.error_bound
    gain: Array | float | None = None
    if answer.gain is not None:
        years_per_step = space.step or 1
        error_bound /= years_per_step
        yearly_gain = answer.gain / years_per_step
        gain = yearly_gain if yearly_gain.ndim else float(yearly_gain)

    first_year = np.atleast_2d(answer.policy)[0]
    beyond_grid = transitions.beyond_grid(first_year)
    edge_probability = sum(beyond_grid.values(), np.zeros(len(first_year)))
    warnings: dict[str, str] = {}
    if answer.shortfall is None:
        if start is not None and answer.policy.ndim > 1:
            warnings = late_edges(transitions, answer.policy, mdp.discount, start)
        risks = edge_risks(beyond_grid, space.actions, first_year)
        warnings |= likely_edges(
            risks, lambda: chain or transitions.chain(first_year), solver, start
        )

    return Solution(
        space,
        answer.values,
        answer.policy,
        error_bound,
        answer.iterations,
        gain,
        model=terms_of(mdp).model,
        edge_probability=np.minimum(edge_probability, 1),
        edge_warnings=list(warnings.values()),
    )


def _initial_value(mdp: MDP, initial: Solution | ArrayLike) -> Array:
    states = mdp.transitions.space.states
    if isinstance(initial, Solution):
        if set(details_of(initial).space.states) == set(states):
            return interpolate(details_of(initial).space.states, initial.value, points_of(states))
        initial = initial.value
    value = numbers_of("initial", initial)
    if value.shape != (len(mdp.rewards),) or not np.isfinite(value).all():
        raise ModelError(
            f"initial has shape {value.shape}; give a Solution, or {len(mdp.rewards)} finite values"
        )
    return value
