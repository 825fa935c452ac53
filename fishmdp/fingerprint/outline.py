"""A digest that refuses nothing, by which two processes compare what they hold.

Unlike a fingerprint it is no key: what it cannot follow, such as a file that a function reads,
it passes over. So unequal outlines show a difference, and equal ones only make it unlikely.
"""

from __future__ import annotations

import contextlib
import io
import pickle
import types
from collections.abc import Iterable

from fishmdp.fingerprint.bytecode import Import
from fishmdp.fingerprint.digest import Unkeyable
from fishmdp.fingerprint.keys import fingerprint
from fishmdp.fingerprint.references import References, is_third_party


def outline(*values: object) -> str:
    """Return the fingerprint of values or, if they have none, a digest of all that can be read."""
    with contextlib.suppress(Unkeyable):
        return fingerprint(*values)
    digest = _Outline()
    with contextlib.suppress(Unkeyable, RecursionError):
        digest.add(values)
        digest.finish()
    return digest.hash.hexdigest()


class _Outline(References):
    def add_other(self, value: object) -> None:
        if not is_third_party(value):
            with contextlib.suppress(Unkeyable):
                return super().add_other(value)
        self.mark("opaque", _pickled(value))

    def rank(self, value: object) -> bytes:
        return outline(value).encode()

    def _add_global(self, function: types.FunctionType, chain: tuple[str, ...]) -> None:
        with contextlib.suppress(Unkeyable):
            super()._add_global(function, chain)

    def _add_import(self, function: types.FunctionType, statement: Import) -> None:
        with contextlib.suppress(Unkeyable):
            super()._add_import(function, statement)

    def _read(self, names: Iterable[str]) -> None:
        self.names.update(names)


def _pickled(value: object) -> bytes:
    content = io.BytesIO()
    pickler = pickle.Pickler(content, protocol=4)
    pickler.fast = True  # else the bytes tell which equal parts are one object
    try:
        pickler.dump(value)
    except Exception:
        return type(value).__qualname__.encode()
    return content.getvalue()
