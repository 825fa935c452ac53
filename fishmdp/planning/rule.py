"""A finite controller as a decision rule on a model's states and actions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fishmdp.mdp.grids import Grids, points_of
from fishmdp.mdp.policy import MEMORY, ActionTable, DecisionRule, ModelView, require_states
from fishmdp.planning.problem import Layout
from fishmdp.solvers.pomdp.controller import Controller, Table
from fishmdp.support.types import Array


class ControllerRule(DecisionRule):
    """Takes the branch of the grid point nearest to the measurement.

    With one node there is no memory to keep exact, and it interpolates as a `Solution` does.
    """

    def __init__(
        self, controller: Controller, layout: Layout, actions: Grids, years: int | None
    ) -> None:
        self.controller, self.layout, self.actions = controller, layout, actions
        self.nodes, self.years = controller.nodes, years

    def decide(self, seen: Mapping[str, Array], year: int, model: ModelView) -> dict[str, Array]:
        states, table = self.layout.states, self.controller.tables[year if self.years else 0]
        if self.nodes == 1:
            chosen = points_of(self.actions, table.actions[:, *self.layout.place])
            return ActionTable(states, chosen, None).decide(seen, 0, model)
        require_states(states, model)
        at = (seen[MEMORY], *self.layout.nearest(seen))
        return points_of(self.actions, table.actions[at]) | {MEMORY: table.successors[at]}


def without_memory(policy: Array, layout: Layout) -> Controller:
    """Return the controller of action numbers given for each measured state, or years x those."""
    tables: dict[bytes, Table] = {}
    rows = np.atleast_2d(policy)[:, layout.order][:, None]
    return Controller(
        [tables.setdefault(row.tobytes(), Table(row, np.zeros_like(row))) for row in rows]
    )
