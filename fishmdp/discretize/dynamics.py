"""A discrete-time model's true dynamics, split at its post-decision variables."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.distinct_inputs import distinct
from fishmdp.discretize.quadrature.integration import Integration, Joint, Laws
from fishmdp.discretize.quadrature.kernel import Equations, Kernel, split_off_shocks
from fishmdp.discretize.quadrature.thresholds import weights_for
from fishmdp.mdp.grids import Grids, Space, describe
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.factors import Kronecker
from fishmdp.model.base import BaseModel
from fishmdp.model.discrete_time import Model
from fishmdp.model.formulas.formula import Formula
from fishmdp.support.errors import ModelError
from fishmdp.support.progress import progress
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array

_CHUNK = 200_000
_REWARD_NODES = 128  # enough for a kink, such as a catch that the stock caps


class Dynamics:
    """`decision` leads from state and action to the next state, or to where `growth` starts."""

    def __init__(
        self, model: Model, carried: Grids | None, factors: FactorStore, integration: Integration
    ) -> None:
        """`carried` holds the grids of the actions carried out; None if they are on no grid."""
        scope, post = model._scope, model.post_decision
        self._factors = factors

        def equations(formulas: Mapping[str, Formula], grids: Grids, given: Grids) -> Equations:
            nearest = model.interpolation == "nearest"
            return Equations(scope, formulas, grids, model._shocks, nearest, integration, given)

        used = scope.variables(model._next.values(), stop=post)
        # States and actions that the next state uses directly are carried across as they are.
        grids = {**model.states, **(carried or {}), **post}
        self._between = {name: grid for name, grid in grids.items() if name in used}
        if used.isdisjoint(post) or (carried is None and not used.isdisjoint(model.actions)):
            self.decision, self._growth = equations(model._next, model.states, {}), None
            return
        formulas = {
            name: scope.define.get(name) or scope.formula(f"post_decision.{name}", name)
            for name in self._between
        }
        self.decision = equations(formulas, self._between, {})
        self._growth = equations(model._next, model.states, self._between)

    @cached_property
    def growth(self) -> list[Kronecker]:
        """The factors from the post-decision variables to the next state; none without those."""
        if self._growth is None:
            return []
        kernel = self._factors.kernel("growth", self._growth, self._between)
        return kernel.as_stages(self._growth.edges)

    def transitions(self, space: Space, kernel: Kernel, *last: Kronecker) -> Factored:
        """Return the transitions that start with a kernel of `decision`."""
        stages = [*kernel.stages, *self.growth, *last]
        return Factored(
            space, kernel.outcomes, kernel.row_of, stages, kernel.beyond, self.decision.edges
        )


def expected(
    model: BaseModel, formula: Formula, points: Mapping[str, Array], integration: Integration
) -> Array:
    """Return a formula's expectation over the shocks, in a new array of the points' shape."""
    shape = np.broadcast_shapes(*(values.shape for values in points.values()))
    known, laws = split_off_shocks(model._scope, [formula], points, model._shocks)
    if not laws:
        result = model._scope.value(formula, known)
        own = result.shape == shape and not formula.is_function  # a function may keep its array
        return result if own else np.array(np.broadcast_to(result, shape), order="C")
    fixed = {name: value for name, value in known.items() if np.ndim(value) == 0}
    names = [name for name in known if name not in fixed]
    inputs, index = distinct([known[name] for name in names])
    joint = integration._joint(laws, [_REWARD_NODES] * len(laws))
    size = int(index.max()) + 1
    with progress(f"building {formula.field}", size) as advance:

        def mean(span: slice) -> Array:
            given = {name: values[span] for name, values in zip(names, inputs, strict=True)}
            values, weights = at_nodes(model, formula, fixed | given, joint)
            advance(span.stop - span.start)
            with np.errstate(all="ignore"):
                return (values * weights).sum(axis=1)

        means = np.concatenate(in_parallel(mean, spans(size, _CHUNK / len(joint.weights))))
    return np.array(np.broadcast_to(means[index], shape), order="C")


def at_nodes(
    model: BaseModel, formula: Formula, known: Mapping[str, Array], joint: Joint
) -> tuple[Array, Array]:
    """Return a formula's values and their weights, rows x nodes, for flat or constant inputs."""

    def at(rows: Any, shocks: dict[str, Array]) -> list[Array]:
        given = {name: value[rows] if np.ndim(value) else value for name, value in known.items()}
        return [model._scope.value(formula, given | shocks)]

    (values,) = at(np.s_[:, None], joint.shocks)
    values = np.broadcast_to(values, np.broadcast_shapes(values.shape, (1, len(joint.weights))))
    weights = weights_for([values], joint, at)
    return np.where(weights > 0, values, 0), weights


def holds(model: BaseModel, condition: Formula, points: Mapping[str, Array]) -> Array:
    """Return where a condition is true, in the shape that its own inputs span."""
    truth = model._scope.value(condition, points)
    if np.isnan(truth).any():
        refuse(model, [condition], first_where(points, np.isnan(truth)))
    return truth != 0


def first_where(points: Mapping[str, Array], marked: Array) -> dict[str, Array]:
    """Return the coordinates of the first marked point."""
    marked, *values = np.broadcast_arrays(marked, *points.values())
    first = int(marked.argmax())
    return {name: np.array(value.flat[first]) for name, value in zip(points, values, strict=True)}


def refuse(model: BaseModel, formulas: list[Formula], point: Mapping[str, Array]) -> NoReturn:
    """Raise the error for formulas that are not finite at a point, naming the one at fault."""
    scope, laws = model._scope, model._shocks
    given = {**point, **_probes(laws)}

    def fault(formula: Formula) -> str | None:
        values = scope.value(formula, given)
        return (
            None if np.isfinite(values).all() else "NaN" if np.isnan(values).any() else "infinity"
        )

    culprit = next((formula for formula in formulas if fault(formula)), None)
    field = culprit.field if culprit else ", ".join(formula.field for formula in formulas)
    cause = " on the way, at a post_decision grid point or a rare shock," if culprit is None else ""
    if culprit is not None:
        behind = scope.reach([culprit])
        source = next((f for n, f in scope.define.items() if n in behind and fault(f)), None)
        cause = f" (through {source.field})" if source else ""
    raise ModelError(
        f"{field} gives {fault(culprit) if culprit else 'NaN or infinity'}{cause} at "
        f"{describe(point)}; guard it with where(...), or rule the action out with feasible"
    )


def _probes(laws: Laws) -> dict[str, Array]:
    """Return values of the shocks that include their ends, in many combinations."""
    generator = np.random.default_rng(0)
    return {
        name: generator.choice(np.append(law.range, law.quantile(np.linspace(0.01, 0.99, 9))), 999)
        for name, law in laws.items()
    }
