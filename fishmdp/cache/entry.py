"""The name and the bytes of one cache entry; matrices/README.md specifies both."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
import stat
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xxhash

Arrays = dict[str, np.ndarray]

FORMAT = 1

_MAGIC = b"\x89FISHMDP"
_START = struct.Struct("<16sQQ")  # preamble, size of the file, size of the header
_CHECKSUM_SIZE = 8
_ALIGNMENT = 64
_NAME = re.compile(r"([a-z][a-z0-9_]{0,31})-[0-9a-f]{32}\.fishmdp")
_DTYPE = re.compile(r"[<|][biufc][0-9]{1,2}")


class Damaged(Exception):
    """An entry is not as it was written; the message says how."""


class NewerFormat(Exception):
    """An entry was written in a format that this version does not know."""


def entry_name(kind: str, key: str) -> str:
    """Return the file name of an entry, in a shape that no user's file has by chance."""
    name = f"{kind}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.fishmdp"
    if kind_of(name) is None:
        raise ValueError(f"the kind of a cache entry is a short lowercase word, not {kind!r}")
    return name


def kind_of(name: str) -> str | None:
    """Return the kind in the file name of an entry; None for any other name."""
    match = _NAME.fullmatch(name)
    return match[1] if match else None


def as_stored(arrays: Mapping[str, Any]) -> Arrays:
    """Return arrays laid out as `read_entry` gives them, so that a hit and a miss compute alike."""
    stored = {}
    for name, value in arrays.items():
        array = np.asarray(value)
        if not isinstance(name, str) or array.dtype.kind not in "biufc":
            raise TypeError(f"the cache holds named numeric arrays, not {name!r} of {array.dtype}")
        stored[name] = np.require(array, array.dtype.newbyteorder("<"), ["C", "A", "W"])
    return stored


def write_entry(file: BinaryIO, kind: str, key: str, arrays: Arrays) -> None:
    """Write arrays that `as_stored` returned."""
    described = [
        {"name": name, "dtype": array.dtype.str, "shape": array.shape}
        for name, array in arrays.items()
    ]
    header = json.dumps({"kind": kind, "key": key, "arrays": described}).encode()
    parts: list[Any] = [header, bytes(-(_START.size + len(header)) % _ALIGNMENT)]
    for array in arrays.values():
        parts += [array.reshape(-1).view(np.uint8), bytes(-array.nbytes % _ALIGNMENT)]
    size = _START.size + sum(map(len, parts)) + _CHECKSUM_SIZE
    checksum = xxhash.xxh3_64()
    for part in [_START.pack(_preamble(FORMAT), size, len(header)), *parts]:
        file.write(part)
        checksum.update(part)
    file.write(checksum.digest())


def read_entry(path: Path) -> Arrays:
    """Return the arrays of an entry, or raise `Damaged`, `NewerFormat` or `OSError`."""
    with _open(path) as file:
        size, header_size = _read_start(file)
        # One read into one aligned block, of which the arrays are views: nothing is copied.
        block = np.empty(size + _ALIGNMENT, np.uint8)
        content = block[-block.ctypes.data % _ALIGNMENT :][:size]
        file.seek(0)
        count = file.readinto(content.data)  # type: ignore[attr-defined]
    body, checksum = content[:-_CHECKSUM_SIZE], content[-_CHECKSUM_SIZE:].tobytes()
    if count != size or xxhash.xxh3_64_digest(body.data) != checksum:
        raise Damaged("its checksum does not match")
    try:
        return _unpack(body, header_size, path.name)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise Damaged("its header does not describe its content") from None


def check_start(path: Path) -> None:
    """Raise as `read_entry` does for what the first bytes and the size of an entry show."""
    with _open(path) as file:
        _read_start(file)


def _preamble(version: int) -> bytes:
    # Every format starts so. Its own checksum tells a newer version from a flipped bit.
    start = _MAGIC + version.to_bytes(4, "little")
    return start + zlib.crc32(start).to_bytes(4, "little")


def _open(path: Path) -> BinaryIO:
    if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would wait for ever
        raise OSError(f"{path.name} is not a regular file")
    return open(path, "rb")


def _read_start(file: BinaryIO) -> tuple[int, int]:
    start = file.read(_START.size)
    version = int.from_bytes(start[8:12], "little")
    if version < 1 or not start.startswith(_preamble(version)):
        raise Damaged("it does not start as an entry does")
    if version > FORMAT:
        raise NewerFormat(f"it has format {version} and this fishmdp reads format {FORMAT}")
    _, size, header_size = _START.unpack(start.ljust(_START.size))
    if size != os.fstat(file.fileno()).st_size:
        raise Damaged("it is not of the size that it was written with")
    return size, header_size


def _unpack(body: np.ndarray, header_size: int, name: str) -> Arrays:
    end = _START.size + header_size
    header = json.loads(body[_START.size : end].tobytes())
    if entry_name(header["kind"], header["key"]) != name:
        raise Damaged("it was written under another name")
    arrays = {}
    for item in header["arrays"]:
        if not _DTYPE.fullmatch(item["dtype"]) or min(item["shape"], default=0) < 0:
            raise ValueError(item)
        dtype = np.dtype(item["dtype"])
        start = end + -end % _ALIGNMENT
        end = start + dtype.itemsize * math.prod(item["shape"])
        arrays[item["name"]] = body[start:end].view(dtype).reshape(item["shape"])
    return arrays
