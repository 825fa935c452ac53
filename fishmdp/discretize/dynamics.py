"""A discrete-time model's true dynamics, split at its post-decision variables."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

from fishmdp.discretize.error_hints import for_large_matrix
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.quadrature.kernel import Equations, Kernel
from fishmdp.discretize.quadrature.rows import FEWER_POINTS
from fishmdp.mdp.grids import Grids, Space, open_mesh
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.factors import Kronecker
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array


class Dynamics:
    """`decision` leads from state and action to the next state, or to where `growth` starts."""

    def __init__(
        self,
        spec: Specification,
        carried: Grids | None,
        factors: FactorStore,
        integration: Integration,
    ) -> None:
        """`carried` holds the grids of the actions carried out; None if they are on no grid."""
        scope, post = spec.scope, spec.post_decision
        self._factors = factors
        remedy = FEWER_POINTS if carried is None else for_large_matrix(spec)

        def equations(formulas: Mapping[str, Formula], grids: Grids, given: Grids) -> Equations:
            return Equations(
                scope, formulas, grids, spec.shocks, spec.nearest, integration, given, remedy=remedy
            )

        used = scope.variables(spec.next.values(), stop=post)
        # States and actions that the next state uses directly are carried across as they are.
        grids = {**spec.states, **(carried or {}), **post}
        self._between = {name: grid for name, grid in grids.items() if name in used}
        if used.isdisjoint(post) or (carried is None and not used.isdisjoint(spec.actions)):
            self.decision, self._growth = equations(spec.next, spec.states, {}), None
            return
        formulas = {
            name: scope.define.get(name) or scope.formula(f"post_decision.{name}", name)
            for name in self._between
        }
        self.decision = equations(formulas, self._between, {})
        self._growth = equations(spec.next, spec.states, self._between)

    @cached_property
    def growth(self) -> list[Kronecker]:
        """The factors from the post-decision variables to the next state; none without those."""
        if self._growth is None:
            return []
        kernel = self._factors.kernel("growth", self._growth, self._between)
        return kernel.as_stages(self._growth.edges)

    def markers(self, points: Mapping[str, Array]) -> list[str]:
        """Return the markers in the keys of all factors, for these states and actions."""
        growth = self._growth.markers(open_mesh(self._between)) if self._growth else []
        return [*self.decision.markers(points), *growth]

    def transitions(self, space: Space, kernel: Kernel, *last: Kronecker) -> Factored:
        """Return the transitions that start with a kernel of `decision`."""
        stages = [*kernel.stages, *self.growth, *last]
        return Factored(
            space, kernel.outcomes, kernel.row_of, stages, kernel.beyond, self.decision.edges
        )
