"""Turn a text file, a workbook or a frame into numbered rows of cells."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

import pandas as pd

from fishmdp.series.sources.rows import Row, Table, row_of
from fishmdp.series.sources.stock_smart import as_long_table
from fishmdp.series.sources.workbooks import sheet_tables
from fishmdp.support.errors import DataError
from fishmdp.support.io.text import decode
from fishmdp.support.limits import read_bytes
from fishmdp.support.option_wording import option

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_SEPARATORS = "\t;,| "
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def name_of(source: Source) -> str:
    """Return what messages call a source."""
    return "the frame" if isinstance(source, pd.DataFrame) else str(source)


def read_tables(source: Source, sheet: str | None, encoding: str | None) -> list[Table]:
    """Return every reading of a source. The column names decide among them later."""
    return [as_long_table(table) for table in _readings(source, sheet, encoding)]


def _readings(source: Source, sheet: str | None, encoding: str | None) -> list[Table]:
    if isinstance(source, pd.DataFrame):
        return [_frame_table(source)]
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"cannot read a {type(source).__name__}; give a path or a pandas frame")
    content, name = read_bytes(source), str(source)
    if content.startswith(b"PK\x03\x04"):
        return sheet_tables(content, name, sheet)
    if content.startswith(_OLD_EXCEL):
        raise DataError(f"{name} is an xls workbook or has a password; save it as xlsx or CSV")
    if sheet is not None:
        raise DataError(
            f"{name} is a text file and has no sheets; leave out {option('sheet', sheet)}"
        )
    text, assumed = decode(content, name, encoding)
    hint = re.match(r'"?sep=([^"\r\n])"?\s', text)
    return [
        Table(name, _split(text, separator, name), separator, encoding_assumed=assumed)
        for separator in (hint[1] if hint else _SEPARATORS)
    ]


def _split(text: str, separator: str, name: str) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # The csv module lets an unclosed quote swallow the rest of the file; it would swallow this too.
    end = "\0"
    reader = csv.reader(itertools.chain(lines, [end]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == [end]:
                return
            if cells and cells[-1].endswith(end):
                raise csv.Error("a quotation mark is never closed")
            yield from row_of(line, cells)
            line = reader.line_num + 1
    except csv.Error as problem:
        raise DataError(f"{name}, line {line}: {problem}; check the quotes there") from None


def _frame_table(frame: pd.DataFrame) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    rows = row_of(0, map(str, frame.columns))
    for line, values in enumerate(frame.itertuples(index=False, name=None), 1):
        rows += row_of(line, values)
    units = frame.attrs.get("units")
    return Table(name_of(frame), rows, units=units if isinstance(units, Mapping) else {})
