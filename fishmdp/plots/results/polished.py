"""Views of a polished policy."""

from __future__ import annotations

import dataclasses
from typing import Any

from matplotlib.axes import Axes

from fishmdp.analysis.polishing.policy import PolishedPolicy
from fishmdp.mdp.grids import is_categorical, points_of, resample, size_of
from fishmdp.mdp.policy import decision_rule
from fishmdp.plots.results.policies import chosen_view, decision_layers, space_of, year_note
from fishmdp.plots.style import draws, named
from fishmdp.plots.surfaces import Layer, draw_surface

_MOST_POINTS = 3000  # each takes a search: a smooth curve against the time
_MOST_PARTS = 4  # that a cell is split into


@draws(PolishedPolicy)
def draw_polished(
    policy: PolishedPolicy,
    what: str | None,
    ax: Axes,
    at: object = None,
    year: int = 0,
    **options: Any,
) -> None:
    """Draw the views of a solution, between the grid's points as well as on them."""
    model, space = policy.model, space_of(policy.model)
    what = chosen_view(what, space, model)
    room = (_MOST_POINTS / size_of(space.states)) ** (1 / len(space.states))
    parts = min(max(int(room), 1), _MOST_PARTS)
    grids = {
        name: grid
        if is_categorical(grid) or len(grid) <= 3  # so few points may stand for regimes
        else resample(name, grid, parts * (len(grid) - 1) + 1)
        for name, grid in space.states.items()
    }
    space, states = dataclasses.replace(space, states=grids), points_of(grids)
    if what == "value":
        layers = [Layer("", policy.value_at(year=year, **states))]
        quantity = named("value", space.units)
    else:
        layers, quantity = decision_layers(
            what, space, model, policy.action_at(year=year, **states)
        )
    note = year_note(year, decision_rule(policy).years, space)
    draw_surface(ax, space, layers, quantity, at, options, start=model.start, note=note)
