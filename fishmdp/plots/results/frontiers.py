"""The view of value against risk."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from fishmdp.plots.style import draws, label_axes, merged, named
from fishmdp.studies.frontier import Frontier
from fishmdp.support.errors import one_of
from fishmdp.support.formatting import format_number

_AXES = {"risk": "discounted share of years with", "peak_risk": "largest yearly probability of"}


@draws(Frontier)
def draw_frontier(found: Frontier, what: str | None, ax: Axes, **options: Any) -> None:
    """Draw the true value against one measure of risk."""
    what = one_of("what", what or "risk", _AXES)
    table = found.table.sort_values([what, "true_value"])
    table = table[table["true_value"] >= table["true_value"].cummax()]
    ax.plot(table[what], table["true_value"], **merged({"marker": "o", "markersize": 4}, options))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    low = " or ".join(
        f"{name} below {format_number(level, 4)}" for name, level in found.below.items()
    )
    value = named("value", found.model.units, "true value")
    label_axes(ax, f"{_AXES[what]} {low}", value, "what less risk costs")
