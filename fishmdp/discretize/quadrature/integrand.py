"""Formulas at many points, with shocks that are still to be integrated."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fishmdp.discretize.quadrature.integration import Integration, Laws
from fishmdp.mdp.transitions.sparse import csr
from fishmdp.model.formulas.dependence import Dependence, dependence
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
from fishmdp.model.formulas.ties import compute_with_ties
from fishmdp.model.noise.laws import is_certain
from fishmdp.support.distinct import distinct
from fishmdp.support.types import Array, Sparse

Points = Mapping[str, Any]  # arrays and single numbers


@dataclass(frozen=True)
class Integrand:
    """Formulas at `size` rows of inputs.

    Attributes
    ----------
    known : dict of array
        The inputs that are no shocks, each of shape (size,) or a single number.
    laws : dict of Law
        The independent shocks that are left.
    nested : bool
        Whether the rows are themselves nodes of other shocks, so that there are very many.
    """

    scope: Scope
    formulas: tuple[Formula, ...]
    known: Points
    laws: Laws
    integration: Integration
    size: int
    nested: bool = False

    @classmethod
    def of(
        cls,
        scope: Scope,
        formulas: Collection[Formula],
        points: Points,
        shocks: Laws,
        integration: Integration,
    ) -> Integrand:
        """Return formulas with the shocks that reach them, at points whose coordinates broadcast.

        It has rows only after `on_distinct_inputs`, unless the points are flat. The shocks come in
        their order of use, so that neither their names nor their places in the model matter.
        """
        reached = scope.variables(formulas, points) & shocks.keys()
        laws = {name: shocks[name] for name in scope.in_order_of_use(formulas, reached)}
        certain = {name: law.mean for name, law in laws.items() if is_certain(law)}
        laws = {name: law for name, law in laws.items() if name not in certain}
        size = max(map(np.size, points.values()), default=1)
        return cls(scope, tuple(formulas), {**points, **certain}, laws, integration, size)

    @property
    def label(self) -> str:
        """Where the user wrote the formulas."""
        return ", ".join(formula.field for formula in self.formulas)

    def dependence(self, *shocks: str) -> Dependence:
        """Return what the text proves about some of the shocks."""
        return dependence(self.scope, self.formulas, *shocks, stop=self.known)

    def shocks_in(self, formulas: Iterable[Formula]) -> set[str]:
        """Return the shocks that reach some formulas."""
        return self.scope.variables(formulas, self.known) & self.laws.keys()

    def at(self, rows: Any, shocks: Points, formulas: Collection[Formula] = ()) -> list[Array]:
        """Return the formulas' values, or those of other `formulas`, in one shape.

        `rows` is an index into the inputs whose result broadcasts with the values of `shocks`.
        A shock that is not given is at its median.
        """
        given = {name: law.quartiles[1] for name, law in self.laws.items() if name not in shocks}
        given |= {**take(self.known, rows), **shocks}
        rows_shape = np.broadcast_to(False, self.size)[rows].shape
        shape = np.broadcast_shapes(rows_shape, *map(np.shape, shocks.values()))
        values = compute_with_ties(self.scope, formulas or self.formulas, given)
        return [np.broadcast_to(value, shape) for value in values]

    def take(self, rows: Array | slice) -> Integrand:
        """Return the integrand at some of its rows."""
        size = len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows)
        return replace(self, known=take(self.known, rows), size=size)

    def given(self, rows: Array, shocks: Points) -> Integrand:
        """Return the integrand at `rows`, each with its own value of some shocks."""
        laws = {name: law for name, law in self.laws.items() if name not in shocks}
        known = {**take(self.known, rows), **shocks}
        return replace(self, known=known, laws=laws, size=len(rows))

    def at_nodes(self, shocks: Points, weights: Array) -> Cases:
        """Return a case for each row and node; `shocks` broadcast to (size, len(weights))."""
        shape = self.size, len(weights)
        values = {name: np.broadcast_to(nodes, shape).ravel() for name, nodes in shocks.items()}
        cases = self.given(np.repeat(np.arange(self.size), len(weights)), values)
        starts = np.arange(self.size + 1) * len(weights)
        every = np.arange(cases.size)
        return Cases(csr(np.tile(weights, self.size), every, starts, cases.size), cases)

    def on_distinct_inputs(self) -> tuple[Integrand, Array]:
        """Return the integrand with each set of inputs once, and the index that leads to those.

        Here `known` may hold any arrays that broadcast. The index has the shape that they span.
        """
        reached = self.shocks_in(self.formulas)
        laws = {name: law for name, law in self.laws.items() if name in reached}
        known = self._inputs_of_shocked_part()
        varying = [name for name, value in known.items() if np.ndim(value)]
        values, index = distinct([known[name] for name in varying])
        known |= zip(varying, values, strict=True)
        return replace(self, known=known, laws=laws, size=len(values[0]) if values else 1), index

    def _inputs_of_shocked_part(self) -> dict[str, Array]:
        """Compute the definitions that no shock reaches; return what the rest of them need."""
        scope = self.scope
        behind = scope.reach(self.formulas, self.known) - self.known.keys()
        shock_free = [
            name
            for name in behind & scope.define.keys()
            if not self.shocks_in([scope.define[name]])
        ]
        needed = sorted(
            scope.variables(self.formulas, [*self.known, *shock_free]) - self.laws.keys()
        )
        computed = [name for name in needed if name not in self.known]
        values = compute_with_ties(scope, [scope.define[name] for name in computed], self.known)
        known = {**self.known, **dict(zip(computed, values, strict=True))}
        return {name: known[name] for name in needed}


class Cases(NamedTuple):
    """Row i of an integrand is row j of `integrand` with probability ``weights[i, j]``."""

    weights: Sparse
    integrand: Integrand


def take(points: Points, rows: Any) -> dict[str, Array]:
    """Return some rows of the inputs; single numbers stay as they are."""
    return {name: values[rows] if np.ndim(values) else values for name, values in points.items()}
