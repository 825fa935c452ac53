"""An upper bound that is there at once, and tightens for as long as it is given."""

from __future__ import annotations

from fishmdp.solvers.pomdp.bounds.branches import size_of_branches
from fishmdp.solvers.pomdp.bounds.node_mdp import NodeMDP, at_corners_and_start
from fishmdp.solvers.pomdp.bounds.perfect_information import PerfectInformation
from fishmdp.solvers.pomdp.bounds.relaxation import Stop, bound_values
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.support.limits import limit

_QUICK = 2e8  # pairs swept, about half a second: past this the first bound is perfect information
_SWEEPS = 4  # that a problem without a horizon takes


class UpperBound:
    """A proven bound on the value of every policy from the problem's start.

    `value` is valid at all times, after an interrupt too, and never rises.
    """

    def __init__(self, problem: POMDP) -> None:
        self._problem = problem
        informed = bound_values(PerfectInformation(problem), None, 1e-10)
        self._values = at_corners_and_start(problem, informed)
        self._mdp: NodeMDP | None = None
        count, size = size_of_branches(problem, problem.growth)
        self._finished = problem.n_hidden == problem.n_measurements == 1 or size > limit("memory")
        if count * problem.n_actions * (problem.horizon or _SWEEPS) <= _QUICK:
            self.tighten()

    @property
    def value(self) -> float:
        """The bound."""
        return float(self._values[0, self._problem.growth.shape[0]])

    def tighten(self, stop: Stop = lambda: False) -> bool:
        """Work for one round, or until `stop()`; return whether another round may help."""
        if self._finished:
            return False
        self._mdp = NodeMDP(self._problem)
        self._values = bound_values(self._mdp, self._values, 1e-5, stop)
        self._finished = True
        return True
