"""What users' arrays carry beside their numbers: masks, and pandas' labels.

An axis that holds the same labels as the states, or as the actions, is put in their order. Any
other axis goes by position.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fishmdp.mdp.grids import Grids, points_of
from fishmdp.support.checks import numbers_of
from fishmdp.support.errors import warn
from fishmdp.support.types import Array

Labels = list[Hashable]


class Names(NamedTuple):
    """The labels of an MDP's states and actions in order; empty where it has none."""

    states: Labels
    actions: Labels


def filled(field: str, values: object, masked: float) -> Array:
    """Return `values` as a new array of floats, with `masked` in place of each masked entry."""
    return numbers_of(field, _unmasked(field, values, masked))


def _unmasked(field: str, values: Any, masked: float) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), masked, numbers_of(field, values.data))
    if isinstance(values, list | tuple) and not set(map(type, values)) <= {int, float}:
        return [_unmasked(field, part, masked) for part in values]
    return values


def is_labelled(values: object) -> bool:
    """Return whether this is a frame or a Series, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, pandas.DataFrame | pandas.Series)


def as_table(values: Any) -> Any:
    """Return a list of Series as a frame of those rows, and anything else as it is."""
    is_list = isinstance(values, list | tuple) and len(values) > 0
    if is_list and all(is_labelled(row) and row.ndim == 1 for row in values):
        first = labels_of(values[0].index)
        rows = [aligned("the rows", row, 0, first) for row in values]
        if len({len(row) for row in rows}) == 1:
            names, pandas = [row.name for row in values], sys.modules["pandas"]
            index = names if len(set(names) - {None}) == len(names) else None
            return pandas.DataFrame([row.to_numpy() for row in rows], index, values[0].index)
    return values


def labels_of(axis: Iterable[Hashable]) -> Labels:
    """Return labels in a form to compare: ``"10"`` is 10, as a CSV file's header holds text."""
    return [_as_number(label) for label in axis]


def _as_number(label: Hashable) -> Hashable:
    if isinstance(label, str):
        with contextlib.suppress(ValueError):
            return float(label)
    return label


def grid_labels(grids: Grids) -> Labels:
    """Return the points of a model's grids as labels; those of several variables are tuples."""
    if any(grid.dtype.kind == "i" for grid in grids.values()):  # numbered, and so not named
        return []
    columns = [points.tolist() for points in points_of(grids).values()]
    return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))


def same_labels(labels: Labels, wanted: Labels) -> bool:
    """Return whether both hold the same labels, each once, in any order."""
    return len(labels) == len(wanted) == len(set(labels)) and set(labels) == set(wanted)


def is_default(labels: Labels) -> bool:
    """Return whether these are the numbers that pandas gives an axis that has no labels."""
    return labels == list(range(len(labels)))


def aligned(field: str, table: Any, axis: int, wanted: Labels) -> Any:
    """Return a frame or Series with one axis in the order of `wanted`, if it has those labels."""
    labels = labels_of(table.axes[axis])
    place = {label: position for position, label in enumerate(labels)}
    axis_name = ("rows", "columns")[axis]
    if same_labels(labels, wanted):
        is_range_index = isinstance(table.axes[axis], sys.modules["pandas"].RangeIndex)
        if is_range_index and is_default(labels) and labels != wanted:
            warn(
                f"{field}: the {axis_name} have pandas' default labels 0, 1, ..., and are moved to "
                "match the same numbers elsewhere; label them, or pass .to_numpy()"
            )
        return table.take([place[label] for label in wanted], axis=axis)
    if len(labels) != len(wanted) or is_default(labels) or is_default(wanted):
        return table
    for found, label in zip(labels, wanted, strict=True):
        if found != label and label in place:
            warn(
                f"{field}: the {axis_name} go by position, as only some of their "
                f"labels match or one is repeated, so {found!r} stands for {label!r}; give each "
                "label once, or pass .to_numpy() if the positions are right"
            )
            break
    return table


def by_state_and_next(field: str, table: Any, states: Labels) -> Any:
    """Return a states x next states table with its rows and its columns in one order."""
    if not is_labelled(table):
        return table
    table = aligned(field, table, 0, states)
    if table.ndim == 1:
        return table
    rows = labels_of(table.index)
    follows_rows = same_labels(labels_of(table.columns), rows)
    return aligned(field, table, 1, rows if follows_rows else states)
