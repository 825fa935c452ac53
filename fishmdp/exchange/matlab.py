"""Load a MATLAB file's variables, and turn its cells and structs into lists by action."""

from __future__ import annotations

import struct
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import io, sparse

from fishmdp.support.errors import DataError
from fishmdp.support.types import Array, Sparse

Table = Array | Sparse | list[Array | Sparse]

_HEADER_BYTES, _COMPRESSED = 128, 15
_OTHER_FORMATS = {
    (b"# Created by Octave", b"# name:"): "in Octave's text format",
    (b"Octave-1-",): "in Octave's binary format",
    (b"\x89HDF",): "in HDF5 format",
    (b"\x1f\x8b",): "compressed with gzip",
    (b"MATLAB 7.3",): "a MATLAB 7.3 file",
}
_TRIAL = """
import sys, scipy.io
try:
    scipy.io.loadmat(sys.argv[1], appendmat=False, variable_names=sys.argv[2:])
except Exception:
    pass
"""


def load_variables(path: Path, names: Sequence[str]) -> dict[str, Array | Sparse]:
    """Return those of the named variables that the file has."""
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    for marks, kind in _OTHER_FORMATS.items():
        if start.startswith(marks):
            raise DataError(
                f"{path} is {kind}; save it again with -v7, as in save('-v7', 'mdp.mat', 'P', 'R')"
            )
    if _lacks_checksums(path, start) and _crashes_reader(path, names):
        raise ValueError("it crashes SciPy's reader")
    return io.loadmat(path, appendmat=False, variable_names=names, spmatrix=False)


def _lacks_checksums(path: Path, start: bytes) -> bool:
    """Tell whether a version 5 file has a variable that is not compressed."""
    order = {b"IM": "<", b"MI": ">"}.get(start[-2:])
    with path.open("rb") as file:
        file.seek(_HEADER_BYTES)
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(order + "II", tag)
            if kind != _COMPRESSED:
                return True
            file.seek(size, 1)
    return False


def _crashes_reader(path: Path, names: Sequence[str]) -> bool:
    """Read the file in another process first, since SciPy trusts its type codes."""
    command = [sys.executable, "-P", "-c", _TRIAL, str(path), *names]
    try:
        status = subprocess.run(command, capture_output=True, check=False).returncode
    except OSError:
        return False
    return status not in (0, 1, 2)  # the statuses of a Python that could not start or import


def by_action(
    path: Path, meaning: str, value: Array | Sparse, order: Sequence[str] | None = None
) -> Table:
    """Return a cell or a struct as a list; a struct with the fields `order` follows that order."""
    if sparse.issparse(value) or not (value.dtype.names or value.dtype == object):
        return value
    fields = value.dtype.names or ()
    if sum(length > 1 for length in (*value.shape, len(fields))) > 1:
        shape = " x ".join(map(str, value.shape))
        kind = f"struct array of {len(fields)} fields" if fields else "cell"
        raise DataError(
            f"{path}: the {meaning} are a {shape} {kind}, which leaves the order of the actions "
            "open; save a 1 x A cell, in the order of the rewards' columns"
        )
    if order and set(order) == set(fields):
        fields = tuple(order)
    items = list(np.ravel(value))
    return [item[field] for item in items for field in fields] if fields else items
