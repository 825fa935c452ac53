"""Read the sheets of an xlsx workbook."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from fishmdp.series.sources.rows import Row, Table, Uncalculated, row_of
from fishmdp.support.errors import DataError, FishMDPError, suggest
from fishmdp.support.limits import format_size, how_to_raise, limit

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_EXCEL_ROWS = 1_048_576
_BYTES_PER_CELL = 8
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
# Libraries that cannot calculate ask the next program to, or leave the result out altogether.
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"|</f>\s*</c>')


def sheet_tables(content: bytes, name: str, wanted: str | None) -> list[Table]:
    """Return a table for the sheet `wanted`, or else for each visible sheet."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _require_size(name, sum(member.file_size for member in archive.infolist()))
            parts = [archive.read(part) for part in archive.namelist() if part.endswith(".xml")]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            sheets = _sheets(content, name, results=True)
            formulas = (
                _sheets(content, name, results=False) if any(map(_FORMULA.search, parts)) else {}
            )
            stale = any(map(_NEVER_CALCULATED.search, parts))
            if wanted is None:
                titles = [title for title in sheets if sheets[title].sheet_state == "visible"]
            elif str(wanted) in sheets:
                titles = [str(wanted)]
            else:
                raise DataError(f"{name} has no sheet {wanted!r}; {suggest(wanted, sheets)}")
            return [
                Table(
                    f"{name}, sheet {title!r}",
                    _rows(_values(sheets[title], formulas.get(title), stale), name),
                    sheet=title,
                )
                for title in titles
            ]
    except FishMDPError:
        raise
    except Exception as problem:  # openpyxl reports damage by whatever its parsers raise
        raise DataError(
            f"{name} is not a readable xlsx workbook ({type(problem).__name__}); "
            "save it again as xlsx or CSV"
        ) from None


def _sheets(content: bytes, name: str, results: bool) -> dict[str, ReadOnlyWorksheet]:
    """Open the sheets so that a cell with a formula gives either its result or its text."""
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            f"reading {name} needs openpyxl; pip install openpyxl, or save it as CSV"
        ) from None
    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=results, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong extent, which would cut rows off
    return {sheet.title: sheet for sheet in book.worksheets}


def _values(
    results: ReadOnlyWorksheet, formulas: ReadOnlyWorksheet | None, stale: bool
) -> Iterator[list[object]]:
    if formulas is None:
        yield from results.iter_rows(values_only=True)
        return
    for stored, written in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
        yield [_value(*pair, stale) for pair in zip(stored, written, strict=True)]


def _value(stored: ReadOnlyCell, written: ReadOnlyCell, stale: bool) -> object:
    # A workbook that was never calculated may hold 0 for every result; in any other, a formula
    # may rightly have given empty text.
    absent = not stored.value if stale else stored.value is None and stored.data_type != "str"
    if written.data_type == "f" and absent:
        return Uncalculated(written.coordinate, str(getattr(written.value, "text", written.value)))
    return stored.value


def _rows(lines: Iterable[list[object]], name: str) -> list[Row]:
    rows, cells = [], 0
    for line, values in enumerate(lines, 1):
        if line > _EXCEL_ROWS:
            raise ValueError("more rows than a sheet can have")
        if values:
            # A few far-flung cells are small on disk but are padded into long rows here.
            cells += len(values)
            _require_size(name, cells * _BYTES_PER_CELL)
            rows += row_of(line, values)
    return rows


def _require_size(name: str, size: int) -> None:
    if size > (allowed := limit("file_size")):
        raise DataError(
            f"{name} unpacks to at least {format_size(size)} and the limit is "
            f"{format_size(allowed)}; save the one sheet as CSV, or {how_to_raise('file_size')}"
        )
