"""A model and a policy together: the true state's Markov chain, worked out exactly on the grid."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from fishmdp.analysis.manager import Manager
from fishmdp.discretize.build import check_integration
from fishmdp.discretize.discrete_time import scrap_value
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.policy_chain import Step, follow
from fishmdp.discretize.quadrature.expectation import at_nodes
from fishmdp.discretize.quadrature.integration import (
    Integration,
    joint_nodes,
)
from fishmdp.discretize.quadrature.kernel import split_off_shocks
from fishmdp.mdp.grids import points_of
from fishmdp.mdp.policy import DecisionRule, Policy
from fishmdp.model.base import BaseModel, specification
from fishmdp.model.conditions import absorbed
from fishmdp.solvers.grid_edges import edge_warnings, state_risks
from fishmdp.solvers.lu import factorise
from fishmdp.solvers.markov import reachable
from fishmdp.solvers.policy_evaluation import ChainSolver
from fishmdp.support.checks import count, number
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.limits import require_memory
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array, Sparse

Sample = tuple[Array, Array]  # values and their probabilities

_TIME_STEPS = 100  # implicit steps across a span of continuous time
_SAMPLE_NODES = 64


class ClosedLoop:
    """The chain of each year under a policy, and what follows from it.

    Only `values` follows a policy that changes by year. Risks and distributions are those of its
    first year's rule, as a policy with a horizon ends by emptying the sea on purpose.
    """

    def __init__(
        self,
        model: BaseModel,
        policy: Policy | DecisionRule,
        factors: FactorStore | None = None,
        integration: Integration | None = None,
        quiet: bool = False,
    ) -> None:
        self.model, self.spec = model, specification(model)
        self.manager, self.horizon = Manager(self.spec, policy, quiet), self.spec.horizon
        self._factors = factors or FactorStore(remember=True)
        self._integration = check_integration(self.spec, integration)
        self._steps: dict[int, Step] = {}

    def step(self, year: int = 0) -> Step:
        """Return the transition of a year, counted from 0."""
        year = year if self.manager.rule.years else 0
        if year not in self._steps:
            decide = functools.partial(self.manager.decide, year=year)
            with serial_blas():
                self._steps[year] = follow(self.spec, decide, self._factors, self._integration)
        return self._steps[year]

    @functools.cached_property
    def values(self) -> Array:
        """The value of each state, years x states; one row without a horizon."""
        self.manager.require_years(self.horizon)
        first = self.step()
        with serial_blas():
            if self.horizon is None:
                return self._solver.solve(first.chain, first.rewards)[None]
            require_memory(8.0 * self.horizon * len(first.rewards), "the years' values")
            values = np.empty((self.horizon, len(first.rewards)))
            value = scrap_value(self.spec)
            for year in reversed(range(self.horizon)):
                step = self.step(year)
                value = values[year] = step.rewards + step.discount * step.chain.apply(value)
        return values

    def edge_warnings(self) -> list[str]:
        """Return warnings of the grid edges that the values lean on."""
        with serial_blas():
            return edge_warnings(
                state_risks(self.step().beyond_grid), lambda: self.step().chain, self._solver
            )

    @functools.cached_property
    def collapsed(self) -> Array:
        """The states that are absorbing, or where the first state is stuck at its grid's bottom."""
        points = points_of(self.model.states)
        stock = next(iter(points.values()))
        backwards = self.step().chain.matrix.T.tocsr()
        stuck = ~reachable(backwards, stock > stock.min())
        return stuck | absorbed(self.spec, points)

    def collapse_probability(self, start: Array, years: Any, below: Any) -> float:
        """Return the probability of a collapse, or of a state below a level, by the end."""
        points, lost = points_of(self.model.states), self.collapsed
        if below is not None:
            levels = below if isinstance(below, Mapping) else {next(iter(points)): below}
            for name, level in levels.items():
                lost = lost | (points[one_of("below", name, points)] < number("below", level))
        risk = lost.astype(float)
        if (uniform_rate := self.step().uniform_rate) is None:
            for _ in range(count("years", years, 0)):
                risk = np.where(lost, 1, self.step().chain.apply(risk))
        else:
            span = number("years", years, 0, 1e9) * uniform_rate
            moving = sparse.diags_array(1.0 - lost) @ self.step().chain.matrix
            held = sparse.csr_array(moving + sparse.diags_array(risk))

            def after(steps: int) -> Array:
                go, later = self._stepper(held, span / steps), lost.astype(float)
                for _ in range(steps):
                    later = go(later)
                return later

            # Implicit steps err in proportion to their length, which extrapolation cancels.
            risk = 2 * after(2 * _TIME_STEPS) - after(_TIME_STEPS)
        return float(np.clip(start @ risk, 0, 1))

    def sample_over(self, name: str, start: Array, years: int) -> Sample:
        """Return a variable's distribution in a year picked at random from the first `years`."""
        step, shares, visits = self.step(), start, np.zeros_like(start)
        backwards = step.chain.matrix.T.tocsr()
        if step.uniform_rate is None:
            for _ in range(years):
                visits, shares = visits + shares, backwards @ shares
        else:
            go = self._stepper(backwards, years * step.uniform_rate / _TIME_STEPS)
            for _ in range(_TIME_STEPS):
                shares = go(shares)
                visits += shares
        return self.sample(name, visits / visits.sum())

    def sample(self, name: str, shares: Array) -> Sample:
        """Return a variable's distribution when the states have these shares."""
        spec, scope, step = self.spec, self.spec.scope, self.step()
        one_of("name", name, [*spec.states, *spec.actions, *scope.define, "reward"])
        formula = scope.formula(name, name) if name in scope.known else spec.reward
        weights = shares @ step.weights
        if formula is spec.reward and spec.continuous:
            idle = np.broadcast_to(absorbed(spec, step.pairs), weights.shape)
            return np.where(idle, 0, scope.value(formula, step.pairs)), weights
        pairs = {key: values[weights > 0] for key, values in step.pairs.items()}
        known, laws = split_off_shocks(scope, [formula], pairs, spec.shocks)
        joint = joint_nodes(self._integration, laws, [_SAMPLE_NODES] * len(laws))
        require_memory(80.0 * len(joint.weights) * len(weights), f"the distribution of {name}")
        values, chances = at_nodes(spec, formula, known, joint)
        weights = weights[weights > 0, None] * chances
        return np.broadcast_to(values, weights.shape)[weights > 0], weights[weights > 0]

    @functools.cached_property
    def _solver(self) -> ChainSolver:
        discount = self.step().discount
        if self.horizon is None and discount == 1:
            raise ModelError(
                "with no discount and no horizon the value has no limit; give one of them, or "
                "take the mean reward from long_run"
            )
        return ChainSolver(min(discount, 1 - 1 / self.horizon) if self.horizon else discount)

    def _stepper(self, matrix: Sparse, jumps: float) -> Callable[[Array], Array]:
        """Return one implicit Euler step as long as this many uniformised transitions."""
        solve = factorise(matrix, jumps / (1 + jumps))
        return lambda values: solve(values) / (1 + jumps)


def moments(sample: Sample) -> tuple[float, float]:
    """Return the mean and the standard deviation."""
    values, weights = sample
    mean = float(np.average(values, weights=weights))
    return mean, float(np.sqrt(max(np.average((values - mean) ** 2, weights=weights), 0)))
