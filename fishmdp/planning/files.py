"""Reading saved policies of either kind."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from fishmdp.discretize.quadrature.integration import MonteCarlo, Quadrature
from fishmdp.exchange.solution_files import solution_of, stored_grids, stored_model
from fishmdp.mdp.grids import size_of
from fishmdp.mdp.solution import SOLUTION_FORMAT, Solution
from fishmdp.model.discrete_time import Model
from fishmdp.planning.policy import PLAN_FORMAT, Details, Plan
from fishmdp.planning.problem import Layout
from fishmdp.planning.rule import ControllerRule
from fishmdp.solvers.pomdp.controller import Controller, Table
from fishmdp.support.io.archive import check_header, read_arrays, reading
from fishmdp.support.types import Array, PathLike


def load_solution(path: PathLike) -> Solution | Plan:
    """Read a file that `Solution.save` or `Plan.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Solution or Plan
        Its ``model`` is the one that made it, unless that held Python functions or SciPy
        distributions: the file names those but keeps no code, and ``model`` is then None.
    """
    with reading(path, "a saved solution"):
        arrays = read_arrays(path)
        text = arrays["header"].tobytes()
        if json.loads(text)["kind"] == "plan":
            return _plan_of(check_header(path, text, "plan", PLAN_FORMAT), arrays)
        return solution_of(check_header(path, text, "solution", SOLUTION_FORMAT), arrays)


def _plan_of(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Plan:
    states, actions = stored_grids(header, arrays)
    layout, years = Layout(states, tuple(header["measured"])), header["years"]
    chosen, successors, table_of = arrays["actions"], arrays["successors"], arrays["table_of"]
    ranges = (chosen, size_of(actions)), (successors, chosen.shape[1]), (table_of, len(chosen))
    if not (
        arrays["start"].shape == arrays.get("bonus", arrays["start"]).shape == (size_of(states),)
        and chosen.shape == successors.shape == (*chosen.shape[:2], *layout.order.shape)
        and table_of.shape == (years or 1,)
        and all(a.dtype.kind == "i" and 0 <= a.min() <= a.max() < end for a, end in ranges)
    ):
        raise ValueError("its arrays do not fit its grids")
    tables = list(map(Table, chosen.astype(np.intp), successors.astype(np.intp)))
    rule = ControllerRule(Controller([tables[i] for i in table_of]), layout, actions, years)
    kind, settings = header["integration"]
    integration = {"Quadrature": Quadrature, "MonteCarlo": MonteCarlo}[kind](**settings)
    details = Details(
        rule,
        None,
        header["among"],
        arrays["start"],
        integration,
        arrays.get("bonus"),
        record=header["model"],
    )
    figures = float(header["true_value"]), float(header["upper_bound"])
    plan = Plan(details, *figures, header["value_of_knowing"])
    if isinstance(model := stored_model(header), Model):
        plan.model = model
    return plan
