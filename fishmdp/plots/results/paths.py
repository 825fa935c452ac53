"""Views of simulations: fan charts, sample paths and phase paths."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fishmdp.analysis.simulate import Simulation
from fishmdp.mdp.grids import is_categorical
from fishmdp.model.base import specification
from fishmdp.plots.style import COLOURS, DASHES, draws, label_axes, legend, merged, named
from fishmdp.support.checks import count, numbers_of
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.formatting import format_number
from fishmdp.support.types import Array


@draws(Simulation)
def draw_simulation(simulation: Simulation, what: str | None, ax: Axes, **options: Any) -> None:
    """Draw the fan chart of a variable, or paths in the plane of two variables."""
    stock = specification(simulation.model).stock
    what = one_of("what", stock if what is None else what, [*simulation, "phase"])
    grid = {**simulation.model.states, **simulation.model.actions}.get(what)
    if grid is not None and is_categorical(grid) and len(grid) <= len(COLOURS):
        _shares(simulation, what, grid, ax, **options)
    elif what in simulation:
        _fan(simulation, what, ax, **options)
    else:
        _phase(simulation, ax, **options)


def _shares(
    simulation: Simulation,
    name: str,
    choices: Array,
    ax: Axes,
    /,
    percentiles: object = None,
    paths: object = None,
    **options: Any,
) -> None:
    """Draw the share of paths in each category; a fan chart's own options mean nothing here."""
    values, units = simulation[name], simulation.model.units
    for index, choice in enumerate(choices):
        words = [options.get("label"), named(name, units, f"{name} = {format_number(choice, 6)}")]
        label = ", ".join(str(word) for word in words if word)
        style = merged({"linestyle": DASHES[index % len(DASHES)]}, {**options, "label": label})
        ax.plot((values == choice).mean(axis=0), **style)
    ax.set(xlim=(0, values.shape[1] - 1), ylim=(-0.02, 1.02))
    ax.locator_params(axis="x", integer=True)
    label_axes(ax, units.get("time") or "year", "share of paths")
    legend(ax)


def _fan(
    simulation: Simulation,
    name: str,
    ax: Axes,
    /,
    percentiles: object = (5, 25, 75, 95),
    paths: int = 3,
    **options: Any,
) -> None:
    values, units = simulation[name].astype(float), simulation.model.units
    levels = np.unique(numbers_of("percentiles", percentiles))
    levels = levels[levels != 50]
    if len(levels) % 2 or not ((levels >= 0) & (levels <= 100)).all():
        raise ModelError(
            f"percentiles is {percentiles!r}; give the ends of each band, from 0 to 100, "
            "as in (5, 25, 75, 95)"
        )
    samples = values[: count("paths", paths, 0)]
    years, varied = np.arange(values.shape[1]), bool((values != values[0]).any())
    # With a label of the user's, the legend tells series apart and leaves the bands unnamed.
    explain = varied and "label" not in options
    style = merged({"linewidth": 2, "label": "median" if explain else None}, options)
    (median,) = ax.plot(years, np.median(values, axis=0), zorder=3, **style)
    if varied:
        shade: dict[str, Any] = {"color": median.get_color(), "linewidth": 0}
        for band in range(len(levels) // 2):
            low, high = levels[band], levels[-1 - band]
            label = f"{low:g}% to {high:g}%" if explain else None
            bottom, top = np.percentile(values, [low, high], axis=0)
            ax.fill_between(
                years, bottom, top, alpha=min(0.15 + 0.1 * band, 0.5), label=label, **shade
            )
        for index, path in enumerate(samples):
            label = "sample paths" if explain and not index else None
            ax.plot(years, path, color="0.3", linewidth=0.6, label=label)
    ax.set_xlim(0, years[-1])
    ax.locator_params(axis="x", integer=True)
    label_axes(ax, units.get("time") or "year", _label(name, units))
    if explain:  # the bands fill the axes, so the legend needs room of its own
        ax.margins(y=0.2)
        legend(ax, loc="upper center", ncols=2, borderaxespad=0)
    else:
        legend(ax)


def _phase(
    simulation: Simulation, ax: Axes, /, paths: int = 3, axes: object = None, **options: Any
) -> None:
    names = list(simulation.model.states)[:2] if axes is None else axes
    if not isinstance(names, list | tuple) or len(names) != 2:
        raise ModelError(
            "a phase plot needs two states; or name two variables, as in axes=('stock', 'reward')"
        )
    x, y = (simulation[one_of("axes", name, simulation)][: count("paths", paths)] for name in names)
    style = merged({"linewidth": 1, "marker": ".", "markersize": 4}, options)
    for across, up in zip(x, y, strict=True):
        ax.plot(across, up, **style)
        style.pop("label", None)
    explain = "start" not in ax.get_legend_handles_labels()[1]
    marks: dict[str, Any] = {"color": "k", "linestyle": "none", "zorder": 3}
    ax.plot(x[:, 0], y[:, 0], marker="o", mfc="w", label="start" if explain else None, **marks)
    ax.plot(x[:, -1], y[:, -1], marker="s", ms=5, label="end" if explain else None, **marks)
    label_axes(
        ax, _label(names[0], simulation.model.units), _label(names[1], simulation.model.units)
    )
    legend(ax)


def _label(name: str, units: Mapping[str, str]) -> str:
    kind, _, variable = name.partition("_")
    if kind in ("measured", "chosen") and variable and name not in units:
        return named(variable, units, f"{kind} {variable}")
    return named(name, units)
