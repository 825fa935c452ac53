"""The law of several target variables at many points, kept as small as its structure allows.

Targets that share no shock are independent, so each such group is integrated by itself, on the
distinct values of its own inputs. The groups then stay Kronecker factors where that is smaller
than multiplying them out.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from fishmdp.discretize.quadrature.corrections import markers_of_rows
from fishmdp.discretize.quadrature.distinct_inputs import distinct
from fishmdp.discretize.quadrature.integral import integrate
from fishmdp.discretize.quadrature.integrand import Integrand
from fishmdp.discretize.quadrature.integration import Integration, Laws, integration_key
from fishmdp.discretize.quadrature.quantity import NUMBERS, TOLD
from fishmdp.discretize.quadrature.rows import FEWER_POINTS, Rows
from fishmdp.discretize.quadrature.shared_shocks import JointWeights, independent_runs
from fishmdp.mdp.grids import Grids, size_of
from fishmdp.mdp.transitions.factors import Edge, Kronecker
from fishmdp.mdp.transitions.sparse import one_hot, row_product
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
from fishmdp.model.formulas.ties import compute_with_ties
from fishmdp.model.noise.keys import identity
from fishmdp.model.noise.laws import is_certain
from fishmdp.support.errors import warn
from fishmdp.support.option_wording import either
from fishmdp.support.types import Array, Sparse

_SAMPLE = 48  # rows by which the size of a large matrix is judged before it is built
_SMALL = 5e6  # cells of a matrix that needs no such sample
_WORTH_SHARING = 0.7  # distinct rows per point above which an index costs more than it saves


class Kernel(NamedTuple):
    """Point i has the row ``outcomes[row_of[i]] @ kron(*parts)``; whole numbers are identities.

    `error` is the largest in the cumulative probabilities of a row that did not settle.
    """

    outcomes: Sparse
    beyond: Sparse
    row_of: Array | None
    parts: Sequence[Sparse | int] = ()
    error: float = 0.0

    @property
    def stages(self) -> list[Kronecker]:
        """What follows `outcomes`."""
        return [Kronecker(self.parts)] if self.parts else []

    def rows(self, points: Array) -> Sparse:
        """Return the rows of some points, multiplied out."""
        rows = self.outcomes[points if self.row_of is None else self.row_of.ravel()[points]]
        return Kronecker(self.parts).weigh(rows) if self.parts else rows

    def as_stages(self, edges: Sequence[Edge]) -> list[Kronecker]:
        """Return the whole kernel as factors, to follow another."""
        outcomes, beyond = self.outcomes, self.beyond
        if self.row_of is not None:
            outcomes, beyond = outcomes[self.row_of], beyond[self.row_of]
        beyond_grid = {
            edge: p for edge, p in zip(edges, beyond.toarray().T, strict=True) if p.any()
        }
        return [Kronecker([outcomes], beyond_grid), *self.stages]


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
        groups = [group.integrand(points) for group in self.groups()]
        markers = {marker for group in groups for marker in markers_of_rows(group, self.nearest)}
        return sorted(markers)

    def groups(self) -> list[Equations]:
        """Split the targets, in order, wherever no shock reaches across."""
        random = {name for name, law in self.shocks.items() if not is_certain(law)}
        met = [self.scope.variables([f], self.given) & random for f in self.formulas.values()]
        return [self._only(list(self.formulas)[run]) for run in independent_runs(met)]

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

    def kernel(self, points: Mapping[str, Array]) -> Kernel:
        """Return the kernel at points whose coordinates broadcast, without the cache."""
        shape = np.broadcast_shapes(*(values.shape for values in points.values()))
        return self.checked(join([group.integrate(points) for group in self.groups()], shape))

    def checked(self, kernel: Kernel) -> Kernel:
        """Return a kernel of these equations, with a warning if its rows did not settle."""
        if kernel.error > TOLD:
            fields = ", ".join(formula.field for formula in self.formulas.values())
            warn(
                f"the probabilities of {fields} do not settle as nodes are added, and may be off "
                f"by {kernel.error:.1g}. Write conditions as text and not as a Python function, "
                "let fewer shocks act together, or compare with "
                + either("integration=MonteCarlo(10**6)", "--draws 1000000")
            )
        return kernel

    def integrand(self, points: Mapping[str, Array]) -> Integrand:
        """Return the formulas at points that broadcast, with the shocks that reach them."""
        formulas = self.formulas.values()
        return Integrand.of(self.scope, formulas, points, self.shocks, self.integration)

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
    weights.require(size * corners)

    def work(span: slice) -> Rows:
        return weights.at_nodes([values[span, None] for values in outcomes], np.ones(1))

    return weights.in_spans(
        dataclasses.replace(integrand, size=size), NUMBERS / corners, work
    ), index


def join(groups: Sequence[Kernel], shape: tuple[int, ...]) -> Kernel:
    """Combine independent groups: a point's row is the Kronecker product of its row in each."""
    points = math.prod(shape)
    kernel = groups[0] if len(groups) == 1 else _product(groups, points)
    row_of = np.broadcast_to(cast(Array, kernel.row_of), shape).ravel()
    if kernel.outcomes.shape[0] > _WORTH_SHARING * points:
        outcomes, beyond = kernel.outcomes[row_of], kernel.beyond[row_of]
        return kernel._replace(outcomes=outcomes, beyond=beyond, row_of=None)
    return kernel._replace(row_of=row_of)


def _product(groups: Sequence[Kernel], points: int) -> Kernel:
    """Return one row for each distinct combination of the groups' rows.

    A group that stays a Kronecker factor contributes only a 1 at the number of its row, and that
    factor turns the number into probabilities later. The others contribute their rows now.
    """
    rows_by_group, row_of = distinct([cast(Array, group.row_of) for group in groups])
    deferred = _kronecker_factors(groups, points)
    now, later, beyond = [], [], []
    for group, rows, defer in zip(groups, rows_by_group, deferred, strict=True):
        height, width = group.outcomes.shape
        now.append(one_hot(rows, height) if defer else group.outcomes[rows])
        later.append(group.outcomes if defer else int(width))
        beyond.append(group.beyond[rows])
    parts = later if any(deferred) else ()
    error = max(group.error for group in groups)
    return Kernel(row_product(now), sparse.hstack(beyond, "csr"), row_of, parts, error)


def _kronecker_factors(groups: Sequence[Kernel], points: int) -> list[bool]:
    """Choose the groups to keep apart: those with the widest rows, while the tensor stays small."""
    sizes = [group.outcomes.shape[1] for group in groups]
    kept = [False] * len(groups)
    widths = [group.outcomes.nnz / group.outcomes.shape[0] for group in groups]
    for i in np.argsort(widths)[::-1]:
        height = groups[i].outcomes.shape[0]
        tensor = math.prod(sizes) // sizes[i] * height
        if height <= sizes[i] or (widths[i] > 2 and tensor <= points * widths[i] / 2):
            sizes[i], kept[i] = height, True
    return kept
