"""Reading a Matrix Market file, whose format is at math.nist.gov/MatrixMarket/formats.html.

SciPy does the parsing, but the text is checked first. Alone it reads 5,9 as 5, pads a symmetric
array that is cut short, doubles a symmetric entry that is given twice, and refuses a plus sign.
"""

from __future__ import annotations

import re
from io import BytesIO
from pathlib import Path

import numpy as np
from scipy import io, sparse

from fishmdp.support.errors import DataError
from fishmdp.support.io.text import decode
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array, Sparse

_RIGHT_FILE = "check that it is the right file"
_REAL = r"-?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
_GAP = r"[ \t]+"
_PLUS_SIGN = re.compile(r"\+(?<!\S\+)(?=[\w.])")  # at the start of a number
_FILLED_LINE = re.compile(r"^[ \t]*\S", re.M)


def read_matrix_market(path: Path) -> Array | Sparse:
    """Return the matrix in a file: sparse from the coordinate layout, dense from the array one."""
    require_memory(8.0 * path.stat().st_size, f"reading {path}", _RIGHT_FILE)
    text = decode(path.read_bytes(), str(path))[0].replace("\N{NO-BREAK SPACE}", " ")
    text = _PLUS_SIGN.sub("", text) + "\n"
    content = text.encode()
    rows, columns, entries, layout, field, symmetry = io.mminfo(BytesIO(content))
    require_memory(32.0 * (entries + rows), f"reading {path}", _RIGHT_FILE)
    is_triangle = symmetry != "general"
    if is_triangle and rows != columns:
        raise DataError(
            f"{path} is {rows} x {columns} and so cannot be {symmetry}; write general in its "
            "first line, and give every entry"
        )
    if is_triangle and layout == "array":  # the lower triangle; a skew diagonal is 0 and left out
        entries = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    found = _count_entries(path, text, layout, field)
    if found != entries:
        remedy = "it is cut short, so write it again" if found < entries else "check its header"
        raise DataError(
            f"{path} has {found} entries, where its header calls for {entries} ({layout}, "
            f"{symmetry}, {rows} x {columns}); {remedy}"
        )
    matrix = io.mmread(BytesIO(content), spmatrix=False)
    if is_triangle and layout == "coordinate":
        _check_one_triangle(path, content, symmetry)
    return matrix


def _count_entries(path: Path, text: str, layout: str, field: str) -> int:
    """Return the number of lines of data, having checked that each is one entry."""
    sizes = re.search(r"^[ \t]*\d.*$", text, re.M)
    start = sizes.end() if sizes else len(text)
    cells = [r"\d+"] * (2 if layout == "coordinate" else 0)
    cells += {"pattern": [], "integer": [r"-?\d+"], "unsigned-integer": [r"\d+"]}.get(
        field, [_REAL]
    )
    wrong = re.compile(rf"^(?![ \t]*(?:{_GAP.join(cells)})?[ \t]*$).*", re.M | re.I)
    if line := wrong.search(text, start):
        number = text.count("\n", 0, line.start()) + 1
        raise DataError(
            f"{path}, line {number}: {line[0][:40]!r} is not an entry of a {field} matrix; write "
            "plain numbers, with a decimal point and no thousands separator"
        )
    return sum(1 for _ in _FILLED_LINE.finditer(text, start))


def _check_one_triangle(path: Path, content: bytes, symmetry: str) -> None:
    """Refuse an entry that is listed together with its mirror image, as the two would add up."""
    as_general = re.sub(symmetry.encode(), b"general", content, count=1, flags=re.I)
    listed = io.mmread(BytesIO(as_general), spmatrix=False)
    is_listed = sparse.csr_array((np.ones(listed.nnz), listed.coords), listed.shape)
    diagonal = 0 if symmetry == "skew-symmetric" else -1  # the last that cannot be its own mirror
    twice = sparse.tril(is_listed * is_listed.T, diagonal, format="coo")
    if twice.nnz:
        raise DataError(
            f"{path} is {symmetry}, yet entry {twice.row[0] + 1} {twice.col[0] + 1} and its mirror "
            "image are both listed; list one triangle, or write general in its first line"
        )
