"""Rows for several targets that are independent, outright or given the shocks that they share.

Given the shared shocks, a row is the sum over their nodes k of w[k] X[k] ⊗ Y[k]. Each target's
part is integrated by itself: on the distinct values of its own inputs, on one grid, and exactly
where it is linear in its own shock.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.discretize.quadrature import lattice
from fishmdp.discretize.quadrature.general_rule import Boxes, settle
from fishmdp.discretize.quadrature.integral import integrate, over_nodes
from fishmdp.discretize.quadrature.integrand import Integrand
from fishmdp.discretize.quadrature.integration import Quadrature
from fishmdp.discretize.quadrature.pieces import jumps_and_turns
from fishmdp.discretize.quadrature.rows import GridWeights, Rows
from fishmdp.mdp.transitions.sparse import csr, from_dense, row_product, take_rows
from fishmdp.model.formulas.dependence import Shape
from fishmdp.model.noise.counts import CountDriver
from fishmdp.model.noise.laws import FiniteLaw
from fishmdp.support.distinct import distinct
from fishmdp.support.types import Array, Sparse

_CHUNK = 200_000  # pairs of a row and a node in one piece of work
_PAIRS = 4_000_000  # of those integrated at a time: memory against work done twice
_DENSE = 0.15  # share of a matrix's cells that are filled, from which it is quicker held dense


def independent_runs(shocks: Sequence[Collection[str]]) -> list[slice]:
    """Split targets, given the shocks that each meets, wherever no shock reaches across."""
    cuts = [
        i
        for i in range(len(shocks) + 1)
        if set().union(*shocks[:i]).isdisjoint(set().union(*shocks[i:]))
    ]
    return [slice(start, stop) for start, stop in itertools.pairwise(cuts)]


class _Part(NamedTuple):
    """One target: at node k, row i of the whole has the row ``row_of[own[i], k]`` of `rows`."""

    rows: Rows
    row_of: Array
    own: Array


@dataclass(frozen=True)
class JointWeights(GridWeights):
    """`GridWeights` that takes its targets apart where the text shows that it can."""

    def shortcut(self, integrand: Integrand) -> Rows | None:
        if len(self.grids) == 1:
            return None
        met = [integrand.shocks_in([formula]) for formula in integrand.formulas]
        if len(runs := independent_runs(met)) > 1:
            return self._product(integrand, runs)
        shared = [name for name in integrand.laws if sum(name in own for own in met) > 1]
        if len(shared) == len(integrand.laws) or not _may_share_nodes(integrand, shared):
            return None
        smooth = np.ones(integrand.size, dtype=bool)
        for name in shared:
            found = integrand.dependence(name)
            if found.switches or found.shape == Shape.UNKNOWN:
                smooth[jumps_and_turns(integrand, name)[0]] = False

        def work(rows: Array, is_smooth: int) -> Rows:
            if is_smooth:
                return self._given_shared(integrand.take(rows), shared)
            return integrate(GridWeights(**vars(self)), integrand.take(rows))

        return self.by_kind(smooth, work)

    def _targets(self, integrand: Integrand, run: slice) -> tuple[JointWeights, Integrand, Array]:
        """Return some of the targets, on the distinct values of their own inputs."""
        own, index = replace(integrand, formulas=integrand.formulas[run]).on_distinct_inputs()
        return replace(self, grids=self.grids[run]), own, np.broadcast_to(index, integrand.size)

    def _product(self, integrand: Integrand, runs: Sequence[slice]) -> Rows:
        factors = []
        for run in runs:
            quantity, own, index = self._targets(integrand, run)
            factors.append(self.take(integrate(quantity, own), index))
        matrices, beyond, errors = zip(*factors, strict=True)
        rows = Rows(row_product(matrices), sparse.hstack(beyond, "csr"), np.max(errors, axis=0))
        return rows.emptied(rows.undefined)

    def _given_shared(self, integrand: Integrand, shared: Sequence[str]) -> Rows:
        """Give each row as many shared nodes as it takes for all its targets to settle."""
        counts, errors = [], []
        for target in range(len(self.grids)):
            quantity, own, index = self._targets(integrand, slice(target, target + 1))
            if not own.laws.keys().isdisjoint(shared):
                own = replace(own, laws={**own.laws, **{n: integrand.laws[n] for n in shared}})
                add_up = functools.partial(over_nodes, quantity)
                rows, count = settle(quantity, Boxes.whole(own, shared), add_up)
                counts.append(count[index])
                errors.append(rows.error[index])

        def work(rows: Array, count: int) -> Rows:
            some, nodes = integrand.take(rows), lattice.nodes(len(shared), count)
            return self.in_spans(
                some,
                _PAIRS / len(nodes.weights),
                lambda span: self._at_shared_nodes(some.take(span), shared, nodes),
            )

        return self.with_error(self.by_kind(np.max(counts, axis=0), work), np.max(errors, axis=0))

    def _at_shared_nodes(
        self, integrand: Integrand, shared: Sequence[str], nodes: lattice.Nodes
    ) -> Rows:
        values, parts = Boxes.whole(integrand, shared).values(nodes.shares), []
        for target in range(len(self.grids)):
            quantity, own, index = self._targets(integrand, slice(target, target + 1))
            cases = replace(own, nested=True).at_nodes(values, nodes.weights).integrand
            distinct_cases, row_of = cases.on_distinct_inputs()
            row_of = np.broadcast_to(row_of, cases.size).reshape(own.size, -1)
            parts.append(_Part(integrate(quantity, distinct_cases), row_of, index))
        return self._sum_of_products(integrand, parts, nodes.weights)

    def _sum_of_products(
        self, integrand: Integrand, parts: Sequence[_Part], weights: Array
    ) -> Rows:
        """Return the sum over nodes k of ``weights[k]`` times the product of the parts' rows."""
        *leading, last = parts
        width = math.prod(part.rows.matrix.shape[1] for part in leading)
        final = last.rows.matrix
        is_dense = final.nnz > _DENSE * math.prod(final.shape)
        final = final.toarray() if is_dense else final
        # With a line for each row and each point of the leading targets, the sum is one product.
        owners, lead_of = distinct([part.own for part in leading])
        picks = [part.row_of[own].ravel() for part, own in zip(leading, owners, strict=True)]
        lead = row_product(
            [take_rows(p.rows.matrix, i) for p, i in zip(leading, picks, strict=True)]
        )
        owner, node = np.divmod(
            np.repeat(np.arange(lead.shape[0]), np.diff(lead.indptr)), len(weights)
        )
        lines = sparse.csr_array(
            (lead.data * weights[node], (owner * width + lead.indices, node)),
            shape=(len(owners[0]) * width, len(weights)),
        )
        margins = [self._margin(part, weights) for part in parts]

        def work(span: slice) -> Rows:
            some = take_rows(lines, (lead_of[span, None] * width + np.arange(width)).ravel())
            first_pair = np.repeat(last.own[span] * len(weights), np.diff(some.indptr[::width]))
            columns = last.row_of.ravel()[first_pair + some.indices]
            product = csr(some.data, columns, some.indptr, final.shape[0]) @ final
            if is_dense:
                matrix = from_dense(product.reshape(span.stop - span.start, -1))
            else:
                matrix = _lines_joined(product, width)
            own = [self.take(m, part.own[span]) for m, part in zip(margins, parts, strict=True)]
            beyond = sparse.hstack([rows.beyond for rows in own], "csr")
            rows = Rows(matrix, beyond, np.zeros(matrix.shape[0]))
            return rows.emptied(np.any([rows.undefined for rows in own], axis=0))

        cells = width * final.shape[1] / 4 if is_dense else width
        return self.in_spans(integrand, _CHUNK / max(len(weights), cells), work)

    def _margin(self, part: _Part, weights: Array) -> Rows:
        """Return one target's own rows, summed over the nodes."""
        size, height = len(part.row_of), part.rows.matrix.shape[0]
        starts = np.arange(size + 1) * len(weights)
        return self.mix(
            csr(np.tile(weights, size), part.row_of.flatten(), starts, height), part.rows
        )


def _may_share_nodes(integrand: Integrand, shared: Sequence[str]) -> bool:
    """Tell whether the shared shocks are continuous, left to us, and pass no comparison."""
    if integrand.integration != Quadrature() or len(shared) > lattice.DIMENSIONS:
        return False
    listed = any(isinstance(integrand.laws[name], FiniteLaw | CountDriver) for name in shared)
    return not listed and not any(s.jumps for n in shared for s in integrand.dependence(n).switches)


def _lines_joined(lines: Sparse, width: int) -> Sparse:
    """Return each run of `width` rows side by side, as one row."""
    lines.sort_indices()
    shifts = np.tile(np.arange(width) * lines.shape[1], lines.shape[0] // width)
    columns = lines.indices + np.repeat(shifts, np.diff(lines.indptr))
    return csr(lines.data, columns, lines.indptr[::width].copy(), width * lines.shape[1])
