"""The factors of measurement and implementation error."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fishmdp.discretize.factor_store import FactorStore, pack, unpack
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
from fishmdp.model.specification import Specification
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


def belief(spec: Specification, factors: FactorStore, integration: Integration) -> Kronecker:
    """Return the factor from a measurement to the true state."""
    laws = {name: law.reciprocal(spec.flat_prior) for name, law in spec.measurement.items()}
    nearest = spec.nearest
    return _factor("belief", spec.states, laws, spec.states, nearest, factors, integration)


def measurement(
    spec: Specification, seen: Grids, factors: FactorStore, integration: Integration
) -> Kronecker:
    """Return the factor from the true state to its measurement, on the grids `seen`."""
    laws, nearest = spec.measurement, spec.nearest
    return _factor("measurement", spec.states, laws, seen, nearest, factors, integration)


def implementation(
    spec: Specification, carried: Grids, factors: FactorStore, integration: Integration
) -> Kronecker:
    """Return the factor from the chosen action to the one carried out."""
    laws = spec.implementation
    return _factor("implementation", spec.actions, laws, carried, False, factors, integration)


def _factor(
    kind: str,
    source: Grids,
    laws: Mapping[str, Law],
    target: Grids,
    nearest: bool,
    factors: FactorStore,
    integration: Integration,
) -> Kronecker:
    parts: dict[str, Sparse | int] = {name: len(grid) for name, grid in source.items()}
    beyond_grid = {}
    for name, law in laws.items():
        given = (f"{kind}.{name}", source[name], law, target[name], nearest, integration)
        key = (
            name,
            source[name],
            identity(law),
            target[name],
            nearest,
            integration_key(integration),
            *markers(law, nearest, integration),
        )
        kernel = unpack(factors.fetch(kind, lambda: key, lambda: pack(scaled(*given))))  # noqa: B023
        parts[name] = kernel.outcomes
        along = [-1 if other == name else 1 for other in source]
        for edge, p in zip(Edge.both(name, target[name]), kernel.beyond.toarray().T, strict=True):
            if p.any():
                beyond_grid[edge] = np.broadcast_to(p.reshape(along), shape_of(source)).ravel()
    return Kronecker(list(parts.values()), beyond_grid)
