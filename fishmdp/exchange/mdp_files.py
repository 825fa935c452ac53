"""Exchanging MDPs with other tools."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fishmdp.exchange.layouts import AXES, by_action_and_state
from fishmdp.exchange.matrix_files import FORMATS, Content, Format
from fishmdp.mdp.grids import Space, size_of, with_categories
from fishmdp.mdp.mdp import MDP, Terms, checked_mdp, terms_of
from fishmdp.mdp.transitions.from_arrays import from_matrices
from fishmdp.support.errors import DataError, ModelError, one_of
from fishmdp.support.io.archive import check_path, reading
from fishmdp.support.limits import require_memory
from fishmdp.support.option_wording import option
from fishmdp.support.types import Array, PathLike, Sparse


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
        In any form that `MDP` takes, or a file of them, if `path` has none or to replace them.
    discount : float, optional
        Likewise.
    axes : {"action,state,next", "state,action,next", "state,next,action"}, optional
        The order of a 3-D array's axes, or (the first two) of a stacked matrix's pairs. It is
        required whenever the shape leaves it open. A matrix with a column for each pair is
        MDPSolve's, and needs none.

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
        matrices, rewards = by_action_and_state(source, content, rewards, axes)
        if "empty_rows" in header:
            matrices = list(map(_emptied, matrices, header["empty_rows"]))
        transitions = from_matrices(matrices, _space(header, matrices) if header else None)
        mdp = MDP(transitions, rewards, np.asarray(discount).item())
        terminal = _terminal(source, header.get("terminal", content.get("terminal")), mdp)
        terms = Terms(header.get("horizon"), terminal)
    return checked_mdp(mdp.transitions, mdp.rewards, mdp.discount, terms)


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


def _emptied(matrix: Array | Sparse, states: list[int]) -> Sparse:
    """Take out the rows that were exported only to please other tools."""
    keep = np.ones(matrix.shape[0])
    keep[states] = 0
    return sparse.diags_array(keep, format="csr") @ sparse.csr_array(matrix)


def _terminal(source: object, given: ArrayLike | None, mdp: MDP) -> Array | None:
    """Return each state's value at the horizon, if the file has one."""
    if given is None:
        return None
    terminal = np.array(given, dtype=float).ravel()
    if len(terminal) != len(mdp.rewards):
        raise DataError(
            f"{source} has {len(terminal)} terminal values and {len(mdp.rewards)} states; give "
            "one for each state"
        )
    return terminal


def _space(header: dict[str, Any], matrices: list[Array | Sparse]) -> Space:
    """Return the grids that an MDP was exported with."""
    states, actions = (
        with_categories(
            {n: np.array(g) for n, g in header[k].items()}, header.get("categories", ())
        )
        for k in ("states", "actions")
    )
    if (size_of(states), size_of(actions)) != (matrices[0].shape[0], len(matrices)):
        raise ValueError("its header does not fit its matrices")
    return Space(states, actions, header["units"], tuple(header["measured"]), header["step"])
