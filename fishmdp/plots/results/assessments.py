"""The views of an assessment."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from fishmdp.fitting.assessment.result import Assessment, details_of
from fishmdp.plots.style import colour, draws, label_axes, legend, merged, named, plain
from fishmdp.support.errors import one_of
from fishmdp.support.formatting import format_number

_MARKERS = "os^Dv<>P"
_GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.9}
_TALLEST = 3  # a band may stretch the axis to this multiple of the estimate


@draws(Assessment)
def draw_assessment(assessment: Assessment, what: str | None, ax: Axes, **options: Any) -> None:
    """Draw the stock, the fit, the Kobe plot, the residuals, the retrospective or the priors."""
    views = {
        "stock": _stock,
        "fit": _fit,
        "kobe": _kobe,
        "residuals": _residuals,
        "retrospective": _retrospective,
        "priors": _priors,
    }
    views[one_of("what", "stock" if what is None else what, views)](assessment, ax, options)
    if details_of(assessment).reasons:
        ax.set_title("; ".join(filter(None, ["rejected fit", ax.get_title()])), fontsize="medium")


def _over_years(ax: Axes, label: str, title: str = "") -> None:
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    label_axes(ax, "year", label, title)


def _estimate(assessment: Assessment, name: str, ax: Axes, options: dict[str, Any]) -> None:
    """Draw a yearly estimate with its band, on an axis from 0."""
    years = assessment.to_frame("years")
    (line,) = ax.plot(years["year"], years[name], **merged({"label": "estimate"}, options))
    limit = _TALLEST * years[name].max()
    low, high = years[f"{name}_low"], years[f"{name}_high"].clip(upper=10 * limit)
    if high.notna().any():
        band: dict[str, Any] = {"color": line.get_color(), "alpha": 0.18, "lw": 0}
        ax.fill_between(years["year"], low, high, label="95% interval", **band)
    ax.set_ylim(0, 1.1 * min(high.fillna(years[name]).max(), limit))


def _stock(assessment: Assessment, ax: Axes, options: dict[str, Any]) -> None:
    details = details_of(assessment)
    _estimate(assessment, "biomass", ax, options)
    ax.bar(details.series.years, details.series.catch, color="0.72", label="catch")
    ax.axhline(details.reference["Bmsy"], linestyle="--", label="Bmsy", **_GUIDE)
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.1 * details.reference["Bmsy"]))
    _over_years(ax, named("biomass", {"biomass": details.unit}))
    legend(ax, ncols=2)


def _points(ax: Axes, number: int, name: str, x: Any, y: Any, **options: Any) -> None:
    style = {"color": colour(number + 1), "marker": _MARKERS[number % len(_MARKERS)]}
    ax.plot(
        x, y, **merged({**style, "linestyle": "", "markersize": 4, "label": plain(name)}, options)
    )


def _fit(assessment: Assessment, ax: Axes, options: dict[str, Any]) -> None:
    details, table = details_of(assessment), assessment.to_frame("indices")
    biomass = assessment.to_frame("years").set_index("year")["biomass"]
    table["time"] = table["year"] + table["timing"]
    if table["time"].max() > biomass.index[-1]:
        biomass[details.next_year] = details.next_stock
    # No band: most of it is doubt about q, which moves the points along with the line.
    ax.plot(biomass, **merged({"label": "estimate"}, options))
    groups = table.groupby("index", sort=False)
    for number, (name, seen) in enumerate(groups):
        # Divided by its q, every index shares the biomass's axis.
        then = np.exp(np.interp(seen["time"], biomass.index, np.log(biomass)))
        label = "assessed biomass" if details.series.is_biomass else f"{name} / q"
        _points(ax, number, label, seen["time"], seen["observed"] / seen["fitted"] * then)
    ax.set_ylim(0, (1.05 + 0.07 * (len(groups) // 3)) * ax.dataLim.ymax)
    _over_years(ax, named("biomass", {"biomass": details.unit}))
    legend(ax, loc="upper right", ncols=min(1 + len(groups), 3))


def _kobe(assessment: Assessment, ax: Axes, options: dict[str, Any]) -> None:
    years = assessment.to_frame("years")
    first, last = years.iloc[0], years.iloc[-1]
    right, top = (
        1.1 * max(1.8, years[name].max(), min(last[f"{name}_high"], _TALLEST * last[name]))
        for name in ("status", "pressure")
    )
    for x, y, shade, words in [
        (0, 1, colour(1), "overfished, overfishing"),
        (0, 0, "#F0E442", "overfished"),
        (1, 1, colour(4), "overfishing"),
        (1, 0, colour(2), "neither"),
    ]:
        ax.fill_between([x, [1, right][x]], y, [1, top][y], color=shade, alpha=0.2, lw=0)
        place: dict[str, Any] = {"ha": ["left", "right"][x], "va": ["bottom", "top"][y]}
        corner = (0.01 + 0.98 * x, 0.01 + 0.98 * y)
        ax.text(*corner, words, transform=ax.transAxes, size="small", color="0.3", **place)
    track = {"color": "0.25", "marker": ".", "linewidth": 0.9}
    ax.plot(years["status"], years["pressure"], **merged(track, options))
    x, y = last["status"], last["pressure"]
    ax.plot(first["status"], first["pressure"], "ks", mfc="w", label=f"{first['year']:.0f}")
    ax.plot([last["status_low"], min(last["status_high"], right)], [y, y], color=colour(0))
    ax.plot([x, x], [last["pressure_low"], min(last["pressure_high"], top)], color=colour(0))
    ax.plot(x, y, "o", color=colour(0), ms=8, label=f"{last['year']:.0f}, with 95% intervals")
    ax.set(xlim=(0, right), ylim=(0, top))
    label_axes(ax, "B / Bmsy", "F / Fmsy")
    legend(ax, loc="upper right", bbox_to_anchor=(1, 0.94))


def _residuals(assessment: Assessment, ax: Axes, options: dict[str, Any]) -> None:
    table, checks = assessment.to_frame("indices"), assessment.to_frame("checks")
    ax.axhspan(-1.96, 1.96, color="0.93", label="expected range, 95%")
    ax.axhline(0, **_GUIDE)
    groups = table.groupby("index", sort=False)
    for number, (name, seen) in enumerate(groups):
        failed = checks["check"][(checks["index"] == name) & (checks["result"] == "failed")]
        label = f"{name} (fails: {', '.join(failed)})" if len(failed) else str(name)
        _points(ax, number, label, seen["year"], seen["residual"], **options)
    reach = max(2.5, 1.1 * table["residual"].abs().max())
    ax.set_ylim(-reach, 1.35 * reach)
    _over_years(ax, "one-step-ahead residual (standard deviations)")
    legend(ax, loc="upper center", ncols=min(1 + len(groups), 3))


def _retrospective(assessment: Assessment, ax: Axes, options: dict[str, Any]) -> None:
    _estimate(assessment, "status", ax, {"color": "k", "label": "all years", **options})
    peels = assessment.to_frame("retrospective").query("peel > 0").groupby("peel")
    for number, (_, peel) in enumerate(peels):
        label = f"to {peel['year'].iloc[-1]}" + " (failed)" * int(peel["status"].isna().all())
        style: dict[str, Any] = {"color": colour(number), "lw": 1.1, "marker": "o", "ms": 4}
        ax.plot(peel["year"], peel["status"], markevery=[-1], label=label, **style)
    ax.axhline(1, linestyle="--", **_GUIDE)
    check = assessment.to_frame("checks").set_index("check").loc["retrospective"]
    rho = "" if np.isnan(check["statistic"]) else f" {check['statistic']:.3f}"
    _over_years(ax, "B / Bmsy", f"Mohn's rho{rho}: {check['result']}")
    legend(ax, ncols=2)


def _priors(assessment: Assessment, ax: Axes, options: dict[str, Any]) -> None:
    table = assessment.to_frame().dropna(subset="prior_median")
    rows, median = -np.arange(len(table)), table["prior_median"]
    reach = np.exp(1.96 * table["prior_log_sd"])
    ax.hlines(rows, 1 / reach, reach, color="0.85", linewidth=11, label="prior, 95%")
    dots = {"marker": "o", "linestyle": "", "label": "estimate, 95%"}
    (line,) = ax.plot(table["estimate"] / median, rows, **merged(dots, options))
    low, high = ((table[end] / median).clip(1e-3, 1e3) for end in ("low", "high"))
    ax.hlines(rows, low, high, color=line.get_color())
    ax.axvline(1, **_GUIDE)
    labels = [
        plain(f"{row.parameter} = {format_number(row.estimate, 3, zero_below=0)}")
        + ("" if np.isnan(row.prior_weight) else f" ({row.prior_weight:.0%})")
        for row in table.itertuples()
    ]
    ax.set_yticks(rows, labels)
    ax.set(xscale="log", ylim=(0.5 - max(len(table), 1), 0.5 + len(table) / 10))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    label_axes(ax, "multiple of the prior's median", "estimate (weight of its prior)")
    legend(ax, loc="upper right", ncols=2)
