"""A model's arguments as plain data, for model files and saved solutions."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from fishmdp.mdp.grids import is_categorical
from fishmdp.model.shocks import shock_table
from fishmdp.support.archive import writing
from fishmdp.support.errors import ModelError
from fishmdp.support.types import PathLike

MODEL_FORMAT = 1
OPAQUE = "opaque"  # a record's list of the fields that hold Python objects, named but not kept


def to_record(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return a model as the keys and values of its file."""
    opaque: list[str] = []

    def plain(field: str, value: Any) -> Any:
        value = shock_table(value) or value
        if isinstance(value, Mapping):
            return {key: plain(f"{field}.{key}", item) for key, item in value.items()}
        if isinstance(value, np.ndarray):
            return _grid_table(value)
        if isinstance(value, tuple | list):
            return [plain(field, item) for item in value]
        if isinstance(value, numbers.Real):
            return int(value) if isinstance(value, numbers.Integral) else float(value)
        if not isinstance(value, str):
            opaque.append(field)
            return f"<{getattr(value, '__qualname__', type(value).__name__)}>"
        return value

    given = {f: value for f, value in arguments.items() if value is not None and value != ""}
    first = {field: given[field] for field in ("name", "description") if field in given}
    record = {field: plain(field, value) for field, value in (first | given).items() if value != {}}
    return {"format": MODEL_FORMAT, **record, **({OPAQUE: opaque} if opaque else {})}


def write_model(path: PathLike, arguments: Mapping[str, Any]) -> None:
    """Write a model file."""
    import tomli_w

    record = to_record(arguments)
    if OPAQUE in record:
        raise ModelError(
            f"{record[OPAQUE][0]} is a Python object, and a model file holds only data; write "
            "formulas as text, and shocks as LogNormal, Uniform, Normal or Discrete"
        )
    with writing(path) as file:
        tomli_w.dump(record, file)


def _grid_table(grid: np.ndarray[Any, Any]) -> Any:
    if is_categorical(grid):
        return {"choices": grid.tolist()}
    if len(grid) > 2 and np.array_equal(grid, np.linspace(grid[0], grid[-1], len(grid))):
        return {"min": float(grid[0]), "max": float(grid[-1]), "points": len(grid)}
    return grid.tolist()
