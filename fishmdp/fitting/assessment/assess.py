"""Assess a stock from its catch and indices of its abundance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fishmdp.fitting.assessment.estimate import Estimate
from fishmdp.fitting.assessment.production import PRODUCTION
from fishmdp.fitting.assessment.result import Assessment, details_of
from fishmdp.fitting.assessment.settings import Priors, settings_for
from fishmdp.series.stocks import read_stock
from fishmdp.support.errors import DataError, one_of, warn
from fishmdp.support.types import PathLike


def assess(
    data: PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame],
    growth: str = "logistic",
    stock: str | None = None,
    index: str | Sequence[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Priors = None,
    *,
    timing: Mapping[str, float] | float | None = None,
    **read_options: str | None,
) -> Assessment:
    """Fit a state-space surplus-production model, and check the fit.

    The stock follows ``B' = (B + G(B) - C) * shock``, and each index is ``q * B`` with a lognormal
    error. This is a production model, and no substitute for a reviewed assessment.

    Parameters
    ----------
    data : str, path, pandas.DataFrame, or a list of them
        Every year's catch, and one or more indices, which may have gaps and may reach one year
        past the catch. Without an index, an assessed biomass serves as one with ``q = 1``, or else
        catch over effort. Several tables are joined on the year.
    growth : {"logistic", "fox", "pella-tomlinson"}
        The production curve; ``"schaefer"`` is another name for the first.
    stock : str, optional
        Which stock, in a file of many.
    index : str or list of str, optional
        The columns to use as indices; by default all that are.
    fixed : dict, optional
        Parameters to hold at given values, such as ``{"sigma": 0}``. ``depletion`` is the first
        year's B / K.
    priors : dict or False, optional
        For a parameter, the median and the standard deviation of the log, as in
        ``{"r": (0.2, 0.4)}``, or None for no prior. The others keep their defaults. False gives
        maximum likelihood.
    timing : dict or float, optional
        For an index by name, or for all, the share of the year that has passed when it is taken:
        0.75 for the start of October. By default as the file says, or else 0.
    **read_options
        As for `read_series`.

    Returns
    -------
    Assessment

    Raises
    ------
    DataError
        If the series cannot be read, lacks a year's catch, changes its unit, or is too short.

    Warns
    -----
    FishMDPWarning
        Once, if the fit is rejected, ``r`` or ``K`` rests on its default prior, or a check fails.
    """
    growth = one_of("growth", "logistic" if growth == "schaefer" else growth, PRODUCTION)
    series = read_stock(data, stock, index, read_options, timing)
    if not series.catch[:-1].any():
        raise DataError(
            "there is no catch before the last year, so nothing shows how the stock answers to "
            "fishing; check the catch column"
        )
    settings = settings_for(series, growth, fixed, priors)
    with np.errstate(all="ignore"):  # the search meets impossible stocks, and steps back
        result = Assessment(Estimate(series, settings))
    # The reading has given its own warnings.
    if doubts := [doubt for doubt in details_of(result).doubts if doubt not in series.doubts]:
        warn("\n- ".join(["treat this assessment with care:", *doubts]))
    return result
