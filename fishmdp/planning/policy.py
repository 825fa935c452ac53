"""What `plan` returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from fishmdp.analysis.manager import Manager
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.grids import is_categorical, points_of
from fishmdp.mdp.policy import Policy
from fishmdp.model.base import record_of, specification
from fishmdp.model.conditions import holds
from fishmdp.model.discrete_time import Model
from fishmdp.planning.bayes_filter import BayesFilter
from fishmdp.planning.problem import pomdp_of, typical_state
from fishmdp.planning.rule import ControllerRule
from fishmdp.planning.scenarios import Candidates, candidates
from fishmdp.solvers.pomdp.controller import values_of
from fishmdp.solvers.pomdp.problem import POMDP
from fishmdp.solvers.pomdp.solve import relative_gap
from fishmdp.support.errors import ModelError
from fishmdp.support.findings import Verification, Verified
from fishmdp.support.io.archive import write_archive
from fishmdp.support.option_wording import setting
from fishmdp.support.plottable import Plottable
from fishmdp.support.threads import serial_blas
from fishmdp.support.types import Array, PathLike

if TYPE_CHECKING:
    from fishmdp.planning.history import History

PLAN_FORMAT = 1


@dataclass(eq=False)
class Details:
    """What a plan carries beside its public attributes, and works out from that when asked."""

    rule: ControllerRule
    model: Model | None
    among: dict[str, float] | None
    start: Array  # the probability of each state
    integration: Integration
    bonus: Array | None = None  # a further yearly reward for each state
    cache: PathLike | None = None
    record: dict[str, Any] | None = None  # a loaded file's description of its model

    @cached_property
    def possible(self) -> Candidates:
        if self.model is None:
            raise ModelError(
                "this plan's model held Python code, which no file keeps; set plan.model to it"
            )
        return candidates(self.model, self.among)

    @cached_property
    def problem(self) -> POMDP:
        specs, weights = self.possible.specs, self.possible.weights
        factors = FactorStore(self.cache)
        return pomdp_of(
            specs, weights, self.start, factors, self.integration, self.bonus, self.rule.actions
        )

    def worth(self, seen: Array, beliefs: Array, year: int) -> Iterator[Array]:
        """Yield, for each x and its beliefs, the value of each action and then each node."""
        problem, controller = self.problem, self.rule.controller
        values = values_of(problem, controller, year + 1) if self.rule.years else self._values
        later = problem.discount * problem.on_outcomes(problem.before_growth(values))
        for x, rows in zip(seen, beliefs, strict=True):
            yield (rows @ problem.rewards[x])[..., None] + problem.expect_under(later, x, rows)

    @cached_property
    def _values(self) -> Array:
        return values_of(self.problem, self.rule.controller)


class Plan(Policy, Plottable, Verified):
    """A policy with memory; made by `plan`. It goes wherever a `Solution` goes.

    Attributes
    ----------
    true_value : float
        What it earns from the start, exactly on the grid. With ``among``, the weighted mean.
    upper_bound : float
        No policy on the grid earns more, whatever it remembers. For a plan from a `Frontier`, none
        that is no riskier.
    among : dict of float, or None
        The scenarios that may be true, and their prior weights.
    value_of_knowing : float or None
        With ``among``, how much more plans earn that are told at once which scenario is true.
    model : Model or None
    checks, findings
        Of `true_value`. A file does not keep them.
    """

    def __init__(
        self,
        details: Details,
        true_value: float,
        upper_bound: float,
        knowing: float | None,
        verification: Verification | None = None,
    ) -> None:
        self._verification = verification or Verification()
        self._details, self._rule, self.among = details, details.rule, details.among
        self.true_value, self.upper_bound, self.value_of_knowing = true_value, upper_bound, knowing

    def __repr__(self) -> str:
        gap = relative_gap(self.true_value, self.upper_bound)
        knowing = self.value_of_knowing
        return (
            f"<Plan: true value {self.true_value:.6g}, upper bound {self.upper_bound:.6g}"
            + (f" (gap {gap:.2%})" if gap < np.inf else "")
            + ("" if knowing is None else f"; knowing the scenario would add {knowing:.3g}")
            + ">"
        )

    @property
    def model(self) -> Any:
        return self._details.model

    @model.setter
    def model(self, model: Model) -> None:
        """Take the model that a file could not keep."""
        spec, rule = specification(model), self._details.rule
        if self._details.model is not None:
            raise AttributeError("this plan has its model; follow it in another with evaluate")
        ours, theirs = {**rule.layout.states, **rule.actions}, {**spec.states, **spec.actions}
        same = list(ours) == list(theirs) and all(
            np.array_equal(spec.states[n], grid) for n, grid in rule.layout.states.items()
        )
        if not same or spec.horizon != rule.years:
            raise ModelError("the model has other grids or another horizon; give the plan's own")
        self._details.model = model

    def action_after(self, history: Any, **options: str | None) -> dict[str, float]:
        """Return the actions for the last year of a history, which begins at the plan's start.

        They are the best against the exact belief, given the plan's values from next year on. So
        earlier actions need not be the plan's, and any year may lack a survey.

        Parameters
        ----------
        history, **options
            As for `track`. An action in the last row is ignored.

        Returns
        -------
        dict of float
        """
        from fishmdp.planning.history import history_of  # which loads pandas

        details = self._details
        possible, rule = details.possible, details.rule
        spec, read = possible.specs[0], history_of(possible.specs[0], history, options)
        year = len(read.years) - 1
        if rule.years is not None and year >= rule.years:
            raise ModelError(
                f"the history has {year + 1} years and the plan covers {rule.years}; plan with a "
                f"longer horizon, or with none: {setting('horizon', None)}"
            )
        seen = {name: values[-1:] for name, values in read.measured.items()}
        surveyed = not np.isnan([*seen.values()]).any()
        with serial_blas():
            if surveyed and rule.nodes == len(possible.specs) == 1 and not spec.measurement:
                chosen = Manager(spec, rule).decide(seen, year)
            else:
                chosen = self._look_ahead(read, year)
        return {name: float(chosen[name][0]) for name in spec.actions}

    def _look_ahead(self, history: History, year: int) -> dict[str, Array]:
        details = self._details
        layout, specs, problem = details.rule.layout, details.possible.specs, details.problem
        bayes = BayesFilter(details.possible, FactorStore(details.cache), details.integration)
        belief = bayes.run(details.start, history).posteriors[-1]
        beliefs = np.hstack(belief[:, layout.order])
        held = np.flatnonzero(beliefs.any(axis=1))
        worth = reduce(np.add, details.worth(held, beliefs[held, None], year))[0]
        # What is feasible depends on the measurement; with no survey, the mean stands in for it.
        typical = typical_state(layout.states, belief.sum(axis=0))
        seen = {n: np.nan_to_num(v[-1:], nan=typical[n]) for n, v in history.measured.items()}
        options, best = points_of(details.rule.actions), np.max(worth, axis=1)
        if problem.allowed is not None:
            allowed = problem.allowed[layout.nearest(seen)][0]
            exactly = allowed.copy()
            for spec in specs:
                exactly &= spec.feasible is None or holds(spec, spec.feasible, seen | options)
            best[~(exactly if exactly.any() else allowed)] = -np.inf
        return points_of(details.rule.actions, best.argmax(keepdims=True))

    def save(self, path: PathLike) -> None:
        """Write the plan, with the model that made it, for `load_solution`.

        Parameters
        ----------
        path : str or path
            The file to write, under exactly this name.
        """
        details, rule = self._details, self._details.rule
        states, (tables, table_of) = rule.layout.states, rule.controller.distinct()
        header = {
            "states": list(states),
            "actions": list(rule.actions),
            "categories": [n for n, g in {**states, **rule.actions}.items() if is_categorical(g)],
            "measured": rule.layout.measured,
            "years": rule.years,
            "among": self.among,
            "true_value": self.true_value,
            "upper_bound": self.upper_bound,
            "value_of_knowing": self.value_of_knowing,
            "integration": [type(details.integration).__name__, asdict(details.integration)],
            "model": details.record if details.model is None else record_of(details.model),
        }
        arrays = {
            "start": details.start,
            "table_of": table_of,
            "actions": np.array([table.actions for table in tables], dtype=np.int32),
            "successors": np.array([table.successors for table in tables], dtype=np.int32),
            **{f"state_{i}": grid for i, grid in enumerate(states.values())},
            **{f"action_{i}": grid for i, grid in enumerate(rule.actions.values())},
            **({} if details.bonus is None else {"bonus": details.bonus}),
        }
        write_archive(path, "plan", PLAN_FORMAT, header, arrays)


def details_of_plan(plan: Plan) -> Details:
    """Return a plan's controller, its start, and its problem."""
    return plan._details  # noqa: SLF001  (the one way in)
