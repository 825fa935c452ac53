"""A model and a policy together: the true state's Markov chain, worked out exactly on a grid."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from fishmdp.analysis.manager import Manager
from fishmdp.discretize.build import check_integration
from fishmdp.discretize.diffusion_chains import DiffusionChains
from fishmdp.discretize.discrete_time import scrap_value
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.policy_chain import PolicyChains, policy_chains
from fishmdp.discretize.quadrature.fixed_nodes import values_at_nodes
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.step import Step
from fishmdp.mdp.grids import points_of, shape_of
from fishmdp.mdp.policy import DecisionRule, Policy
from fishmdp.model.base import BaseModel, specification
from fishmdp.model.specification import Specification
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.support.errors import ModelError
from fishmdp.support.limits import require_memory
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

Sample = tuple[Array, Array]  # values and their probabilities

_SAMPLE_NODES = 64  # of each shock behind a variable: smooth histograms against memory


class ClosedLoop:
    """The chain of each year under a policy, and the values that follow from it.

    The chain's states are the true ones, once for each node of the policy's memory.
    """

    def __init__(
        self,
        model: BaseModel,
        policy: Policy | DecisionRule,
        factors: FactorStore | None = None,
        integration: Integration | None = None,
        quiet: bool = False,
        chains_on: Callable[[Specification], PolicyChains] | None = None,
    ) -> None:
        """`chains_on` gives the builder for any grids, where several policies share those."""
        self.model, self.spec = model, specification(model)
        self.manager, self.horizon = Manager(self.spec, policy, quiet), self.spec.horizon
        self.factors = factors or FactorStore(remember=True)
        self.integration = check_integration(self.spec, integration)
        self._chains_on = chains_on
        self._steps: dict[int, Step] = {}
        self._by_decisions: dict[bytes, Step] = {}

    def on_grids(self, spec: Specification) -> ClosedLoop:
        """Return the same policy in the same model, worked out on the grids of `spec`."""
        other = ClosedLoop(
            self.model, self.manager.rule, None, self.integration, chains_on=self._chains_on
        )
        other.spec, other.manager = spec, self.manager
        return other

    @functools.cached_property
    def chains(self) -> PolicyChains:
        """What turns decisions into transitions."""
        with serial_blas():
            if self._chains_on is not None:
                return self._chains_on(self.spec)
            return policy_chains(self.spec, self.factors, self.integration, self.manager.rule.nodes)

    @functools.cached_property
    def points(self) -> dict[str, Array]:
        """The true state in each state of the chain."""
        nodes = self.manager.rule.nodes
        return {name: np.tile(v, nodes) for name, v in points_of(self.spec.states).items()}

    @functools.cached_property
    def ended(self) -> Array:
        """Whether each state of a diffusion's chain is absorbed; one False if none can be."""
        if self.spec.absorbing is None or not isinstance(self.chains, DiffusionChains):
            return np.array(False)
        return np.broadcast_to(self.chains.barrier.ended, (*shape_of(self.spec.states), 1)).ravel()

    def at_first_node(self, shares: Array) -> Array:
        """Return a distribution of the true state as one of the chain's, with a fresh memory."""
        return np.pad(shares, (0, (self.manager.rule.nodes - 1) * len(shares)))

    def over_nodes(self, shares: Array) -> Array:
        """Return the distribution of the true state, whatever is remembered."""
        return shares.reshape(self.manager.rule.nodes, -1).sum(axis=0)

    def step(self, year: int = 0) -> Step:
        """Return the transition of a year, counted from 0."""
        year = year if self.manager.rule.years else 0
        if year not in self._steps:
            chosen = self.manager.decide(self.chains.seen, year, self.ended)
            # Far from its horizon a policy is the same from year to year.
            key = b"".join(values.tobytes() for values in chosen.values())
            if key not in self._by_decisions:
                with serial_blas():
                    self._by_decisions[key] = self.chains.step(chosen)
            self._steps[year] = self._by_decisions[key]
        return self._steps[year]

    @functools.cached_property
    def values(self) -> Array:
        """The value of each true state with a fresh memory, years x states; one row if endless."""
        self.manager.require_years(self.horizon)
        first, states = self.step(), self.chains.size
        with serial_blas():
            if self.horizon is None:
                return self._solver.solve(first.chain, first.rewards)[None, :states]
            require_memory(8.0 * self.horizon * states, "the years' values")
            values = np.empty((self.horizon, states))
            value = np.tile(scrap_value(self.spec), self.manager.rule.nodes)
            for year in reversed(range(self.horizon)):
                step = self.step(year)
                value = step.rewards + step.discount * step.chain.apply(value)
                values[year] = value[:states]
        return values

    def estimate(self, guess: Array | float, accuracy: float) -> Array:
        """Return the first year's values, without memory, to a relative `accuracy` from a guess."""
        if self.horizon is not None or not accuracy:
            return self.values[0]
        step = self.step()
        guess = guess + np.zeros(len(step.rewards))
        with serial_blas():
            return self._solver.solve_from(guess, step.chain, step.rewards, accuracy)

    def moved(self) -> Array:
        """Return, by true state, the chance that a rule without memory is not feasible."""
        seen = self.chains.seen
        wanted = self.manager.wanted(seen, 0, self.ended)
        chosen = self.manager.decide(seen, 0, self.ended)
        moved = np.any([values != wanted[name] for name, values in chosen.items()], axis=0)
        return 1.0 * moved if self.chains.measure is None else self.chains.measure @ moved

    def sample(self, name: str, shares: Array, step: Step | None = None) -> Sample:
        """Return a variable's distribution when the chain's states have these shares."""
        spec, step = self.spec, step or self.step()
        if name in spec.states:
            return self.points[name], shares
        formula = spec.scope.formula(name, name) if name in spec.scope.known else spec.reward
        weights = step.pair_shares(shares)
        pairs = {key: values[weights > 0] for key, values in step.pairs.items()}
        (values,), chances = values_at_nodes(
            spec, [formula], pairs, self.integration, _SAMPLE_NODES
        )
        if formula is spec.reward:
            values = np.where(
                np.broadcast_to(self.ended, weights.shape)[weights > 0, None], 0, values
            )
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


def moments(sample: Sample) -> tuple[float, float]:
    """Return the mean and the standard deviation."""
    values, weights = sample
    mean = float(np.average(values, weights=weights))
    return mean, float(np.sqrt(max(np.average((values - mean) ** 2, weights=weights), 0)))
