"""Functions of the state, drawn as lines, cross-sections or contours."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fishmdp.mdp.grids import Grids, Space, check_state, interpolate, open_mesh
from fishmdp.plots.style import DASHES, digits, label_axes, legend, merged, named, plain
from fishmdp.support.checks import numbers_of
from fishmdp.support.errors import ModelError, one_of
from fishmdp.support.types import Array

_ZERO = "0.88"


@dataclass(frozen=True)
class Layer:
    """One number per state, with its name in the legend and its own line properties."""

    label: str
    values: Array
    style: Mapping[str, Any] = field(default_factory=dict)
    listed: bool = True


def draw_surface(
    ax: Axes,
    space: Space,
    layers: Sequence[Layer],
    quantity: str,
    at: Any,
    options: Mapping[str, Any],
    *,
    start: Mapping[str, float] | None = None,
    seen: str = "measured",
    most: int = 2,
    note: str = "",
) -> None:
    """Draw layers over the states that `at` leaves free.

    Beyond the first `most` free states, the rest are held at `start`, or else at mid-grid.
    `seen` is the word put before the name of a state that has measurement error.
    """
    held = _held(space.states, at)
    free = [name for name in space.states if name not in held]
    if not free:
        raise ModelError("at fixes every state, which leaves no axis; leave one of them out")
    several = {name for name, values in held.items() if len(values) > 1}
    most = 1 if several else most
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
        return interpolate(space.states, values, {**open_mesh(grids), **cut})

    def place(cut: Mapping[str, float], names: Any) -> str:
        return ", ".join(
            named(n, space.units, f"{n} = {digits(cut[n], 6)}") for n in cut if n in names
        )

    title = ", ".join(filter(None, [place(cuts[0], held.keys() - several), note]))
    if len(grids) == 2:
        tables = [Layer(layer.label, section(layer, cuts[0])) for layer in layers]
        _contours(ax, grids, tables, quantity, options)
        label_axes(ax, axes[0], axes[1], title)
        return
    (grid,) = grids.values()
    numbered = grid.dtype.kind == "i"  # nothing lies between the states of a bare MDP
    for (index, cut), layer in itertools.product(enumerate(cuts), layers):
        words = [options.get("label"), layer.label, place(cut, several)]
        label = ", ".join(str(word) for word in words if word) if layer.listed else None
        style = {"drawstyle": "steps-mid" if numbered else "default", **layer.style}
        if several and len(layers) == 1:
            style["linestyle"] = DASHES[index % len(DASHES)]
        ax.plot(grid, section(layer, cut), **merged(style, {**options, "label": label or None}))
    if numbered:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        if layers[0].values.dtype.kind == "i":
            ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    label_axes(ax, axes[0], quantity, title)
    legend(ax)


def _held(states: Grids, at: Any) -> dict[str, Array]:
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
    first, *others = layers
    options = dict(options)
    colorbar = options.pop("colorbar", True)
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
    if colorbar:
        words = f"{quantity}; colours: {first.label}" if others else quantity
        ax.figure.colorbar(filled, ax=ax, label=plain(words, 50))
    for index, layer in enumerate(others):
        dashes = DASHES[(index + 1) % len(DASHES)]
        if np.nanmax(layer.values) > np.nanmin(layer.values):
            lines = ax.contour(*grids.values(), layer.values.T, 6, colors="k", linestyles=dashes)
            ax.clabel(lines, fontsize="small")
        ax.plot([], [], color="k", linestyle=dashes, label=plain(layer.label))
    legend(ax, loc="lower left")
