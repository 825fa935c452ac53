"""From the solution on a grid to a policy with continuous actions."""

from __future__ import annotations

import numpy as np

from fishmdp.analysis.manager import Manager
from fishmdp.analysis.polishing.continuous_time import iterate_diffusion
from fishmdp.analysis.polishing.discrete_time import check, induct, iterate
from fishmdp.analysis.polishing.greedy import Greedy, Year, by_name, scale_of
from fishmdp.analysis.polishing.lookahead import Lookahead
from fishmdp.analysis.polishing.policy import PolishedPolicy
from fishmdp.discretize.build import check_integration
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.grids import describe, interpolate, is_choice, points_of
from fishmdp.mdp.policy import ActionTable
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.model.base import specification
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.model.specification import Specification
from fishmdp.support.errors import GridWarning, ModelError, warn
from fishmdp.support.plottable import keeps_warnings
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array

_NOT_OPTIMAL = 1e-4  # error bound, relative to the value, that no converged solve leaves
_DOUBTFUL = 0.01  # estimated error, relative to the value, that is worth a warning


@keeps_warnings
def polish(
    model: Model | Diffusion, solution: Solution, *, integration: Integration | None = None
) -> PolishedPolicy:
    """Improve a solution to continuous actions, on a cubic value function.

    Each action may take any feasible value between the ends of its grid; a list of choices stays
    one. Where no action is better than the solution's, that one is kept. For a `Diffusion` the
    value stays on the grid's chain, and only the action becomes continuous.

    The search is local and the result has no proven bound; it reports its Bellman residual.

    Parameters
    ----------
    model : Model or Diffusion
        Without measurement error; `refine` and `plan` are for that.
    solution : Solution
        Where to start. It may come from another grid. Its horizon, if any, is the result's.
    integration : Quadrature or MonteCarlo, optional
        As for `build`.

    Returns
    -------
    PolishedPolicy

    Warns
    -----
    GridWarning
        If the value is estimated to be more than 1% from what the policy earns.
    """
    spec = specification(model)
    integration = check_integration(spec, integration)
    _require_polishable(spec, solution)
    if solution.error_bound > _NOT_OPTIMAL * np.abs(solution.value).max():
        warn(
            "this solution gives up value, as one from a frontier does for less risk; polish seeks "
            "value alone and keeps no cap, so put the frontier's penalty into the reward first"
        )
    details, states = details_of(solution), points_of(spec.states)
    manager, years = Manager(spec, solution), details.years
    manager.require_years(years or spec.horizon)
    values = np.array([interpolate(details.space.states, row, states) for row in details.values])
    starts = [_on_grids(spec, manager.decide(states, year)) for year in range(years or 1)]
    with serial_blas():
        if spec.continuous:
            year, residual = iterate_diffusion(spec, starts[0])
            actions = {name: v[None] for name, v in by_name(spec.actions, year.actions).items()}
            return PolishedPolicy(model, ActionTable(spec.states, actions, None), [year], residual)
        lookahead = Lookahead(spec, integration)
        if years:
            solved = induct(lookahead, values, starts)
        else:
            solved = [_stationary(lookahead, values[0], starts[0])]
        rule = Greedy(lookahead, solved, years)
        residual, error = check(rule, Lookahead(spec, integration, fine=True))
    _warn_of_error(spec, solved[0].value, error)
    return PolishedPolicy(model, rule, solved, residual)


def _require_polishable(spec: Specification, solution: object) -> None:
    if not isinstance(solution, Solution):
        raise ModelError(
            f"polish starts from a Solution, not a {type(solution).__name__}; give it "
            "solve(build(model))"
        )
    if spec.measurement:
        raise ModelError(
            f"polish needs the true state, but {' and '.join(spec.measurement)} is measured with "
            "error, where the solver's value is not what a policy earns; use refine or plan, or "
            "set that error to 0"
        )
    if solution.gain is not None:
        raise ModelError(
            "polish takes a discounted solution, not one for the average reward; solve with "
            "criterion='discounted' and a small discount rate"
        )
    details = details_of(solution)
    given, wanted = [*details.space.states, *details.space.actions], [*spec.states, *spec.actions]
    if set(details.space.states) != set(spec.states) or set(given) != set(wanted):
        raise ModelError(
            f"the solution is in {', '.join(given)}, but the model in {', '.join(wanted)}; give "
            "solve(build(model))"
        )
    if details.years and spec.continuous:
        raise ModelError("polish takes no horizon for a Diffusion; solve it without one")
    if spec.horizon and not details.years:
        raise ModelError(
            f"the model has a horizon of {spec.horizon} years, but the solution has none; give "
            "solve(build(model))"
        )
    if not details.years and not spec.continuous and spec.discount_factor == 1:
        raise ModelError("with no discount and no horizon the value has no limit; give one of them")


def _on_grids(spec: Specification, chosen: dict[str, Array]) -> Array:
    """Return as states x actions what may come from other grids, within this model's."""
    columns = []
    for name, grid in spec.actions.items():
        values = np.clip(chosen[name], grid[0], grid[-1]).astype(float)
        nearest = is_choice(grid)
        columns.append(grid[np.abs(values[:, None] - grid).argmin(axis=1)] if nearest else values)
    return np.column_stack(columns).astype(float)


def _stationary(lookahead: Lookahead, value: Array, actions: Array) -> Year:
    if year := iterate(lookahead, value, actions, cubic=True):
        return year
    # Linear interpolation has no negative weights, so there each round can only gain.
    if year := iterate(lookahead, value, actions, cubic=False):
        warn(
            "the cubic value did not settle, so polish kept the grid's linear value and made only "
            "the actions continuous; a finer state grid may let it settle",
            GridWarning,
        )
        return year
    raise ModelError("polish did not settle; keep the solution, or start from a finer action grid")


def _warn_of_error(spec: Specification, value: Array, error: Array) -> None:
    """Warn of the error at a typical state, or at the model's start."""
    share = np.abs(error) / scale_of(value)
    shares = {"at a typical state": float(np.median(share))}
    if start := spec.arguments["start"]:
        shares[f"at {describe(start)}"] = float(interpolate(spec.states, share, start))
    if shares[where := max(shares, key=shares.__getitem__)] > _DOUBTFUL:
        warn(
            f"the polished value may be about {shares[where]:.1%} from what the policy earns "
            f"{where}, as the value bends or jumps between grid points; use a finer state grid, "
            "and measure the policy with simulate",
            GridWarning,
        )
