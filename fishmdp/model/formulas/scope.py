"""The names a model's formulas can use, and what each depends on."""

from __future__ import annotations

import copy
import graphlib
import keyword
import reprlib
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from fishmdp.model.formulas.formula import Formula
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array

Values = Mapping[str, Any]


class Scope:
    """Parameters and defined variables, over variables whose values the caller supplies."""

    def __init__(
        self, parameters: Mapping[str, float], variables: Collection[str], define: Values
    ) -> None:
        self.parameters = parameters
        # A grid that passes through 0 has the rounding of its first point there.
        self.grid_sizes: Mapping[str, float] = {}
        self._numbers: list[tuple[Formula, float]] = []  # that Python functions gave
        self.known = {*parameters, *variables, *define}
        formulas = {name: self.formula(f"define.{name}", given) for name, given in define.items()}
        self._define(formulas)

    def _define(self, formulas: Mapping[str, Formula]) -> None:
        needs = {name: formula.names for name, formula in formulas.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as cycle:
            raise ModelError(
                f"define: the definitions are circular ({' -> '.join(reversed(cycle.args[1]))}); "
                "write one of them without the others"
            ) from None
        self.define = {name: formulas[name] for name in order if name in formulas}

    def extended(self, define: Mapping[str, Formula]) -> Scope:
        """Return a scope with more definitions, or other ones; users' formulas know no new name."""
        if not define:
            return self
        scope = copy.copy(self)
        Scope._define(scope, {**self.define, **define})
        return scope

    def formula(self, field: str, given: object) -> Formula:
        """Return a formula over this scope's names."""
        return Formula(field, given, self.known)

    def reach(self, formulas: Iterable[Formula], stop: Collection[str] = ()) -> set[str]:
        """Return every name the formulas depend on, not looking behind those in `stop`."""
        names = {name for formula in formulas for name in formula.names}
        for name, formula in reversed(self.define.items()):
            if name in names and name not in stop:
                names.update(formula.names)
        return names

    def variables(self, formulas: Iterable[Formula], stop: Collection[str] = ()) -> set[str]:
        """Return the names that the caller must supply to compute the formulas."""
        return {
            name
            for name in self.reach(formulas, stop)
            if name in stop or (name not in self.parameters and name not in self.define)
        }

    def in_order_of_use(self, formulas: Iterable[Formula], names: Collection[str]) -> list[str]:
        """Return some names in the order in which a reader of the formulas first meets them."""
        met: dict[str, None] = {}
        pending = [name for formula in formulas for name in formula.names][::-1]
        while pending:
            name = pending.pop()
            if name not in met and name in self.define:
                pending += reversed(self.define[name].names)
            met[name] = None
        return [name for name in met if name in names]

    def compute(self, formulas: Collection[Formula], given: Values) -> list[Array]:
        """Compute formulas; a defined variable that is `given` is taken as it is."""
        values = {**self.parameters, **given}
        needed = self.reach(formulas, given)
        for name, formula in self.define.items():
            if name in needed and name not in given:
                values[name] = formula(values)
        return [formula(values) for formula in formulas]

    def value(self, formula: Formula, given: Values) -> Array:
        """Compute one formula."""
        return self.compute([formula], given)[0]

    def number(self, formula: Formula) -> float:
        """Compute a formula of parameters once and for all; see `has_stale_numbers`."""
        value = float(self.value(formula, {}))
        if any(part.is_function for part in self.behind([formula])):
            self._numbers.append((formula, value))
        return value

    def has_stale_numbers(self) -> bool:
        """Tell whether a Python function behind a `number` would now give another."""
        return any(self.value(formula, {}) != value for formula, value in self._numbers)

    def behind(self, formulas: Collection[Formula], stop: Collection[str] = ()) -> list[Formula]:
        """Return the formulas and the definitions they rest on."""
        names = self.reach(formulas, stop).difference(stop)
        return [*formulas, *(self.define[name] for name in sorted(names & self.define.keys()))]

    def identity(self, formulas: Collection[Formula], stop: Collection[str] = ()) -> object:
        """Return all that decides the formulas' results, for a cache key."""
        parameters = sorted(self.reach(formulas, stop) & self.parameters.keys())
        return (
            [(formula.field, formula.identity) for formula in self.behind(formulas, stop)],
            [(name, self.parameters[name]) for name in parameters],
        )

    def restrict(self, formula: Formula, allowed: Collection[str], what: str) -> Formula:
        """Return the formula if it depends on `allowed` variables alone."""
        if extra := sorted(self.variables([formula]).difference(allowed)):
            raise ModelError(f"{formula.field} depends on {extra[0]!r}; use only {what} in it")
        return formula


def table_of(field: str, given: object) -> dict[str, Any]:
    """Return a copy of a mapping that has text for keys; None is empty."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise ModelError(f"{field} is {reprlib.repr(given)}; give a table of names and values")
    return dict(given)


def check_names(tables: Mapping[str, Iterable[str]], reserved: Collection[str]) -> None:
    """Refuse names that a formula could not use, or that stand for two things."""
    owner: dict[str, str] = {}
    for field, names in tables.items():
        for name in names:
            # Python's parser reads a name in its normal form, so only that form can be found.
            if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name:
                raise ModelError(
                    f"{field}: {name!r} cannot be a name; use letters, digits and underscores"
                )
            if keyword.iskeyword(name) or name in reserved:
                raise ModelError(f"{field}: the name {name!r} is reserved; try {name + '_'!r}")
            if owner.setdefault(name, field) != field:
                raise ModelError(f"{field}: {name!r} is also in {owner[name]}; rename one of them")
