"""Reading model files. They are data: nothing in one is run, and none names another file."""

from __future__ import annotations

import difflib
import inspect
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.model.writing import MODEL_FORMAT
from fishmdp.support.errors import ModelError, one_of, suggest, warn
from fishmdp.support.io.archive import check_version
from fishmdp.support.io.text import decode
from fishmdp.support.io.toml_text import parse_toml
from fishmdp.support.limits import read_bytes
from fishmdp.support.types import PathLike

_BUNDLED = Path(__file__).parent / "bundled"
_NOT_MODELS = {
    **dict.fromkeys([".csv", ".tsv", ".xlsx"], "fit or assess"),
    **dict.fromkeys([".npz", ".mtx", ".mat"], "import_mdp or 'fishmdp solve'"),
}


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
    if (use := _NOT_MODELS.get(path.suffix.lower())) is not None:
        raise ModelError(f"{path} is not a model file; give it to {use}")
    text, assumed = decode(read_bytes(path, ModelError), str(path), error=ModelError)
    if assumed:
        warn(f"{path} is not UTF-8, so Windows-1252 is assumed; save it as UTF-8 to be sure")
    try:
        return from_record({"name": path.stem, **parse_toml(text)}, written=True)
    except ModelError as problem:
        raise ModelError(f"{name_or_path}: {problem}") from None
    except RecursionError:
        raise ModelError(f"{name_or_path}: it is nested too deeply; flatten it") from None


def from_record(record: Mapping[str, Any], written: bool = False) -> Model | Diffusion:
    """Return the model that the keys and values of a file describe; perhaps `written` by hand."""
    arguments = dict(record)
    check_version("the model", arguments.pop("format", 1), MODEL_FORMAT, ModelError)
    continuous = "drift" in arguments or "volatility" in arguments
    kind = Diffusion if continuous and "next" not in arguments else Model
    keys = inspect.signature(kind).parameters
    for key in arguments:
        one_of(f"the keys of a {kind.__name__}", key, [*keys, "format"])
    if kind is Diffusion:
        arguments.setdefault("volatility", {})
    if written:
        _check_places(arguments, [key for key in keys if key not in arguments])
    for key, argument in keys.items():
        if argument.default is argument.empty and key not in arguments:
            raise ModelError(f"{key} is missing; add it ('fishmdp show sethi' prints an example)")
    return kind(**arguments)


def _check_places(arguments: Mapping[str, Any], absent: Sequence[str]) -> None:
    """Catch a setting that slipped under a table, where it would be taken for a variable."""
    used = set(re.findall(r"\w+", " ".join(_texts(arguments))))
    for field in ("parameters", "define"):
        for key in arguments[field] if isinstance(arguments.get(field), dict) else ():
            meant = difflib.get_close_matches(key, absent, n=1, cutoff=0.85)
            if meant == ["correlation"] and not isinstance(arguments[field][key], list):
                continue  # the setting is a list
            if meant and key not in used:
                raise ModelError(
                    f"{key} stands under [{field}] and no formula uses it; if {meant[0]} is meant, "
                    "move it to the top of the file, as a key belongs to the [table] above it"
                )


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
