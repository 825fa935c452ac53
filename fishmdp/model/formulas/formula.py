"""A formula of a model: text, a number, or a vectorised Python function."""

from __future__ import annotations

import ast
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fishmdp.model.formulas.expressions import compile_text
from fishmdp.model.formulas.subexpressions import evaluate
from fishmdp.support.checks import number
from fishmdp.support.errors import ModelError, suggest
from fishmdp.support.types import Array

FormulaLike = str | float | Callable[..., ArrayLike]


class Formula:
    """Computes one quantity from named inputs; `field` is where the user wrote it.

    A function's argument with a default is an input only if its name is `known`. With None
    for that, only the form is checked.
    """

    def __init__(self, field: str, given: Any, known: Collection[str] | None) -> None:
        self.field, self.given, self._probed = field, given, False
        self._function = given if callable(given) else None
        if self._function is not None:
            self.names = _arguments(field, given, known or ())
        else:
            try:
                self._expression = compile_text(_as_text(given))
            except ModelError as problem:
                raise ModelError(f"{field}: {problem}") from None
            self.names = tuple(self._expression.names)
        for name in self.names:
            if known is not None and name not in known:
                raise ModelError(f"{field}: the name {name!r} is unknown; {suggest(name, known)}")

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Formula, (self.field, self.given, self.names)

    @property
    def is_function(self) -> bool:
        """Whether this is a Python function, whose behaviour its text does not show."""
        return self._function is not None

    @property
    def defaults(self) -> dict[str, object]:
        """A function's own defaults for its inputs, which the inputs' values override."""
        arguments = _signature(self._function) if self._function is not None else None
        given = {name: arguments[name].default for name in self.names} if arguments else {}
        return {name: v for name, v in given.items() if v is not inspect.Parameter.empty}

    @property
    def tree(self) -> ast.expr | None:
        """The parsed text, if there is any."""
        return None if self.is_function else self._expression.tree

    @property
    def identity(self) -> object:
        """What decides the result, for a cache key; spacing and spare brackets do not."""
        if self._function is not None:
            return self._function, self.names
        return self._expression.source, self.names, self._expression.constants

    def __call__(self, values: Mapping[str, Any]) -> Array:
        inputs = [values[name] for name in self.names]
        if self._function is None:
            return evaluate(self._expression, inputs)
        shape = np.broadcast_shapes(*map(np.shape, inputs))
        # Arrays of one shape let a function mask and stack them; read-only, it cannot spoil them.
        inputs = [v if isinstance(v, float) else np.broadcast_to(v, shape) for v in inputs]
        result = self._run(self._function, inputs, shape)
        if not self._probed and math.prod(shape) > 2:
            self._probe(self._function, inputs, np.broadcast_to(result, shape))
        return result

    def _probe(self, function: Callable[..., Any], inputs: list[Any], result: Array) -> None:
        """Refuse a function whose result at a point depends on more than its inputs there."""
        slack = 1e-6 * np.abs(result[np.isfinite(result)]).max(initial=0)
        for place in np.linspace(0, result.size - 1, 5).astype(int):
            alone = [v if isinstance(v, float) else v.flat[[place, place]] for v in inputs]
            again = self._run(function, alone, (2,))
            if not np.allclose(again, result.flat[place], rtol=0, atol=slack, equal_nan=True):
                raise ModelError(
                    f"{self.field}: the function gives another result for a point by itself; "
                    "work element by element (np.minimum, not np.min), and take all randomness "
                    "from shocks"
                )
        self._probed = True

    def _run(
        self, function: Callable[..., Any], inputs: list[Any], shape: tuple[int, ...]
    ) -> Array:
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(function(**dict(zip(self.names, inputs, strict=True))))
        except Exception as problem:
            raise ModelError(
                f"{self.field}: the function raised {type(problem).__name__}: {problem}; it gets "
                "read-only arrays, so use np.minimum, np.maximum and np.where, not min, max and if"
            ) from problem
        if result.dtype.kind not in "biuf" or result.shape not in ((), shape):
            raise ModelError(
                f"{self.field}: the function returned {result.dtype} of shape {result.shape} for "
                f"inputs of shape {shape}; return one real number per element"
            )
        return result.astype(float, copy=False)


def _as_text(given: object) -> str:
    if isinstance(given, str):
        return given
    if isinstance(given, numbers.Real):
        return repr(number("it", int(given) if isinstance(given, bool) else given)).replace(
            "inf", "1e999"
        )
    raise ModelError(f"it is {reprlib.repr(given)}; give text, a number or a Python function")


def _signature(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter] | None:
    plain = function.pyfunc if isinstance(function, np.vectorize) else function
    try:
        return inspect.signature(plain).parameters
    except (TypeError, ValueError):
        return None


def _arguments(field: str, function: Callable[..., Any], known: Collection[str]) -> tuple[str, ...]:
    arguments = _signature(function)
    if arguments is None or any(
        a.kind not in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY) for a in arguments.values()
    ):
        raise ModelError(
            f"{field}: the function's arguments do not name its inputs; wrap it, as in "
            "lambda stock, quota: f(stock, quota)"
        )
    fixed = getattr(function, "keywords", None) or {}  # set by functools.partial
    return tuple(
        name
        for name, argument in arguments.items()
        if name not in fixed and (argument.default is argument.empty or name in known)
    )
