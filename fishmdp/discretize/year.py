"""One year of a discrete-time model, in factors: measure, decide, harvest and earn, grow.

This is the only code that splits the year. `build`, `plan`, `refine` and `compare` ask it for the
table of all pairs of a true state and an action carried out. A policy's chain and the filter ask
for rows at any pairs. The simulator stays apart, as it is the independent check.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fishmdp.discretize import error_factors
from fishmdp.discretize.carried_out import carried_out
from fishmdp.discretize.error_hints import for_large_matrix
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.memory import require_room_to_build, require_room_to_solve
from fishmdp.discretize.quadrature.expectation import expected, warn_of_unsettled_mean
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.discretize.quadrature.kernel import Equations
from fishmdp.discretize.quadrature.rows import FEWER_POINTS
from fishmdp.discretize.rewards import reward_table
from fishmdp.mdp.grids import Grids, Space, open_mesh, points_of, size_of
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.factors import Kronecker
from fishmdp.mdp.transitions.sparse import one_hot, row_product, take_rows, used_columns
from fishmdp.model.conditions import first_where, refuse
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.specification import Specification
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, Sparse

Points = Mapping[str, Array]
# From a table of true states x actions carried out to one of what is measured x what is chosen.
# Its result is positive wherever a positive entry can lie behind that choice.
Average = Callable[[Array], Array]

_BYTES_PER_POINT = 60.0  # of a post-decision grid, while equal ones are found
_STEPS = 40  # times that the growth factor is applied in a solve


class Outcomes(NamedTuple):
    """Where some pairs of a true state and an action carried out lead, and what they earn."""

    pairs: Points
    transitions: Factored
    rewards: Array


class Split(NamedTuple):
    """`decision` leads from a pair to the next state, or to the grids `between`.

    From there `growth`, if there is any, leads on to the next state.
    """

    decision: Equations
    between: Grids
    growth: Equations | None


class Year:
    """The factors of one model's year, each built once through `factors`.

    With `carried`, the grids of the actions carried out, `next` may use those actions past the
    post-decision variables, as it does in `build`. Without, an action may lie off its grid, so a
    model whose `next` does that is not split at all.
    """

    def __init__(
        self,
        spec: Specification,
        factors: FactorStore,
        integration: Integration,
        carried: Grids | None = None,
    ) -> None:
        self.spec, self._factors, self._integration = spec, factors, integration
        self.split = _split(spec, integration, carried)

    def table(self, carried: Grids, *last: Kronecker) -> Factored:
        """Return the rows of all true states and actions `carried` out, then any `last` factors."""
        spec, axes = self.spec, {**self.spec.states, **carried}
        require_room_to_build(spec, carried, self.split.decision)
        rows = self._factors.rows("outcomes", self.split.decision, axes)
        space = Space(spec.states, carried) if spec.has_errors else spec.space()
        table = Factored(space, rows, [*self._growth, *last], share=True)
        require_room_to_solve(spec, table, self.split.decision.remedy)
        return table

    def rewards(
        self, carried: Grids, average: Average, allowed: Array | None
    ) -> tuple[Array, Array | None]:
        """Return the mean rewards, true states x actions `carried` out, and the allowed choices.

        The rewards are finite. A choice that may earn minus infinity is no longer allowed, and one
        that may meet an undefined reward is refused.
        """
        spec, axes = self.spec, {**self.spec.states, **carried}
        rewards, unsettled = reward_table(spec, axes, self._factors, self._integration)
        if not np.isfinite(rewards).all():
            finite, forbidden = np.isfinite(rewards), rewards == -np.inf
            if (pair := _first_met(~finite & ~forbidden, average, allowed)) is not None:
                refuse(spec, [spec.reward], points_of(axes, pair))
            allowed = (True if allowed is None else allowed) & (average(forbidden) == 0)
            rewards[~finite] = 0
        if (pair := _first_met(unsettled, average, allowed)) is not None:
            warn_of_unsettled_mean(spec.reward, points_of(axes, pair))
        return rewards, allowed

    def refuse_gaps(self, table: Factored, average: Average, allowed: Array | None) -> None:
        """Refuse a table if an allowed choice may meet a pair whose next state is undefined."""
        if (pair := _first_met(table.gaps(), average, allowed)) is not None:
            axes = {**table.space.states, **table.space.actions}
            refuse(self.spec, list(self.spec.next.values()), points_of(axes, pair))

    def defined_table(self, carried: Grids) -> Outcomes | None:
        """Return all pairs' rows and rewards, or None if any is undefined or in doubt."""
        axes, transitions = {**self.spec.states, **carried}, self.table(carried)
        rewards, unsettled = reward_table(self.spec, axes, self._factors, self._integration)
        gaps = transitions.gaps()
        if (
            unsettled is not None
            or not np.isfinite(rewards).all()
            or (gaps is not None and gaps.any())
        ):
            return None
        return Outcomes(points_of(axes), transitions, rewards.ravel())

    def rows_at(self, pairs: Points) -> Factored:
        """Return the rows of flat pairs, on the grids or off them; refuse any that is undefined."""
        rows = self.split.decision.rows_at(pairs)
        transitions = Factored(Space.numbered(rows.points, 1), rows, self._growth, share=True)
        if (gaps := transitions.gaps()) is not None and gaps.any():
            refuse(self.spec, list(self.spec.next.values()), first_where(pairs, gaps.ravel()))
        return transitions

    def at(self, pairs: Points) -> Outcomes:
        """Return `rows_at` with the pairs' mean rewards, which must be finite."""
        spec = self.spec
        rewards = expected(spec, spec.reward, pairs, self._integration)
        if not np.isfinite(rewards).all():
            refuse(spec, [spec.reward], first_where(pairs, ~np.isfinite(rewards)))
        return Outcomes(pairs, self.rows_at(pairs), rewards)

    def carry_out(self, chosen: Points) -> tuple[Points, Sparse]:
        """Return the actions that can be carried out, and each flat choice's chances of them."""
        spec, along = self.spec, []
        # On the table's own grids, unless the choices go beyond them.
        reach = {name: np.append(grid, chosen[name]) for name, grid in spec.actions.items()}
        grids = carried_out(spec, reach)
        for name in spec.actions:
            if name in spec.implementation:
                along.append(self.spread(name, chosen[name], grids[name]))
            else:
                grids[name], level = np.unique(chosen[name], return_inverse=True)
                along.append(one_hot(level, len(grids[name])))
        actions = row_product(along)
        used, weights = used_columns(actions, actions.indices)
        return points_of(grids, used), weights

    def spread(self, name: str, chosen: Array, grid: Array) -> Sparse:
        """Return the weights on `grid` of one action as it is carried out, for each choice."""
        levels, level = np.unique(chosen, return_inverse=True)
        label, law = f"implementation.{name}", self.spec.implementation[name]
        spread = error_factors.scaled(label, levels, law, grid, False, self._integration)
        return take_rows(spread.outcomes, level)

    def implementation(self, carried: Grids, is_matrix: bool = True) -> Kronecker:
        """Return the factor from the chosen action to the one carried out.

        One that serves only the reward is no part of the matrices, and stays out of the cache.
        """
        factors, spec = self._factors if is_matrix else FactorStore(), self.spec
        error = error_factors.Error("implementation", spec.implementation, nearest=False)
        return error.factor(spec.actions, carried, factors, self._integration)

    def measurement(self, seen: Grids | None = None) -> Kronecker:
        """Return the factor from the true state to its measurement, on the grids `seen`."""
        spec = self.spec
        error = error_factors.Error("measurement", spec.measurement, spec.nearest)
        return error.factor(spec.states, seen or spec.states, self._factors, self._integration)

    def belief(self) -> Kronecker:
        """Return the factor from a measurement to the true state."""
        spec = self.spec
        laws = {name: law.reciprocal(spec.flat_prior) for name, law in spec.measurement.items()}
        error = error_factors.Error("belief", laws, spec.nearest)
        return error.factor(spec.states, spec.states, self._factors, self._integration)

    def markers(self, carried: Grids) -> list[str]:
        """Return the markers in the keys of the table's factors."""
        decision, between, growth = self.split
        later = growth.markers(open_mesh(between)) if growth else []
        return [*decision.markers(open_mesh({**self.spec.states, **carried})), *later]

    @functools.cached_property
    def _growth(self) -> list[Kronecker]:
        """The factors from the post-decision variables to the next state; none without those."""
        if self.split.growth is None:
            return []
        require_memory(_BYTES_PER_POINT * size_of(self.split.between), "the post_decision grid")
        rows = self._factors.rows("growth", self.split.growth, self.split.between)
        lead, _, stages = rows.contraction(_STEPS).layout()
        return [Kronecker([lead], rows.beyond_grid()), *stages]


def is_split_only_in_build(spec: Specification) -> bool:
    """Tell whether `build` interpolates on post-decision grids that a policy's chain goes without.

    The solver's value is then on another scale than `evaluate`'s.
    """
    used = spec.scope.variables(spec.next.values(), stop=spec.post_decision)
    return not used.isdisjoint(spec.post_decision) and not used.isdisjoint(spec.actions)


def _split(spec: Specification, integration: Integration, carried: Grids | None) -> Split:
    scope, post = spec.scope, spec.post_decision
    remedy = FEWER_POINTS if carried is None else for_large_matrix(spec)

    def equations(formulas: Mapping[str, Formula], grids: Grids, given: Grids) -> Equations:
        return Equations(
            scope, formulas, grids, spec.shocks, spec.nearest, integration, given, remedy
        )

    used = scope.variables(spec.next.values(), stop=post)
    if used.isdisjoint(post) or (carried is None and is_split_only_in_build(spec)):
        return Split(equations(spec.next, spec.states, {}), {}, None)
    # States and actions that the next state uses directly are carried across as they are.
    grids = {**spec.states, **(carried or {}), **post}
    between = {name: grid for name, grid in grids.items() if name in used}
    formulas = {
        name: scope.define.get(name) or scope.formula(f"post_decision.{name}", name)
        for name in between
    }
    return Split(
        equations(formulas, between, {}), between, equations(spec.next, spec.states, between)
    )


def _first_met(marked: Array | None, average: Average, allowed: Array | None) -> int | None:
    """Return the first marked true pair that an allowed choice can lead to, if there is one."""

    def is_met(table: Array) -> bool:
        met = average(table) > 0
        return bool((met if allowed is None else met & allowed).any())

    if marked is None or not marked.any() or not is_met(marked):
        return None
    candidates = np.flatnonzero(marked)
    while len(candidates) > 1:
        earlier, later = np.array_split(candidates, 2)
        table = np.zeros(marked.shape, dtype=bool)
        table.flat[earlier] = True
        candidates = earlier if is_met(table) else later
    return int(candidates[0])
