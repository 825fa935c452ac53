"""A table for people, with numbers that can be compared at a glance.

Results print it, the command line prints it, and a report puts its cells into HTML.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishmdp.support.formatting import DIGITS, ORDINARY, ROUNDING_ERROR, format_number, percent
from fishmdp.support.types import Array

_ALIKE = 100  # numbers within this ratio share their decimals, and the least keeps three digits


@dataclass(frozen=True)
class Table:
    """A titled frame. If `uniform`, all columns but the first hold the same quantity.

    The columns named in `shares` are shown as percentages.
    """

    title: str
    frame: pd.DataFrame
    uniform: bool = False
    shares: tuple[str, ...] = ()

    def __str__(self) -> str:
        text = self.cells().to_string(index=False)
        lines = [line.rstrip() for line in text.splitlines()]
        return "\n".join([self.title, *lines] if self.title else lines)

    def cells(self) -> pd.DataFrame:
        """Return the table as text, with a named index as a column and no empty column."""
        frame = flat(self.frame)
        columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
        shared = _decimals(frame.iloc[:, 1:].to_numpy(dtype=float)) if self.uniform else None
        texts = {
            place: list(map(percent, column))
            if column.name in self.shares
            else _texts(column, shared if place else None)
            for place, column in enumerate(columns)
            if (column != "").any()
        }
        return pd.DataFrame(texts).set_axis([str(frame.columns[place]) for place in texts], axis=1)


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame with its index, if that has a name, as the first column."""
    return frame.reset_index(allow_duplicates=True) if frame.index.name else frame


def _decimals(values: Array) -> int | None:
    """Return the fewest decimals that show the largest value in full; None at unusual sizes."""
    finite = values[np.isfinite(values)]
    largest = np.abs(finite).max(initial=0)
    if not ORDINARY[0] <= largest < ORDINARY[1]:
        return None
    most = max(DIGITS - 1 - math.floor(math.log10(largest)), 0)
    return next(n for n in range(most + 1) if np.array_equal(finite.round(n), finite.round(most)))


def _texts(column: pd.Series, decimals: int | None) -> list[str]:
    if column.dtype.kind != "f":
        return [
            format_number(cell) if isinstance(cell, float) else "-" if cell is None else str(cell)
            for cell in column
        ]
    values = column.to_numpy(dtype=float)
    sizes = np.abs(values[np.isfinite(values) & (np.abs(values) >= ROUNDING_ERROR)])
    if decimals is None and sizes.size and sizes.max() <= _ALIKE * sizes.min():
        decimals = _decimals(values)
    if decimals is None:
        return [format_number(value) for value in values]
    return ["-" if np.isnan(v) else f"{v:.{decimals}f}" for v in values.round(decimals) + 0.0]
