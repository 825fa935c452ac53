"""A fishery in discrete time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

from fishmdp.mdp.grids import Grids
from fishmdp.model.base import BaseModel, with_arguments
from fishmdp.model.formulas.scope import table_of
from fishmdp.model.laws import Law, is_certain
from fishmdp.model.shocks import law_of, read_shock, without_noise
from fishmdp.support.checks import count, number
from fishmdp.support.errors import ModelError, one_of

_NOISES = ("shocks", "measurement", "implementation")


class Model(BaseModel):
    """A fishery in discrete time. Each year: measure, decide, harvest and earn, grow.

    A formula is text, a number, or a vectorised function whose argument names pick its inputs.
    In formulas a state is the true one and an action is as carried out.

    Parameters
    ----------
    states, actions : dict of array_like
        An increasing grid for each. States are numbered in C order, and so are actions.
    next : dict of formula
        Next year's value of each state.
    reward : formula
        This year's reward; the first year is not discounted.
    parameters : dict of float, optional
    shocks : dict of shock, optional
        Independent of each other, and drawn anew each year.
    define : dict of formula, optional
        Named steps that other formulas can use, in any order.
    discount_rate, discount_factor : float
        Give one; the factor is ``1 / (1 + rate)``.
    feasible : formula, optional
        The condition for an action to be allowed, in terms of what the manager sees and chooses.
    measurement : dict of shock, optional
        For a state, the z in: the policy sees ``z * state``.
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
        *("horizon", "terminal", "prior", "interpolation"),
    )
    _GRIDS = ("states", "actions", "post_decision")

    post_decision: Grids
    shocks: Mapping[str, Any]
    measurement: Mapping[str, Any]
    implementation: Mapping[str, Any]
    horizon: int | None
    interpolation: str
    prior: str

    def __init__(
        self,
        states: Mapping[str, Any],
        actions: Mapping[str, Any],
        next: Mapping[str, Any],
        reward: Any,
        *,
        parameters: Mapping[str, float] | None = None,
        shocks: Mapping[str, Any] | None = None,
        define: Mapping[str, Any] | None = None,
        discount_rate: float | None = None,
        discount_factor: float | None = None,
        feasible: Any = None,
        measurement: Mapping[str, Any] | None = None,
        implementation: Mapping[str, Any] | None = None,
        prior: str = "log-flat",
        post_decision: Mapping[str, Any] | None = None,
        horizon: int | None = None,
        terminal: Any = None,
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
        self._freeze(
            next=self._per_state("next"),
            terminal=self._optional("terminal", arguments["states"], "parameters and states"),
            shocks=self._laws("shocks"),
            measurement=self._errors("measurement", "states"),
            implementation=self._errors("implementation", "actions"),
            discount_factor=_discount(discount_rate, discount_factor),
            flat_prior=one_of("prior", prior, ["log-flat", "flat"]) == "flat",
            nearest=one_of("interpolation", interpolation, ["linear", "nearest"]) == "nearest",
            horizon=arguments["horizon"],
            post_decision=arguments["post_decision"],
        )
        self._check_post_decision()

    def _laws(self, field: str) -> dict[str, Law]:
        shocks, parameters = self._arguments[field], self._arguments["parameters"]
        return {
            name: law_of(f"{field}.{name}", shock, parameters) for name, shock in shocks.items()
        }

    def _errors(self, field: str, of: str) -> dict[str, Law]:
        """Return the laws of measurement or implementation errors that are not exactly 1."""
        laws = self._laws(field)
        for name, law in laws.items():
            one_of(field, name, self._arguments[of])
            low = law.range[0]
            if low < 0 or (low == 0 and field == "measurement"):
                raise ModelError(
                    f"{field}.{name}: the error multiplies {name}, but it can be {low:.3g}; use a "
                    "positive shock about 1: LogNormal, or Uniform with a half-width below 1"
                )
        return {name: law for name, law in laws.items() if law.range != (1, 1)}

    def _check_post_decision(self) -> None:
        scope, post = self._scope, self._arguments["post_decision"]
        for name in post:
            one_of("post_decision", name, [*scope.define, *self._arguments["states"]])
        before = scope.variables(scope.define[name] for name in post if name in scope.define)
        after = scope.variables(self._specification.next.values(), stop=post)
        if shared := sorted(before & after & self._specification.shocks.keys()):
            raise ModelError(
                f"post_decision: the shock {shared[0]!r} acts both before and after it, so the "
                "matrices cannot factor there; drop post_decision, or use two shocks"
            )

    def _noises(self) -> dict[str, Self]:
        spec = self._specification
        laws = zip(_NOISES, (spec.shocks, spec.measurement, spec.implementation), strict=True)
        return {
            name if field == "shocks" else f"{field} of {name}": with_arguments(
                self, **{field: {**shocks, name: without_noise(shocks[name], law)}}
            )
            for field, present in laws
            for shocks in [self._arguments[field]]
            for name, law in present.items()
            if not is_certain(law)
        }


def _discount(rate: Any, factor: Any) -> float:
    if rate is not None and factor is not None:
        raise ModelError("discount_rate and discount_factor are both given; keep one of them")
    if rate is None and factor is None:
        raise ModelError("the discount is missing; give discount_rate or discount_factor")
    if rate is None:
        return number("discount_factor", factor, 0, 1)
    return 1 / (1 + number("discount_rate", rate, 0))
