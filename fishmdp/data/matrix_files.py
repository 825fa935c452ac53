"""The three file formats in which MDPs are exchanged: NumPy, Matrix Market and MATLAB."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import io, sparse

from fishmdp.core.archive import check_header, read_arrays, write_archive, writing
from fishmdp.core.errors import DataError
from fishmdp.core.resources import require_memory
from fishmdp.core.sparse import stack
from fishmdp.core.types import Array, Sparse

_KIND, _FORMAT = "MDP", 1
_NAMES = {
    "transitions": ("p", "transitions", "q"),
    "rewards": ("r", "rewards", "reward"),
    "discount": ("discount", "beta", "gamma"),
}

Content = dict[str, Any]  # transitions, and whichever of rewards, discount and header a file has


class Format(NamedTuple):
    """How to write an MDP's matrices, rewards and header, and how to read a file."""

    write: Callable[[Path, list[Sparse], Array, dict[str, Any]], None]
    read: Callable[[Path], Content]


def _write_npz(path: Path, matrices: list[Sparse], rewards: Array, header: dict[str, Any]) -> None:
    rows = stack(matrices)
    # These keys are the ones that scipy.sparse.load_npz looks for.
    arrays = {field: getattr(rows, field) for field in ("data", "indices", "indptr", "shape")}
    arrays |= {"format": b"csr", "_is_array": True}
    write_archive(
        path, _KIND, _FORMAT, header, {**arrays, "rewards": rewards, "discount": header["discount"]}
    )


def _read_npz(path: Path) -> Content:
    arrays = read_arrays(path)
    content = _by_usual_names(path, arrays)
    if "format" in arrays:
        content["transitions"] = sparse.load_npz(path)
    if "header" in arrays:
        content["header"] = check_header(path, arrays["header"].tobytes(), _KIND, _FORMAT)
    return content


def _write_mtx(path: Path, matrices: list[Sparse], rewards: Array, header: dict[str, Any]) -> None:
    states = len(rewards)
    tables = {
        path: (
            stack(matrices),
            f" rows: action 1's {states} states, then action 2's; columns: next state",
        ),
        path.with_suffix(".rewards.mtx"): (rewards, " rows: states; columns: actions"),
    }
    for target, (table, comment) in tables.items():
        with writing(target) as file:
            io.mmwrite(file, table, comment, symmetry="general")
    with writing(path.with_suffix(".mdp.json")) as file:
        file.write(_header_text(header).encode())


def _read_mtx(path: Path) -> Content:
    def table(source: Path) -> Any:
        source.stat()  # SciPy reports a missing file as a bad one
        rows, _, entries = io.mminfo(source)[:3]
        require_memory(
            32.0 * (entries + rows), f"reading {source}", "check that it is the right file"
        )
        return io.mmread(source)

    content = {"transitions": table(path)}
    if (rewards := path.with_suffix(".rewards.mtx")).exists():
        content["rewards"] = table(rewards)
    if (header := path.with_suffix(".mdp.json")).exists():
        content["header"] = check_header(header, header.read_bytes(), _KIND, _FORMAT)
    return content


def _write_mat(path: Path, matrices: list[Sparse], rewards: Array, header: dict[str, Any]) -> None:
    if sum(12 * matrix.nnz for matrix in matrices) >= 2**31:
        raise DataError("the matrices pass the 2 GB that a .mat file can hold; export to .npz")
    cells = np.empty((1, len(matrices)), dtype=object)
    for action, matrix in enumerate(matrices):
        cells[0, action] = sparse.csc_matrix(matrix)
    variables = {"P": cells, "R": rewards, "discount": header["discount"]}
    with writing(path) as file:
        io.savemat(file, {**variables, "fishmdp": _header_text(header)}, do_compression=True)


def _read_mat(path: Path) -> Content:
    require_memory(8.0 * path.stat().st_size, f"reading {path}", "check that it is the right file")
    try:
        variables = io.loadmat(path, appendmat=False)
    except NotImplementedError:
        raise DataError(f"{path} is a MATLAB 7.3 file; save it again with the -v7 option") from None
    content = {
        name: list(value.ravel()) if not sparse.issparse(value) and value.dtype == object else value
        for name, value in _by_usual_names(path, variables).items()
    }
    if "fishmdp" in variables:
        content["header"] = check_header(path, variables["fishmdp"][0].encode(), _KIND, _FORMAT)
    return content


def _header_text(header: dict[str, Any]) -> str:
    return json.dumps({"kind": _KIND, "format": _FORMAT, **header})


def _by_usual_names(path: Path, variables: dict[str, Any]) -> Content:
    content = {}
    for meaning, names in _NAMES.items():
        found = [name for name in variables if name.lower() in names]
        if len(found) > 1:
            raise DataError(f"{path}: {' and '.join(found)} could each be the {meaning}; keep one")
        if found:
            content[meaning] = variables[found[0]]
    return content


FORMATS = {
    ".npz": Format(_write_npz, _read_npz),
    ".mtx": Format(_write_mtx, _read_mtx),
    ".mat": Format(_write_mat, _read_mat),
}
