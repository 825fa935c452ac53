"""Reading what a manager has measured and decided, a row a year."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishmdp.mdp.grids import Grids, is_categorical, list_choices, on_choices
from fishmdp.model.specification import Specification
from fishmdp.series.columns import candidates
from fishmdp.series.histories import read_history
from fishmdp.series.sources.cells import is_calendar_year
from fishmdp.series.sources.tables import Source, name_of
from fishmdp.support.errors import DataError
from fishmdp.support.types import Array


class History(NamedTuple):
    """Years in a row. NaN is a year with no survey, or the last year's open action."""

    years: Array
    measured: dict[str, Array]
    actions: dict[str, Array]


def history_of(spec: Specification, given: object, options: Mapping[str, str | None]) -> History:
    """Read a file, a frame or a dict of columns."""
    source, grids = _source(given, options.get("year")), {**spec.states, **spec.actions}
    frame = read_history(
        source,
        list(grids),
        options,
        # A simulation's table has these beside the true values, which no manager knows.
        preferred={n: f"{'measured' if n in spec.states else 'chosen'}_{n}" for n in grids},
        unsigned=[name for name, grid in grids.items() if grid[0] >= 0],
        open_at_first=spec.actions,
    )
    measured, actions = (
        {name: np.array(frame[name], dtype=float) for name in names}
        for names in (spec.states, spec.actions)
    )
    history = History(frame.index.to_numpy(), measured, actions)
    _check(history, grids, name_of(source))
    return history


def _source(given: object, year: str | None) -> Source:
    if isinstance(given, Mapping):
        try:  # the last action may simply be left off
            given = pd.DataFrame({n: pd.Series(np.ravel(values)) for n, values in given.items()})
        except (TypeError, ValueError):
            raise DataError("history: give a flat list of numbers for each column") from None
    if isinstance(given, pd.DataFrame) and year is None:
        headers = [str(name) for name in [*given.columns, *given.index.names] if name is not None]
        if not candidates(headers, "year", None):  # or a row with no survey would pass for blank
            index = given.index
            dated = (
                index.dtype.kind == "i" and index.is_unique and all(map(is_calendar_year, index))
            )
            given = given.assign(year=index if dated else np.arange(len(given)))
    return given


def _check(history: History, grids: Grids, source: str) -> None:
    years = history.years
    for name, values in history.actions.items():
        if (open_years := years[:-1][np.isnan(values[:-1])]).size:
            raise DataError(
                f"{source} has no {name} for year {open_years[0]}; every year but the last needs a "
                "row with one, 0 if the fishery was closed, whether or not there was a survey"
            )
    for name, values in (history.measured | history.actions).items():
        if is_categorical(grids[name]):
            chosen = on_choices(grids[name], values)
            if (wrong := np.isnan(chosen) & ~np.isnan(values)).any():
                raise DataError(
                    f"{source}: {name} is {values[wrong][0]:g} in year {years[wrong][0]}; give one "
                    f"of its choices: {list_choices(grids[name])}"
                )
            values[:] = chosen
