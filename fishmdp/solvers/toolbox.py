"""pymdptoolbox as a back end. Its answer is held to the same proven bound as the others."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Iterator
from types import ModuleType

import numpy as np

from fishmdp.mdp.mdp import MDP
from fishmdp.solvers.backward_induction import backward_induction
from fishmdp.solvers.bellman import EPSILON, Answer, Problem, largest
from fishmdp.solvers.discounted import iterate
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import option
from fishmdp.support.types import Array, Sparse

_MOST_POLICIES = 200


def toolbox_discounted(mdp: MDP, value: Array, tol: float, max_iter: int | None) -> Answer:
    """Run its policy iteration, whose value, unlike its value iteration's, is not shifted."""
    problem = Problem(mdp.transitions, mdp.rewards, mdp.discount)
    with _toolbox(mdp) as (toolbox, transitions, rewards):
        # It refuses a discount of 0, which the smallest float equals in effect.
        solver = toolbox.PolicyIteration(transitions, rewards, mdp.discount or 1e-300, max_iter=1)

        def step(value: Array, *_: Array) -> Array:
            """Run one round: it stops only on an unchanged policy, so it can cycle on ties."""
            # Its linear solver spreads the rounding of the largest value over all states. On the
            # rewards r + discount * P v - v it solves for a correction, which refines that away.
            gains = rewards.T + [mdp.discount * (matrix @ value) for matrix in transitions] - value
            best = gains.max(axis=0)
            gains -= np.where(np.abs(best) <= 8 * EPSILON * np.abs(value), best, 0)
            solver.R, solver.policy, solver.iter = tuple(gains), gains.argmax(axis=0), 0
            solver.run()
            return value + np.ravel(solver.V)

        return iterate(problem, step(value), step, tol, max_iter or _MOST_POLICIES)


def toolbox_backward(mdp: MDP, horizon: int, terminal: Array) -> Answer:
    """Run its backward induction; ours supplies the bound and settles ties."""
    with _toolbox(mdp) as (toolbox, transitions, rewards):
        solver = toolbox.FiniteHorizon(
            transitions, rewards, mdp.discount or 1e-300, horizon, h=terminal
        )
        solver.run()
    values = np.ascontiguousarray(solver.V[:, :horizon].T)
    own = backward_induction(Problem(mdp.transitions, mdp.rewards, mdp.discount), horizon, terminal)
    return Answer(values, own.policy, own.error_bound + largest(values - own.values), horizon)


@contextlib.contextmanager
def _toolbox(mdp: MDP) -> Iterator[tuple[ModuleType, list[Sparse], Array]]:
    from mdptoolbox import mdp as toolbox

    states = mdp.transitions.n_states
    remedy = f"use {option('method', 'auto')}"
    require_memory(32 * states**2, f"pymdptoolbox on {states} states", remedy)
    # It prints advice, and trips SciPy's efficiency warnings.
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        yield toolbox, *mdp.to_mdptoolbox()
