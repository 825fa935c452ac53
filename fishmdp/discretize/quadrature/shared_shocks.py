"""Targets that share some shocks and have others of their own.

Given the shared shocks the targets are independent, so a row is the sum over their nodes k of
w[k] X[k] ⊗ Y[k]. Each target's part is integrated by itself: on the distinct values of its own
inputs, on one grid, and exactly where it is linear in its own shock.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.discretize.quadrature.rows import Rows, emptied
from fishmdp.mdp.transitions.sparse import csr, row_product, stack
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array

_CHUNK = 100_000  # pairs of a row and a node in one piece of work


class Part(NamedTuple):
    """One target: at node k, row i of the whole has the row ``row_of[own[i], k]`` of `rows`."""

    rows: Rows
    row_of: Array
    own: Array


def mix(parts: Sequence[Part], weights: Array) -> Rows:
    """Return the joint rows of the targets, given the weights of the shared nodes."""
    width = math.prod(part.rows.matrix.shape[1] for part in parts[:-1])
    pieces = in_parallel(
        lambda span: _mix([(p.rows, p.row_of[p.own[span]]) for p in parts], weights, width),
        spans(len(parts[0].own), _CHUNK / max(len(weights), width)),
    )
    return Rows(*(stack(matrices) for matrices in zip(*pieces, strict=True)))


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
