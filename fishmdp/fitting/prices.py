"""Fit a process for the log of a yearly price P.

Over pairs of consecutive years, with z standard normal::

    random-walk:     log P[t+1] - log P[t] = drift + sigma * z
    mean-reverting:  log P[t+1] - log P[t] = reversion * (log level - log P[t]) + sigma * z
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishmdp.fitting.estimates import (
    Estimates,
    following,
    noise,
    require_positive,
    require_steps,
    standard_errors,
)
from fishmdp.fitting.regression import Regression
from fishmdp.series.reading import Data, read_columns
from fishmdp.support.errors import DataError, one_of

# A random walk often shows a reversion of two standard errors. Three is about the Dickey-Fuller
# test's 5% point for a series of 25 years.
_UNIT_ROOT_ERRORS = 3


class PriceFit(Estimates):
    """A price process fitted by `fit_price`.

    Attributes
    ----------
    process : str
        The process's name.
    parameters : dict
        ``drift`` and ``sigma``, or ``reversion``, ``level`` and ``sigma``.
    standard_errors : dict
        For each parameter.
    unidentified : tuple of str
        The parameters that the data do not determine.
    observations : pandas.DataFrame
        The changes fitted: the ``year`` in which each ends, and its ``log_return``.
    """

    def __init__(self, steps: pd.DataFrame, process: str, basis: str) -> None:
        self.process = process
        self.observations = steps[["year", "log_return"]]
        estimate, estimated = _PROCESSES[process]
        require_steps(len(steps), estimated, "changes of price between consecutive years")
        parameters, errors, unidentified, residuals = estimate(steps)
        parameters["sigma"], errors["sigma"] = noise(residuals, estimated)
        title = (
            f"{process} log price fitted to {len(steps)} yearly {basis}, "
            f"{steps['year'].iloc[0] - 1}-{steps['year'].iloc[-1]}"
        )
        remedy = "use process='random-walk', or add years"
        super().__init__(title, parameters, errors, unidentified, remedy)


def fit_price(
    path_or_frame: Data,
    process: str = "random-walk",
    *,
    returns: str | None = None,
    **read_options: str | int | None,
) -> PriceFit:
    """Fit a random walk or a mean-reverting process to the log of a yearly price.

    Prices are taken as they stand: unless they are deflated, the drift includes inflation.

    Parameters
    ----------
    path_or_frame : str, path or pandas.DataFrame
        A file or a frame with a year and a price column, found as by `read_series`.
    process : {"random-walk", "mean-reverting"}
        The process.
    returns : str, optional
        A column to fit a random walk to instead of the prices, holding the change in the log
        price since the year before.
    **read_options
        As for `read_series`.

    Returns
    -------
    PriceFit

    Raises
    ------
    DataError
        If the series cannot be read, or has too few pairs of consecutive years.

    Warns
    -----
    FishMDPWarning
        If a parameter is not identified, as when reversion cannot be told from a random walk.
    """
    one_of("process", process, _PROCESSES)
    if returns is None:
        series = read_columns(path_or_frame, ("price",), read_options)
        require_positive(series, "price")
        before = np.log(series["price"])
        change = np.log(following(series, "price")) - before
        steps = pd.DataFrame({"year": series["year"] + 1, "before": before, "log_return": change})
        basis = "changes in the price as given"
    else:
        if read_options.get("price") is not None:
            raise DataError("both price= and returns= were given; choose one")
        series = read_columns(path_or_frame, ("returns",), {**read_options, "returns": returns})
        steps = series.rename(columns={"returns": "log_return"})
        basis = f"returns in {returns!r}"
    with np.errstate(all="ignore"):
        result = PriceFit(steps.dropna().reset_index(drop=True), process, basis)
    result._warn_if_unidentified()  # noqa: SLF001
    return result


def _random_walk(steps: pd.DataFrame) -> Regression:
    change = steps["log_return"].to_numpy()
    residuals = change - change.mean()
    (error,) = standard_errors(np.ones((len(change), 1)), residuals)
    return Regression({"drift": change.mean()}, {"drift": error}, (), residuals)


def _mean_reverting(steps: pd.DataFrame) -> Regression:
    if "before" not in steps:
        raise DataError("returns do not show the level that a price reverts to; leave out returns=")
    before, change = steps["before"].to_numpy(), steps["log_return"].to_numpy()
    if np.ptp(before) == 0:
        raise DataError("the price does not vary, so it shows no reversion; use a constant price")
    centred = before - before.mean()
    reversion = -(centred @ change) / (centred @ centred)
    residuals = change - change.mean() + reversion * centred
    gap = change.mean() / reversion  # from the mean log price to the log of the level
    level = np.exp(before.mean() + gap)
    # The errors of the mean change and the slope are independent; the level's follows from them.
    mean_error, error = standard_errors(np.column_stack([np.ones(len(change)), centred]), residuals)
    level_error = np.nan_to_num(
        level * np.hypot(mean_error, gap * error) / abs(reversion), nan=np.inf, posinf=np.inf
    )
    unidentified: tuple[str, ...] = ()
    if not _UNIT_ROOT_ERRORS * error < reversion < 2:
        unidentified = ("reversion", "level")
    elif not 2 * level_error < level:
        unidentified = ("level",)
    return Regression(
        {"reversion": reversion, "level": level},
        {"reversion": error, "level": level_error},
        unidentified,
        residuals,
    )


class _Process(NamedTuple):
    estimate: Callable[[pd.DataFrame], Regression]
    estimated: int


_PROCESSES = {
    "random-walk": _Process(_random_walk, 1),
    "mean-reverting": _Process(_mean_reverting, 2),
}
