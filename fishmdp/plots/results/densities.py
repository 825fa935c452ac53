"""Views of long-run distributions."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fishmdp.analysis.distribution import Distribution, variables_of
from fishmdp.analysis.long_run import LongRun, described
from fishmdp.mdp.grids import is_categorical, shape_of
from fishmdp.model.base import specification
from fishmdp.plots.style import draws, label_axes, legend, merged, named
from fishmdp.support.checks import count
from fishmdp.support.errors import one_of
from fishmdp.support.types import Array

_TAIL = 1e-4  # the probability left out of sight at each end


@draws(LongRun)
def draw_long_run(long_run: LongRun, what: str | None, ax: Axes, **options: Any) -> None:
    """Draw the distribution that `LongRun.mean` describes."""
    draw_distribution(described(long_run), what, ax, **options)


@draws(Distribution)
def draw_distribution(
    distribution: Distribution, what: str | None, ax: Axes, /, bins: int = 40, **options: Any
) -> None:
    """Draw the density of a state, an action, a defined variable or the reward."""
    model, bins, variables = distribution.model, count("bins", bins), variables_of(distribution)
    name = one_of("what", specification(model).stock if what is None else what, variables.names)
    if is_categorical(grid := {**model.states, **model.actions}.get(name, np.zeros(0))):
        values, weights = variables.sample(name)
        chances = [weights[values == choice].sum() for choice in grid]
        ax.bar([f"{choice:g}" for choice in grid], chances, **options)
        label_axes(ax, named(name, model.units), "probability", variables.title)
        return
    if name in model.states:
        edges, shares = _cells(distribution, name)
    else:
        edges, shares = _bins(*variables.sample(name), bins)
    total = np.cumsum(shares)
    first, last = np.searchsorted(total, [_TAIL, total[-1] - _TAIL])
    shown = slice(max(first - 1, 0), last + 2)
    heights = (shares / np.diff(edges))[shown]
    x = np.repeat(edges[shown.start : shown.stop + 1], 2)
    y = np.concatenate([[0], np.repeat(heights, 2), [0]])
    (line,) = ax.plot(x, y, **merged({"linewidth": 1.2}, options))
    ax.fill_between(x, y, color=line.get_color(), alpha=0.2, linewidth=0).sticky_edges.y.append(0)
    label_axes(ax, named(name, model.units), "probability density", variables.title)
    legend(ax)


def _cells(distribution: Distribution, name: str) -> tuple[Array, Array]:
    """Return the edges of the cells around a state's grid points, and each cell's probability."""
    states = distribution.model.states
    others = tuple(axis for axis, other in enumerate(states) if other != name)
    grid = states[name]
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    return edges, distribution.probabilities.reshape(shape_of(states)).sum(axis=others)


def _bins(values: Array, weights: Array, bins: int) -> tuple[Array, Array]:
    """Return the edges and probabilities of a histogram that does not beat against the grid."""
    kept = (weights > 0) & np.isfinite(values)
    values, weights = values[kept].astype(float), weights[kept]
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL], weights=weights, method="inverted_cdf")
    if high - low <= 1e-9 * abs(high):
        edges = low + (abs(low) or 1) * np.array([-0.1, -0.005, 0.005, 0.1])
        return edges, np.histogram(values, edges, weights=weights)[0]
    # Even bins would hold now two values of a grid, now three, and show teeth that are not
    # there. So each edge moves to the middle of the gap that it falls in.
    distinct = np.unique(values[(values >= low) & (values <= high)])
    distinct = distinct[np.append(True, np.diff(distinct) > 1e-9 * (high - low))]
    middles = (distinct[1:] + distinct[:-1]) / 2
    even = np.linspace(low, high, bins + 1)[1:-1]
    inner = middles[np.clip(np.searchsorted(distinct, even) - 1, 0, len(middles) - 1)]
    # A wide gap is real, as between a closed fishery and the least harvest that pays.
    gaps = np.diff(distinct)
    usual = (
        max(float(np.median(gaps)), (high - low) / bins) if len(gaps) > 2 else (high - low) / bins
    )
    wide = gaps > 4 * usual
    inner = inner[~np.isin(inner, middles[wide])]
    sides = [distinct[:-1][wide] + usual / 2, distinct[1:][wide] - usual / 2]
    ends = [low - min(gaps[0], usual) / 2, high + min(gaps[-1], usual) / 2]
    edges = np.unique(np.concatenate([ends, inner, *sides]))
    return edges, np.histogram(values, edges, weights=weights)[0]
