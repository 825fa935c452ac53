"""The three file formats in which MDPs are exchanged: NumPy, Matrix Market and MATLAB."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import io, sparse

from fishmdp.exchange.matlab import by_action, load_variables
from fishmdp.exchange.matrix_market import read_matrix_market
from fishmdp.mdp.transitions.sparse import stack
from fishmdp.support.errors import DataError
from fishmdp.support.io.archive import check_header, read_arrays, write_archive, writing
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, Sparse

_KIND, _FORMAT = "MDP", 2
# In order of preference. Loose names are left out: in a fishery's workspace, q, r and gamma are
# a catchability, a growth rate and a depreciation.
_NAMES = {
    "transitions": ("P", "transitions", "Q", "transprob"),
    "rewards": ("R", "rewards", "reward"),
    "discount": ("discount",),
    "state_of_pair": ("Ix",),  # MDPSolve's, as are the rest
    "column_of_pair": ("Iexpand",),
    "pairs_are_columns": ("colstoch",),
    "terminal": ("vterm",),
}
_RIGHT_FILE = "check that it is the right file"

Content = dict[str, Any]  # the header, and whichever of the keys of _NAMES a file has


class Format(NamedTuple):
    """How to write an MDP's matrices, rewards and header, and how to read a file."""

    write: Callable[[Path, list[Sparse], Array, dict[str, Any]], None]
    read: Callable[[Path], Content]


def _write_npz(path: Path, matrices: list[Sparse], rewards: Array, header: dict[str, Any]) -> None:
    rows = stack(matrices)
    # These keys are the ones that scipy.sparse.load_npz looks for.
    arrays = {field: getattr(rows, field) for field in ("data", "indices", "indptr", "shape")}
    arrays |= {"format": b"csr", "_is_array": True}
    arrays |= {"rewards": rewards, "discount": header["discount"]}
    write_archive(path, _KIND, _version(header), header, arrays)


def _read_npz(path: Path) -> Content:
    arrays = read_arrays(path)
    content = _by_usual_names(arrays)
    if "format" in arrays:
        content["transitions"] = sparse.load_npz(path)
    if "header" in arrays:
        content["header"] = check_header(path, arrays["header"].tobytes(), _KIND, _FORMAT)
    return content


def _write_mtx(path: Path, matrices: list[Sparse], rewards: Array, header: dict[str, Any]) -> None:
    states = len(rewards)
    matrices, header = _with_full_rows(matrices, header)
    # R's readMM takes only the coordinate layout.
    listed = sparse.coo_array((rewards.ravel(), np.indices(rewards.shape).reshape(2, -1)))
    tables = {
        path: (
            stack(matrices),
            f" rows: action 1's {states} states, then action 2's; columns: next state",
        ),
        path.with_suffix(".rewards.mtx"): (listed, " rows: states; columns: actions"),
    }
    for target, (table, comment) in tables.items():
        with writing(target) as file:
            io.mmwrite(file, table, comment, symmetry="general")
    with writing(path.with_suffix(".mdp.json")) as file:
        file.write(_header_text(header).encode())


def _read_mtx(path: Path) -> Content:
    content = {"transitions": read_matrix_market(path)}
    if (rewards := path.with_suffix(".rewards.mtx")).exists():
        content["rewards"] = read_matrix_market(rewards)
    if (header := path.with_suffix(".mdp.json")).exists():
        content["header"] = check_header(header, header.read_bytes(), _KIND, _FORMAT)
    return content


def _write_mat(path: Path, matrices: list[Sparse], rewards: Array, header: dict[str, Any]) -> None:
    if sum(12 * matrix.nnz for matrix in matrices) >= 2**31:
        raise DataError("the matrices pass the 2 GB that a .mat file can hold; export to .npz")
    matrices, header = _with_full_rows(matrices, header)
    cells = np.empty((1, len(matrices)), dtype=object)
    for action, matrix in enumerate(matrices):
        cells[0, action] = sparse.csc_matrix(matrix)
    variables = {"P": cells, "R": rewards, "discount": header["discount"]}
    with writing(path) as file:
        io.savemat(file, {**variables, "fishmdp": _header_text(header)}, do_compression=True)


def _read_mat(path: Path) -> Content:
    require_memory(8.0 * path.stat().st_size, f"reading {path}", _RIGHT_FILE)
    variables = load_variables(path, ["fishmdp", "T", *itertools.chain(*_NAMES.values())])
    found = _by_usual_names(variables)
    order = found["transitions"].dtype.names if "transitions" in found else None
    content: Content = {name: by_action(path, name, found[name], order) for name in found}
    years = np.ravel(variables.get("T", []))  # MDPSolve's horizon, or anything else by that name
    if years.size == 1 and years.dtype.kind in "iuf" and np.isfinite(years[0]):
        content["possible_horizon"] = years[0]
    if "fishmdp" in variables:
        content["header"] = check_header(path, variables["fishmdp"][0].encode(), _KIND, _FORMAT)
    return content


def _header_text(header: dict[str, Any]) -> str:
    return json.dumps({"kind": _KIND, "format": _version(header), **header})


def _version(header: dict[str, Any]) -> int:
    """Return the oldest format that holds the MDP, so that older releases open all they can."""
    return 2 if "categories" in header else 1


def _with_full_rows(
    matrices: list[Sparse], header: dict[str, Any]
) -> tuple[list[Sparse], dict[str, Any]]:
    """Let a forbidden pair with no row stay where it is, as MDPtoolbox wants all rows to sum to 1.

    The header lists those states for each action, so that `import_mdp` can empty them again.
    """
    empty = [matrix.sum(axis=1) == 0 for matrix in matrices]
    if not np.any(empty):
        return matrices, header
    full = [
        matrix + sparse.diags_array(rows.astype(float), format="csr")
        for matrix, rows in zip(matrices, empty, strict=True)
    ]
    return full, {**header, "empty_rows": [np.flatnonzero(rows).tolist() for rows in empty]}


def _by_usual_names(variables: dict[str, Any]) -> Content:
    return {
        meaning: variables[name]
        for meaning, names in _NAMES.items()
        for name in reversed(names)
        if name in variables
    }


FORMATS = {
    ".npz": Format(_write_npz, _read_npz),
    ".mtx": Format(_write_mtx, _read_mtx),
    ".mat": Format(_write_mat, _read_mat),
}
