"""Whether a fit can carry advice."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fishmdp.fitting.assessment.estimate import Z_95, Estimate, log_k_over_bmsy, log_k_times_fmsy

_WIDEST = 10  # the ratio of the ends of a 95% interval, as in SPiCT's guidelines
_TELLING = 0.5  # of the record: a catch to which an index shows the stock's answer
_MOST_DEPLETION = 2  # B / K


def reasons_to_reject(estimate: Estimate) -> tuple[str, ...]:
    """Return why the fit cannot tell the stock's status; nothing if it can."""
    if not estimate.converged:
        return ("the fit did not converge to a proper maximum", *_unseen_fishing(estimate))
    return (*_unseen_fishing(estimate), *_wide_intervals(estimate), *_impossible_stock(estimate))


def _unseen_fishing(estimate: Estimate) -> Iterator[str]:
    """Small catches and a flat index fit a collapsed stock as well as a recovered one."""
    series, first = estimate.series, estimate.surveyed[0]
    if (since := series.catch[first:].max() / series.catch.max()) < _TELLING:
        yield (
            f"no catch since the first index value, in {series.years[first]}, has passed "
            f"{math.ceil(100 * since)}% of the record, so the data cannot tell a recovered stock "
            "from a collapsed one"
        )


def _wide_intervals(estimate: Estimate) -> Iterator[str]:
    wide = []
    for name, log_scale in {"B/Bmsy": log_k_over_bmsy, "F/Fmsy": log_k_times_fmsy}.items():
        log_width = 2 * Z_95 * estimate.of_states(log_scale)[1][estimate.last]
        if not log_width <= math.log(_WIDEST):
            factor = f"{math.exp(log_width):.3g}" if log_width < math.log(999) else "1,000 or more"
            wide.append(f"{name} spans a factor of {factor}")
    if wide:
        yield (
            f"the 95% interval of {' and that of '.join(wide)} in {estimate.series.years[-1]}, "
            f"where advice needs {_WIDEST} or less"
        )


def _impossible_stock(estimate: Estimate) -> Iterator[str]:
    years, states = estimate.series.years, estimate.mode.path.states
    if (most := np.exp(states.max())) > _MOST_DEPLETION:
        yield (
            f"the fitted stock reaches {most:.3g} times its unfished size in "
            f"{years[0] + states.argmax()}, which the growth curve cannot explain"
        )
    if estimate.next_stock == 0:
        yield (
            f"the catch of {years[-1]} is more than the fitted stock could give, which leaves "
            f"none for {years[-1] + 1}"
        )
