"""A fishery in discrete time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

from fishmdp.mdp.grids import Grids, is_categorical
from fishmdp.model.base import BaseModel, with_arguments
from fishmdp.model.formulas.formula import Formula, FormulaLike
from fishmdp.model.formulas.scope import table_of
from fishmdp.model.independent_shocks import calm_shocks, checked, drive, without_noise
from fishmdp.model.noise.correlation import Entry, read_correlation
from fishmdp.model.noise.laws import Law, is_certain
from fishmdp.model.shocks import DRIVER, law_of, read_shock
from fishmdp.support.checks import count, number
from fishmdp.support.errors import ModelError, one_of

_NOISES = ("shocks", "measurement", "implementation")


class Model(BaseModel):
    """A fishery in discrete time. Each year: measure, decide, harvest and earn, grow.

    A formula is text, a number, or a vectorised function whose argument names pick its inputs.
    In formulas a state is the true one and an action is as carried out.

    Parameters
    ----------
    states, actions : dict of array_like or Choices
        An increasing grid for each. States are numbered in C order, and so are actions.
    next : dict of formula
        Next year's value of each state.
    reward : formula
        This year's reward; the first year is not discounted.
    parameters : dict of float, optional
    shocks : dict of shock, optional
        Drawn anew each year. Their arguments may use states, actions, and defined variables that
        no shock reaches.
    correlation : list, optional
        Entries ``["e1", "e2", rho]``: the correlation of two normal or lognormal shocks (of their
        logarithms), as a number or a formula of parameters. Other shocks are independent.
    define : dict of formula, optional
        Named steps that other formulas can use, in any order.
    discount_rate, discount_factor : float
        Give one; the factor is ``1 / (1 + rate)``.
    feasible : formula, optional
        The condition for an action to be allowed, in terms of what the manager sees and chooses.
    measurement : dict of shock, optional
        For a state, the z in: the policy sees ``z * state``. Its arguments may use
        parameters only; so may those of the next.
    implementation : dict of shock, optional
        For an action, the z in: the fleet carries out ``z * action``.
    prior : {"log-flat", "flat"}
        How a measurement m is inverted: as ``m / z``, or by Bayes' rule with a flat prior.
    post_decision : dict of array_like, optional
        Grids for defined variables, such as escapement, through which `next` depends on the
        decision. They let the matrices factor.
    horizon : int, optional
        The number of years; unlimited by default.
    terminal : formula, optional
        The scrap value of the state at the horizon.
    interpolation : {"linear", "nearest"}
        How a next state between grid points is put on the grid.
    scenarios : dict of dict, optional
        Named sets of changes, as `replace` takes them.
    start : dict of float, optional
        The state from which analyses start by default.
    units : dict of str, optional
        For tables and plots: by variable, and for "value", "reward" and "time".
    name, description : str, optional
    """

    _SETTINGS = (
        *("reward", "feasible", "discount_rate", "discount_factor"),
        *("horizon", "terminal", "prior", "interpolation", "post_decision"),
    )
    _GRIDS = ("states", "actions", "post_decision")

    post_decision: Grids
    shocks: Mapping[str, Any]
    measurement: Mapping[str, Any]
    implementation: Mapping[str, Any]
    correlation: Sequence[Entry] = ()
    horizon: int | None
    interpolation: str
    prior: str

    def __init__(
        self,
        states: Mapping[str, Any],
        actions: Mapping[str, Any],
        next: Mapping[str, FormulaLike],
        reward: FormulaLike,
        *,
        parameters: Mapping[str, float] | None = None,
        shocks: Mapping[str, Any] | None = None,
        correlation: Sequence[Sequence[str | float]] | None = None,
        define: Mapping[str, FormulaLike] | None = None,
        discount_rate: float | None = None,
        discount_factor: float | None = None,
        feasible: FormulaLike | None = None,
        measurement: Mapping[str, Any] | None = None,
        implementation: Mapping[str, Any] | None = None,
        prior: str = "log-flat",
        post_decision: Mapping[str, Any] | None = None,
        horizon: int | None = None,
        terminal: FormulaLike | None = None,
        interpolation: str = "linear",
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        start: Mapping[str, float] | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "",
        description: str = "",
    ) -> None:
        arguments = {key: value for key, value in locals().items() if key != "self"}
        for field in _NOISES:
            given = table_of(field, arguments[field])
            arguments[field] = {n: read_shock(f"{field}.{n}", shock) for n, shock in given.items()}
        self._describe(arguments, arguments["shocks"])
        arguments["horizon"] = None if horizon is None else count("horizon", horizon)
        # Left out where there is none, so that older models keep the keys of their journals.
        if pairs := read_correlation(arguments.pop("correlation"), arguments["shocks"]):
            arguments["correlation"] = pairs
        errors = self._errors("measurement", "states"), self._errors("implementation", "actions")
        following = self._per_state("next")
        scrap = self._optional("terminal", arguments["states"], "parameters and states")
        self._scope, laws = drive(self._scope, arguments["shocks"], pairs)
        self._check_post_decision(following, laws)
        self._freeze(
            next=self._with_checks(following),
            terminal=scrap,
            shocks=laws,
            measurement=errors[0],
            implementation=errors[1],
            discount_factor=_discount(discount_rate, discount_factor),
            flat_prior=one_of("prior", prior, ["log-flat", "flat"]) == "flat",
            nearest=one_of("interpolation", interpolation, ["linear", "nearest"]) == "nearest",
            horizon=arguments["horizon"],
            post_decision=arguments["post_decision"],
        )

    def _errors(self, field: str, of: str) -> dict[str, Law]:
        """Return the laws of measurement or implementation errors that are not exactly 1."""
        laws = {}
        for name, shock in self._arguments[field].items():
            if is_categorical(self._arguments[of][one_of(field, name, self._arguments[of])]):
                raise ModelError(
                    f"{field}.{name}: the error multiplies {name}, which is a list of choices; "
                    "leave the error out, or write a wrong choice with a Discrete shock"
                )
            law = laws[name] = law_of(f"{field}.{name}", shock, self._scope)
            low = law.range[0]
            if low < 0 or (low == 0 and field == "measurement"):
                raise ModelError(
                    f"{field}.{name}: the error multiplies {name}, but it can be {low:.3g}; use a "
                    "positive shock about 1: LogNormal, or Uniform with a half-width below 1"
                )
        return {name: law for name, law in laws.items() if law.range != (1, 1)}

    def _check_post_decision(
        self, following: Mapping[str, Formula], laws: Mapping[str, Law]
    ) -> None:
        scope, post = self._scope, self._arguments["post_decision"]
        for name in post:
            one_of("post_decision", name, [*self._arguments["define"], *self._arguments["states"]])
        before = scope.variables(scope.define[name] for name in post if name in scope.define)
        after = scope.variables(following.values(), stop=post)
        if shared := sorted(before & after & laws.keys()):
            shock = shared[0].removesuffix(DRIVER)
            pairs = self._arguments.get("correlation", ())
            or_other = ", or one correlated with it," if any(shock in p[:2] for p in pairs) else ""
            raise ModelError(
                f"post_decision: the shock {shock!r}{or_other} acts both before and after it, so "
                "the matrices cannot factor there; drop post_decision, or use two "
                f"{'independent ' if or_other else ''}shocks"
            )

    def _with_checks(self, following: Mapping[str, Formula]) -> dict[str, Formula]:
        """Put checks on the reward and the post-decision variables; return `next` with its own."""
        scope, post = self._scope, self._arguments["post_decision"]
        between = {name: scope.define[name] for name in post if name in scope.define}
        between, first = checked(scope, between, post)
        following, second = checked(scope, following, self._arguments["states"], post)
        rewards, third = checked(scope, {"reward": self._reward}, {})
        self._scope = scope.extended(between | first | second | third)
        self._reward = rewards["reward"]
        return following

    def _noises(self) -> dict[str, Self]:
        spec, given = self._specification, self._arguments
        calmer = {
            name: with_arguments(self, shocks={**given["shocks"], name: calm})
            for name, calm in calm_shocks(spec).items()
        }
        for field, laws in zip(_NOISES[1:], (spec.measurement, spec.implementation), strict=True):
            for name, law in laws.items():
                if not is_certain(law):
                    errors = {**given[field], name: without_noise(given[field][name], law)}
                    calmer[f"{field} of {name}"] = with_arguments(self, **{field: errors})
        return calmer


def _discount(rate: float | None, factor: float | None) -> float:
    if rate is not None and factor is not None:
        raise ModelError("discount_rate and discount_factor are both given; keep one of them")
    if rate is None and factor is None:
        raise ModelError("the discount is missing; give discount_rate or discount_factor")
    if rate is None:
        return number("discount_factor", factor, 0, 1)
    return 1 / (1 + number("discount_rate", rate, 0))
