"""Whether earlier releases built a model's MDP rightly, so that figures stored from it stand.

`quadrature/corrections.py` answers for single integrals, and says why the answers must not change.
"""

from __future__ import annotations

import numpy as np

from fishmdp.discretize import error_factors
from fishmdp.discretize.carried_out import carried_out, is_refined
from fishmdp.discretize.continuous_time import rates_of
from fishmdp.discretize.discrete_time import require_size
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.grid_barrier import GridBarrier, state_mesh
from fishmdp.discretize.quadrature.corrections import PROVED, mean_was_right, rounding_decided
from fishmdp.discretize.quadrature.integrand import Integrand
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.year import Year
from fishmdp.mdp.grids import open_mesh, points_of, size_of
from fishmdp.model.conditions import holds
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.specification import Specification

_STIFF = 1e-9  # the discount rate as a share of the fastest jump's; the error was 1e-16 over that


def was_built_rightly(spec: Specification, integration: Integration) -> bool:
    """Tell whether no correction since the releases touches this model."""
    require_size(spec, size_of(spec.actions), 8)
    formulas = [spec.reward, spec.feasible, spec.terminal, spec.absorbing]
    formulas += [*spec.drift.values(), *spec.volatility.values()]
    mesh = open_mesh({**spec.states, **spec.actions})
    written = [formula for formula in formulas if formula is not None]
    if rounding_decided(Integrand.of(spec.scope, written, mesh, spec.shocks, integration)):
        return False
    if spec.feasible is not None and _is_tied(spec, spec.feasible):
        return False
    return _diffusion_was_right(spec) if spec.continuous else _year_was_right(spec, integration)


def _year_was_right(spec: Specification, integration: Integration) -> bool:
    errors = [*spec.measurement.values(), *spec.implementation.values()]
    errors += [law.reciprocal(spec.flat_prior) for law in spec.measurement.values()]
    if any(error_factors.markers(law, spec.nearest, integration) for law in errors):
        return False
    if any(is_refined(spec, name) for name in spec.implementation):
        return False
    carried = carried_out(spec, spec.actions)
    if PROVED in Year(spec, FactorStore(), integration, carried).markers(carried):
        return False
    mesh = open_mesh({**spec.states, **carried})
    return mean_was_right(Integrand.of(spec.scope, [spec.reward], mesh, spec.shocks, integration))


def _diffusion_was_right(spec: Specification) -> bool:
    """Tell whether the barrier lay on grid points, and rounding left the discount its digits."""
    barrier, mesh = GridBarrier(spec), state_mesh(spec)
    if spec.absorbing is not None:
        as_computed = spec.scope.value(spec.absorbing, mesh) != 0
        if barrier.cut or (barrier.ended != as_computed).any():
            return False
    points = mesh | points_of(spec.actions)
    rates = [rates_of(spec, name, points, barrier) for name in spec.states]
    fastest = sum(np.where(np.isfinite(rate), rate, 0).max() for rate in rates)
    return bool(spec.discount_rate > _STIFF * fastest)


def _is_tied(spec: Specification, condition: Formula) -> bool:
    """Tell whether rounding decided a condition at any state and action."""
    mesh = open_mesh({**spec.states, **spec.actions})
    return bool((holds(spec, condition, mesh) != (spec.scope.value(condition, mesh) != 0)).any())
