"""The contents of saved solutions, and the parts that saved plans share with them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fishmdp.mdp.grids import Grids, Space, size_of, with_categories
from fishmdp.mdp.solution import Solution
from fishmdp.model.base import BaseModel
from fishmdp.model.loading import from_record
from fishmdp.model.writing import OPAQUE
from fishmdp.support.types import Array


def solution_of(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Solution:
    """Return the solution in a file's contents. Call it inside `reading`."""
    states, actions = stored_grids(header, arrays)
    space = Space(states, actions, header["units"], tuple(header["measured"]), header["step"])
    values, policy, gain = arrays["values"], arrays["policy"], arrays.get("gain")
    fits = values.shape[-1] == size_of(states) and policy.size == values.size
    if not fits or not 0 <= policy.min() <= policy.max() < size_of(actions):
        raise ValueError("its arrays do not fit its grids")
    gain = None if gain is None else gain[()]
    return Solution(
        space,
        values,
        policy,
        float(arrays["error_bound"]),
        header["iterations"],
        gain,
        model=stored_model(header),
        edge_probability=arrays["edge_probability"],
        record=header["model"],
    )


def stored_grids(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> list[Grids]:
    """Return a file's grids of states and of actions."""
    return [
        with_categories(
            {name: arrays[f"{kind}_{i}"] for i, name in enumerate(header[f"{kind}s"])},
            header.get("categories", ()),
        )
        for kind in ("state", "action")
    ]


def stored_model(header: Mapping[str, Any]) -> BaseModel | None:
    """Return a file's model, unless it held code, which no file keeps."""
    record = header["model"]
    return None if record is None or OPAQUE in record else from_record(record)
