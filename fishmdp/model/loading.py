"""Reading model files. They are data: nothing in one is run, and none names another file."""

from __future__ import annotations

import codecs
import inspect
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fishmdp.core.archive import check_version
from fishmdp.core.errors import ModelError, one_of, suggest
from fishmdp.core.resources import read_bytes
from fishmdp.core.types import PathLike
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete import Model
from fishmdp.model.writing import MODEL_FORMAT

_BUNDLED = Path(__file__).parent / "bundled"
_ABOVE = "in TOML a key belongs to the [table] above it, so move it to the top of the file"


def bundled() -> dict[str, Path]:
    """Return the files of the bundled models, by name."""
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"), key=lambda p: p.stem)}


def load(name_or_path: PathLike) -> Model | Diffusion:
    """Read a bundled model or a TOML model file.

    Parameters
    ----------
    name_or_path : str or path
        A name that ``fishmdp models`` lists, or a file with the keys of `Model` or `Diffusion`.

    Returns
    -------
    Model or Diffusion
        A `Diffusion` if the file has ``drift``.
    """
    if not isinstance(name_or_path, str | os.PathLike):
        raise ModelError(f"load got a {type(name_or_path).__name__}; give a model's name or a path")
    names = bundled()
    path = names.get(name_or_path) if isinstance(name_or_path, str) else None
    path = path or Path(name_or_path)
    if not os.path.exists(path):
        hint = "check the path" if path.suffix else suggest(name_or_path, names)
        raise ModelError(f"there is no model file or bundled model {str(name_or_path)!r}; {hint}")
    content = read_bytes(path, ModelError)
    try:
        return from_record({"name": path.stem, **_parse(content)})
    except ModelError as problem:
        raise ModelError(f"{name_or_path}: {problem}") from None


def from_record(record: Mapping[str, Any]) -> Model | Diffusion:
    """Return the model that the keys and values of a file describe."""
    arguments = dict(record)
    check_version("the model", arguments.pop("format", 1), MODEL_FORMAT, ModelError)
    continuous = "drift" in arguments or "volatility" in arguments
    kind = Diffusion if continuous and "next" not in arguments else Model
    keys = inspect.signature(kind).parameters
    for key in arguments:
        one_of(f"the keys of a {kind.__name__}", key, [*keys, "format"])
    if kind is Diffusion:
        arguments.setdefault("volatility", {})
    # A setting that slipped under [parameters] or [define] would be taken for a variable.
    for field, table in arguments.items():
        for key in table if isinstance(table, dict) and field not in ("units", "scenarios") else ():
            if key in kind._SETTINGS + ("absorbing",) and key not in arguments:  # noqa: RUF005
                raise ModelError(f"{key} stands under [{field}]; {_ABOVE}, or rename it")
    for key, argument in keys.items():
        if argument.default is argument.empty and key not in arguments:
            raise ModelError(f"{key} is missing; add it ('fishmdp show sethi' prints an example)")
    return kind(**arguments)


def _parse(content: bytes) -> dict[str, Any]:
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", _decode(content)))
    except ValueError as problem:
        raise ModelError(f"this is not valid TOML ({problem}); correct it there") from None
    except RecursionError:
        raise ModelError("its brackets are nested too deeply; flatten them") from None


def _decode(content: bytes) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        # Numbers and syntax are the same in every Windows code page; only labels could differ.
        return content.decode("cp1252", errors="replace")
