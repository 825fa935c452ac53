"""Versioned ``.npz`` files: a JSON header beside plain arrays, and no pickle."""

from __future__ import annotations

import contextlib
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from fishmdp.support.errors import DataError, FishMDPError
from fishmdp.support.io.files import atomic_write
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, PathLike


def check_path(path: object) -> None:
    """Refuse anything but a path."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"a {type(path).__name__} is not a path; give the name of a file")


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a user's output file; it appears whole or not at all."""
    check_path(path)
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            yield file
    except OSError as problem:
        raise DataError(
            f"cannot write {path}: {problem.strerror or problem}; choose another place"
        ) from None


@contextlib.contextmanager
def reading(path: PathLike, what: str) -> Iterator[None]:
    """Turn whatever a library raises on a missing or damaged file into one `DataError`."""
    check_path(path)
    try:
        yield
    except FishMDPError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as problem:
        raise DataError(
            f"cannot read {problem.filename or path}: {problem.strerror}; check the path"
        ) from None
    except Exception as problem:
        raise DataError(
            f"{path} is damaged or is not {what} ({type(problem).__name__}: {problem}); "
            "check the file, or write it again"
        ) from problem


def write_archive(
    path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write arrays with a header that says what they are."""
    text = json.dumps({"kind": kind, "format": version, **header})
    with writing(path) as file:
        np.savez_compressed(file, header=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)


def read_arrays(path: PathLike) -> dict[str, Array]:
    """Return the arrays of any ``.npz`` file. Call it inside `reading`."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    require_memory(unpacked, f"unpacking {path}", "check that it is the right file")
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def check_header(path: PathLike, text: bytes, kind: str, version: int) -> dict[str, Any]:
    """Return a JSON header, having checked its kind and version. Call it inside `reading`."""
    header = json.loads(text)
    if header["kind"] != kind:
        found = f"{path} holds a fishmdp {header['kind']}"
        raise DataError(f"{found}, not the {kind} that is needed here; check the path")
    check_version(str(path), header["format"], version)
    return header


def check_version(
    source: str, found: object, known: int, error: type[FishMDPError] = DataError
) -> None:
    """Refuse a file of a format that this release does not know."""
    if not isinstance(found, int) or found < 1:
        raise error(f"{source} has format {found!r}; give a whole number without quotes, such as 1")
    if found > known:
        raise error(
            f"{source} has format version {found!r} and this fishmdp reads up to {known}; "
            "if a newer fishmdp wrote it, upgrade"
        )
