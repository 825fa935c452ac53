"""The MDP of a diffusion."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

from fishmdp.discretize.discrete_time import feasible_pairs, forbid, require_size
from fishmdp.discretize.factor_store import Arrays, FactorStore
from fishmdp.discretize.grid_barrier import GridBarrier, state_mesh
from fishmdp.discretize.quadrature.corrections import PROVED, rounding_decided
from fishmdp.discretize.quadrature.expectation import expected
from fishmdp.discretize.quadrature.integrand import Integrand
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.mdp.grids import Grids, Space, points_of, shape_of, size_of
from fishmdp.mdp.mdp import MDP, checked_mdp
from fishmdp.mdp.transitions.diffusion_jumps import JumpChain, jump_rates, uniformise
from fishmdp.model.conditions import first_where, refuse
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.ties import compute_with_ties
from fishmdp.model.specification import Specification
from fishmdp.support.errors import GridWarning, ModelError, warn
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

_BYTES_PER_PAIR = 9
_BYTES_PER_STATE = 600  # a policy's chain and its multigrid
_BYTES_PER_RATE = 80


def diffusion_mdp(spec: Specification, factors: FactorStore) -> MDP:
    """Build the MDP, each state's rates through the cache."""
    actions = size_of(spec.actions)
    require_size(spec, actions, _BYTES_PER_PAIR + _BYTES_PER_STATE / actions)
    points = {**state_mesh(spec), **points_of(spec.actions)}
    barrier = GridBarrier(spec)
    rates = [_cached_rates(spec, name, points, barrier, factors) for name in spec.states]
    mdp = chain_mdp(spec, spec.actions, points, rates, barrier, feasible_pairs(spec))
    for missed in barrier.warnings(rates):
        warn(missed, GridWarning)
    return mdp


def rates_of(
    spec: Specification, name: str, points: Mapping[str, Array], barrier: GridBarrier
) -> Array:
    """Return one state's jump rates at points laid out as by `state_mesh`."""
    drift, volatility = compute_with_ties(
        spec.scope, [spec.drift[name], spec.volatility[name]], points
    )
    drift = drift.reshape((1,) * (len(spec.states) + 1 - drift.ndim) + drift.shape)
    above, below = barrier.steps(name)
    with np.errstate(over="ignore"):
        return jump_rates(above, below, drift, volatility**2, spec.central)


def chain_mdp(
    spec: Specification,
    actions: Grids,
    points: Mapping[str, Array],
    rates: Sequence[Array],
    barrier: GridBarrier,
    allowed: Array | None,
) -> MDP:
    """Uniformise rates into an MDP whose value is that of the continuous-time chain."""
    shape = (*shape_of(spec.states), size_of(actions))
    dead = np.broadcast_to(barrier.ended, (*shape[:-1], 1))

    def check(bad: Array, formulas: list[Formula]) -> Array:
        met = bad & ~dead if allowed is None else bad & ~dead & allowed.reshape(shape)
        if met.any():
            refuse(spec, formulas, first_where(points, met))
        return np.broadcast_to(bad & ~dead, shape).reshape(-1, shape[-1])

    rates, undefined = list(rates), None
    for axis, name in enumerate(spec.states):
        if not (finite := np.isfinite(rates[axis])).all():
            bad = check(np.asarray(~finite.all(axis=-2)), [spec.drift[name], spec.volatility[name]])
            undefined = bad if undefined is None else undefined | bad
            rates[axis] = np.where(finite, rates[axis], 0)
    clock = uniformise(rates, spec.discount_rate)
    if clock.discount == 1 and spec.discount_rate > 0:
        _refuse_fast_jumps(spec, rates)
    space = Space(dict(spec.states), dict(actions), dict(spec.arguments["units"]), step=clock.step)
    chain = JumpChain(space, rates, clock.rate, dead[..., 0])
    chain.undefined = undefined

    rewards = expected(spec, spec.reward, points, Quadrature())
    np.copyto(rewards, 0, where=dead)
    if not np.isfinite(rewards).all():
        check(~(rewards < np.inf), [spec.reward])
        allowed = (True if allowed is None else allowed) & np.isfinite(rewards).reshape(
            -1, shape[-1]
        )
    rewards *= clock.step
    rewards, ended = rewards.reshape(-1, shape[-1]), dead.ravel()
    rewards = forbid(spec, rewards, None if allowed is None else allowed | ended[:, None])
    idle = spec.idle_action if shape[-1] > 1 else 0
    rewards[ended] = np.where(np.arange(shape[-1]) == idle, 0, -np.inf)
    return checked_mdp(chain, rewards, clock.discount)


def _refuse_fast_jumps(spec: Specification, rates: Sequence[Array]) -> NoReturn:
    """Raise the error for a chain that no float can discount, naming its fastest jump."""
    axis = int(np.argmax([rate.max() for rate in rates]))
    name, grid = list(spec.states.items())[axis]
    place = np.unravel_index(rates[axis].argmax(), rates[axis].shape)
    point, is_down = place[axis], place[-2]
    lower = int(np.clip(point - is_down, 0, len(grid) - 2))
    raise ModelError(
        f"states.{name}: between the points {grid[lower]:.15g} and {grid[lower + 1]:.15g} the "
        f"chain jumps {rates[axis].max():.2g} times a year, too often for a discount_rate of "
        f"{spec.discount_rate:g} to count; space the points further apart"
    )


def _cached_rates(
    spec: Specification,
    name: str,
    points: Mapping[str, Array],
    barrier: GridBarrier,
    factors: FactorStore,
) -> Array:
    scope, formulas = spec.scope, [spec.drift[name], spec.volatility[name]]
    used = scope.variables(formulas) | {name}
    if name in barrier.cut:
        used |= {
            n for n, size in zip(spec.states, barrier.cut[name].shape[1:], strict=False) if size > 1
        }
    if not used.isdisjoint(spec.actions):
        used |= spec.actions.keys()  # they share one axis
    axes = {**spec.states, **spec.actions}
    require_memory(_BYTES_PER_RATE * size_of({n: axes[n] for n in used}), f"the rates of {name}")

    def identity() -> object:
        grids = [(n, grid if n in used else None) for n, grid in axes.items()]
        # The absorbing condition counts only where it shortens jumps.
        cut = [barrier.cut[name]] if name in barrier.cut else []
        markers = (
            [PROVED]
            if rounding_decided(Integrand.of(scope, formulas, points, {}, Quadrature()))
            else []
        )
        return scope.identity(formulas), grids, spec.arguments["scheme"], *cut, *markers

    def compute() -> Arrays:
        return {"rates": rates_of(spec, name, points, barrier)}

    def accept(arrays: Arrays) -> bool:
        # All states at a few actions.
        few = np.unique(np.linspace(0, arrays["rates"].shape[-1] - 1, 3).astype(int))
        fresh = rates_of(spec, name, {**points, **points_of(spec.actions, few)}, barrier)
        return np.allclose(fresh, arrays["rates"][..., few], rtol=1e-9, atol=0, equal_nan=True)

    check = accept if any(formula.is_function for formula in scope.behind(formulas)) else None
    return factors.fetch("rates", identity, compute, check)["rates"]
