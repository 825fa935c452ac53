"""The factors of measurement and implementation error."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fishmdp.discretize.factor_store import Arrays, FactorStore, pack, unpack
from fishmdp.discretize.quadrature.corrections import PROVED, moved_gauss_nodes
from fishmdp.discretize.quadrature.integral import integrate
from fishmdp.discretize.quadrature.integrand import Integrand
from fishmdp.discretize.quadrature.integration import Integration, Quadrature, integration_key
from fishmdp.discretize.quadrature.kernel import Kernel
from fishmdp.discretize.quadrature.rows import GridWeights
from fishmdp.mdp.grids import Grids, shape_of
from fishmdp.mdp.transitions.factors import Edge, Kronecker
from fishmdp.model.formulas.derived import Derived
from fishmdp.model.formulas.scope import Scope
from fishmdp.model.noise.keys import identity, table_was_moved
from fishmdp.model.noise.laws import FiniteLaw, Law, Reciprocal
from fishmdp.support.types import Array, Sparse

_NO_NAMES = Scope({}, (), {})


def scaled(
    label: str, values: Array, law: Law, grid: Array, nearest: bool, integration: Integration
) -> Kernel:
    """Return the weights on `grid` of ``z * value``, a row for each value."""
    product = Derived(label, [label, "value"], np.multiply, None, shape="linear")
    known, laws = {"value": values}, {label: law}
    integrand = Integrand(_NO_NAMES, (product,), known, laws, integration, len(values))
    rows = integrate(GridWeights([grid], nearest, label), integrand)
    return Kernel(rows.matrix, rows.beyond, None)


def markers(law: Law, nearest: bool, integration: Integration) -> list[str]:
    """Return what sets an error's factor apart from one that a release computed wrongly."""
    is_listed = isinstance(law, FiniteLaw) and not isinstance(law, Reciprocal)
    may_tie = nearest and (is_listed or integration != Quadrature())
    was_wrong = may_tie or moved_gauss_nodes(integration, law) or table_was_moved(law)
    return [PROVED] if was_wrong else []


class Error(NamedTuple):
    """Errors that multiply some variables: `laws` has the z in ``z * value`` for each."""

    kind: str
    laws: Mapping[str, Law]
    nearest: bool

    def factor(
        self, source: Grids, target: Grids, factors: FactorStore, integration: Integration
    ) -> Kronecker:
        """Return the weights on the `target` grids, from each point of the `source` grids."""
        parts: dict[str, Sparse | int] = {name: len(grid) for name, grid in source.items()}
        beyond_grid = {}
        for name in self.laws:
            kernel = self._kernel(name, source[name], target[name], factors, integration)
            parts[name] = kernel.outcomes
            along = [-1 if other == name else 1 for other in source]
            edges = Edge.both(name, target[name])
            for edge, chance in zip(edges, kernel.beyond.toarray().T, strict=True):
                if chance.any():
                    beyond_grid[edge] = np.broadcast_to(
                        chance.reshape(along), shape_of(source)
                    ).ravel()
        return Kronecker(list(parts.values()), beyond_grid)

    def _kernel(
        self,
        name: str,
        source: Array,
        target: Array,
        factors: FactorStore,
        integration: Integration,
    ) -> Kernel:
        law, nearest = self.laws[name], self.nearest

        def key() -> object:
            way = integration_key(integration)
            return (
                name,
                source,
                identity(law),
                target,
                nearest,
                way,
                *markers(law, nearest, integration),
            )

        def make() -> Arrays:
            return pack(scaled(f"{self.kind}.{name}", source, law, target, nearest, integration))

        return unpack(factors.fetch(self.kind, key, make))
