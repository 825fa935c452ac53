"""The law of several target variables at many points, kept as small as its structure allows.

Targets that share no shock are independent, so each such group is integrated by itself, on the
distinct values of its own inputs. The groups then stay Kronecker factors where that is smaller
than multiplying them out.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from fishmdp.discretize.quadrature.distinct_inputs import distinct
from fishmdp.discretize.quadrature.integration import (
    MOST_JOINT,
    Integration,
    Laws,
    Quadrature,
    integration_key,
)
from fishmdp.discretize.quadrature.rows import (
    FEWER_POINTS,
    MOST_NODES,
    Integral,
    Rows,
    stacked,
    weighted,
)
from fishmdp.discretize.quadrature.shared_shocks import Part, given_shared
from fishmdp.discretize.quadrature.shock_cases import Cases, Points, split_into_cases, thresholds_of
from fishmdp.mdp.grids import Grids
from fishmdp.mdp.transitions.factors import Edge, Kronecker
from fishmdp.mdp.transitions.sparse import one_hot, row_product
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
from fishmdp.model.noise.laws import FiniteLaw, identity, is_certain
from fishmdp.support.threads import in_parallel
from fishmdp.support.types import Array, Sparse

_WORTH_SHARING = 0.7  # distinct rows per point above which an index costs more than it saves


class Kernel(NamedTuple):
    """Point i has the row ``outcomes[row_of[i]] @ kron(*parts)``; whole numbers are identities."""

    outcomes: Sparse
    beyond: Sparse
    row_of: Array | None
    parts: Sequence[Sparse | int] = ()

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
    most_nodes: int = MOST_NODES  # for one shock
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

    @property
    def identity(self) -> object:
        """All that decides the rows, but for the points."""
        laws = {name: self.shocks[name] for name in sorted(self.variables & self.shocks.keys())}
        noisy = not all(map(is_certain, laws.values()))
        formulas = self.formulas.values()
        uses = thresholds_of(self.scope, formulas, self.given, laws, self.integration).values()
        return (
            self.scope.identity(formulas, self.given),
            list(self.grids.values()),
            [(name, identity(law)) for name, law in laws.items()],
            self.nearest,
            integration_key(self.integration) if noisy else None,
            # Entries from before thresholds were read from the text may lack a narrow event.
            *(["intervals"] if any(not use.single and not use.hidden for use in uses) else []),
        )

    def groups(self) -> list[Equations]:
        """Split the targets, in order, wherever no shock reaches across."""
        random = {name for name, law in self.shocks.items() if not is_certain(law)}
        names = list(self.formulas)
        met = [self.scope.variables([self.formulas[name]], self.given) & random for name in names]
        cuts = [
            i for i in range(len(names) + 1) if not set().union(*met[:i]) & set().union(*met[i:])
        ]
        return [self._only(names[start:stop]) for start, stop in itertools.pairwise(cuts)]

    def integrate(self, points: Mapping[str, Array]) -> Kernel:
        """Return the rows of one group; its index has the shape that its inputs span."""
        formulas = list(self.formulas.values())
        known, laws = split_off_shocks(self.scope, formulas, points, self.shocks)
        if not laws:  # the outcome itself then tells which rows are alike
            known = dict(zip(self.formulas, self.scope.compute(formulas, known), strict=True))
        fixed = {name: value for name, value in known.items() if laws and np.ndim(value) == 0}
        varying = [name for name in known if name not in fixed]
        values, index = distinct([known[name] for name in varying])

        def outcome(given: dict[str, Array]) -> Sequence[Array]:
            return self.scope.compute(formulas, fixed | given) if laws else list(given.values())

        label = ", ".join(formula.field for formula in formulas)
        inputs, grids = dict(zip(varying, values, strict=True)), list(self.grids.values())
        integral = Integral(
            label,
            outcome,
            inputs,
            laws,
            grids,
            self.nearest,
            self.integration,
            self.most_nodes,
            self.remedy,
        )
        if pieces := split_into_cases(self.scope, formulas, fixed | inputs, laws, self.integration):
            rows = stacked(in_parallel(self._over_cases, pieces))
        elif shared := self._shared_shocks(known, laws):
            rows = given_shared(integral, shared, functools.partial(self._parts, fixed))
        else:
            rows = integral.rows()
        return Kernel(rows.matrix, rows.beyond, index)

    def kernel(self, points: Mapping[str, Array]) -> Kernel:
        """Return the kernel at points whose coordinates broadcast, without the cache."""
        shape = np.broadcast_shapes(*(values.shape for values in points.values()))
        return join([group.integrate(points) for group in self.groups()], shape)

    def _over_cases(self, piece: Callable[[], Cases]) -> Rows:
        weights, points, scope, laws = piece()
        inner = dataclasses.replace(self, scope=scope, shocks=laws).integrate(points)
        row_of = np.broadcast_to(cast(Array, inner.row_of), weights.shape[1])
        return weighted(weights, Rows(inner.outcomes[row_of], inner.beyond[row_of]))

    def _shared_shocks(self, known: Collection[str], laws: Laws) -> list[str]:
        """Return the shocks that several targets meet, if it pays to take those first."""
        if len(self.formulas) < 2 or len(laws) < 2 or self.integration != Quadrature():
            return []
        met = [self.scope.variables([formula], known) for formula in self.formulas.values()]
        shared = [name for name in laws if sum(name in own for own in met) > 1]
        jumping = thresholds_of(self.scope, self.formulas.values(), known, laws, self.integration)
        finite = all(isinstance(law, FiniteLaw) for law in laws.values())
        return [] if finite or len(shared) == len(laws) or jumping.keys() & shared else shared

    def _parts(self, fixed: Points, inputs: Points, shared: Points, laws: Laws) -> list[Part]:
        """Integrate each target at each shared node, on the distinct values of its own inputs."""
        nodes = max(map(np.size, shared.values()))
        known = {**fixed, **{name: values[None] for name, values in shared.items()}}
        parts = []
        for name, formula in self.formulas.items():
            used = self.scope.variables([formula], [*inputs, *known])
            names = [n for n in inputs if n in used]
            values, own = distinct([inputs[n] for n in names])
            target = dataclasses.replace(
                self._only([name]), shocks=laws, most_nodes=MOST_JOINT // nodes
            )
            kernel = target.integrate(
                known | {n: v[:, None] for n, v in zip(names, values, strict=True)}
            )
            row_of = np.broadcast_to(cast(Array, kernel.row_of), (own.max() + 1, nodes))
            parts.append(Part(Rows(kernel.outcomes, kernel.beyond), row_of, own))
        return parts

    def _only(self, names: Sequence[str]) -> Equations:
        formulas = {name: self.formulas[name] for name in names}
        return dataclasses.replace(self, formulas=formulas, grids={n: self.grids[n] for n in names})


def split_off_shocks(
    scope: Scope, formulas: Collection[Formula], points: Mapping[str, Array], shocks: Laws
) -> tuple[dict[str, Any], Laws]:
    """Compute what no shock reaches; return the values that the rest needs, and its shocks."""
    reached = scope.variables(formulas, points)
    laws = {name: law for name, law in shocks.items() if name in reached}
    known: dict[str, Any] = {
        **points,
        **{n: law.mean for n, law in laws.items() if is_certain(law)},
    }
    laws = {name: law for name, law in laws.items() if name not in known}
    if not laws:
        return known, laws
    shock_free = [
        name
        for name, formula in scope.define.items()
        if name not in known and not scope.variables([formula], points) & laws.keys()
    ]
    needed = sorted(scope.variables(formulas, [*known, *shock_free]) - laws.keys())
    computed = [name for name in needed if name not in known]
    known.update(
        zip(computed, scope.compute([scope.define[n] for n in computed], known), strict=True)
    )
    return {name: known[name] for name in needed}, laws


def join(groups: Sequence[Kernel], shape: tuple[int, ...]) -> Kernel:
    """Combine independent groups: a point's row is the Kronecker product of its row in each."""
    points = math.prod(shape)
    kernel = groups[0] if len(groups) == 1 else _product(groups, points)
    row_of = np.broadcast_to(cast(Array, kernel.row_of), shape).ravel()
    if kernel.outcomes.shape[0] > _WORTH_SHARING * points:
        return Kernel(kernel.outcomes[row_of], kernel.beyond[row_of], None, kernel.parts)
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
    return Kernel(row_product(now), sparse.hstack(beyond, "csr"), row_of, parts)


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
