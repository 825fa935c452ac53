"""Transitions from users' own matrices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
from scipy import sparse

from fishmdp.mdp.grids import Space
from fishmdp.mdp.transitions.base import Transitions
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.mdp.transitions.product_rows import ProductRows
from fishmdp.mdp.transitions.sparse import csr, from_dense, stack
from fishmdp.mdp.transitions.sparse_indices import check_indices
from fishmdp.mdp.user_arrays import (
    Names,
    as_table,
    by_state_and_next,
    filled,
    grid_labels,
    is_labelled,
    labels_of,
)
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array, Sparse

Matrix: TypeAlias = Sparse  # of any sparse class, or dense

_ROW_SUM_SLACK = 1e-5  # long rows normalised in single precision pass; 0.3333 three times does not
_ROUNDING = 1e-13  # sums this close stay untouched, so that exported matrices come back exactly


class GivenMatrices(Factored):
    """Users' matrices, a row per state-action pair.

    A row that is not probabilities is emptied, and is refused only if its pair is allowed.
    """

    def __init__(self, space: Space, rows: Sparse, names: Names) -> None:
        self.names = names
        self._sums, self._negative = _normalise(rows)
        super().__init__(space, ProductRows.of_matrix(rows))

    def explain_gap(self, state: int, action: int) -> str:
        pair = state * self.n_actions + action
        fault = (
            "has a negative entry" if self._negative[pair] else f"sums to {self._sums[pair]:.8g}"
        )
        return (
            f"transitions: action {action}, row {state} {fault}; make each row probabilities that "
            f"sum to 1, or give {self.space.name_pair(state, action)} a reward of -inf if the "
            "action is not allowed there"
        )


def names_of(transitions: Transitions) -> Names:
    """Return the labels that came with the matrices, or else the points of the model's grids."""
    space = transitions.space
    given = transitions.names if isinstance(transitions, GivenMatrices) else Names([], [])
    return Names(
        given.states or grid_labels(space.states), given.actions or grid_labels(space.actions)
    )


def from_matrices(given: Iterable[Matrix], space: Space | None = None) -> Transitions:
    """Check one matrix per action and store them as one; `Transitions` pass as they are.

    The rows of the first frame name the states, and the keys of a dict name the actions. A masked
    probability is 0.
    """
    if isinstance(given, Transitions):
        return given
    if sparse.issparse(given) or isinstance(given, str) or not np.iterable(given):
        raise ModelError("transitions is not a list; give one states x states matrix per action")
    tables = list(map(as_table, given.values() if isinstance(given, Mapping) else given))
    names = Names(
        states=next((labels_of(table.index) for table in tables if is_labelled(table)), []),
        actions=labels_of(given.keys()) if hasattr(given, "keys") else [],
    )
    matrices = [_as_csr(action, table, names) for action, table in enumerate(tables)]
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
    return GivenMatrices(space or Space.numbered(states, actions), rows, names)


def _as_csr(action: int, matrix: Matrix, names: Names) -> Sparse:
    field = f"transitions: the matrix of action {action}"
    if not sparse.issparse(matrix):
        matrix = filled(field, by_state_and_next(field, matrix, names.states), masked=0)
    if matrix.ndim != 2 or matrix.dtype.kind == "c":
        raise ModelError(f"{field} is not a real 2-D matrix; give one such matrix per action")
    if not sparse.issparse(matrix):
        return from_dense(matrix)
    check_indices(field, matrix)
    return sparse.csr_array(matrix, dtype=float)


def _normalise(rows: Sparse) -> tuple[Array, Array]:
    """Empty the rows that are not probabilities, and scale away single-precision rounding.

    Return what each row summed to, and whether it had a negative entry.
    """
    lengths = np.diff(rows.indptr)
    sums = rows @ np.ones(rows.shape[1])
    bad = ~(np.abs(sums - 1) <= _ROW_SUM_SLACK)
    negative = np.zeros_like(bad)
    negative[np.searchsorted(rows.indptr, np.flatnonzero(rows.data < 0), side="right") - 1] = True
    bad |= negative
    if bad.any():
        rows.data[np.repeat(bad, lengths)] = 0
    if (inexact := ~bad & (np.abs(sums - 1) > _ROUNDING)).any():
        rows.data /= np.repeat(np.where(inexact, sums, 1), lengths)
    rows.eliminate_zeros()
    return sums, negative
