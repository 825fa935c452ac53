"""Read one cell as a number or a year."""

from __future__ import annotations

import datetime
import math
import numbers
import re
from decimal import Decimal

import pandas as pd

MARKS = (".", ",")

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--", ".", ".."}
# Not Unicode normalisation, which would turn a raised footnote number into one more digit.
_PLAIN = {
    **{code + 0xFEE0: code for code in range(0x21, 0x7F)},  # full-width forms
    **dict.fromkeys(map(ord, "\u2212\u2013\u2014"), ord("-")),
    **dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), ord(" ")),
    0x2019: ord("'"),
}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(?:[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*|\d*)"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in (MARKS, MARKS[::-1])
}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_PART = rf"(?:\d\d?|{_MONTH})"
_TIME = r"(?:[t ]\d\d?:\d\d[\d:.]* ?(?:[ap]m|z|utc|[+-][\d:]+)?)?"
# Only the year is wanted, so the order of day and month never has to be guessed.
_YEARS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(\d{1,4})(?:[.,]0{1,2}|[.,]0{4,})?",
        r"([12][., ']\d{3})",
        r"(\d{4})(?:0[1-9]|1[0-2])[0-3]\d",
        rf"(\d{{4}})[-/. ]{_PART}[-/. ]\d\d?{_TIME}",
        rf"(\d{{4}})[-/](?:0?[1-9]|1[0-2]|{_MONTH})",
        rf"(?:{_PART}[-/. ] ?{_PART},?[-/. ] ?|\d\d?[-/]|{_MONTH}[-/ ])(\d{{4}}){_TIME}",
    )
]
_SEASON = re.compile(r"(\d{4}) ?[-/] ?(\d\d|\d{4})")


def is_missing(cell: object) -> bool:
    """Return whether a cell says that it has no value."""
    return isinstance(cell, str) and cell.translate(_PLAIN).lower() in _MISSING


def to_number(cell: object, mark: str) -> float | None:
    """Return a cell's finite value when `mark` is the decimal mark, or None if it has none."""
    if isinstance(cell, str):
        text = cell.translate(_PLAIN).strip("$€£¥ ")
        if not _NUMBER[mark].fullmatch(text):
            return None
        value = float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(mark, "."))
    elif isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        try:
            value = float(cell)
        except OverflowError:
            return None
    else:
        return None
    return value if math.isfinite(value) else None


def is_number(cell: object) -> bool:
    """Return whether a cell is a number under either decimal mark."""
    return any(to_number(cell, mark) is not None for mark in MARKS)


def is_ambiguous(cell: object) -> bool:
    """Return whether a cell is one number under a decimal point and another under a comma."""
    return len({to_number(cell, mark) for mark in MARKS} - {None}) > 1


def mark_shown(cell: object) -> str | None:
    """Return the decimal mark, if only one of them makes the cell a number."""
    marks = [mark for mark in MARKS if to_number(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def to_year(cell: object) -> int | None:
    """Return the year of a whole number or a date, the first year of a season, or None."""
    if isinstance(cell, datetime.date | pd.Period):
        return cell.year
    if isinstance(cell, str):
        text = cell.translate(_PLAIN)
        for pattern in _YEARS:
            if match := pattern.fullmatch(text):
                return int(re.sub(r"\D", "", match[1]))
        if (match := _SEASON.fullmatch(text)) and str(int(match[1]) + 1).endswith(match[2]):
            return int(match[1])
        if "e" not in text.lower():
            return None
    value = to_number(cell, ".")
    return to_year(str(int(value))) if value is not None and value.is_integer() else None


def is_calendar_year(cell: object) -> bool:
    """Return whether a cell is a year of our era, rather than a count or a measurement."""
    return 1500 <= (to_year(cell) or 0) <= 2500
