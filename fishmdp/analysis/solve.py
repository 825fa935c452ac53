"""`solve`: the optimal policy of an MDP, with what its model gives reason to doubt."""

from __future__ import annotations

from numpy.typing import ArrayLike

from fishmdp.analysis.risk.checks import solution_doubt
from fishmdp.analysis.start import uncertain_start
from fishmdp.mdp.mdp import MDP, terms_of
from fishmdp.mdp.solution import Solution, details_of
from fishmdp.model.notes import doubts_of
from fishmdp.solvers.solve import solve_mdp
from fishmdp.support.errors import GridWarning, warn
from fishmdp.support.option_wording import on_command_line


def solve(
    mdp: MDP,
    method: str = "auto",
    horizon: int | None = None,
    criterion: str = "discounted",
    tol: float = 1e-8,
    max_iter: int | None = None,
    initial: Solution | ArrayLike | None = None,
) -> Solution:
    """Find the optimal policy of an MDP.

    Parameters
    ----------
    mdp : MDP
    method : {"auto", "policy", "value", "modified", "mdptoolbox"}
        ``"auto"`` is policy iteration from a coarse start, with rough evaluation of early
        policies. With a horizon, every method is backward induction.
    horizon : int, optional
        The number of years. By default, the model's.
    criterion : {"discounted", "average"}
        ``"average"`` maximises the long-run reward per year and ignores the discount.
    tol : float
        The relative error to reach, in each state on the scale of its own value and reward.
    max_iter : int, optional
        The most iterations to take; never more than ``fishmdp.limits.count``.
    initial : Solution or array_like, optional
        A first guess of the value; a solution may come from another grid. It changes the time
        taken, not the answer.

    Returns
    -------
    Solution

    Raises
    ------
    NotConverged
        If `tol` is not reached. Its ``solution`` is the partial one.

    Warns
    -----
    GridWarning
        If the answer leans on the edge of a grid, or on extinction that only the grid causes.
    FishMDPWarning
        If the model comes from a fit that did not identify a parameter.
    """
    model = terms_of(mdp).model if isinstance(mdp, MDP) else None
    start = None
    if model is not None and model.start:
        start = uncertain_start(model, None, inside=False).shares(model.states)
    solution = solve_mdp(mdp, method, horizon, criterion, tol, max_iter, initial, start)
    for edge_warning in details_of(solution).edge_warnings:
        warn(edge_warning, GridWarning)
    if model is not None:
        if doubt := solution_doubt(mdp, solution):
            warn(doubt, GridWarning)
        if not on_command_line():  # which prints all of a model's notes
            for doubt in doubts_of(model.description):
                warn(doubt)
    return solution
