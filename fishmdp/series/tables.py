"""Turn a text file, a workbook or a frame into numbered rows of cells."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from fishmdp.support.errors import DataError, FishMDPError, suggest
from fishmdp.support.limits import format_size, how_to_raise, limit, read_bytes
from fishmdp.support.text import decode

_SEPARATORS = "\t;,| "
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_EXCEL_ROWS = 1_048_576
_BYTES_PER_CELL = 8


class Row(NamedTuple):
    """A row that is not empty. Its cells are stripped text, numbers or dates."""

    line: int
    cells: list[Any]


@dataclass
class Table:
    """One reading of a source: a sheet, or a text file under one separator."""

    source: str
    rows: Iterable[Row]
    separator: str | None = None
    sheet: str | None = None
    encoding_assumed: bool = False

    def place(self, row: Row) -> str:
        """Return the words that lead a user to a row."""
        return f"{'line' if self.separator else 'row'} {row.line}"


def read_tables(
    source: str | os.PathLike[str] | pd.DataFrame, sheet: str | None, encoding: str | None
) -> list[Table]:
    """Return every reading of a source. The column names decide among them later."""
    if isinstance(source, pd.DataFrame):
        return [_frame_table(source)]
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"cannot read a {type(source).__name__}; give a path or a pandas frame")
    content, name = read_bytes(source), str(source)
    if content.startswith(b"PK\x03\x04"):
        return _sheet_tables(content, name, sheet)
    if content.startswith(_OLD_EXCEL):
        raise DataError(f"{name} is an xls workbook or has a password; save it as xlsx or CSV")
    if sheet is not None:
        raise DataError(f"{name} is a text file and has no sheets; leave out sheet={sheet!r}")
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
            yield from _row(line, cells)
            line = reader.line_num + 1
    except csv.Error as problem:
        raise DataError(f"{name}, line {line}: {problem}; check the quotes there") from None


def _row(line: int, values: Iterable[Any]) -> list[Row]:
    """Return a list of the one row, or of none if it is empty."""
    cells = [_cell(value) for value in values]
    return [Row(line, cells)] if any(str(cell) for cell in cells) else []


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return value.replace("\ufeff", "").replace("\u200b", "").strip()
    return "" if pd.isna(value) is True else value


def _frame_table(frame: pd.DataFrame) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    rows = _row(0, map(str, frame.columns))
    for line, values in enumerate(frame.itertuples(index=False, name=None), 1):
        rows += _row(line, values)
    return Table("the frame", rows)


def _sheet_tables(content: bytes, name: str, wanted: str | None) -> list[Table]:
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            f"reading {name} needs openpyxl; pip install 'fishmdp[excel]', or save it as CSV"
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _require_size(name, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if wanted is None:
                titles = [title for title in sheets if sheets[title].sheet_state == "visible"]
            elif str(wanted) in sheets:
                titles = [str(wanted)]
            else:
                raise DataError(f"{name} has no sheet {wanted!r}; {suggest(wanted, sheets)}")
            return [
                Table(f"{name}, sheet {title!r}", _sheet_rows(sheets[title], name), sheet=title)
                for title in titles
            ]
    except FishMDPError:
        raise
    except Exception as problem:  # openpyxl reports damage by whatever its parsers raise
        raise DataError(
            f"{name} is not a readable xlsx workbook ({type(problem).__name__}); "
            "save it again as xlsx or CSV"
        ) from None


def _sheet_rows(sheet: Any, name: str) -> list[Row]:
    sheet.reset_dimensions()  # some programs record a wrong extent, which would cut rows off
    rows, cells = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _EXCEL_ROWS:
            raise ValueError("more rows than a sheet can have")
        if values:
            # A few far-flung cells are small on disk but are padded into long rows here.
            cells += len(values)
            _require_size(name, cells * _BYTES_PER_CELL)
            rows += _row(line, values)
    return rows


def _require_size(name: str, size: int) -> None:
    if size > (allowed := limit("file_size")):
        raise DataError(
            f"{name} unpacks to at least {format_size(size)} and the limit is "
            f"{format_size(allowed)}; save the one sheet as CSV, or {how_to_raise('file_size')}"
        )
