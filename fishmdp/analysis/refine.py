"""Improving a rule on measurements against what it truly earns.

The value from the start depends on the action at one measurement through the true states that
give that measurement, each weighted by its discounted occupancy under the rule. Each round finds
the best action against those weights, smooths the result, and moves part of the way there.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.evaluate import Evaluation
from fishmdp.analysis.manager import actions_at
from fishmdp.analysis.start import start_of, start_shares
from fishmdp.discretize.discrete_time import discrete_mdp, feasible_pairs, scrap_value
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.discretize.year import Year
from fishmdp.mdp.grids import is_choice, points_of, shape_of
from fishmdp.mdp.policy import ActionTable, Policy
from fishmdp.model.base import specification
from fishmdp.model.discrete_time import Model
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.solve import solve_mdp
from fishmdp.support.checks import count, number
from fishmdp.support.errors import ModelError
from fishmdp.support.plottable import Plottable
from fishmdp.support.progress import progress
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array, PathLike

if TYPE_CHECKING:
    import pandas as pd

Tables = dict[str, Array]  # for each action, years x states

_FIRST_STEP, _LEAST_STEP = 0.5, 0.01  # of the way to the target; longer steps overshoot
# A little occupancy is lent to unvisited states, the nearer the more, so that the rule goes on
# smoothly to measurements that never occur.
_NEARBY_WIDTH, _NEARBY_WEIGHT, _BACKGROUND = 0.05, 1e-2, 1e-15
_OCCUPANCY = 1e-10  # the accuracy that it is solved to


class RefinedRule(Policy, Plottable):
    """A rule on the measured state; made by `refine`. It goes wherever a `Solution` goes.

    Attributes
    ----------
    true_value : float
        What it earns from the start.
    initial_value : float
        What the rule it was made from earns; never more than `true_value`.
    upper_bound : float
        What the best policy earns with perfect information.
    model : Model
    """

    def __init__(self, loop: ClosedLoop, true: float, initial: float, upper_bound: float) -> None:
        self.model, self._rule = loop.model, loop.manager.rule
        self._evaluation = Evaluation(loop)
        self.true_value, self.initial_value, self.upper_bound = true, initial, upper_bound

    def __repr__(self) -> str:
        return (
            f"<RefinedRule: true value {self.true_value:.6g}, up from {self.initial_value:.6g}; "
            f"perfect information gives {self.upper_bound:.6g}>"
        )

    def action_at(self, /, *, year: Any = 0, **state: Any) -> dict[str, Any]:
        """Return the actions at a measured state, like `Solution.action_at`."""
        return actions_at(self.model, self, year, state)

    def value_at(self, /, *, year: Any = 0, **state: Any) -> Any:
        """Return what the rule earns from a true state, like `Evaluation.value_at`."""
        return self._evaluation.value_at(year=year, **state)

    def to_frame(self, year: int = 0) -> pd.DataFrame:
        """Return a pandas table of the measured states and the actions for them."""
        import pandas as pd

        states = points_of(self.model.states)
        return pd.DataFrame(states | self.action_at(year=year, **states))


def refine(
    model: Model,
    policy: Policy,
    start: Mapping[str, float] | None = None,
    *,
    smoothing: float = 0.02,
    rounds: int = 60,
    cache: PathLike | None = None,
) -> RefinedRule:
    """Improve a rule on the measured state against its true value from one start.

    The search is local, so a better rule may exist; `RefinedRule.upper_bound` limits how much.

    Parameters
    ----------
    model : Model
        With ``measurement``.
    policy : Solution, Rule or RefinedRule
        The rule to begin with. It comes back as it is if none better is found.
    start : dict of float, optional
        The true state whose value counts. By default, the model's ``start``.
    smoothing : float
        The width of the Gaussian smoothing, as a share of each measured state's grid.
    rounds : int
        The most rules to try.
    cache : str or path, optional
        As for `build`.

    Returns
    -------
    RefinedRule
    """
    factors = FactorStore(cache, remember=True)
    best = ClosedLoop(model, policy, factors)
    if best.manager.rule.nodes > 1:
        raise ModelError("refine makes a rule without memory; start it from a Solution or a Rule")
    if not best.spec.declares_measurement:
        raise ModelError("refine needs a model with measurement; without it, solve is optimal")
    shares = start_shares(model, start_of(model, start))
    rounds = count("rounds", rounds)
    with serial_blas(), progress("refining", rounds) as advance:
        refinement = _Refinement(model, factors, shares, number("smoothing", smoothing, 0, 0.5))
        initial = record = float(shares @ best.values[0])
        tables = refinement.smooth(refinement.tabulate(best))
        current, step = refinement.closed_loop(tables), _FIRST_STEP
        target = refinement.target(current)
        for _ in range(rounds):
            tried = refinement.between(tables, target, step)
            trial = refinement.closed_loop(tried)
            if (value := float(shares @ trial.values[0])) > shares @ current.values[0]:
                tables, current, step = tried, trial, min(1.5 * step, _FIRST_STEP)
                target = refinement.target(current)
            elif (step := step / 2) < _LEAST_STEP:
                break
            advance(1)
        if (value := float(shares @ current.values[0])) > record:
            best, record = current, value
        return RefinedRule(
            best, record, initial, float(shares @ solve_mdp(refinement.informed).value)
        )


class _Refinement:
    """What stays the same from round to round."""

    def __init__(self, model: Model, factors: FactorStore, start: Array, smoothing: float) -> None:
        self.model, self.factors, self.start = model, factors, start
        spec = self.spec = specification(model)
        self.years = range(model.horizon or 1)
        measure = Year(spec, factors, Quadrature()).measurement()
        self.gather = measure.transposed()
        self.allowed = feasible_pairs(spec)
        # A true state can meet every action that is allowed at one of its measurements.
        met = None if self.allowed is None else measure.apply(self.allowed.astype(float)) > 0
        self.informed = discrete_mdp(
            dataclasses.replace(spec, measurement={}), factors, Quadrature(), met
        )
        self.widths = [
            smoothing * len(g) * (n in spec.measurement) for n, g in model.states.items()
        ]

    def closed_loop(self, tables: Tables) -> ClosedLoop:
        rule = ActionTable(dict(self.model.states), tables, self.model.horizon)
        return ClosedLoop(self.model, rule, self.factors)

    def tabulate(self, loop: ClosedLoop) -> Tables:
        years = [loop.manager.decide(points_of(self.model.states), year) for year in self.years]
        return {name: np.array([year[name] for year in years]) for name in self.model.actions}

    def between(self, tables: Tables, target: Tables, step: float) -> Tables:
        """Go part of the way; for a list of choices, all of it in an even share of states."""
        some = np.arange(len(self.start)) * 0.618034 % 1 < 2 * step
        return {
            name: np.where(some, target[name], table)
            if is_choice(self.model.actions[name])
            else table + step * (target[name] - table)
            for name, table in tables.items()
        }

    def smooth(self, tables: Tables) -> Tables:
        shape, smoothed = (-1, *shape_of(self.model.states)), dict(tables)
        for name, table in tables.items():
            if not is_choice(self.model.actions[name]):
                filtered = ndimage.gaussian_filter(
                    table.reshape(shape), [0, *self.widths], mode="nearest"
                )
                smoothed[name] = filtered.reshape(table.shape)
        return smoothed

    def target(self, loop: ClosedLoop) -> Tables:
        """Return the best actions against the occupancy and the value of a rule."""
        mdp, choices = self.informed, []
        weights = self._occupancy(loop)[:, None]
        next_values = [*loop.values[1:], scrap_value(self.spec)] if loop.horizon else loop.values
        for value in next_values:
            action_values = mdp.rewards + mdp.discount * mdp.transitions.expect(value)
            score = self.gather.apply(weights * np.maximum(action_values, -1e200))
            if self.allowed is not None:
                score[~self.allowed] = -np.inf
            # Rounding must not decide among equal actions, or the rule would jump about.
            top = score.max(axis=1, keepdims=True)
            choices.append((score >= top - 1e-12 * np.abs(top)).argmax(axis=1))
        return self.smooth(points_of(self.model.actions, np.array(choices)))

    def _occupancy(self, loop: ClosedLoop) -> Array:
        """Return the discounted share of time in each true state, over all years together.

        Year by year, the first year's rule would know the start and ignore the measurement.
        """
        discount, shape = self.informed.discount, shape_of(self.model.states)
        if loop.horizon is None:
            chain, solver = loop.step().chain, ChainSolver(discount)
            visits = solver.solve(lambda x: discount * chain.advance(x), self.start, _OCCUPANCY)
            visits = np.maximum(visits, 0)  # a weight below 0 would favour the worst action
        else:
            visits, shares = np.zeros_like(self.start), self.start
            for year in self.years:
                visits += shares
                shares = discount * loop.step(year).chain.advance(shares)
        visits /= visits.sum()
        nearby = ndimage.gaussian_filter(
            visits.reshape(shape), _NEARBY_WIDTH * np.array(shape), truncate=6
        )
        return visits + _NEARBY_WEIGHT * nearby.ravel() + _BACKGROUND
