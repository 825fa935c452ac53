"""The mean reward of every state and action."""

from __future__ import annotations

import numpy as np

from fishmdp.discretize.factor_store import Arrays, FactorStore
from fishmdp.discretize.quadrature.expectation import Expectation, at_means, expectation
from fishmdp.discretize.quadrature.integration import Integration, integration_key
from fishmdp.discretize.quadrature.kernel import scattered
from fishmdp.mdp.grids import Grids, open_mesh, points_of, size_of
from fishmdp.model.noise.keys import identity
from fishmdp.model.specification import Specification

_CHECKED = 16  # points at which a stored reward of a Python function is computed again


def reward_table(
    spec: Specification, axes: Grids, factors: FactorStore, integration: Integration
) -> Expectation:
    """Return the mean reward at all points of `axes`, as true states x actions carried out.

    A reward that is linear in its shocks costs one evaluation at their means. Any other goes
    through the cache, keyed by what it depends on.
    """
    scope, reward = spec.scope, spec.reward
    used = scope.variables([reward])
    integrand = at_means(spec, reward, open_mesh(axes), integration)

    def key() -> object:
        laws = [(name, identity(spec.shocks[name])) for name in sorted(used & spec.shocks.keys())]
        grids = [(name, grid if name in used else len(grid)) for name, grid in axes.items()]
        return scope.identity([reward]), laws, grids, integration_key(integration)

    def make() -> Arrays:
        mean, unsettled = expectation(integrand)
        return {"mean": mean} if unsettled is None else {"mean": mean, "unsettled": unsettled}

    def accept(arrays: Arrays) -> bool:
        some = scattered(size_of(axes), _CHECKED)
        fresh = expectation(at_means(spec, reward, points_of(axes, some), integration)).mean
        slack = 1e-9 * np.abs(fresh[np.isfinite(fresh)]).max(initial=0)
        return np.allclose(fresh, arrays["mean"].flat[some], rtol=0, atol=slack, equal_nan=True)

    if integrand.laws:
        has_functions = any(formula.is_function for formula in scope.behind([reward]))
        arrays = factors.fetch("reward", key, make, accept if has_functions else None, False)
        mean, unsettled = arrays["mean"].copy(), arrays.get("unsettled")  # callers write to it
    else:
        mean, unsettled = expectation(integrand)
    table = size_of(spec.states), -1
    return Expectation(mean.reshape(table), None if unsettled is None else unsettled.reshape(table))
