"""From a model, or several that may be true, to a partially observed problem."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.discretize.carried_out import carried_out
from fishmdp.discretize.discrete_time import feasible_pairs, forbid, scrap_value
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.year import Year
from fishmdp.mdp.grids import Grids, is_categorical, locate, points_of, shape_of, size_of
from fishmdp.mdp.transitions.sparse import csr, one_hot
from fishmdp.model.specification import Specification
from fishmdp.solvers.pomdp.problem import POMDP, Regime
from fishmdp.solvers.pomdp.search import FIRST_NODES
from fishmdp.solvers.pomdp.solve import bytes_per_node
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, Sparse

_BYTES_PER_PAIR = 100


@dataclass(frozen=True, eq=False)
class Layout:
    """Which states are seen exactly and which are measured, and how each kind is numbered."""

    states: Grids
    measured: tuple[str, ...]

    @classmethod
    def of(cls, specs: Sequence[Specification]) -> Layout:
        """Return the layout in which a state is measured if it is so in any scenario."""
        states = specs[0].states
        return cls(states, tuple(n for n in states if any(n in s.measurement for s in specs)))

    @cached_property
    def order(self) -> Array:
        """The model's number of each state, seen x measured."""
        names = list(self.states)
        axes = np.argsort([name in self.measured for name in names], kind="stable")
        numbers = np.arange(size_of(self.states)).reshape(shape_of(self.states)).transpose(axes)
        return numbers.reshape(-1, math.prod(len(self.states[name]) for name in self.measured))

    @cached_property
    def place(self) -> tuple[Array, Array]:
        """The seen and the measured part of each of the model's states."""
        return np.divmod(np.argsort(self.order.ravel()), self.order.shape[1])

    def nearest(self, seen: Mapping[str, Array]) -> tuple[Array, Array]:
        """Return the seen and the measured part of the grid points nearest to some states."""
        state = 0
        for name, grid in self.states.items():
            lower, share = locate(grid, seen[name])
            state = state * len(grid) + lower + (share > 0.5)
        return self.place[0][state], self.place[1][state]


def typical_state(states: Grids, mass: Array) -> dict[str, float]:
    """Return the mean of each state under a distribution, or its likeliest category."""
    return {
        name: float(values[mass.argmax()] if is_categorical(states[name]) else mass @ values)
        for name, values in points_of(states).items()
    }


class _Scenario(NamedTuple):
    regime: Regime
    outcomes: Sparse
    growth: Sparse  # to the model's own numbering of states
    measurement: Array
    rewards: Array
    allowed: Array


def require_room(specs: Sequence[Specification]) -> None:
    """Refuse, before anything is built, a problem that is past the memory limit."""
    layout, actions = Layout.of(specs), size_of(specs[0].actions)
    width = size_of({name: layout.states[name] for name in layout.measured})
    seen, hidden = size_of(layout.states) // width, len(specs) * width
    search = FIRST_NODES * bytes_per_node(seen, hidden, width, actions)
    require_memory(
        search + 40.0 * hidden * width + _BYTES_PER_PAIR * float(seen * hidden) * actions,
        f"a plan on {seen * hidden:,} states and {actions:,} actions",
    )


def pomdp_of(
    specs: Sequence[Specification],
    weights: Array,
    start: Array,
    factors: FactorStore,
    integration: Integration,
    bonus: Array | None = None,
    actions: Grids | None = None,
) -> POMDP:
    """Return the problem in which one of `specs` is true, with these prior `weights`.

    `start` holds the probabilities of the model's states, and `bonus` a further yearly reward for
    each. `actions` may be finer than the model's. The hidden state is the scenario and then the
    measured states.
    """
    layout, first = Layout.of(specs), specs[0]
    order, (seen, measured) = layout.order, layout.place
    width, hidden = order.shape[1], len(specs) * order.shape[1]
    parts = [
        _scenario(spec, layout, actions or spec.actions, factors, integration) for spec in specs
    ]

    regimes, growths, rows = [], [], 0
    for number, part in enumerate(parts):
        regimes.append(part.regime._replace(row_of=part.regime.row_of + rows))
        rows += part.outcomes.shape[0]
        columns = (seen * hidden + number * width + measured)[part.growth.indices]
        growths.append(csr(part.growth.data, columns, part.growth.indptr, len(order) * hidden))
    allowed = np.logical_and.reduce([part.allowed for part in parts])
    forbid(first, np.zeros(allowed.shape), allowed)
    rewards = np.concatenate([part.rewards for part in parts], axis=1)
    if bonus is not None:
        rewards += np.tile(bonus[order], len(specs))[:, :, None]
    return POMDP(
        measurement=np.concatenate([part.measurement for part in parts]),
        rewards=rewards,
        regimes=regimes,
        outcomes=sparse.block_diag([part.outcomes for part in parts], format="csr"),
        growth=sparse.vstack(growths, format="csr"),
        discount=first.discount_factor,
        start=np.hstack([weight * start[order] for weight in weights]),
        allowed=None if allowed.all() else allowed[order],
        horizon=first.horizon,
        terminal=np.hstack([scrap_value(spec)[order] for spec in specs]),
    )


def _scenario(
    spec: Specification,
    layout: Layout,
    actions: Grids,
    factors: FactorStore,
    integration: Integration,
) -> _Scenario:
    carried, order = carried_out(spec, spec.actions), layout.order
    carried |= {name: grid for name, grid in actions.items() if name not in spec.implementation}
    spec = replace(spec, actions=actions)
    # The year is split as `evaluate` splits it, so that the two agree on a plan's value.
    year = Year(spec, factors, integration)
    true = year.table(carried)
    # The search keeps a value for each column of the lead, so there must be few.
    lead, row_of, stages = true.rows.with_few_columns().layout(share=True)
    growth = one_hot(np.arange(lead.shape[1]), lead.shape[1])
    for stage in [*stages, *true.later]:
        growth = stage.weigh(growth)
    growth.sum_duplicates()
    measure, carry_out = year.measurement(), year.implementation(carried)
    measurement = measure.rows(order[0])[:, order[0]].toarray()

    def chosen(table: Array) -> Array:
        """Average a table of true states and actions carried out, for each chosen action."""
        return carry_out.apply(table.T.astype(float, copy=False)).T[order]

    def met(bad: Array) -> Array:
        """Return the measurements and chosen actions behind which such a true pair can lie."""
        found = np.empty((true.n_states, size_of(spec.actions)), dtype=bool)
        found[order] = measurement.T @ chosen(bad) > 0
        return found

    rewards, allowed = year.rewards(carried, met, feasible_pairs(spec))
    year.refuse_gaps(true, met, allowed)
    if allowed is None:
        allowed = np.ones((true.n_states, size_of(spec.actions)), dtype=bool)
    row_of = np.arange(rewards.size) if row_of is None else row_of
    implementation = carry_out.rows(np.arange(allowed.shape[1])) if spec.implementation else None
    return _Scenario(
        Regime(row_of.reshape(rewards.shape)[order], implementation),
        lead,
        growth,
        measurement,
        chosen(rewards),
        allowed,
    )
