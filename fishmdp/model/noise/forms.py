"""What a shock says of itself: its arguments, their bounds, and the laws that they give."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from fishmdp.model.formulas.scope import Scope
from fishmdp.model.noise.families import Family
from fishmdp.model.noise.laws import Law
from fishmdp.support.checks import number
from fishmdp.support.errors import ModelError


class Argument(NamedTuple):
    """A number or a formula, and its bounds."""

    given: object
    low: float = 0
    high: float = 1e100

    @property
    def is_formula(self) -> bool:
        """Whether it is text or a function."""
        return isinstance(self.given, str) or callable(self.given)


class Total(NamedTuple):
    """Bounds on the sum of some arguments."""

    labels: Sequence[str]
    words: str
    low: float
    high: float
    remedy: str


class Form(NamedTuple):
    """`law` takes the arguments as numbers, and `family` as arrays."""

    arguments: Mapping[str, Argument]
    family: Family
    law: Callable[..., Law]
    total: Total | None = None

    def check_total(self, field: str, fixed: Mapping[str, float]) -> None:
        """Refuse a sum that is out of bounds, if all its terms are fixed."""
        if self.total is not None and all(label in fixed for label in self.total.labels):
            labels, words, low, high, remedy = self.total
            if not low <= (found := sum(fixed[label] for label in labels)) <= high:
                raise ModelError(f"{field}: {words} sum to {found:g}; {remedy}")


def fixed_number(scope: Scope, field: str, given: object, low: float, high: float) -> float:
    """Return a number, or the value of a formula of parameters, having checked its bounds."""
    if Argument(given).is_formula:
        formula = scope.restrict(scope.formula(field, given), (), "parameters")
        field = field if formula.is_function else f"{field} ({given})"
        given = scope.number(formula)
    if low == 0 and number(field, given) < 0:
        raise ModelError(f"{field} is negative, {given:g}; give 0 or more")
    return number(field, given, low, high)
