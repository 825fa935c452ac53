"""Digests of values, equal only if the values compute alike."""

from __future__ import annotations

import dataclasses
import hashlib
from typing import Any

import numpy as np


class Unkeyable(Exception):
    """A value cannot be keyed safely; the message says which."""


def fingerprint(*values: Any) -> str:
    """Return a hex digest of the values, the same in every process."""
    return hashlib.sha256(repr(_plain(values)).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return "array", value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    if value is None or type(value) in (bool, int, float, complex, str, bytes):
        return value
    if type(value) in (tuple, list):
        return type(value).__name__, [_plain(item) for item in value]
    if type(value) is dict:
        return "dict", _plain(list(value.items()))
    if dataclasses.is_dataclass(value) and not callable(value):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return type(value).__qualname__, _plain(fields)
    raise Unkeyable(f"an object of type {type(value).__name__}")
