"""The MDP of a diffusion."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fishmdp.discretize.discrete_time import feasible_pairs, forbid, require_size
from fishmdp.discretize.dynamics import expected, first_where, holds, refuse
from fishmdp.discretize.factor_store import Arrays, FactorStore
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.mdp.grids import Grids, Space, open_mesh, points_of, shape_of, size_of
from fishmdp.mdp.mdp import MDP
from fishmdp.mdp.transitions.jump_chain import JumpChain, fastest, jump_rates
from fishmdp.model.diffusion import Diffusion
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

_BYTES_PER_PAIR = 16
_BYTES_PER_STATE = 2000  # mostly the LU factors of a policy's chain
_BYTES_PER_RATE = 80


def diffusion_mdp(model: Diffusion, factors: FactorStore) -> MDP:
    """Build the MDP, each state's rates through the cache."""
    actions = size_of(model.actions)
    require_size(model, actions, _BYTES_PER_PAIR + _BYTES_PER_STATE / actions)
    points = {**state_mesh(model), **points_of(model.actions)}
    rates = [_cached_rates(model, name, points, factors) for name in model.states]
    return chain_mdp(model, model.actions, points, rates, feasible_pairs(model))


def state_mesh(model: Diffusion) -> dict[str, Array]:
    """Return each state along its own axis, with a last axis left for the actions."""
    return {name: grid[..., None] for name, grid in open_mesh(model.states).items()}


def idle_action(model: Diffusion) -> int:
    """Return the action of an absorbing state: the one nearest to 0."""
    return int(np.argmin(sum(np.abs(values) for values in points_of(model.actions).values())))


def absorbed(model: Diffusion, points: Mapping[str, Array]) -> Array:
    """Return where the fishery has ended."""
    return np.array(False) if model._absorbing is None else holds(model, model._absorbing, points)


def rates_of(model: Diffusion, name: str, points: Mapping[str, Array]) -> Array:
    """Return one state's jump rates at points laid out as by `state_mesh`."""
    drift, volatility = model._scope.compute([model._drift[name], model._volatility[name]], points)
    drift = drift.reshape((1,) * (len(model.states) + 1 - drift.ndim) + drift.shape)
    axis, central = list(model.states).index(name), model.scheme == "central"
    with np.errstate(over="ignore"):
        return jump_rates(model.states[name], axis, drift, volatility**2, central)


def chain_mdp(
    model: Diffusion,
    actions: Grids,
    points: Mapping[str, Array],
    rates: Sequence[Array],
    allowed: Array | None,
) -> MDP:
    """Uniformise rates into an MDP whose value is that of the continuous-time chain."""
    shape = (*shape_of(model.states), size_of(actions))
    dead = np.broadcast_to(absorbed(model, points), (*shape[:-1], 1))

    def check(bad: Array, formulas: list[Any]) -> Array:
        met = bad & ~dead if allowed is None else bad & ~dead & allowed.reshape(shape)
        if met.any():
            refuse(model, formulas, first_where(points, met))
        return np.broadcast_to(bad & ~dead, shape).reshape(-1, shape[-1])

    rates, undefined = list(rates), None
    for axis, name in enumerate(model.states):
        if not (finite := np.isfinite(rates[axis])).all():
            bad = check(
                np.asarray(~finite.all(axis=-2)), [model._drift[name], model._volatility[name]]
            )
            undefined = bad if undefined is None else undefined | bad
            rates[axis] = np.where(finite, rates[axis], 0)
    uniform_rate = fastest(rates)
    step = 1 / (uniform_rate + model.discount_rate)
    space = Space(dict(model.states), dict(actions), dict(model.units), step=step)
    chain = JumpChain(space, rates, uniform_rate, dead[..., 0])
    chain.undefined = undefined

    rewards = expected(model, model._reward, points, Quadrature())
    np.copyto(rewards, 0, where=dead)
    if not np.isfinite(rewards).all():
        check(~(rewards < np.inf), [model._reward])
        allowed = (True if allowed is None else allowed) & np.isfinite(rewards).reshape(
            -1, shape[-1]
        )
    rewards *= step
    rewards, ended = rewards.reshape(-1, shape[-1]), dead.ravel()
    rewards = forbid(model, rewards, None if allowed is None else allowed | ended[:, None])
    idle = idle_action(model) if shape[-1] > 1 else 0
    rewards[ended] = np.where(np.arange(shape[-1]) == idle, 0, -np.inf)
    return MDP._trusting(chain, rewards, uniform_rate / (uniform_rate + model.discount_rate))


def _cached_rates(
    model: Diffusion, name: str, points: Mapping[str, Array], factors: FactorStore
) -> Array:
    scope, formulas = model._scope, [model._drift[name], model._volatility[name]]
    used = scope.variables(formulas) | {name}
    if not used.isdisjoint(model.actions):
        used |= model.actions.keys()  # they share one axis
    axes = {**model.states, **model.actions}
    require_memory(_BYTES_PER_RATE * size_of({n: axes[n] for n in used}), f"the rates of {name}")

    def identity() -> Any:
        grids = [(n, grid if n in used else None) for n, grid in axes.items()]
        return scope.identity(formulas), grids, model.scheme

    def accept(arrays: Arrays) -> bool:
        # All states at a few actions.
        few = np.unique(np.linspace(0, arrays["rates"].shape[-1] - 1, 3).astype(int))
        fresh = rates_of(model, name, {**points, **points_of(model.actions, few)})
        return np.allclose(fresh, arrays["rates"][..., few], rtol=1e-9, atol=0, equal_nan=True)

    check = accept if any(formula.is_function for formula in scope.behind(formulas)) else None
    return factors.fetch(
        "rates", identity, lambda: {"rates": rates_of(model, name, points)}, check
    )["rates"]
