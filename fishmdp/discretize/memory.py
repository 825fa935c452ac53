"""How much memory it takes to build and solve a model, so that a job too large is refused at once.

The bytes below were measured as the process's peak, on models of many shapes. The benchmark's part
``memory`` holds the estimates against that peak.
"""

from __future__ import annotations

from collections.abc import Collection

from fishmdp.discretize.quadrature.kernel import Equations
from fishmdp.mdp.grids import Grids, size_of
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.specification import Specification
from fishmdp.support.limits import require_memory

_NUMBER = 8
_SORTING = 36  # for each point of a group's inputs, while equal ones are found
_PER_STATE = 330  # the solver's vectors, and one policy's chain
_PER_MIXED_ROW = 120  # its weight, its parts' rows and their stages
_TABLES_WITH_ERRORS = 3  # of all pairs, through which a sweep averages the errors


def require_room_to_build(spec: Specification, carried: Grids, decision: Equations) -> None:
    """Refuse, before anything is computed, tables of states and actions that would not fit."""
    axes = {**spec.states, **carried}
    needed = _to_evaluate(spec, [spec.reward], axes) + _NUMBER * size_of(axes)
    for group in decision.groups():
        formulas = group.formulas.values()
        points = size_of({name: grid for name, grid in axes.items() if name in group.variables})
        needed = max(needed, _to_evaluate(spec, formulas, axes) + _SORTING * points)
    require_memory(needed, _pairs(size_of(spec.states), size_of(carried)))


def require_room_to_solve(
    spec: Specification, table: Factored, remedy: str, mixed: float = 0
) -> None:
    """Refuse a table whose small parts are built, if a solve with it would not fit.

    A state's row under a policy is a mixture of so many `mixed` rows of the table.
    """
    tables = 1 + _TABLES_WITH_ERRORS * spec.has_errors
    each_state = _PER_STATE + _NUMBER * tables * table.n_actions + _PER_MIXED_ROW * mixed
    needed = table.bytes_in_use + float(each_state) * table.n_states
    require_memory(needed, _pairs(table.n_states, table.n_actions), remedy)


def _to_evaluate(spec: Specification, formulas: Collection[Formula], axes: Grids) -> float:
    """Return the bytes of the definitions behind some formulas, each on the grids that it uses."""
    scope = spec.scope
    used = [scope.variables([formula]) for formula in scope.behind(formulas)[len(formulas) :]]
    return _NUMBER * float(
        sum(size_of({n: axes[n] for n in names & axes.keys()}) for names in used)
    )


def _pairs(states: int, actions: int) -> str:
    return f"{states:,} states x {actions:,} actions"
