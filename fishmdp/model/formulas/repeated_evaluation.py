"""Formulas that are computed many times over on short arrays, as along simulated paths.

There numexpr's set-up takes longer than the arithmetic, so NumPy runs the generated source
instead. That source holds only what `expressions` has translated, never the user's text.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from fishmdp.model.formulas.expressions import compile_text
from fishmdp.model.formulas.formula import Formula
from fishmdp.support.types import Array

Compute = Callable[[Mapping[str, Array]], Array]

_FUNCTIONS = {
    n: getattr(np, n) for n in ("where", "minimum", "maximum", "exp", "log", "sqrt", "abs")
}


def for_repeated_use(formula: Formula) -> Compute:
    """Return the formula as a function of NumPy values; the caller silences NumPy's warnings."""
    if not isinstance(formula.given, str):
        return formula
    expression = compile_text(formula.given)
    constants = {
        f"c{i}": np.array(value, dtype=float) for i, value in enumerate(expression.constants)
    }
    arguments = ",".join(f"v{i}" for i in range(len(expression.names)))
    space = {"__builtins__": {}, **_FUNCTIONS, **constants}
    function = eval(f"lambda {arguments}: {expression.source}", space)
    return lambda values: function(*[values[name] for name in expression.names])
