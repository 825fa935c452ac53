"""The law of several target variables at many points, kept as small as its structure allows.

Targets that share no shock are independent, so each such group is integrated by itself, on the
distinct values of its own inputs. It becomes one part of a `ProductRows`.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from fishmdp.discretize.quadrature.corrections import markers_of_rows
from fishmdp.discretize.quadrature.integral import integrate
from fishmdp.discretize.quadrature.integrand import Integrand
from fishmdp.discretize.quadrature.integration import Integration, Laws, integration_key
from fishmdp.discretize.quadrature.quantity import NUMBERS, TOLD
from fishmdp.discretize.quadrature.rows import FEWER_POINTS, Rows
from fishmdp.discretize.quadrature.shared_shocks import JointWeights, independent_runs
from fishmdp.mdp.grids import Grids, shape_of, size_of
from fishmdp.mdp.transitions.factors import Edge
from fishmdp.mdp.transitions.product_rows import WORTH_SHARING, Part, ProductRows
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
from fishmdp.model.formulas.ties import compute_with_ties
from fishmdp.model.noise.keys import identity
from fishmdp.model.noise.laws import is_certain
from fishmdp.support.distinct import distinct
from fishmdp.support.errors import warn
from fishmdp.support.option_wording import either
from fishmdp.support.types import Array, Sparse

_SAMPLE = 48  # rows by which the size of a large matrix is judged before it is built
_SMALL = 5e6  # cells of a matrix that needs no such sample


class Kernel(NamedTuple):
    """Point i has the row ``outcomes[row_of[i]]``; with no `row_of`, each has its own.

    `error` is the largest in the cumulative probabilities of a row that did not settle.
    """

    outcomes: Sparse
    beyond: Sparse
    row_of: Array | None
    error: float = 0.0

    def flat(self, shape: tuple[int, ...]) -> Kernel:
        """Return the kernel with an index for all points, or none if few share a row."""
        row_of = np.broadcast_to(cast(Array, self.row_of), shape).ravel()
        if self.outcomes.shape[0] <= WORTH_SHARING * len(row_of):
            return self._replace(row_of=row_of)
        if np.array_equal(row_of, np.arange(self.outcomes.shape[0])):
            return self._replace(row_of=None)
        return Kernel(self.outcomes[row_of], self.beyond[row_of], None, self.error)


@dataclasses.dataclass(frozen=True)
class Equations:
    """A formula and a grid for each target; defined variables in `given` count as inputs."""

    scope: Scope
    formulas: Mapping[str, Formula]
    grids: Grids
    shocks: Laws
    nearest: bool
    integration: Integration
    given: Collection[str] = ()
    remedy: str = FEWER_POINTS  # for a matrix that is too large

    @property
    def edges(self) -> list[Edge]:
        """The meaning of the columns of `Kernel.beyond`."""
        return [edge for name, grid in self.grids.items() for edge in Edge.both(name, grid)]

    @property
    def variables(self) -> set[str]:
        """The inputs and shocks that the targets depend on."""
        return self.scope.variables(self.formulas.values(), self.given)

    @property
    def has_functions(self) -> bool:
        """Whether a Python function takes part."""
        behind = self.scope.behind(self.formulas.values(), self.given)
        return any(formula.is_function for formula in behind)

    def identity(self, points: Mapping[str, Array]) -> object:
        """Return all that decides the rows, but for the `points` themselves."""
        laws = {name: self.shocks[name] for name in sorted(self.variables & self.shocks.keys())}
        noisy = not all(map(is_certain, laws.values()))
        return (
            self.scope.identity(self.formulas.values(), self.given),
            list(self.grids.values()),
            [(name, identity(law)) for name, law in laws.items()],
            self.nearest,
            integration_key(self.integration) if noisy else None,
            *self.markers(points),
        )

    def markers(self, points: Mapping[str, Array]) -> list[str]:
        """Return what sets these rows apart from those that a release computed wrongly."""
        groups = [run.integrand(points) for run in self.runs()]
        markers = {marker for group in groups for marker in markers_of_rows(group, self.nearest)}
        return sorted(markers)

    def groups(self) -> list[Equations]:
        """Split the targets into the smallest groups between which no shock is shared."""
        groups: list[tuple[set[str], set[str]]] = []  # targets, and their shocks
        for name, shocks in self._shocks_met().items():
            targets, joined = {name}, [group for group in groups if group[1] & shocks]
            groups = [group for group in groups if group not in joined]
            for others, theirs in joined:
                targets, shocks = targets | others, shocks | theirs
            groups.append((targets, shocks))
        names = list(self.formulas)
        ordered = [[name for name in names if name in targets] for targets, _ in groups]
        return [self._only(group) for group in sorted(ordered, key=lambda g: names.index(g[0]))]

    def runs(self) -> list[Equations]:
        """Split the targets only between neighbours, as the releases did in their caches."""
        names = list(self.formulas)
        return [
            self._only(names[run]) for run in independent_runs(list(self._shocks_met().values()))
        ]

    def integrate(self, points: Mapping[str, Array]) -> Kernel:
        """Return the rows of one group; its index has the shape that its inputs span."""
        integrand = self.integrand(points)
        weights = JointWeights(
            list(self.grids.values()), self.nearest, integrand.label, self.remedy
        )
        if integrand.laws:
            integrand, index = integrand.on_distinct_inputs()
            if integrand.size > 16 * _SAMPLE and integrand.size * size_of(self.grids) > _SMALL:
                sample = integrand.take(scattered(integrand.size, _SAMPLE))
                weights.require(integrate(weights, sample).matrix.nnz / _SAMPLE * integrand.size)
            rows = integrate(weights, integrand)
        else:
            rows, index = _certain_rows(weights, integrand)
        error = rows.error[~rows.undefined].max(initial=0) if rows.error.any() else 0
        return Kernel(rows.matrix, rows.beyond, index, error=float(error))

    def rows_at(self, points: Mapping[str, Array]) -> ProductRows:
        """Return the rows at points whose coordinates broadcast, without the cache."""
        shape = np.broadcast_shapes(*(values.shape for values in points.values()))
        return self.joined([(group, group.integrate(points)) for group in self.groups()], shape)

    def joined(
        self, kernels: Sequence[tuple[Equations, Kernel]], shape: tuple[int, ...]
    ) -> ProductRows:
        """Return the groups' kernels as one matrix, with a warning if rows did not settle."""
        names, parts = list(self.formulas), []
        for group, kernel in kernels:
            axes = tuple(names.index(name) for name in group.formulas)
            parts.append(Part(axes, kernel.outcomes, kernel.row_of, kernel.beyond, group.edges))
            group.warn_if_unsettled(kernel)
        return ProductRows(shape, shape_of(self.grids), parts)

    def warn_if_unsettled(self, kernel: Kernel) -> None:
        """Tell the user of a kernel of these equations whose rows did not settle."""
        if kernel.error > TOLD:
            fields = ", ".join(formula.field for formula in self.formulas.values())
            warn(
                f"the probabilities of {fields} do not settle as nodes are added, and may be off "
                f"by {kernel.error:.1g}. Write conditions as text and not as a Python function, "
                "let fewer shocks act together, or compare with "
                + either("integration=MonteCarlo(10**6)", "--draws 1000000")
            )

    def integrand(self, points: Mapping[str, Array]) -> Integrand:
        """Return the formulas at points that broadcast, with the shocks that reach them."""
        formulas = self.formulas.values()
        return Integrand.of(self.scope, formulas, points, self.shocks, self.integration)

    def _shocks_met(self) -> dict[str, set[str]]:
        random = {name for name, law in self.shocks.items() if not is_certain(law)}
        variables = {
            name: self.scope.variables([f], self.given) for name, f in self.formulas.items()
        }
        return {name: used & random for name, used in variables.items()}

    def _only(self, names: Sequence[str]) -> Equations:
        formulas = {name: self.formulas[name] for name in names}
        return dataclasses.replace(self, formulas=formulas, grids={n: self.grids[n] for n in names})


def scattered(size: int, count: int) -> Array:
    """Return the numbers of a few points, scattered so that they fall on no one line of a grid."""
    return (np.arange(1, count + 1) * 0.6180339887498949 % 1 * size).astype(np.intp)


def _certain_rows(weights: JointWeights, integrand: Integrand) -> tuple[Rows, Array]:
    """Return the rows of formulas that no shock reaches: one for each distinct outcome."""
    outcomes = compute_with_ties(integrand.scope, integrand.formulas, integrand.known)
    outcomes, index = distinct([np.atleast_1d(values) for values in outcomes])
    size, corners = len(outcomes[0]), 2 ** len(outcomes)
    weights.require(size * (corners + 1))  # a row's inputs and index take as much as an entry

    def work(span: slice) -> Rows:
        return weights.at_nodes([values[span, None] for values in outcomes], np.ones(1))

    return weights.in_spans(
        dataclasses.replace(integrand, size=size), NUMBERS / corners, work
    ), index
