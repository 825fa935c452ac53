"""Reading from the text of formulas where a shock makes them jump."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Collection

from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope

_TWICE = 2  # any number of ways to vary that is more than one


class Comparisons:
    """How one variable acts on some formulas, not looking behind the names in `stop`.

    Attributes
    ----------
    gaps : list of Formula
        For each comparison that the variable moves, its left side less its right.
    moves : bool
        Whether it also moves the formulas themselves, other than through those comparisons.
    turns : bool
        Whether it may move one of them first one way and then the other.
    single : bool
        Whether it can cross one threshold at most.
    hidden : bool
        Whether it moves an input of a Python function, whose comparisons cannot be seen.
    tested : bool
        Whether it moves a number that is taken as a condition, as in ``where(z, a, b)``.
    """

    def __init__(
        self, scope: Scope, formulas: Collection[Formula], name: str, stop: Collection[str] = ()
    ) -> None:
        self._ways = {name: 1}
        self._gaps: dict[str, int] = {}
        self.hidden = self.tested = False
        behind = scope.reach(formulas, stop).difference(stop)
        for defined, formula in scope.define.items():
            if defined in behind and defined != name:
                self._ways[defined] = self._of_formula(formula)
        ways = max(map(self._of_formula, formulas), default=0)
        self.moves, self.turns = ways > 0, ways > 1
        self.gaps = [Formula("a comparison", text, None) for text in self._gaps]
        self.single = sum(self._gaps.values()) <= 1

    def _of_formula(self, formula: Formula) -> int:
        if formula.tree is not None:
            return self._of(formula.tree)
        ways = sum(self._ways.get(name, 0) for name in formula.names)
        self.hidden |= formula.is_function and ways > 0
        return min(ways, _TWICE)

    def _of(self, node: ast.AST) -> int:
        """Return 0 if a term stays put between thresholds, 1 if it surely moves one way, else 2."""
        match node:
            case ast.Name(id=name):
                return self._ways.get(name, 0)
            case ast.Compare():
                sides = [(side, self._of(side)) for side in (node.left, *node.comparators)]
                for (left, first), (right, second) in itertools.pairwise(sides):
                    if first + second:
                        self._gaps[ast.unparse(ast.BinOp(left, ast.Sub(), right))] = first + second
                return 0
            case ast.Call(func=ast.Name(id=function)):
                parts = [self._of(argument) for argument in node.args]
                self.tested |= function == "where" and parts[0] > 0
                return min(sum(parts) * (_TWICE if function == "abs" else 1), _TWICE)
        parts = [self._of(child) for child in ast.iter_child_nodes(node)]
        operator = getattr(node, "op", None)
        logic = ast.boolop | ast.Not | ast.Invert | ast.BitAnd | ast.BitOr
        self.tested |= isinstance(operator, logic) and any(parts)
        turns = isinstance(operator, ast.Pow) or (isinstance(operator, ast.Div) and parts[-1])
        return min(sum(parts) * (_TWICE if turns else 1), _TWICE)
