"""Finding a catch that is taken from a stock that is not there.

A state whose grid starts at 0 is held there, on the grid and in simulation alike. If the catch is
not capped by the stock, that floor supplies it for ever, and the two agree on an absurd value.
"""

from __future__ import annotations

import numpy as np

from fishmdp.analysis.verification.visits import Visits
from fishmdp.mdp.grids import is_categorical, points_of
from fishmdp.model.specification import Specification
from fishmdp.support.findings import Finding
from fishmdp.support.formatting import format_number

_ROUNDING = 1e-6  # of a grid's range


def floor_findings(
    spec: Specification, visits: Visits, stated: float, tolerance: float
) -> list[Finding]:
    """Return a finding if over `tolerance` is earned by actions that would take a state below 0."""
    taken = {name: visits.values[name][:-1] for name in [*spec.states, *spec.actions]}
    taken |= {name: law.quartiles[1] for name, law in spec.shocks.items()}
    idle = taken | points_of(spec.actions, spec.idle_action)
    for name, grid in spec.states.items():
        if grid[0] != 0 or is_categorical(grid):
            continue
        formulas, slack = [{**spec.next, **spec.drift}[name], spec.reward], _ROUNDING * grid[-1]
        (moved, earned), (left_alone, unearned) = (
            spec.scope.compute(formulas, at) for at in (taken, idle)
        )
        overdrawn = (moved < -slack) & (left_alone >= -slack) & (visits.values["reward"][:-1] != 0)
        if spec.continuous:  # a drift below 0 matters only at the floor
            overdrawn = overdrawn & (taken[name] <= slack)
        with np.errstate(invalid="ignore"):
            gains = np.where(np.isfinite(unearned), earned - unearned, np.abs(earned))
        if (supplied := visits.total(np.where(overdrawn, gains, 0))) > tolerance:
            evidence = (
                f"the floor at 0 supplies the catch: about {format_number(supplied, 3)} of the "
                f"value of {format_number(stated, 4)} is earned while the policy takes more of "
                f"{name} than there is"
            )
            return [Finding("true_value", stated, stated - supplied, "floor", evidence)]
    return []
