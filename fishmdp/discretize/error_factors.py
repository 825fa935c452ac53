"""The factors of measurement and implementation error."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from fishmdp.discretize.factor_store import FactorStore, pack, unpack
from fishmdp.discretize.quadrature.integration import (
    Integration,
    integration_key,
)
from fishmdp.discretize.quadrature.kernel import Kernel
from fishmdp.discretize.quadrature.rows import Integral
from fishmdp.mdp.grids import Grids, shape_of
from fishmdp.mdp.transitions.factors import Edge, Kronecker
from fishmdp.model.noise.laws import Law, identity
from fishmdp.model.specification import Specification
from fishmdp.support.types import Array, Sparse

_FEWEST_CELLS = 99


def scaled(
    label: str, values: Array, law: Law, grid: Array, nearest: bool, integration: Integration
) -> Kernel:
    """Return the weights on `grid` of ``z * value``, a row for each value."""
    rows = Integral(
        label,
        lambda given: [given[label] * given["value"]],
        {"value": values},
        {label: law},
        [grid],
        nearest,
        integration,
    ).rows()
    return Kernel(rows.matrix, rows.beyond, None)


def extended(grid: Array, law: Law, values: Array) -> Array:
    """Return the grid, continued in slowly growing steps until no ``z * value`` is clipped."""
    ends = np.outer([values.min(), values.max()], law.range)
    low, high = min(ends.min(), grid[0]), max(ends.max(), grid[-1])
    if len(grid) == 1:
        return np.linspace(low, high if high > low else low + 1, _FEWEST_CELLS + 1)

    def beyond(distance: float, step: float) -> Array:
        if distance <= 1e-9 * step:
            return np.zeros(0)
        growth = math.log1p(1 / len(grid))
        steps = math.ceil(math.log1p(distance / step / len(grid)) / growth)
        # Products, as this grid goes into cache keys and `np.exp` varies with the processor.
        offsets = np.cumprod(np.full(steps, 1 + 1 / len(grid))) - 1
        return offsets * (distance / offsets[-1])

    under = grid[0] - beyond(grid[0] - low, grid[1] - grid[0])[::-1]
    return np.concatenate([under, grid, grid[-1] + beyond(high - grid[-1], grid[-1] - grid[-2])])


def carried_out(spec: Specification, chosen: Mapping[str, Array]) -> dict[str, Array]:
    """Return the grids of the actions as carried out, wide enough for the `chosen` values.

    Their cells are split until they are as many as a state's, so that a short list of quotas
    neither adds variance nor holds back the accuracy of a fine state grid.
    """
    grids = dict(spec.actions)
    for name, law in spec.implementation.items():
        grid = grids[name]
        if (cells := len(grid) - 1) > 0:
            split = math.ceil(max(_FEWEST_CELLS, max(shape_of(spec.states)) - 1) / cells)
            grid = np.interp(np.arange(cells * split + 1) / split, np.arange(cells + 1), grid)
        grids[name] = extended(grid, law, chosen[name])
    return grids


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
        )
        kernel = unpack(factors.fetch(kind, lambda: key, lambda: pack(scaled(*given))))  # noqa: B023
        parts[name] = kernel.outcomes
        along = [-1 if other == name else 1 for other in source]
        for edge, p in zip(Edge.both(name, target[name]), kernel.beyond.toarray().T, strict=True):
            if p.any():
                beyond_grid[edge] = np.broadcast_to(p.reshape(along), shape_of(source)).ravel()
    return Kronecker(list(parts.values()), beyond_grid)
