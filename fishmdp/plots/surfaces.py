"""Functions of the state, drawn as lines, cross-sections or contours; never across categories."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from fishmdp.mdp.grids import (
    Grids,
    Space,
    check_state,
    interpolate,
    is_categorical,
    open_mesh,
    size_of,
)
from fishmdp.plots.style import DASHES, label_axes, legend, merged, named, plain
from fishmdp.support.checks import numbers_of
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.formatting import format_number
from fishmdp.support.types import Array

_ZERO = "0.88"
_MARKERS = "os^Dv"
_MOST_CATEGORIES = 12  # that lines, ticks or a legend can tell apart


@dataclass(frozen=True)
class Layer:
    """One number per state, with its name in the legend and its own line properties.

    For an action, `grid` is that action's: among `Choices`, nothing is drawn between two values.
    """

    label: str
    values: Array
    style: Mapping[str, Any] = field(default_factory=dict)
    listed: bool = True
    grid: Array | None = None

    @property
    def choices(self) -> Array | None:
        """The only values that it can take, if it is a category."""
        return self.grid if self.grid is not None and is_categorical(self.grid) else None


def draw_surface(
    ax: Axes,
    space: Space,
    layers: Sequence[Layer],
    quantity: str,
    at: object,
    options: Mapping[str, Any],
    *,
    start: Mapping[str, float] | None = None,
    seen: str = "measured",
    most: int = 2,
    note: str = "",
) -> None:
    """Draw layers over the states that `at` leaves free.

    Beyond the first `most` free states, the rest are held at `start`, or else at mid-grid.
    States that are categories get a line for each.
    `seen` is the word put before the name of a state that has measurement error.
    """
    held = _held(space.states, at)
    free = [name for name in space.states if name not in held]
    if not free:
        raise ModelError("at fixes every state, which leaves no axis; leave one of them out")
    held |= _categories({name: space.states[name] for name in free})
    free = [name for name in free if name not in held]
    several = {name for name, values in held.items() if len(values) > 1}
    most = 1 if several or any(is_categorical(space.states[n]) for n in free[:most]) else most
    for name in free[most:]:
        grid = space.states[name]
        middle = (start or {}).get(name, grid[len(grid) // 2])
        held[name] = np.clip([middle], grid[0], grid[-1])
    grids = {name: space.states[name] for name in free[:most]}
    cuts = [dict(zip(held, values, strict=True)) for values in itertools.product(*held.values())]
    axes = [
        named(name, space.units, f"{seen} {name}" if name in space.measured else name)
        for name in grids
    ]

    def section(layer: Layer, cut: Mapping[str, float]) -> Array:
        values = np.where(np.isfinite(layer.values), layer.values, np.nan)
        point = {**open_mesh(grids), **cut}
        return interpolate(space.states, values, point, layer.choices is not None)

    def place(cut: Mapping[str, float], names: Collection[str]) -> str:
        return ", ".join(
            named(n, space.units, f"{n} = {format_number(cut[n], 6)}") for n in cut if n in names
        )

    title = ", ".join(filter(None, [place(cuts[0], held.keys() - several), note]))
    if len(grids) == 2:
        tables = [replace(layer, values=section(layer, cuts[0])) for layer in layers]
        _contours(ax, grids, tables, quantity, options)
        label_axes(ax, axes[0], axes[1], title)
        return
    (grid,) = grids.values()
    numbered = grid.dtype.kind == "i"  # nothing lies between the states of a bare MDP
    for (index, cut), layer in itertools.product(enumerate(cuts), layers):
        words = [options.get("label"), layer.label, place(cut, several)]
        label = ", ".join(str(word) for word in words if word) if layer.listed else None
        steps = numbered or layer.choices is not None
        style = {"drawstyle": "steps-mid" if steps else "default", **layer.style}
        if several and len(layers) == 1:
            style["linestyle"] = DASHES[index % len(DASHES)]
        elif several and not is_categorical(grid):  # colours and dashes tell the layers apart
            marker = _MARKERS[index % len(_MARKERS)]
            style |= {"marker": marker, "markevery": 0.12, "markersize": 5, "fillstyle": "none"}
        if is_categorical(grid):
            style |= {
                "linestyle": "none",
                "marker": _MARKERS[index % len(_MARKERS)],
                "fillstyle": "none",
            }
        ax.plot(grid, section(layer, cut), **merged(style, {**options, "label": label or None}))
    if numbered:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        if layers[0].values.dtype.kind == "i":
            ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    if is_categorical(grid) and len(grid) <= _MOST_CATEGORIES:
        ax.set_xticks(grid)
    ticks = [layer.choices for layer in layers if layer.choices is not None]
    if len(ticks) == len(layers) and len(np.unique(np.concatenate(ticks))) <= _MOST_CATEGORIES:
        ax.set_yticks(np.unique(np.concatenate(ticks)))
    label_axes(ax, axes[0], quantity, title)
    legend(ax)


def _categories(free: Grids) -> dict[str, Array]:
    """Return the free states that get a line for each value, leaving one state for the axis."""
    ranges = [name for name, grid in free.items() if not is_categorical(grid)]
    axis = ranges[0] if ranges else max(free, key=lambda name: len(free[name]))
    lines: dict[str, Array] = {}
    for name, grid in free.items():
        fits = size_of(lines) * len(grid) <= _MOST_CATEGORIES
        if name != axis and is_categorical(grid) and fits:
            lines[name] = grid
    return lines


def _held(states: Grids, at: object) -> dict[str, Array]:
    """Return the values at which the user holds states, having checked them."""
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise ModelError(f"at is {at!r}; give values by state, as in {{{list(states)[-1]!r}: 1}}")
    held: dict[str, Array] = {}
    for name, given in at.items():
        grid = states[one_of("at", name, states)]
        values = numbers_of(f"at: {name}", given).ravel()
        if not values.size:
            raise ModelError(f"at: {name} is empty; give one value or more")
        held |= check_state({name: grid}, {name: values}, "at")
    return held


def _contours(
    ax: Axes, grids: Grids, layers: Sequence[Layer], quantity: str, options: Mapping[str, Any]
) -> None:
    """Fill the contours of the first layer, and draw those of the others as labelled lines."""
    first, *others = sorted(layers, key=lambda layer: layer.choices is None)
    options = dict(options)
    colorbar = options.pop("colorbar", True)
    fill = _fill_contours if first.choices is None else _fill_regions
    filled = fill(ax, grids, first, options)
    if colorbar:
        words = f"{quantity}; colours: {first.label}" if others else quantity
        bar = ax.figure.colorbar(filled, ax=ax, label=plain(words, 50))
        if first.choices is not None:
            shown = np.arange(
                0, len(first.choices), math.ceil(len(first.choices) / _MOST_CATEGORIES)
            )
            bar.set_ticks(
                shown.tolist(), labels=[format_number(v, 6) for v in first.choices[shown]]
            )
    for index, layer in enumerate(others):
        dashes = DASHES[(index + 1) % len(DASHES)]
        if np.nanmax(layer.values) > np.nanmin(layer.values):
            borders = None if layer.choices is None else _borders(layer.values)
            levels = 6 if borders is None else list(borders)
            lines = ax.contour(
                *grids.values(), layer.values.T, levels, colors="k", linestyles=dashes
            )
            ax.clabel(lines, fontsize="small", fmt=borders)
        ax.plot([], [], color="k", linestyle=dashes, label=plain(layer.label))
    legend(ax, loc="lower left")


def _borders(values: Array) -> dict[float, str]:
    """Return the level between each two choices that are taken, with its label."""
    pairs = itertools.pairwise(np.unique(values[np.isfinite(values)]))
    return {
        (low + high) / 2: f"{format_number(low, 6)} | {format_number(high, 6)}"
        for low, high in pairs
    }


def _fill_regions(
    ax: Axes, grids: Grids, layer: Layer, options: Mapping[str, Any]
) -> ScalarMappable:
    """Give the states of each choice one flat colour."""
    choices = np.asarray(layer.choices)
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 1, len(choices))))
    style = {"cmap": colours, "vmin": -0.5, "vmax": len(choices) - 0.5, "shading": "nearest"}
    numbers = np.ma.masked_where(np.isnan(layer.values), np.searchsorted(choices, layer.values))
    return ax.pcolormesh(*grids.values(), numbers.T, **{**style, **options})


def _fill_contours(
    ax: Axes, grids: Grids, first: Layer, options: Mapping[str, Any]
) -> ScalarMappable:
    known = first.values[np.isfinite(first.values)]
    low, high = (known.min(), known.max()) if known.size else (0, 0)
    if high - low <= 1e-9 * abs(high):  # a constant has no contours of its own
        low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
    levels = MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    style = {"levels": levels, **({} if "colors" in options else {"cmap": "viridis"})}
    filled = ax.contourf(*grids.values(), first.values.T, **{**style, **options})
    if low == 0 and (known == 0).mean() > 0.05:
        # Where a fishery is closed matters, and the lowest band would hide it.
        zero = 1e-9 * high
        ax.contourf(*grids.values(), first.values.T, [-zero, zero], colors=[_ZERO])
        ax.fill([], [], facecolor=_ZERO, edgecolor="0.5", label="exactly 0")
    return filled
