"""Targets that share some shocks and have others of their own.

Given the shared shocks the targets are independent, so a row is the sum over their nodes k of
w[k] X[k] ⊗ Y[k]. Each target's part is integrated by itself: on the distinct values of its own
inputs, on one grid, and exactly where it is linear in its own shock.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.discretize.quadrature.integration import Laws, joint_nodes, thinned
from fishmdp.discretize.quadrature.rows import Integral, Rows, emptied, stacked
from fishmdp.discretize.quadrature.shock_cases import Points
from fishmdp.mdp.transitions.sparse import csr, row_product
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array

_CHUNK = 100_000  # pairs of a row and a node in one piece of work
_PAIRS = 2_000_000  # of those integrated at a time: memory against work done twice


class Part(NamedTuple):
    """One target: at node k, row i of the whole has the row ``row_of[own[i], k]`` of `rows`."""

    rows: Rows
    row_of: Array
    own: Array


def given_shared(
    integral: Integral,
    shared: Sequence[str],
    parts_of: Callable[[Points, Points, Laws], list[Part]],
) -> Rows:
    """Return the rows of `integral`, with the nodes that it would give the `shared` shocks.

    `parts_of` takes some rows' inputs, those nodes and the other shocks.
    """
    inputs, laws = integral.inputs, integral.laws
    plans, _ = integral.plan(max(map(len, inputs.values()), default=1))
    plans, kind_of = np.unique(plans[:, 1:], axis=0, return_inverse=True)
    kinds: dict[tuple[int, ...], list[int]] = {}
    for kind, counts in enumerate(plans.tolist()):
        size_of = dict(zip(laws, thinned(laws.values(), counts), strict=True))
        kinds.setdefault(tuple(size_of[name] for name in shared), []).append(kind)
    others = {name: law for name, law in laws.items() if name not in shared}
    pieces, order = [], []
    for sizes, alike in kinds.items():
        joint = joint_nodes(integral.integration, {name: laws[name] for name in shared}, sizes)
        weights = joint.weights[joint.weights > 0]
        nodes = {name: values[joint.weights > 0] for name, values in joint.shocks.items()}
        members = np.flatnonzero(np.isin(kind_of, alike))
        order.append(members)
        for span in spans(len(members), _PAIRS / len(weights)):
            some = {name: values[members[span]] for name, values in inputs.items()}
            pieces += _mix_all(parts_of(some, nodes, others), weights, span.stop - span.start)
            integral.require(sum(piece.matrix.nnz for piece in pieces))
    rows, back = stacked(pieces), np.argsort(np.concatenate(order))
    return Rows(rows.matrix[back], rows.beyond[back])


def _mix_all(parts: Sequence[Part], weights: Array, size: int) -> list[Rows]:
    width = math.prod(part.rows.matrix.shape[1] for part in parts[:-1])

    def piece(span: slice) -> Rows:
        own = [(part.rows, part.row_of[np.broadcast_to(part.own, size)[span]]) for part in parts]
        return _mix(own, weights, width)

    return in_parallel(piece, spans(size, _CHUNK / max(len(weights), width)))


def _mix(parts: Sequence[tuple[Rows, Array]], weights: Array, width: int) -> Rows:
    *leading, (last, last_of) = parts
    size, nodes = last_of.shape
    lead = row_product([rows.matrix[row_of.ravel()] for rows, row_of in leading])
    # With a line for each row and each point of the leading targets, the sum is one product.
    pair = np.repeat(np.arange(size * nodes), np.diff(lead.indptr))
    row, node = np.divmod(pair, nodes)
    lines = sparse.csr_array(
        (lead.data * weights[node], (row * width + lead.indices, last_of.ravel()[pair])),
        shape=(size * width, last.matrix.shape[0]),
    )
    lines = lines @ last.matrix
    lines.sort_indices()
    shifts = np.repeat(np.tile(np.arange(width) * lines.shape[1], size), np.diff(lines.indptr))
    indptr = lines.indptr[::width].copy()
    matrix = csr(lines.data, lines.indices + shifts, indptr, width * lines.shape[1])

    beyond, undefined = [], np.zeros(size, dtype=bool)
    for rows, row_of in parts:
        starts, height = np.arange(size + 1) * nodes, rows.matrix.shape[0]
        beyond.append(csr(np.tile(weights, size), row_of.ravel(), starts, height) @ rows.beyond)
        undefined |= (rows.matrix.indptr[row_of] == rows.matrix.indptr[row_of + 1]).any(axis=1)
    return emptied(Rows(matrix, sparse.hstack(beyond, "csr")), undefined)
