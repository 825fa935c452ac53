"""Integrating outcomes over shocks onto a grid, one sparse row for each set of inputs.

How a row is integrated depends on that row alone, never on its neighbours or on the chunk it
falls in. So any row can be computed again by itself, which is how the cache is checked.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from fishmdp.discretize.quadrature.integration import (
    Integration,
    Joint,
    Laws,
    MonteCarlo,
    joint_nodes,
    marginal_law,
)
from fishmdp.discretize.quadrature.linear_shock import linear_rows
from fishmdp.discretize.quadrature.thresholds import weights_for
from fishmdp.mdp.grids import is_categorical, position
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.mdp.transitions.sparse import csr, from_dense, multiply, stack
from fishmdp.model.noise.laws import FiniteLaw, Law
from fishmdp.support.limits import require_memory
from fishmdp.support.progress import progress
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array, Sparse

FEWER_POINTS = "use fewer grid points"

_CHUNK = 100_000  # numbers per array in one piece of work
_BYTES_PER_ENTRY = 40  # in its piece, stacked, and in order
_PROBES = FEWEST_NODES = 32
MOST_NODES = 4096
_NODES_PER_CELL = 2
_SLACK = 1e-9  # of a grid's width: past the edge by less is rounding


class Rows(NamedTuple):
    """Weights on a grid. A row whose outcome is NaN or infinite is empty."""

    matrix: Sparse
    beyond: Sparse  # probability moved onto the lower and the upper edge of each axis


def emptied(rows: Rows, undefined: Array) -> Rows:
    """Return the rows, with those that have an undefined outcome made empty in place."""
    for matrix in rows if undefined.any() else ():
        matrix.data[np.repeat(undefined, np.diff(matrix.indptr))] = 0
        matrix.eliminate_zeros()
    return rows


def stacked(pieces: Sequence[Rows]) -> Rows:
    """Return pieces of rows on top of each other."""
    return Rows(*(stack(matrices) for matrices in zip(*pieces, strict=True)))


def weighted(weights: Sparse, cases: Rows) -> Rows:
    """Return rows that are each of the `cases` with some probability; `weights` is used up."""
    lengths = np.diff(cases.matrix.indptr)
    beyond = (
        weights @ cases.beyond
        if cases.beyond.nnz
        else sparse.csr_array((weights.shape[0], cases.beyond.shape[1]))
    )
    if (lengths == 1).all():  # as for counts on a grid of whole numbers: only the columns change
        columns = cases.matrix.indices.take(weights.indices)
        matrix = csr(weights.data, columns, weights.indptr, cases.matrix.shape[1])
        matrix.sum_duplicates()
        return Rows(matrix, beyond)
    matrix = multiply(weights, cases.matrix)
    matrix.sort_indices()
    return emptied(Rows(matrix, beyond), weights @ (lengths == 0) > 0)


@dataclass
class Integral:
    """`outcome` maps `inputs` (one entry per row) and shocks to a value for each of `grids`."""

    label: str
    outcome: Callable[[dict[str, Array]], Sequence[Array]]
    inputs: Mapping[str, Array]
    laws: Laws
    grids: Sequence[Array]
    nearest: bool
    integration: Integration
    most_nodes: int = MOST_NODES  # for one shock
    remedy: str = FEWER_POINTS  # for a matrix that is too large

    def rows(self) -> Rows:
        """Compute all rows, in bounded chunks on all threads."""
        size = max((len(values) for values in self.inputs.values()), default=1)
        if size > _CHUNK:  # judge by a sample first, as planning them all takes a while
            some = np.linspace(0, size - 1, 1000).astype(int)
            sample = replace(self, inputs={name: v[some] for name, v in self.inputs.items()})
            self.require(size * sample.plan(len(some))[1].mean())
        plans, widths = self.plan(size)
        self.require(widths.sum())
        kinds, kind_of = plans[:1], np.zeros(size, dtype=int)
        if (plans != plans[0]).any():
            kinds, kind_of = np.unique(plans, axis=0, return_inverse=True)
        tasks = []
        for kind, (exact, *counts) in enumerate(kinds.tolist()):
            members = np.flatnonzero(kind_of == kind)
            shock = list(self.laws)[exact] if exact >= 0 else None
            others = {name: law for name, law in self.laws.items() if name != shock}
            nodes = joint_nodes(
                self.integration, others, [n for i, n in enumerate(counts) if i != exact]
            )
            work = len(nodes.weights) * (widths[members].mean() if shock else 2 ** len(self.grids))
            tasks += [(members[span], shock, nodes) for span in spans(len(members), _CHUNK / work)]

        with progress(f"building {self.label}", size) as advance:

            def run(task: tuple[Array, str | None, Joint]) -> Rows:
                piece = self._integrate(*task)
                advance(len(task[0]))
                return piece

            pieces = in_parallel(run, tasks)
        matrix, beyond = stacked(pieces)
        if len(kinds) > 1:
            order = np.argsort(np.concatenate([members for members, _, _ in tasks]))
            matrix, beyond = matrix[order], beyond[order]
        return Rows(matrix, beyond)

    def require(self, entries: float) -> None:
        """Refuse a matrix that would not fit in memory."""
        require_memory(_BYTES_PER_ENTRY * entries, f"the matrix of {self.label}", self.remedy)

    @cached_property
    def _marginals(self) -> dict[str, Law]:
        return {name: marginal_law(self.integration, name, law) for name, law in self.laws.items()}

    def _at(self, members: Array | slice, shocks: Mapping[str, Array]) -> list[Array]:
        """Return the outcomes, rows x nodes."""
        given = {name: values[members, None] for name, values in self.inputs.items()}
        given |= {name: values[None, :] for name, values in shocks.items()}
        shape = np.broadcast_shapes((1, 1), *(values.shape for values in given.values()))
        return [np.broadcast_to(values, shape) for values in self.outcome(given)]

    def plan(self, size: int) -> tuple[Array, Array]:
        """Return each row's exact shock (or -1) and node counts, and roughly its width."""
        laws = self._marginals
        plans = np.zeros((size, 1 + len(laws)), dtype=np.int16)
        plans[:, 0] = -1
        atoms = math.prod(
            len(law.values) if isinstance(law, FiniteLaw) else math.inf for law in laws.values()
        )
        if atoms <= 2 * _PROBES or (isinstance(self.integration, MonteCarlo) and len(laws) > 1):
            return plans, np.full(size, float(2 ** len(self.grids)))
        widths, most = np.ones(size), max(self.most_nodes, _PROBES)

        def plan(span: slice) -> None:
            widest = np.full(span.stop - span.start, -1.0)
            for column, name in enumerate(laws):
                linear, crossed, steepest = self._probe(span, name)
                exact = linear & (crossed > widest)
                plans[span, 0][exact], widest[exact] = column, crossed[exact]
                wanted = np.clip(_NODES_PER_CELL * steepest * _PROBES, _PROBES, most)
                plans[span, 1 + column] = 2 ** np.ceil(np.log2(wanted))
                widths[span] += crossed + 1
            chosen = np.flatnonzero(plans[span, 0] >= 0) + span.start
            plans[chosen, 1 + plans[chosen, 0]] = 0

        in_parallel(plan, spans(size, _CHUNK / _PROBES))
        return plans, widths

    def _probe(self, span: slice, name: str) -> tuple[Array, Array, Array]:
        """Return if rows are linear in a shock, the cells it crosses, and the most per probe."""
        law = self._marginals[name]
        if isinstance(law, FiniteLaw):
            inner, likely = law.quantile(special.ndtr(np.linspace(-4, 4, _PROBES))), slice(None)
        else:
            inner, weights = law.nodes(_PROBES)
            likely = slice(*np.flatnonzero(weights > 1e-4)[[0, -1]] + [1, 2])
        low, high = law.range
        probes = np.concatenate([[low], inner, [high]])
        one_range = len(self.grids) == 1 and not is_categorical(self.grids[0])
        linear = np.full(span.stop - span.start, one_range and high > low)
        crossed, steepest = np.zeros((2, len(linear)))
        for level in [0.5] if len(self.laws) == 1 else [1e-6, 0.2, 0.5, 0.8, 1 - 1e-6]:
            others = {n: other.quantile(np.array([level])) for n, other in self._marginals.items()}
            for grid, y in zip(self.grids, self._at(span, others | {name: probes}), strict=True):
                with np.errstate(all="ignore"):
                    line = y[:, :1] + (y[:, -1:] - y[:, :1]) * ((probes - low) / (high - low))
                    linear &= (np.abs(y - line) <= 1e-13 * (np.abs(y) + np.ptp(grid))).all(axis=1)
                moves = np.abs(np.diff(position(grid, y), axis=1))
                crossed = np.fmax(crossed, moves.sum(axis=1))
                if 0.1 < level < 0.9:
                    steepest = np.fmax(steepest, moves[:, likely].max(axis=1))
        return linear, crossed, steepest

    def _integrate(self, members: Array, exact: str | None, nodes: Joint) -> Rows:
        ends = (
            [{}]
            if exact is None
            else [{exact: np.array([z])} for z in self._marginals[exact].range]
        )
        outcomes = [y for end in ends for y in self._at(members, nodes.shocks | end)]

        def at(rows: Array, shocks: dict[str, Array]) -> list[Array]:
            given = {name: values[members[rows]] for name, values in self.inputs.items()} | shocks
            return [y for end in ends for y in self.outcome(given | end)]

        weights = np.broadcast_to(weights_for(outcomes, nodes, at), outcomes[0].shape)
        finite = np.logical_and.reduce([np.isfinite(y) for y in outcomes])
        if not finite.all():
            outcomes = [np.where(finite, y, 0) for y in outcomes]
            weights = weights * (finite | (weights == 0)).all(axis=1, keepdims=True)
        flat = [y.ravel() for y in outcomes]
        if exact is None:
            matrix = interpolation_weights(self.grids, flat, self.nearest)
            sides = []
            for grid, y in zip(self.grids, flat, strict=True):
                slack = _SLACK * np.ptp(grid)
                sides += [y < grid[0] - slack, y > grid[-1] + slack]
            beyond = np.column_stack(sides)
        else:
            (grid,), law = self.grids, self._marginals[exact]
            matrix, beyond = linear_rows(
                flat[0], flat[1], law, grid, self.nearest, _SLACK * np.ptp(grid)
            )
        beyond = np.einsum("rne,rn->re", beyond.reshape(*weights.shape, -1), weights)
        return Rows(_average(matrix, weights), from_dense(beyond))


def _average(matrix: Sparse, weights: Array) -> Sparse:
    """Average each run of rows, one per node, into one row, with weights of rows x nodes."""
    if (weights == 1).all():
        return matrix
    matrix.data *= np.repeat(weights.ravel(), np.diff(matrix.indptr))
    indptr = matrix.indptr[:: weights.shape[1]].copy()
    merged = csr(matrix.data, matrix.indices, indptr, matrix.shape[1])
    if 4 * merged.nnz > merged.shape[0] * merged.shape[1]:
        merged = from_dense(merged.toarray())
    else:
        merged.sum_duplicates()
        merged.eliminate_zeros()
    merged.data /= np.repeat(merged.sum(axis=1), np.diff(merged.indptr))  # rounding of many terms
    return merged
