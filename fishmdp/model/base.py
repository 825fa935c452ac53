"""What `Model` and `Diffusion` share: grids, parameters, rewards, scenarios and changed copies."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from fishmdp.mdp.grids import Grids, check_state, is_categorical, resample
from fishmdp.model.choices import Choices, read_grid
from fishmdp.model.conditions import absorbed
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope, check_names, table_of
from fishmdp.model.specification import Specification
from fishmdp.model.writing import to_record, write_model
from fishmdp.support.checks import number
from fishmdp.support.errors import ModelError, one_of, warn
from fishmdp.support.types import PathLike

# Tables have these columns beside those of the states and actions.
_COLUMNS = (
    *("year", "path", "scenario", "value", "true_value", "solver_value", "gain", "bias"),
    *("probability", "edge_probability", "warning", "error"),
)
_DISCOUNTS = {"discount_rate": None, "discount_factor": None}


class BaseModel:
    """An immutable description of a fishery; its arguments are readable as attributes."""

    _SETTINGS: ClassVar[tuple[str, ...]]  # what `replace` and scenarios take beside parameters
    _GRIDS: ClassVar[tuple[str, ...]] = ("states", "actions")

    name: str
    description: str
    states: Grids
    actions: Grids
    parameters: Mapping[str, float]
    define: Mapping[str, Any]
    scenarios: Mapping[str, Mapping[str, Any]]
    units: Mapping[str, str]
    start: Mapping[str, float]
    reward: Any

    # The arguments of the model that this is a copy of, whose warnings were given already.
    _original: Mapping[str, Any] = MappingProxyType({})

    def _describe(self, arguments: dict[str, Any], shocks: Collection[str] = ()) -> None:
        """Check and keep the arguments that both kinds of model take."""
        self._arguments = arguments
        for field in self._GRIDS:
            least = 1 if field == "actions" else 2
            grids = table_of(field, arguments[field]).items()
            arguments[field] = {n: read_grid(f"{field}.{n}", given, least) for n, given in grids}
        states, actions = arguments["states"], arguments["actions"]
        if not states or not actions:
            raise ModelError("states and actions must not be empty; give each a name and a grid")
        if len(states) + len(actions) > 24:
            raise ModelError(
                "there are more than 24 states and actions; no grid can hold that many"
            )
        for field in ("parameters", "define", "scenarios", "units", "start"):
            arguments[field] = table_of(field, arguments[field])
        parameters = {n: number(f"parameters.{n}", v) for n, v in arguments["parameters"].items()}
        arguments["parameters"] = parameters
        check_names({"parameters": parameters}, self._SETTINGS)
        check_names({"states": states, "actions": actions}, _COLUMNS)
        tables = {
            field: arguments[field] for field in ("states", "actions", "parameters", "define")
        }
        check_names({**tables, "shocks": shocks}, [])

        scope = self._scope = Scope(parameters, [*states, *actions, *shocks], arguments["define"])
        grids_by_name = {**states, **actions}.items()
        scope.grid_sizes = {n: min(-g[0], g[-1]) for n, g in grids_by_name if g[0] < 0 < g[-1]}
        self._reward = scope.formula("reward", arguments["reward"])
        self._feasible = self._optional(
            "feasible", [*states, *actions], "parameters, states and actions"
        )
        for name, changes in arguments["scenarios"].items():
            changes = table_of(f"scenarios.{name}", changes)
            for key in changes:
                one_of(f"scenarios.{name}", key, [*parameters, *self._SETTINGS])
            arguments["scenarios"][name] = changes
        self._check_labels()

    def _check_labels(self) -> None:
        arguments = self._arguments
        for name in arguments["units"]:
            one_of("units", name, [*self._scope.known, "value", "reward", "time"])
        texts = {f"units.{name}": unit for name, unit in arguments["units"].items()}
        for field, text in {**texts, **{f: arguments[f] for f in ("name", "description")}}.items():
            if not isinstance(text, str):
                raise ModelError(f"{field} is a {type(text).__name__}; give text")
        if arguments["start"]:
            arguments["start"] = {n: number(f"start.{n}", v) for n, v in arguments["start"].items()}
            check_state(arguments["states"], arguments["start"], "start", inside=False)

    def _optional(self, field: str, allowed: Collection[str], what: str) -> Formula | None:
        if self._arguments[field] is None:
            return None
        formula = self._scope.formula(field, self._arguments[field])
        return self._scope.restrict(formula, allowed, what)

    def _per_state(self, field: str) -> dict[str, Formula]:
        """Return a table's formulas, one for each state."""
        given = self._arguments[field] = table_of(field, self._arguments[field])
        states = self._arguments["states"]
        for name in given:
            one_of(field, name, states)
        if missing := [name for name in states if name not in given]:
            raise ModelError(f"{field} lacks {missing[0]}; give a formula for each state")
        return {name: self._scope.formula(f"{field}.{name}", given[name]) for name in states}

    def _freeze(self, **dynamics: Any) -> None:
        """End the construction, given the fields of the specification that this kind has."""
        self._specification = Specification(
            arguments=self._arguments,
            settings=self._SETTINGS,
            states=self._arguments["states"],
            actions=self._arguments["actions"],
            scope=self._scope,
            reward=self._reward,
            feasible=self._feasible,
            **dynamics,
        )
        rate = float(self._arguments["discount_rate"] or 0)
        if rate >= 1 and rate != self._original.get("discount_rate"):
            warn(
                f"discount_rate is {rate:g}, which is {rate:.0%}; for {rate:g}% give {rate / 100:g}"
            )
        self._warn_of_overridden_defaults()
        vars(self).pop("_original", None)
        for field, value in self._arguments.items():
            setattr(self, field, _read_only(value))
        self._frozen = True

    def _warn_of_overridden_defaults(self) -> None:
        """Warn of a new function such as ``lambda harvest, p=2`` where the model's p is not 2."""
        spec = self._specification
        for formula in spec.functions:
            if _holds(self._original, formula.given):
                continue
            for name, default in formula.defaults.items():
                if isinstance(default, numbers.Real) and default != spec.scope.parameters.get(name):
                    warn(
                        f"{formula.field}: the function's argument {name} has the default "
                        f"{default:g}, but the model has its own {name}, which is used in its "
                        "place; rename the argument, or drop its default"
                    )

    def __setattr__(self, name: str, value: object) -> None:
        if "_frozen" in self.__dict__:
            raise AttributeError(f"a model cannot be changed; use model.replace({name}=...)")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (type(self), self._arguments)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{n} ({len(g)})" for n, g in {**self.states, **self.actions}.items())
        return f"<{type(self).__name__}{f' {self.name!r}' if self.name else ''}: {sizes}>"

    def replace(self, /, **changes: Any) -> Self:
        """Return a copy with other parameter values.

        Parameters
        ----------
        **changes
            Parameters by name; also ``reward``, ``feasible``, the discount, and whichever of
            ``horizon``, ``terminal``, ``prior``, ``interpolation``, ``post_decision`` and
            ``scheme`` the model has.

        Returns
        -------
        Model or Diffusion
        """
        for name in changes:
            one_of("parameters", name, [*self.parameters, *self._SETTINGS])
        settings = {name: changes.pop(name) for name in self._SETTINGS if name in changes}
        if settings.keys() & _DISCOUNTS.keys():  # a new discount displaces the other kind
            settings = {name: None for name in _DISCOUNTS if name in self._SETTINGS} | settings
        return with_arguments(self, parameters={**self.parameters, **changes}, **settings)

    def regrid(self, /, **grids: Any) -> Self:
        """Return a copy on other grids.

        Parameters
        ----------
        **grids : int or array_like
            For a state, action or post-decision variable: the new points, or how many to put
            between the old ends with the old kind of spacing. `Choices` stay choices.

        Returns
        -------
        Model or Diffusion
        """
        tables = {field: dict(self._arguments[field]) for field in self._GRIDS}
        for name, given in grids.items():
            one_of("regrid", name, [known for table in tables.values() for known in table])
            for field, table in tables.items():
                if name in table and isinstance(given, numbers.Real):
                    table[name] = resample(f"{field}.{name}", table[name], given)
                elif name in table:
                    points = not isinstance(given, Choices | Mapping)
                    table[name] = (
                        Choices(given) if points and is_categorical(table[name]) else given
                    )
        return with_arguments(self, **tables)

    def scenario(self, name: str) -> Self:
        """Return a copy with the changes of one of `scenarios`.

        Parameters
        ----------
        name : str

        Returns
        -------
        Model or Diffusion
        """
        changes = self.scenarios[one_of("scenario", name, self.scenarios)]
        try:
            return self.replace(**changes)
        except ModelError as problem:
            raise ModelError(f"scenarios.{name}: {problem}") from None

    def save(self, path: PathLike) -> None:
        """Write the model as a TOML file for `load`; its formulas must be text.

        Parameters
        ----------
        path : str or path
        """
        write_model(path, self._arguments)

    def _value_where_ended(self, value: Any, state: Mapping[str, Any]) -> Any:
        """Return a value that was interpolated between grid points, with 0 where it is absorbed."""
        spec = self._specification
        if spec.absorbing is None:
            return value
        ended = absorbed(spec, {name: np.asarray(v, dtype=float) for name, v in state.items()})
        return np.where(ended, 0.0, value) if np.ndim(value) else 0.0 if ended else value

    def _to_record(self) -> dict[str, Any]:
        return to_record(self._arguments)

    def _noises(self) -> dict[str, Self]:
        raise NotImplementedError


AnyModel = TypeVar("AnyModel", bound=BaseModel)


def specification(model: object) -> Specification:
    """Return what a model offers the other layers, refusing anything but a model.

    A Python function that gives a shock's argument is read anew, as any formula is at each use.
    """
    if not isinstance(model, BaseModel):
        hint = "use load(name)" if isinstance(model, str) else "give a Model or a Diffusion"
        if callable(getattr(model, "model", None)):  # a fit or an assessment
            hint = "use its .model()"
        raise ModelError(f"the model is a {type(model).__name__}; {hint}")
    if model._specification.scope.has_stale_numbers():  # noqa: SLF001
        vars(model).update(vars(_revive(type(model), model._arguments)))  # noqa: SLF001
    return model._specification  # noqa: SLF001  (the one way in)


def with_arguments(model: AnyModel, **arguments: Any) -> AnyModel:
    """Return a copy with any arguments of its class changed, not only those of `replace`."""
    given = specification(model).arguments
    return _copy(type(model), {**given, **arguments}, given)


def record_of(model: BaseModel) -> dict[str, Any]:
    """Return a model as the keys and values of its file."""
    return to_record(specification(model).arguments)


def without_each_noise(model: AnyModel) -> dict[str, AnyModel]:
    """Return, for each source of noise that is present, the model without it."""
    return model._noises()  # noqa: SLF001


def _read_only(value: Any) -> Any:
    if isinstance(value, dict):
        return MappingProxyType({key: _read_only(item) for key, item in value.items()})
    return value


def _revive(kind: type[BaseModel], arguments: dict[str, Any]) -> BaseModel:
    return _copy(kind, arguments, arguments)


def _holds(value: object, item: object) -> bool:
    """Tell whether an item is a value, or is in it as in a table of tables."""
    if isinstance(value, Mapping):
        return any(_holds(part, item) for key, part in value.items() if key != "scenarios")
    return value is item


def _copy(
    kind: type[AnyModel], arguments: Mapping[str, Any], original: Mapping[str, Any]
) -> AnyModel:
    """Make a model that does not repeat the warnings of its original."""
    model = kind.__new__(kind)
    vars(model)["_original"] = original
    kind.__init__(model, **arguments)
    return model
