"""Closed loops of many policies in one model, sharing all that depends on no policy."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Container

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.discretize.build import check_integration
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.policy_chain import PolicyChains, policy_chains
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.year import Year
from fishmdp.discretize.year_chains import TabulatedChains
from fishmdp.mdp.grids import Grids, is_choice
from fishmdp.mdp.policy import DecisionRule, Policy
from fishmdp.mdp.transitions.coarsening import every_nth
from fishmdp.model.base import BaseModel, specification
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array

# Rough grids: more points leave less of a search for the model's own, but each look costs more.
_MOST_POINTS, _FEWEST_POINTS, _ROUGH_STATES = 128, 9, 1000


class SharedLoops:
    """For policies without memory, in a model whose MDP has been built with these `factors`."""

    def __init__(
        self, model: BaseModel, factors: FactorStore, integration: Integration | None
    ) -> None:
        self.model, self.spec, self._factors = model, specification(model), factors
        self._integration = check_integration(self.spec, integration)
        self.rough_spec = _coarser(self.spec)
        self._chains: dict[tuple[bytes, ...], PolicyChains] = {}
        self._rough_chains: PolicyChains | None = None

    def exact(self, policy: Policy | DecisionRule) -> ClosedLoop:
        """Return a policy's closed loop."""
        return ClosedLoop(
            self.model, policy, self._factors, self._integration, chains_on=self._chains_on
        )

    def rough(self, policy: Policy | DecisionRule) -> ClosedLoop:
        """Return a cheap likeness of a policy's closed loop, on the grids of `rough_spec`."""
        loop = ClosedLoop(self.model, policy, None, self._integration, chains_on=self._rough_on)
        return loop.on_grids(self.rough_spec)

    def _chains_on(self, spec: Specification) -> PolicyChains:
        grids = [*spec.states.values(), *spec.actions.values(), *spec.post_decision.values()]
        if (key := tuple(grid.tobytes() for grid in grids)) not in self._chains:
            self._chains[key] = self._builder(spec, rough=False)
        return self._chains[key]

    def _rough_on(self, spec: Specification) -> PolicyChains:
        self._rough_chains = self._rough_chains or self._builder(spec, rough=True)
        return self._rough_chains

    def _builder(self, spec: Specification, rough: bool) -> PolicyChains:
        own = spec is self.spec
        factors = self._factors if own else FactorStore()  # other grids stay out of a user's cache
        if spec.continuous or not (own or rough):
            return policy_chains(spec, factors, self._integration)
        return TabulatedChains(Year(spec, factors, self._integration), rough)


def _coarser(spec: Specification) -> Specification:
    """Thin the grids, that of the stock least, as the rules depend on it."""
    stock = _thinned(spec.states[spec.stock], _MOST_POINTS)
    each = max((_ROUGH_STATES / len(stock)) ** (1 / max(len(spec.states) - 1, 1)), _FEWEST_POINTS)
    states = {name: _thinned(grid, each) for name, grid in spec.states.items()}
    states[spec.stock] = stock
    if spec.nearest or all(len(states[name]) == len(grid) for name, grid in spec.states.items()):
        return spec  # on fewer points, the nearest one would often be where the stock already is

    def thinned(grids: Grids, names: Container[str]) -> dict[str, Array]:
        return {n: _thinned(g, _MOST_POINTS) if n in names else g for n, g in grids.items()}

    return dataclasses.replace(
        spec,
        states=states,
        actions=thinned(spec.actions, spec.implementation),
        post_decision=thinned(spec.post_decision, spec.post_decision),
    )


def _thinned(grid: Array, points: float) -> Array:
    return grid if is_choice(grid) else grid[every_nth(len(grid), math.ceil(len(grid) / points))]
