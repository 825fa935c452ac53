"""Transitions from users' own matrices."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from fishmdp.mdp.grids import Space
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.sparse import csr, from_dense, stack
from fishmdp.mdp.transitions.sparse_indices import check_indices
from fishmdp.support.checks import numbers_of
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array, Sparse

Matrix: TypeAlias = Sparse  # of any sparse class, or dense

_ROW_SUM_SLACK = 1e-5  # long rows normalised in single precision pass; 0.3333 three times does not
_ROUNDING = 1e-13  # sums this close stay untouched, so that exported matrices come back exactly


def from_matrices(given: Iterable[Matrix], allowed: Array | None = None) -> Factored:
    """Check one matrix per action and store them as one, a row per state-action pair.

    Pairs that are not `allowed` (states x actions) may have any row; a bad one is emptied.
    """
    if sparse.issparse(given) or isinstance(given, str) or not np.iterable(given):
        raise ModelError("transitions is not a list; give one states x states matrix per action")
    matrices = [_as_csr(action, matrix) for action, matrix in enumerate(given)]
    if not matrices:
        raise ModelError("transitions is empty; give one states x states matrix per action")
    states, actions = matrices[0].shape[0], len(matrices)
    for action, matrix in enumerate(matrices):
        if matrix.shape != (states, states) or not states:
            raise ModelError(
                f"transitions: the matrix of action {action} has shape {matrix.shape}; give one "
                "square matrix per action, all of one size (in 3-D: actions x states x states)"
            )
    rows = stack(matrices)[np.arange(states * actions).reshape(actions, states).T.ravel()]
    rows = csr(rows.data, rows.indices, rows.indptr, states)
    rows.sum_duplicates()
    matter = np.ones(states * actions, dtype=bool)
    if allowed is not None and allowed.shape == (states, actions):
        matter = allowed.ravel()
    _normalise(rows, matter, actions)
    return Factored(Space.numbered(states, actions), rows)


def _as_csr(action: int, matrix: Matrix) -> Sparse:
    field = f"transitions: the matrix of action {action}"
    if not sparse.issparse(matrix):
        matrix = numbers_of(field, matrix)
    if matrix.ndim != 2 or matrix.dtype.kind == "c":
        raise ModelError(f"{field} is not a real 2-D matrix; give one such matrix per action")
    if not sparse.issparse(matrix):
        return from_dense(matrix)
    check_indices(field, matrix)
    return sparse.csr_array(matrix, dtype=float)


def _normalise(rows: Sparse, matter: Array, actions: int) -> None:
    """Refuse rows that are not probabilities, and scale away single-precision rounding."""
    lengths = np.diff(rows.indptr)
    sums = rows @ np.ones(rows.shape[1])
    bad = ~(np.abs(sums - 1) <= _ROW_SUM_SLACK)
    negative = np.zeros_like(bad)
    negative[np.searchsorted(rows.indptr, np.flatnonzero(rows.data < 0), side="right") - 1] = True
    bad |= negative
    if (refused := np.flatnonzero(bad & matter)).size:
        state, action = divmod(int(refused[0]), actions)
        fault = (
            "has a negative entry" if negative[refused[0]] else f"sums to {sums[refused[0]]:.8g}"
        )
        raise ModelError(
            f"transitions: action {action}, row {state} {fault}; make each row probabilities that "
            "sum to 1, or give the pair a reward of -inf if the action is not allowed there"
        )
    if bad.any():
        rows.data[np.repeat(bad, lengths)] = 0
    if (inexact := ~bad & (np.abs(sums - 1) > _ROUNDING)).any():
        rows.data /= np.repeat(np.where(inexact, sums, 1), lengths)
    rows.eliminate_zeros()
