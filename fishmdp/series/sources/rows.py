"""Numbered rows of cells: what every kind of source is turned into."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from fishmdp.support.errors import DataError


class Row(NamedTuple):
    """A row that is not empty. Its cells are stripped text, numbers or dates."""

    line: int
    cells: list[object]

    def at(self, column: int) -> object:
        """Return a cell, which is empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""

    def texts(self) -> list[str]:
        """Return the cells as text."""
        return [str(cell) for cell in self.cells]

    def quoted(self) -> str:
        """Return the start of the row, for a message."""
        return repr(" | ".join(self.texts())[:80])


@dataclass
class Table:
    """One reading of a source: a sheet, a frame, or a text file under one separator."""

    source: str
    rows: Iterable[Row]
    separator: str | None = None
    sheet: str | None = None
    encoding_assumed: bool = False
    units: Mapping[str, object] = field(default_factory=dict)  # that a frame carries, by header

    def place(self, row: Row) -> str:
        """Return the words that lead a user to a row."""
        return f"{'line' if self.separator else 'row'} {row.line}"


@dataclass(frozen=True)
class Uncalculated:
    """A workbook's cell that holds a formula but not its result."""

    address: str
    formula: str

    def __str__(self) -> str:
        return self.address  # the formula's words must not pass for a column's name


def require_calculated(table: Table, cells: Iterable[object]) -> None:
    """Refuse a formula with no result, which would otherwise pass for an empty cell."""
    for cell in cells:
        if isinstance(cell, Uncalculated):
            raise DataError(
                f"{table.source}, cell {cell.address}: the formula {cell.formula[:60]!r} has no "
                "stored value; recalculate and save the workbook in a spreadsheet program, or "
                "write the number in its place"
            )


def peek(table: Table, count: int) -> tuple[list[Row], Iterator[Row]]:
    """Return a table's first rows and the rest, which raises any error met so far.

    Quotes may pair up under another separator, so only the reading that is chosen may complain.
    """
    rest = iter(table.rows)
    top: list[Row] = []
    try:
        top.extend(itertools.islice(rest, count))
    except DataError as problem:
        return top or [Row(1, [""])], failing(problem)
    return top, rest


def failing(problem: DataError) -> Iterator[Row]:
    """Return rows that raise an error when they are first asked for."""
    yield from ()
    raise problem


def row_of(line: int, values: Iterable[object]) -> list[Row]:
    """Return a list of the one row, or of none if it is empty."""
    cells = [_cell(value) for value in values]
    return [Row(line, cells)] if any(str(cell) for cell in cells) else []


def _cell(value: object) -> object:
    if isinstance(value, str):
        return value.replace("\ufeff", "").replace("\u200b", "").strip()
    return "" if pd.isna(value) is True else value
