"""Views of a comparison of scenarios."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from fishmdp.mdp.grids import Space
from fishmdp.mdp.solution import details_of
from fishmdp.model.base import specification
from fishmdp.plots.results.policies import solver_label, true_label
from fishmdp.plots.style import (
    DASHES,
    colour,
    draws,
    label_axes,
    legend,
    merged,
    named,
    plain,
)
from fishmdp.plots.surfaces import Layer, draw_surface
from fishmdp.studies.compare import Comparison
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.formatting import format_number


@draws(Comparison)
def draw_comparison(comparison: Comparison, what: str | None, ax: Axes, **options: Any) -> None:
    """Draw the scenarios' policies or values, or one of the comparison's tables."""
    tables = {"regret": _regret, "noise": _noise, "baselines": _baselines, "plans": _plans}
    escapement = "escapement" in comparison.policies and "escapement" not in comparison.model.states
    views = [*["escapement"] * escapement, "policy", "value", *tables, *comparison.model.actions]
    what = one_of("what", views[0] if what is None else what, views)
    if what in tables:
        tables[what](comparison, ax, **options)
    else:
        _curves(comparison, what, ax, **options)


def _curves(
    comparison: Comparison, what: str, ax: Axes, /, at: object = None, **options: Any
) -> None:
    model, solutions = comparison.model, comparison.solutions
    measured = [
        n
        for n in model.states
        if any(n in details_of(s).space.measured for s in solutions.values())
    ]
    space: Space = specification(model).space(measured)
    columns = {"policy": list(model.actions), "value": ["true_value"]}.get(what, [what])
    beside = what == "value" and bool(measured)
    layers = []
    for index, (name, table) in enumerate(comparison.policies.groupby("scenario", sort=False)):
        for place, column in enumerate(columns):
            # Scenarios often share a curve, which dashes keep in sight.
            dashes = DASHES[(place if len(columns) > 1 or beside else index) % len(DASHES)]
            label = f"{name}: {named(column, model.units)}" if len(columns) > 1 else name
            style: dict[str, Any] = {"color": colour(index), "linestyle": dashes}
            layers.append(
                Layer(label, table[column].to_numpy(), style, grid=model.actions.get(column))
            )
        if beside:
            style = {"color": colour(index), "linestyle": "--", "linewidth": 1}
            layers.append(Layer("", table["solver_value"].to_numpy(), style, listed=False))
    quantity = named(columns[0], model.units) if len(columns) == 1 else "actions"
    if what == "value":
        quantity = named("value", model.units)
    elif what == "escapement" and what not in model.units:
        quantity = named(specification(model).stock, model.units, what)
    seen = "true or measured" if beside else "measured"
    note = (
        "first year" if any(details_of(solution).years for solution in solutions.values()) else ""
    )
    draw_surface(
        ax,
        space,
        layers,
        quantity,
        at,
        options,
        start=comparison.start,
        seen=seen,
        most=1,
        note=note,
    )
    if beside:
        ax.plot([], [], color="0.3", label=plain(true_label(space)))
        ax.plot([], [], "--", color="0.3", linewidth=1, label=plain(solver_label(space)))
        legend(ax)


def _regret(comparison: Comparison, ax: Axes, /, **options: Any) -> None:
    table = comparison.regret
    values = table.to_numpy(dtype=float)
    reach = float(np.abs(np.nan_to_num(values)).max()) or 1
    # Zero is white, so that a negative regret has a hue of its own.
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "aspect": "auto"}
    image = ax.imshow(values, **{**style, **options})
    for (row, column), value in np.ndenumerate(values):
        red, green, blue, _ = image.cmap(image.norm(np.nan_to_num(value)))
        ink = "white" if 0.3 * red + 0.6 * green + 0.1 * blue < 0.5 else "black"
        text = "n/a" if np.isnan(value) else _beside(value, reach, 3)
        ax.text(column, row, text, ha="center", va="center", color=ink)
    crowded = table.shape[1] * max(len(name) for name in table.columns) > 45
    slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if crowded else {}
    ax.set_xticks(range(table.shape[1]), [plain(name, 16) for name in table.columns], **slant)
    ax.set_yticks(range(table.shape[0]), [plain(name, 16) for name in table.index])
    ax.spines[:].set_visible(False)
    words = named("value", comparison.model.units, "regret: true value lost")
    ax.figure.colorbar(image, ax=ax, label=plain(words, 50))
    label_axes(ax, "run in scenario", "solved believing scenario", _origin(comparison))


def _noise(comparison: Comparison, ax: Axes, /, **options: Any) -> None:
    gains = comparison.noise.rename(columns={"noise": "series", "gain": "length"})
    words = named("value", comparison.model.units, "true value gained by removing one noise")
    if gains.empty:
        ax.text(0.5, 0.5, "no scenario has noise", ha="center", transform=ax.transAxes)
    _bars(comparison, gains, words, ax, options)


def _baselines(comparison: Comparison, ax: Axes, /, **options: Any) -> None:
    tables = [comparison.summary.reset_index().assign(rule="solved policy"), comparison.baselines]
    if "solver_value" in comparison.summary and not comparison.plans.empty:
        planned = comparison.plans.reset_index().rename(columns={"plan": "true_value"})
        tables.append(planned.assign(rule="plan, with memory"))
    rules = pd.concat([table[["scenario", "rule", "true_value"]] for table in tables])
    values = rules.rename(columns={"rule": "series", "true_value": "length"})
    _bars(comparison, values, named("value", comparison.model.units, "true value"), ax, options)


def _plans(comparison: Comparison, ax: Axes, /, **options: Any) -> None:
    if comparison.plans.empty:
        raise ModelError("this comparison has no plans; make it with plans=True")
    names = {
        "solver_policy": "solver's policy",
        "plan": "plan, with memory",
        "upper_bound": "upper bound on any policy",
    }
    table = comparison.plans.rename(columns=names).reset_index()
    table = table.melt("scenario", var_name="series", value_name="length")
    _bars(comparison, table, named("value", comparison.model.units, "true value"), ax, options)


def _bars(
    comparison: Comparison, table: pd.DataFrame, words: str, ax: Axes, options: dict[str, Any]
) -> None:
    """Draw a group of bars for each scenario, with a bar for each series."""
    scenarios, groups = list(comparison.solutions), table.groupby("series", sort=False)
    longest = np.abs(np.nan_to_num(table["length"].to_numpy(dtype=float))).max(initial=0)
    height = 0.8 / max(len(groups), 1)
    for index, (series, rows) in enumerate(groups):
        places = [scenarios.index(name) - 0.4 + (index + 0.5) * height for name in rows["scenario"]]
        style = merged({"color": colour(index), "label": plain(series, 40)}, options, Rectangle)
        bars = ax.barh(places, rows["length"], **{"height": height, **style})
        texts = [_beside(length, longest, 4) for length in rows["length"]]
        ax.bar_label(bars, texts, padding=2, fontsize="x-small")
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set_yticks(range(len(scenarios)), [plain(name, 16) for name in scenarios])
    ax.set_ylim(len(scenarios) - 0.5, -0.5)
    ax.margins(x=0.15)
    label_axes(ax, words, "scenario", _origin(comparison))
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)


def _beside(value: float, largest: float, count: int) -> str:
    """Return a number to the decimal place at which the largest has `count` digits."""
    return format_number(
        round(float(value), count - 1 - int(np.floor(np.log10(largest or 1)))), count
    )


def _origin(comparison: Comparison) -> str:
    return "from true " + ", ".join(
        f"{n} = {format_number(v, 4)}" for n, v in comparison.start.items()
    )
