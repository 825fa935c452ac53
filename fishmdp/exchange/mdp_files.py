"""Exchanging MDPs with other tools."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fishmdp.exchange.matlab import Table
from fishmdp.exchange.matrix_files import FORMATS, Content, Format
from fishmdp.mdp.grids import Space, size_of, with_categories
from fishmdp.mdp.mdp import MDP, set_terms, terms_of
from fishmdp.support.checks import numbers_of
from fishmdp.support.errors import DataError, ModelError, one_of
from fishmdp.support.io.archive import check_path, reading
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import option
from fishmdp.support.types import Array, PathLike, Sparse

# By the position of the action among the axes.
AXES = ("action,state,next", "state,action,next", "state,next,action")
# R's writeMM has no infinity and writes this in its place; MATLAB's realmax is beyond it.
_INFINITE = 1e308


def export_mdp(mdp: MDP, path: PathLike) -> None:
    """Write an MDP with its matrices multiplied out; `import_mdp` reads it back exactly.

    Parameters
    ----------
    mdp : MDP
    path : str or path
        Ending in ``.npz`` or ``.mtx`` (one matrix, the actions' stacked in order), or in ``.mat``
        (``P``, ``R`` and ``discount`` as MDPtoolbox takes them).
    """
    if not isinstance(mdp, MDP):
        raise ModelError(f"export_mdp takes an MDP, not a {type(mdp).__name__}; build it first")
    write, transitions, space = _format(path).write, mdp.transitions, mdp.transitions.space
    some = {0, len(transitions) // 2, len(transitions) - 1}
    entries = np.mean([transitions[action].nnz for action in some]) * len(transitions)
    require_memory(36 * float(entries), "multiplying out the matrices")
    header = {
        "axes": AXES[0],
        "discount": mdp.discount,
        "states": {name: grid.tolist() for name, grid in space.states.items()},
        "actions": {name: grid.tolist() for name, grid in space.actions.items()},
        "units": dict(space.units),
        "measured": space.measured,
        "step": space.step,
        "horizon": terms_of(mdp).horizon,
        "terminal": None if (terminal := terms_of(mdp).terminal) is None else terminal.tolist(),
    }
    if space.categories:
        header["categories"] = space.categories
    write(Path(path), list(transitions), mdp.rewards, header)


def import_mdp(
    path: PathLike | Sequence[PathLike],
    *,
    rewards: ArrayLike | PathLike | None = None,
    discount: float | None = None,
    axes: str | None = None,
) -> MDP:
    """Read an MDP that `export_mdp` or another tool wrote.

    Parameters
    ----------
    path : str or path, or a list of them
        A ``.npz``, ``.mtx`` or ``.mat`` file, or one such file for each action. Arrays are looked
        for under the names ``P``, ``R`` and ``discount``, or ``transitions`` and ``rewards``.
    rewards : array_like or path, optional
        States x actions, or a file of them, if `path` has none or to replace them.
    discount : float, optional
        Likewise.
    axes : {"action,state,next", "state,action,next", "state,next,action"}, optional
        The order of a 3-D array's axes, or (the first two) of a stacked matrix's rows. It is
        required whenever the shape leaves it open.

    Returns
    -------
    MDP
    """
    if axes is not None:
        axes = one_of("axes", axes.replace(" ", "") if isinstance(axes, str) else axes, AXES)
    if isinstance(path, str | os.PathLike) or not np.iterable(path):
        content, source = _read(path), path
    else:
        content, source = {"transitions": [_read(each)["transitions"] for each in path]}, "the list"
    header = content.get("header", {})
    if isinstance(rewards, str | os.PathLike):
        table = _read(rewards, "rewards")
        rewards = table["rewards"] if "rewards" in table else table["transitions"]
    rewards = content.get("rewards") if rewards is None else rewards
    discount = content.get("discount", header.get("discount")) if discount is None else discount
    for name, value in {"rewards": rewards, "discount": discount}.items():
        if value is None:
            raise DataError(f"{source} holds no {name}; pass it with {option(name)}")
    with reading(str(source), "an MDP"):
        if header and axes not in (None, header["axes"]):
            raise DataError(
                f"axes is {axes}, but {source} was exported as {header['axes']}; leave axes out, "
                "or remove an old .mdp.json beside the file"
            )
        axes = header.get("axes", axes)
        matrices = _per_action(source, content["transitions"], axes)
        if "empty_rows" in header:
            matrices = list(map(_emptied, matrices, header["empty_rows"]))
        rewards = _per_pair(source, rewards, matrices, axes)
        mdp = MDP(matrices, rewards, np.asarray(discount).item())
        if header:
            _restore(mdp, header)
    return mdp


def _format(path: PathLike) -> Format:
    check_path(path)
    if (suffix := Path(path).suffix.lower()) not in FORMATS:
        raise DataError(f"{path}: the ending {suffix!r} is unknown; use {', '.join(FORMATS)}")
    return FORMATS[suffix]


def _read(path: PathLike, wanted: str = "transitions") -> Content:
    with reading(path, "a file of matrices"):
        content = _format(path).read(Path(path))
        if wanted not in content and "transitions" not in content:
            raise DataError(f"{path} holds no {wanted}; save them under the name {wanted}")
        for value in content.values():
            for matrix in value if isinstance(value, list) else [value]:
                if hasattr(matrix, "check_format"):
                    matrix.check_format(full_check=True)  # a wild index would crash a product
    return content


def _per_action(source: object, table: Table, axes: str | None) -> list[Array | Sparse]:
    """Split a 3-D array or a stacked matrix into one matrix per action."""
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


def _emptied(matrix: Array | Sparse, states: list[int]) -> Sparse:
    """Take out the rows that were exported only to please other tools."""
    keep = np.ones(matrix.shape[0])
    keep[states] = 0
    return sparse.diags_array(keep, format="csr") @ sparse.csr_array(matrix)


def _per_pair(
    source: object, rewards: Table, matrices: list[Array | Sparse], axes: str | None
) -> Array:
    """Take the expectation of rewards that depend on the next state too, as MDPtoolbox allows."""
    by_action = isinstance(rewards, list) and len(np.shape(rewards[0])) == 2
    if not by_action and len(np.shape(rewards)) != 3:
        return _with_infinities(rewards)
    tables = _per_action(source, rewards if by_action else np.asarray(rewards), axes)
    if len(tables) != len(matrices):
        raise DataError(
            f"{source}: there are rewards for {len(tables)} actions and transitions for "
            f"{len(matrices)}; give both for each action"
        )
    return np.column_stack(list(map(_expected, matrices, tables)))


def _expected(matrix: Array | Sparse, rewards: Array | Sparse) -> Array:
    """Return one action's reward in each state, from a vector or from a table by next state."""
    if 1 in np.shape(rewards):
        return _with_infinities(rewards).ravel()
    if np.shape(rewards) != matrix.shape:
        raise ValueError(f"rewards of shape {np.shape(rewards)} for transitions of {matrix.shape}")
    moves = sparse.coo_array(matrix, copy=True)
    moves.eliminate_zeros()  # a move that cannot happen may have any reward
    table = sparse.csr_array(rewards) if sparse.issparse(rewards) else np.asarray(rewards)
    paid = _with_infinities(table[moves.row, moves.col]).ravel()
    return np.bincount(moves.row, moves.data * paid, matrix.shape[0])


def _with_infinities(rewards: Table) -> Array:
    is_sparse = sparse.issparse(rewards)
    table = numbers_of("rewards", sparse.coo_array(rewards).toarray() if is_sparse else rewards)
    return np.where(np.abs(table) >= _INFINITE, np.copysign(np.inf, table), table)


def _restore(mdp: MDP, header: dict[str, Any]) -> None:
    """Give an imported MDP the grids, horizon and scrap value that it was exported with."""
    states, actions = (
        with_categories(
            {n: np.array(g) for n, g in header[k].items()}, header.get("categories", ())
        )
        for k in ("states", "actions")
    )
    if (size_of(states), size_of(actions)) != mdp.rewards.shape:
        raise ValueError("its header does not fit its matrices")
    measured = tuple(header["measured"])
    mdp.transitions.space = Space(states, actions, header["units"], measured, header["step"])
    terminal = None if header["terminal"] is None else np.array(header["terminal"], dtype=float)
    set_terms(mdp, horizon=header["horizon"], terminal=terminal)
