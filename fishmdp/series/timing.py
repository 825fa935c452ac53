"""Read when in the year an index was taken, as the share of the year that had passed."""

from __future__ import annotations

import calendar
import contextlib
import datetime
import re
from collections.abc import Mapping, Sequence

from fishmdp.series.columns import words_of
from fishmdp.series.sources.cells import MARKS, is_missing, to_number
from fishmdp.support.errors import warn
from fishmdp.support.option_wording import option

Timing = Mapping[str, Mapping[int, float]]  # by index and year

_PERIODS = {"month": 12, "quarter": 4, "qtr": 4}  # how many make a year
_MOMENTS = {"year", "yr", "time", "timing", "date"}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def periods_in_a_year(header: str) -> int:
    """Return 12 for a column of months, 4 for one of quarters, and otherwise 0."""
    return max((_PERIODS.get(word, 0) for word in words_of(header)), default=0)


def is_general_timing(header: str) -> bool:
    """Return whether a column tells the time of year of every index in its row."""
    words = words_of(header)
    return words in ({"timing"}, {"time", "of"}, {"time", "of", "year"}) or (
        len(words) == 1 and periods_in_a_year(header) > 0
    )


def timing_column(headers: Sequence[str], index: str, indices: Sequence[str]) -> int | None:
    """Return the column that times an index: ``survey_month`` or ``year.survey``, or ``month``."""
    for column, header in enumerate(headers):
        words = words_of(header)
        subject = words - _MOMENTS - _PERIODS.keys()
        if subject and subject != words and header not in indices:
            owners = [name for name in indices if subject == words_of(name)]
            if (owners or [name for name in indices if subject <= words_of(name)]) == [index]:
                return column
    return next((i for i, header in enumerate(headers) if is_general_timing(header)), None)


def shares_of_years(where: str, header: str, cells: Mapping[int, object]) -> dict[int, float]:
    """Return the share for each year that gives one; none, with a warning, if any is unreadable."""
    given = {year: cell for year, cell in cells.items() if not is_missing(cell)}
    periods = periods_in_a_year(header)
    readings = [
        {year: _share(cell, year, periods, order) for year, cell in given.items()}
        for order in ("%d %m %Y", "%m %d %Y")
    ]
    whole = [{y: s for y, s in each.items() if s is not None} for each in readings]
    whole = [each for each in whole if len(each) == len(given)]
    if whole and whole[0] == whole[-1]:
        return whole[0]
    cause = f"column {header!r} does not show whether the day or the month comes first"
    if not whole:
        year = next(year for year, share in readings[0].items() if share is None)
        cause = f"{str(given[year])[:60]!r} in column {header!r} is no time in {year}"
    warn(
        f"{where}: {cause}, so that column is not used; write shares of the year such as 0.75, or "
        f"dates such as 1996-10-01, or give {option('timing')}"
    )
    return {}


def _date(cell: object, order: str) -> datetime.datetime | None:
    """Read a date in text, with its numbers in the given order, or as a spreadsheet counts it."""
    words = " ".join(re.findall(r"\d+|[a-z]+", str(cell).casefold())[:3])
    if words.isdigit() and len(words) == 5:
        return datetime.datetime(1899, 12, 30) + datetime.timedelta(int(words))
    for form in (order, "%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"):
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(words, form)
    return None


def _share(cell: object, year: int, periods: int, order: str) -> float | None:
    """Read a date, a month or a quarter (at its middle), a decimal year, or a share."""
    if (date := _date(cell, order)) and date.year == year:
        return (date.timetuple().tm_yday - 0.5) / (365 + calendar.isleap(year))
    text = str(cell).casefold().rstrip(".")
    if text.isalpha() and text[:3] in _MONTHS:
        return (_MONTHS.index(text[:3]) + 0.5) / 12
    if re.fullmatch("q[1-4]", text):
        return (int(text[1]) - 0.5) / 4
    for mark in MARKS:  # under only one can the number fall in the year
        value = to_number(cell, mark)
        if value is None:
            continue
        if periods and value in range(1, periods + 1):
            return (value - 0.5) / periods
        if not periods and 0 <= value <= 1:
            return value
        if not periods and year <= value < year + 1:
            return value - year
    return None
