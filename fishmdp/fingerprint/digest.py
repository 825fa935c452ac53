"""Hashing plain data, so that no two different values give the same stream of bytes."""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

_SCALARS: dict[type, Callable[[Any], bytes]] = {
    type(None): lambda value: b"",
    type(...): lambda value: b"",
    type(NotImplemented): lambda value: b"",
    bool: lambda value: b"%d" % value,
    int: lambda value: b"%x" % value,
    float: lambda value: struct.pack("<d", value),
    complex: lambda value: struct.pack("<dd", value.real, value.imag),
    str: lambda value: value.encode("utf-8", "surrogatepass"),
    bytes: lambda value: value,
}


class Unkeyable(Exception):
    """A value cannot be keyed safely. The message names it and the way to it, as a noun phrase."""

    def __init__(self, what: str) -> None:
        super().__init__(what)
        self.trail: list[str] = []

    def __str__(self) -> str:
        # The first steps are in the user's own code, which is where the remedy lies.
        steps = self.trail if len(self.trail) <= 6 else [*self.trail[:6], "..."]
        return f"{self.args[0]} (reached through {' > '.join(steps)})" if steps else self.args[0]


class Digest:
    """A running hash of scalars, containers and arrays; a subclass may take other values."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.enclosing: list[int] = []

    def mark(self, tag: str, data: bytes = b"") -> None:
        """Add a tag and some bytes, with their length."""
        self.hash.update(f"{tag}\0{len(data)}\0".encode())
        self.hash.update(data)

    def add(self, value: Any) -> None:
        """Add a value."""
        cls = type(value)
        if cls in _SCALARS:
            self.mark(cls.__name__, _SCALARS[cls](value))
        elif id(value) in self.enclosing:
            self.mark(f"cycle {self.enclosing[::-1].index(id(value))}")
        else:
            self.enclosing.append(id(value))
            try:
                self._add_compound(value)
            finally:
                self.enclosing.pop()

    def add_named(self, name: str, value: Any) -> None:
        """Add a value and its name, by which an error will point to it."""
        self.add(name)
        try:
            self.add(value)
        except Unkeyable as problem:
            problem.trail.insert(0, name)
            raise

    def add_other(self, value: Any) -> None:
        """Add a value that is not plain data."""
        raise Unkeyable(f"an object of type {type(value).__qualname__}")

    def rank(self, value: Any) -> bytes:
        """Return the place of a value in a set, whose own order varies with the hash seed."""
        alone = type(self)()
        alone.add(value)
        return alone.hash.digest()

    def _add_compound(self, value: Any) -> None:
        cls = type(value)
        if cls in (tuple, list, set, frozenset):
            self.mark(f"{cls.__name__} {len(value)}")
            for item in value if cls in (tuple, list) else sorted(value, key=self.rank):
                self.add(item)
        elif cls is dict:
            self.mark(f"dict {len(value)}")
            for key, item in list(value.items()):
                if type(key) is str:
                    self.add_named(key, item)
                else:
                    self.add((key, item))
        elif cls is np.ndarray or (isinstance(value, np.generic) and cls.__module__ == "numpy"):
            self.mark(f"numpy {cls.__name__} {value.shape} {value.dtype!r}")
            # The bytes of an array of objects are only addresses.
            self.add(value.tolist() if value.dtype.hasobject else value.tobytes())
        elif isinstance(value, np.dtype):
            self.mark(repr(value))
        else:
            self.add_other(value)
