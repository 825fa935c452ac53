"""The figures by which tables sum up one solution."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.evaluate import Evaluation
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.year import is_split_only_in_build
from fishmdp.mdp.grids import look_up
from fishmdp.mdp.mdp import MDP, terms_of
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.model.base import specification
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.support.threads import serial_blas


def start_figures(
    mdp: MDP,
    solution: Solution,
    start: Mapping[str, float],
    factors: FactorStore,
    integration: Integration | None,
) -> dict[str, float]:
    """Return the actions and the true value at `start`; under measurement, the solver's too.

    The figures follow from the policy alone, so they do not show what the solver started from.
    """
    model, value = terms_of(mdp).model, solution.value
    if details_of(solution).years is None:
        rewards = mdp.rewards[np.arange(len(value)), solution.policy]
        with serial_blas():
            value = ChainSolver(mdp.discount).solve(mdp.transitions.chain(solution.policy), rewards)
    figures = {"true_value": look_up(model.states, value, start, "start")}
    spec = specification(model)
    if spec.declares_measurement:
        figures["solver_value"] = figures["true_value"]
    if spec.declares_measurement or is_split_only_in_build(spec):
        loop = ClosedLoop(model, solution, factors, integration)
        figures["true_value"] = Evaluation(loop).value_at(**start)
    return solution.action_at(**start) | figures
