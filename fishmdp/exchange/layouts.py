"""From other tools' layouts of an MDP to a matrix for each action, and rewards as `MDP` takes them.

With S states and A actions, transitions may be a list of A matrices, a 3-D array, or one matrix
with a row (S A x S) or a column (S x S A, as in MDPSolve) for each state-action pair.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from fishmdp.exchange.matlab import Table
from fishmdp.exchange.matrix_files import Content
from fishmdp.mdp.rewards import is_by_action
from fishmdp.mdp.user_arrays import filled, is_labelled
from fishmdp.support.errors import DataError, warn
from fishmdp.support.option_wording import option
from fishmdp.support.types import Array, Sparse

# By the position of the action among the axes.
AXES = ("action,state,next", "state,action,next", "state,next,action")

Matrices = list[Array | Sparse]


def by_action_and_state(
    source: object, content: Content, rewards: Any, axes: str | None
) -> tuple[Matrices, Any]:
    """Return a file's transitions as a states x states matrix per action, and the rewards."""
    table = content["transitions"]
    is_matrix = not isinstance(table, list) and table.ndim == 2
    lists_pairs = is_matrix and bool(content.keys() & {"state_of_pair", "column_of_pair"})
    is_wide = is_matrix and table.shape[0] < table.shape[1]
    if (lists_pairs or is_wide) and "possible_horizon" in content:
        warn(
            f"{source} holds T = {content['possible_horizon']:g}, which is not read; if that is "
            "the horizon, pass it to solve as horizon="
        )
    if lists_pairs and axes is None:
        return _from_listed_pairs(source, content, rewards)
    matrices = _from_columns(source, table, axes) if is_wide else _per_action(source, table, axes)
    if not matrices or is_labelled(rewards):
        return matrices, rewards
    if getattr(rewards, "ndim", None) == 3:
        return matrices, _per_action(source, rewards, axes)
    if is_by_action(rewards):
        return matrices, rewards
    return matrices, _from_vector(source, rewards, matrices[0].shape[0], len(matrices), axes)


def _per_action(source: object, table: Table, axes: str | None) -> Matrices:
    """Split a 3-D array, or a matrix with a row for each pair, into one matrix per action."""
    if isinstance(table, list):
        return table
    shape = table.shape
    if len(shape) == 2 and shape[0] == shape[1]:
        return [table]
    if len(shape) == 2 and shape[0] % shape[1] == 0:
        fits = list(AXES[:2]) if shape[1] > 1 else [AXES[0]]
    elif len(shape) == 3:
        fits = [order for i, order in enumerate(AXES) if len({*shape[:i], *shape[i + 1 :]}) == 1]
    else:
        fits = []
    if not fits or (axes is not None and axes not in fits):
        remedy = f"use {' or '.join(fits)}" if fits else "give as many next states as states"
        raise DataError(f"{source}: shape {shape} cannot be {axes or 'transitions'}; {remedy}")
    if axes is None and len(fits) > 1:
        raise DataError(
            f"{source}: the shape {shape} does not tell which axis is the action; state it with "
            f"{option('axes')}, as one of: {' | '.join(fits)}"
        )
    position = AXES.index(axes or fits[0])
    if len(shape) == 3:
        return list(np.moveaxis(table, position, 0))
    rows, states, actions = sparse.csr_array(table), shape[1], shape[0] // shape[1]
    if position == 0:
        return [rows[a * states : (a + 1) * states] for a in range(actions)]
    return [rows[a::actions] for a in range(actions)]


def _from_columns(source: object, table: Array | Sparse, axes: str | None) -> Matrices:
    """Split MDPSolve's matrix, in which column ``a * S + s`` is state s under action a."""
    if table.shape[1] % table.shape[0]:
        raise DataError(
            f"{source}: shape {table.shape} cannot be transitions; give a column for every state "
            "under every action, or save MDPSolve's Ix beside P"
        )
    matrices = _per_action(source, table.T, axes or AXES[0])
    # Matrices that were only set side by side have the same shape, but each is the transpose.
    side_by_side = all(_sums_to_one(matrix, axis=0) for matrix in matrices)
    if axes is None and side_by_side and any((matrix != matrix.T).nnz for matrix in matrices):
        doubt = f"{source}: each block of the {table.shape} matrix has rows that sum to 1"
        remedy = "if its rows are this year's states, stack the blocks on top of each other"
        if not all(_sums_to_one(matrix, axis=1) for matrix in matrices):
            raise DataError(f"{doubt}, where MDPSolve's columns do; {remedy}")
        warn(f"{doubt}, but it is read as MDPSolve's, whose rows are next states; {remedy}")
    return matrices


def _from_listed_pairs(source: object, content: Content, rewards: Any) -> tuple[Matrices, Array]:
    """Follow MDPSolve's Ix and Iexpand, which give each pair's state and its column of P.

    A state's actions are numbered in the order of its pairs; those that it lacks are forbidden.
    """
    table = content["transitions"]
    pairs_are_columns = content.get("pairs_are_columns", _sums_to_one(table, axis=0))
    rows = sparse.csr_array(table.T if pairs_are_columns else table)
    states, paid = rows.shape[1], _dense(rewards)
    if "column_of_pair" in content:
        rows = rows[_from_one(source, "Iexpand", content["column_of_pair"], rows.shape[0])]
    pairs = rows.shape[0]
    if "state_of_pair" in content:
        state = _from_one(source, "Ix", content["state_of_pair"], states)
    elif paid.shape[:1] == (states,):
        state = np.arange(pairs) % states
    else:
        raise DataError(f"{source}: nothing tells the state of each pair; save Ix beside P")
    if not pairs == len(state) == paid.size:
        raise DataError(
            f"{source}: there are transitions for {pairs} pairs, states for {len(state)} and "
            f"rewards for {paid.size}; give all three for each pair"
        )
    by_state = np.argsort(state, kind="stable")
    action = np.arange(pairs) - np.searchsorted(state[by_state], state[by_state])
    pair_of = np.full((states, action.max() + 1), pairs)  # one past the last: no such pair
    pair_of[state[by_state], action] = by_state
    rows.resize(pairs + 1, states)
    paid = np.append(paid.ravel(order="F"), -np.inf)
    return [rows[column] for column in pair_of.T], paid[pair_of]


def _sums_to_one(matrix: Array | Sparse, axis: int) -> bool:
    return bool(np.allclose(matrix.sum(axis=axis), 1))


def _from_one(source: object, name: str, numbers: Array, most: int) -> Array:
    """Return MATLAB's indices, which count from 1, as NumPy's."""
    numbers = np.ravel(numbers, order="F")
    if not np.isin(numbers, np.arange(1, most + 1)).all():
        raise DataError(f"{source}: {name} does not fit P; give whole numbers from 1 to {most}")
    return numbers.astype(np.intp) - 1


def _from_vector(source: object, rewards: Any, states: int, actions: int, axes: str | None) -> Any:
    """Unfold rewards that are one row or column, which is all that most files have for a vector."""
    if not isinstance(rewards, list | tuple | np.ndarray) and not sparse.issparse(rewards):
        return rewards
    table = _dense(rewards)
    if table.shape == (states, actions) or table.size not in table.shape:
        return table
    if table.size == states:
        return table.ravel()
    if table.size != states * actions:
        return table
    if axes not in AXES[:2]:
        raise DataError(
            f"{source}: {table.size} rewards in a row do not tell the order of the pairs; give "
            f"them as states x actions, or state it with {option('axes')}, as one of: "
            + " | ".join(AXES[:2])
        )
    return table.reshape((states, actions), order="F" if axes == AXES[0] else "C")


def _dense(rewards: Any) -> Array:
    return filled("rewards", rewards.toarray() if sparse.issparse(rewards) else rewards, -np.inf)
