"""What a manager who follows a plan will come to believe."""

from __future__ import annotations

import numpy as np

from fishmdp.mdp.transitions.sparse import one_hot
from fishmdp.solvers.pomdp.belief_points import draw, normalised
from fishmdp.solvers.pomdp.controller import Controller, Step
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

_YEARS = 30  # over which the beliefs in a node are averaged


def node_priors(problem: POMDP, controller: Controller) -> Array:
    """Return the mass before the survey, nodes x seen x hidden, summed over years after the first.

    It follows the first year's table, as a plan with a horizon ends by emptying the sea.
    """
    step = Step.of(problem, controller.tables[0])
    mass = np.outer(problem.start, np.arange(controller.nodes) == 0)
    total = np.zeros_like(mass)
    for _ in range(_YEARS):
        total += (mass := step.advance(mass))
    return total.T.reshape(-1, *problem.start.shape)


def weight_paths(
    problem: POMDP, controller: Controller, truth: int, years: int, paths: int, seed: int
) -> Array:
    """Simulate the weight on the true scenario after each year's survey, paths x years."""
    require_memory(64.0 * paths * problem.n_states, f"beliefs on {paths:,} paths", "use fewer")
    random, own, each = np.random.default_rng(seed), problem.spans[truth], np.arange(paths)
    priors = np.tile(problem.start, (paths, 1, 1))
    true = np.zeros_like(priors)
    true[:, :, own] = priors[:, :, own]
    node, weights = np.zeros(paths, dtype=int), []
    for year in range(years):
        seen, hidden = np.divmod(draw(true.reshape(paths, -1), random), problem.n_hidden)
        measured = draw(problem.measurement[hidden], random)
        beliefs = normalised(priors[each, seen] * problem.measurement.T[measured])
        weights.append(beliefs[:, own].sum(axis=1))
        table = controller.tables[year if problem.horizon else 0]
        actions, node = table.actions[node, seen, measured], table.successors[node, seen, measured]
        priors = problem.predict(seen, beliefs, actions)
        true = problem.predict(seen, one_hot(hidden, problem.n_hidden), actions)
    return np.transpose(weights)
