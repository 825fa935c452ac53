"""Views of beliefs: a plan's actions by what was believed, how fast it learns, and a track."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fishmdp.analysis.closed_loop import moments
from fishmdp.mdp.grids import Space, points_of
from fishmdp.mdp.policy import year_row
from fishmdp.model.base import specification
from fishmdp.planning.forecasts import node_priors, weight_paths
from fishmdp.planning.policy import Details, Plan, details_of_plan
from fishmdp.planning.track import Track
from fishmdp.plots.style import DASHES, colour, draws, label_axes, legend, merged, named
from fishmdp.plots.surfaces import Layer, draw_surface
from fishmdp.support.checks import count
from fishmdp.support.errors import one_of
from fishmdp.support.formatting import format_number
from fishmdp.support.types import Array

Lines = dict[str, Array]  # by label: an action's number at each state, or -1 where none is drawn

_NODES = 4  # shown, from the lowest expectation to the highest
_RARE = 1e-3  # of the likeliest one's chance: rarer nodes and measurements are left out


@draws(Plan)
def draw_plan(plan: Plan, what: str | None, ax: Axes, **options: Any) -> None:
    """Draw an action against the measurement, a line for each belief; or the weights by year."""
    details = details_of_plan(plan)
    views = ["policy", *details.rule.actions, *(["weights"] if plan.among else [])]
    if (what := one_of("what", "policy" if what is None else what, views)) == "weights":
        _draw_learning(details, ax, **options)
    else:
        _draw_actions(details, views[1] if what == "policy" else what, ax, **options)


@draws(Track)
def draw_track(track: Track, what: str | None, ax: Axes, **options: Any) -> None:
    """Draw the belief about a state beside its measurements, or the weights of the scenarios."""
    frame, states = track.to_frame(), list(track.model.states)
    views, years = [*states, *(["weights"] if track.weights else [])], frame["year"]
    stock = specification(track.model).stock
    if (what := one_of("what", stock if what is None else what, views)) not in states:
        for index, name in enumerate(track.weights or ()):
            style = {"linestyle": DASHES[index % len(DASHES)], "marker": "."}
            ax.plot(years, frame[f"weight_{name}"], **merged(style, {"label": name, **options}))
        ax.set_ylim(-0.02, 1.02)
        quantity = "probability of the scenario"
    else:
        (line,) = ax.plot(
            years, frame[f"{what}_mean"], **merged({"marker": ".", "label": "mean belief"}, options)
        )
        low, high = frame[f"{what}_5%"], frame[f"{what}_95%"]
        ax.fill_between(
            years, low, high, color=line.get_color(), alpha=0.2, lw=0, label="5% to 95%"
        )
        ax.plot(years, frame[f"measured_{what}"], "kx", label="measured")
        quantity = named(what, track.model.units)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    label_axes(ax, "year", quantity)
    legend(ax)


def _draw_actions(
    details: Details, name: str, ax: Axes, at: object = None, year: int = 0, **options: Any
) -> None:
    rule, layout = details.rule, details.rule.layout
    row, notes = year_row(year, rule.years), []
    if details.among and not layout.measured:
        lines = _by_weight(details, row)
    elif rule.nodes == 1:
        lines = {"": rule.controller.tables[row].actions[0][layout.place]}
    else:
        lines = _by_node(details, row)
        notes.append("by the belief before the survey")
    if rule.years:
        notes.append(f"year {row}, with {rule.years - row} to go")
    layers = [
        Layer(
            label,
            np.where(chosen < 0, np.nan, points_of(rule.actions, np.maximum(chosen, 0))[name]),
            {"linestyle": DASHES[index % len(DASHES)]},
            grid=rule.actions[name],
        )
        for index, (label, chosen) in enumerate(lines.items())
    ]
    units = details.model.units if details.model else {}
    start = {n: float(v) for n, v in points_of(layout.states, details.start.argmax()).items()}
    if at is None and layout.measured:
        at = {n: value for n, value in start.items() if n != layout.measured[0]}
    space = Space(layout.states, rule.actions, units, layout.measured)
    quantity, note = named(name, units), ", ".join(notes)
    draw_surface(ax, space, layers, quantity, at, options, start=start, most=1, note=note)


def _by_node(details: Details, year: int) -> Lines:
    """Return the actions of nodes in use, from low to high expectations."""
    layout, problem = details.rule.layout, details.problem
    name, table = layout.measured[0], details.rule.controller.tables[year]
    priors = node_priors(problem, details.rule.controller).sum(axis=1)
    values = np.tile(points_of(layout.states, layout.order[0])[name], len(problem.spans))
    use = priors.sum(axis=1)
    used = np.flatnonzero(use > _RARE * use.max())
    means = priors[used] @ values / use[used]
    targets = np.linspace(means.min(), means.max(), _NODES)
    shown = used[np.abs(means - targets[:, None]).argmin(axis=1)].tolist()
    if year == 0:
        priors[0], use[0] = problem.start.sum(axis=0), 1
    lines = {}
    for node in dict.fromkeys(shown if year else [*shown, 0]):
        mean, std = moments((values, priors[node]))
        label = f"{name} {format_number(mean, 3)} ± {format_number(std, 2)}" + (
            "" if node else " (the start)"
        )
        if details.among:
            weight = priors[node, problem.spans[0]].sum() / use[node]
            label += f", {weight:.0%} {next(iter(details.among))}"
        chances = priors[node] @ problem.measurement
        chosen = np.where(chances > _RARE * chances.max(), table.actions[node], -1)
        lines[label] = chosen[layout.place]
    return lines


def _by_weight(details: Details, year: int) -> Lines:
    """Return the best actions when sure of each scenario, and at the first weights."""
    problem, names, weights = details.problem, details.possible.names, details.possible.weights
    labels = [f"sure of {name}" for name in names]
    labels.append(", ".join(f"{w:.0%} {name}" for name, w in zip(names, weights, strict=True)))
    beliefs = np.tile(np.vstack([np.eye(len(names)), weights]), (problem.n_seen, 1, 1))
    worth = np.array([w.max(axis=2) for w in details.worth(np.arange(len(beliefs)), beliefs, year)])
    if problem.allowed is not None:
        worth = np.where(problem.allowed, worth, -np.inf)
    return dict(zip(labels, worth.argmax(axis=2).T, strict=True))


def _draw_learning(
    details: Details, ax: Axes, years: int = 20, paths: int = 400, seed: int = 0, **options: Any
) -> None:
    """Draw the mean weight on each scenario when it is true, with the middle 80% of paths."""
    rule, possible = details.rule, details.possible
    years = min(count("years", years), rule.years or years)
    run = years, count("paths", paths), count("seed", seed, 0)
    for truth in np.flatnonzero(possible.weights).tolist():
        weights = weight_paths(details.problem, rule.controller, truth, *run)
        style = {"color": colour(truth), "linestyle": DASHES[truth % len(DASHES)]}
        label = {"label": f"{possible.names[truth]} is true"}
        (line,) = ax.plot(weights.mean(axis=0), **merged(style, label | options))
        low, high = np.quantile(weights, [0.1, 0.9], axis=0)
        ax.fill_between(range(years), low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.set_ylim(-0.02, 1.02)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = "mean, and 10% to 90% of simulated paths"
    label_axes(ax, "year", "weight on the true scenario", title)
    legend(ax, loc="lower right")
