"""Views of the options for next year's catch."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fishmdp.fitting.assessment.result import details_of
from fishmdp.plots.style import DASHES, colour, draws, label_axes, legend, merged, named
from fishmdp.studies.advice import ADVISED, CEILING, RB_RULE, Advice, projections_of, shown_table
from fishmdp.studies.advice_wording import rounded
from fishmdp.studies.harvest_rule import BLIM
from fishmdp.support.errors import one_of

_MARKERS = "osD^vPX"


@draws(Advice)
def draw_advice(advice: Advice, what: str | None, ax: Axes, **options: Any) -> None:
    """Draw the options' value against their risk, or their stock or risk year by year.

    For a rejected fit none of those is known, and every view is of the catches and the ceiling.
    """
    what = one_of("what", what or "options", ["options", "stock", "risk"])
    if not advice.accepted:
        _ceiling(advice, ax, options)
    elif what == "options":
        _options(advice, ax, options)
    else:
        _by_year(advice, what, ax, options)
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)


def _ceiling(advice: Advice, ax: Axes, options: dict[str, Any]) -> None:
    details = details_of(advice.assessment)
    ax.bar(details.series.years, details.series.catch, color="0.72", label="catch")
    for index, name in enumerate((CEILING, RB_RULE)):
        catch = advice.table.at[name, "next_catch"]
        style = {"marker": "vo"[index], "linestyle": "", "color": colour(index), "clip_on": False}
        label = f"{name}: {rounded(catch)}"
        ax.plot(advice.year, catch, **merged({**style, "label": label}, options))
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    title = "the fit is rejected: status and risk unknown"
    label_axes(ax, "year", named("catch", {"catch": details.unit}), title)


def _options(advice: Advice, ax: Axes, options: dict[str, Any]) -> None:
    for index, (name, row) in enumerate(shown_table(advice).iterrows()):
        style = {
            "marker": _MARKERS[index],
            "markersize": 12 - index,  # options often coincide
            "linestyle": "",
            "color": colour(index),
            "label": f"{name}: catch {rounded(row.next_catch)}",
        }
        ax.plot(row.risk, row.value, **merged(style, options))
    ax.axvline(advice.risk, color="0.4", linestyle=":", label="cap on the risk")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    words = f"largest yearly risk of a stock below Blim in {advice.years} years"
    label_axes(ax, words, "discounted value", f"options for {advice.year}")


def _by_year(advice: Advice, what: str, ax: Axes, options: dict[str, Any]) -> None:
    years = advice.year + np.arange(advice.years + 1)
    for index, (name, found) in enumerate(projections_of(advice).items()):
        style = {
            "color": colour(index),
            "linestyle": DASHES[index % len(DASHES)],
            "linewidth": 2.5 if name == ADVISED else 1.2,
            "label": name,
        }
        ax.plot(years, found.risks if what == "risk" else found.status[1], **merged(style, options))
        if what == "stock" and name == ADVISED:
            ax.fill_between(years, *found.status[::2], color=colour(index), alpha=0.15, linewidth=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if what == "risk":
        ax.axhline(advice.risk, color="0.4", linewidth=0.8, label="cap on the risk")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        label_axes(ax, "year", "probability of a stock below Blim")
    else:
        ax.axhline(BLIM, color="0.4", linewidth=0.8, label="Blim")
        ax.set_ylim(bottom=0)
        label_axes(ax, "year", "median B / Bmsy", "with 90% of the paths under the advice")
