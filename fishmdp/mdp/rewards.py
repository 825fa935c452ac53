"""Users' rewards, in any of their layouts, as one table of states x actions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from fishmdp.mdp.transitions.base import Transitions
from fishmdp.mdp.transitions.from_arrays import Matrix, names_of
from fishmdp.mdp.transitions.sparse_indices import check_indices
from fishmdp.mdp.user_arrays import (
    Names,
    aligned,
    as_table,
    by_state_and_next,
    filled,
    is_default,
    is_labelled,
    labels_of,
    same_labels,
)
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array, Sparse

# R's writeMM has no infinity and writes this in its place; MATLAB's realmax is beyond it.
_INFINITE = 1e308


def reward_table(transitions: Transitions, given: Matrix) -> Array:
    """Return checked, read-only rewards of shape (S, A), from (S, A), (S,) or (A, S, S)."""
    states, actions = transitions.n_states, transitions.n_actions
    given = as_table(given)
    if isinstance(given, Mapping):
        table = _by_action(transitions, _in_order_of_actions(given, names_of(transitions)))
    elif is_by_action(given):
        table = _by_action(transitions, list(given))
    else:
        table = _numbers(_by_label(given, names_of(transitions)) if is_labelled(given) else given)
    if table.shape == (states,):
        table = np.repeat(table[:, None], actions, axis=1)
    if table.shape != (states, actions):
        raise ModelError(
            f"rewards has shape {table.shape}; give states x actions, which here is "
            f"{(states, actions)}, or one for each state, or actions x states x next states"
        )
    check_rewards(transitions, table)
    table.flags.writeable = False
    return table


def is_by_action(given: Any) -> bool:
    """Return whether rewards are a matrix for each action: a 3-D array, or a list of 2-D ones."""
    is_list = isinstance(given, list | tuple) or (
        isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 1
    )
    if not is_list:
        return getattr(given, "ndim", None) == 3
    return len(given) > 0 and _dimensions(given[0]) == 2


def _dimensions(values: Any) -> int:
    """Count along the first entries, since NumPy raises on ragged lists."""
    if isinstance(values, list | tuple):
        return 1 + (_dimensions(values[0]) if values else 0)
    return getattr(values, "ndim", 0)


def check_rewards(transitions: Transitions, rewards: Array) -> None:
    """Refuse a state with no usable reward, and an allowed pair with no transition row."""
    space, best = transitions.space, rewards.max(axis=1)
    if (bad := np.flatnonzero(~np.isfinite(best))).size:
        state = int(bad[0])
        if best[state] == -np.inf:
            raise ModelError(
                f"rewards: {space.name_state(state)} has no allowed action; give one of its "
                "actions a finite reward"
            )
        action = int(rewards[state].argmax())
        raise ModelError(
            f"rewards: the reward is {str(best[state]).replace('nan', 'NaN')} at "
            f"{space.name_pair(state, action)}; give a finite number, or -inf to forbid the action"
        )
    gaps = transitions.gaps()
    if gaps is not None and (open_ := np.argwhere(gaps & (rewards > -np.inf))).size:
        raise ModelError(transitions.explain_gap(*open_[0]))


def _numbers(given: Matrix) -> Array:
    if sparse.issparse(given):
        if given.ndim == 2:
            check_indices("rewards", given)
        given = given.toarray()
    table = filled("rewards", given, masked=-np.inf)
    table[table <= -_INFINITE] = -np.inf
    table[table >= _INFINITE] = np.inf
    return table


def _by_label(table: Any, names: Names) -> Any:
    """Return a frame of states x actions, or a Series by state, in the MDP's order."""
    rows, columns = labels_of(table.index), labels_of(table.axes[-1])
    if not is_default(rows) and not same_labels(rows, names.states):
        states_across = not is_default(columns) and same_labels(columns, names.states)
        if states_across or same_labels(rows, names.actions):
            raise ModelError(
                "rewards: by its labels, this has a row for each action; give a row for each "
                "state, as in rewards.T, or pass .to_numpy() if the positions are right"
            )
    table = aligned("rewards", table, 0, names.states)
    return aligned("rewards", table, 1, names.actions) if table.ndim == 2 else table


def _in_order_of_actions(given: Mapping[Any, Matrix], names: Names) -> list[Matrix]:
    by_label = dict(zip(labels_of(given), given.values(), strict=True))
    if not same_labels(labels_of(given), names.actions):
        raise ModelError(
            f"rewards has the keys {list(given)}, which are not the actions' names; give the "
            "transitions as a dict with the same keys, or the rewards as states x actions"
        )
    return [by_label[label] for label in names.actions]


def _by_action(transitions: Transitions, tables: list[Matrix]) -> Array:
    """Return the table of each action's rewards, given by state or by state and next state."""
    if len(tables) != transitions.n_actions:
        raise ModelError(
            f"there are rewards for {len(tables)} actions and transitions for "
            f"{transitions.n_actions}; give both for each (in 3-D: actions x states x states)"
        )
    states = transitions.n_states
    labels = names_of(transitions).states if any(map(is_labelled, tables)) else []
    columns = []
    for action, given in enumerate(tables):
        field = f"rewards: the matrix of action {action}"
        table = by_state_and_next(field, given, labels)
        if sparse.issparse(table) and table.shape == (states, states):
            check_indices(field, table)
            table = sparse.csr_array(table)
        else:
            table = _numbers(table)
        if table.shape == (states, states):
            columns.append(_expected(transitions[action], table))
        elif table.shape in [(states,), (states, 1), (1, states)]:
            columns.append(table.ravel())
        else:
            raise ModelError(
                f"{field} has shape {table.shape}; give states x next states, which here is "
                f"{(states, states)} (in 3-D: actions x states x states)"
            )
    return np.column_stack(columns)


def _expected(matrix: Sparse, rewards: Array | Sparse) -> Array:
    """Return ``sum(P[s, j] * rewards[s, j] for j)``; a move that cannot happen may pay anything."""
    moves, states = matrix.tocoo(), matrix.shape[0]
    mean = np.zeros(states)
    if moves.nnz:
        mean += np.bincount(moves.row, moves.data * _numbers(rewards[moves.row, moves.col]), states)
    # A pair with no row has no mean, and is forbidden if any of its rewards says so.
    no_row = np.flatnonzero(np.diff(matrix.indptr) == 0)
    if no_row.size:
        mean[no_row[(rewards[no_row] <= -_INFINITE).sum(axis=1) > 0]] = -np.inf
    return mean
