"""A model's arguments as plain data, for model files and saved solutions."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from fishmdp.mdp.grids import is_categorical
from fishmdp.model.choices import Choices
from fishmdp.model.formulas.expressions import compile_text
from fishmdp.model.shocks import Discrete, LogNormal, Normal, Shock, Uniform, form_of, shock_table
from fishmdp.support.errors import ModelError
from fishmdp.support.io.archive import writing
from fishmdp.support.io.toml_text import format_toml
from fishmdp.support.types import Array, PathLike

MODEL_FORMAT = 2  # the latest; a model is written in the earliest that holds it
OPAQUE = "opaque"  # a record's list of the fields that hold Python objects, named but not kept


def to_record(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return a model as the keys and values of its file."""
    opaque: list[str] = []

    def plain(field: str, value: Any) -> Any:
        value = shock_table(value) or value
        if isinstance(value, Choices):
            value = {"choices": value.values}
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
    return {"format": _format(arguments), **record, **({OPAQUE: opaque} if opaque else {})}


def write_model(path: PathLike, arguments: Mapping[str, Any]) -> None:
    """Write a model file."""
    record = to_record(arguments)
    if OPAQUE in record:
        raise ModelError(
            f"{record[OPAQUE][0]} is a Python object, and a model file holds only data; write "
            "formulas as text, and shocks as fishmdp's own, such as LogNormal, Gamma or Discrete"
        )
    with writing(path) as file:
        file.write(format_toml(record).encode())


def _format(arguments: Mapping[str, Any]) -> int:
    """Return 2 for choices, correlations, later shocks or post_decision in a scenario; else 1."""

    def table(*fields: str) -> list[Any]:
        return [item for field in fields for item in arguments.get(field, {}).values()]

    for shock in table("shocks", "measurement", "implementation"):
        if isinstance(shock, Shock) and not isinstance(
            shock, LogNormal | Uniform | Normal | Discrete
        ):
            return 2
        form = form_of("shock", shock)
        for given, *_ in form.arguments.values() if form else ():
            if isinstance(given, str) and set(compile_text(given).names) - set(
                arguments["parameters"]
            ):
                return 2
    later = (
        "correlation" in arguments
        or any(map(is_categorical, table("states", "actions", "post_decision")))
        or any("post_decision" in changes for changes in table("scenarios"))
    )
    return 2 if later else 1


def _grid_table(grid: Array) -> object:
    if is_categorical(grid):
        return {"choices": grid.tolist()}
    if len(grid) > 2 and np.array_equal(grid, np.linspace(grid[0], grid[-1], len(grid))):
        return {"min": float(grid[0]), "max": float(grid[-1]), "points": len(grid)}
    return grid.tolist()
