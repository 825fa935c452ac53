"""Formulas given as text.

The text is parsed and never run. Only whitelisted syntax is translated, into new source that holds
nothing but generated names, float literals and fixed operators, and numexpr runs that.
"""

from __future__ import annotations

import ast
import functools
import math
import re
import reprlib
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numexpr
import numpy as np

from fishmdp.support.errors import ModelError, suggest
from fishmdp.support.limits import how_to_raise, limit
from fishmdp.support.threads import cap_numexpr
from fishmdp.support.types import Array

Term = str | float  # numexpr source, or a constant already worked out

_ARITHMETIC = {
    ast.Add: ("+", np.add),
    ast.Sub: ("-", np.subtract),
    ast.Mult: ("*", np.multiply),
    ast.Div: ("/", np.divide),
    ast.Pow: ("**", np.power),
}
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_LOGIC = {ast.And: "&", ast.Or: "|", ast.BitAnd: "&", ast.BitOr: "|"}
_ONE_ARGUMENT = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": np.abs}
_EXTREMES = {"min": ("minimum", np.minimum), "max": ("maximum", np.maximum)}
FUNCTIONS = (*_EXTREMES, *_ONE_ARGUMENT, "where")

_LITERAL_DIVISOR = re.compile(r"/(\([-+.e\d]+\))")
_MOST_NAMES = 60  # NumPy iterates over 64 operands at most
_SPLIT = "split it into parts with define"
_lock = threading.Lock()  # a compiled program has one set of registers


class Expression:
    """A checked formula: `names` are its inputs, in the order that a call takes them.

    `source` and `constants` go into cache keys, so the translation must stay as it is. What numexpr
    needs besides is done to the source afterwards.
    """

    def __init__(self, tree: ast.expr) -> None:
        self.tree = tree
        self.names: list[str] = []
        self.constants: list[float] = []
        with np.errstate(all="ignore"):
            self.source = self._operand(self._number(tree))
        if len(self.names) + len(self.constants) > _MOST_NAMES:
            raise ModelError(f"it uses more than {_MOST_NAMES} names; {_SPLIT}")
        # numexpr would turn x / 100 into x * 0.01, which rounds otherwise than Python does.
        program, divisions = _LITERAL_DIVISOR.subn(r"/(\1*one)", self.source)
        self._fixed = [*self.constants, 1.0] if divisions else self.constants
        operands = [f"v{i}" for i in range(len(self.names))]
        operands += [f"c{i}" for i in range(len(self.constants))] + (["one"] if divisions else [])
        signature = [(operand, np.float64) for operand in operands]
        try:
            # "aggressive" would also turn powers into products.
            self._program = numexpr.NumExpr(program, signature, optimization="moderate")
        except (ValueError, SyntaxError, MemoryError, OverflowError):
            raise ModelError(f"it has too many terms to compile; {_SPLIT}") from None

    def __call__(self, values: Sequence[Any]) -> Array:
        operands = [np.asarray(value, dtype=float) for value in (*values, *self._fixed)]
        with _lock:
            cap_numexpr()
            return self._program(*operands, order="C", casting="safe", ex_uses_vml=False)

    def _operand(self, term: Term, literal: bool = False) -> str:
        """Return a term as source; a constant that numexpr could mishandle is passed as input."""
        if isinstance(term, str):
            return term
        if literal and math.isfinite(term) and term != 0:
            return f"({term!r})"
        if term not in self.constants:
            self.constants.append(term)
        return f"c{self.constants.index(term)}"

    def _apply(self, template: str, fold: Callable[..., Any], *terms: Term) -> Term:
        if all(isinstance(term, float) for term in terms):
            return float(fold(*terms))
        return template.format(*(self._operand(term, literal=True) for term in terms))

    def _number(self, node: ast.expr) -> Term:
        match node:
            case ast.Constant(value=int() | float() as value):
                return float(value) if abs(value) < 1e308 else math.inf
            case ast.Name(id=name):
                if name not in self.names:
                    self.names.append(name)
                return f"v{self.names.index(name)}"
            case ast.UnaryOp(op=ast.UAdd()):
                return self._number(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return self._apply("(-{})", np.negative, self._number(node.operand))
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                symbol, fold = _ARITHMETIC[type(op)]
                terms = self._number(node.left), self._number(node.right)
                return self._apply(f"({{}}{symbol}{{}})", fold, *terms)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, node.args)
            case ast.BinOp(op=ast.BitXor()):
                raise ModelError("^ is not a power here; write ** instead")
        if _is_condition(node):
            return f"where({self._condition(node)},1.0,0.0)"
        raise ModelError(
            f"{reprlib.repr(ast.unparse(node))} is not allowed; use numbers, names, + - * / **, "
            f"comparisons, and, or, not, and the functions {', '.join(FUNCTIONS)}"
        )

    def _call(self, name: str, arguments: list[ast.expr]) -> Term:
        if name in _ONE_ARGUMENT and len(arguments) == 1:
            return self._apply(f"{name}({{}})", _ONE_ARGUMENT[name], self._number(arguments[0]))
        if name in _EXTREMES and len(arguments) >= 2:
            function, fold = _EXTREMES[name]
            pair = functools.partial(self._apply, f"{function}({{}},{{}})", fold)
            return functools.reduce(pair, map(self._number, arguments))
        if name == "where" and len(arguments) == 3:
            test = self._condition(arguments[0])
            yes, no = (self._operand(self._number(branch), True) for branch in arguments[1:])
            return f"where({test},{yes},{no})"
        if name not in FUNCTIONS:
            hint = "use log" if name == "ln" else suggest(name, FUNCTIONS)
            raise ModelError(f"the function {name!r} is unknown; {hint}")
        wanted = "2 or more" if name in _EXTREMES else "3" if name == "where" else "1"
        raise ModelError(f"{name} has {len(arguments)} arguments; give it {wanted}")

    def _condition(self, node: ast.expr) -> str:
        match node:
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                sides = [node.left, *node.comparators]
                if any(isinstance(s, ast.BinOp) and type(s.op) in _LOGIC for s in sides):
                    raise ModelError("& and | bind tighter than a comparison; write and, or")
                terms = [self._number(side) for side in sides]
                tests = [
                    f"({self._operand(left, isinstance(right, str))}"
                    f"{_COMPARISONS[type(op)]}{self._operand(right, True)})"
                    for left, op, right in zip(terms, node.ops, terms[1:], strict=False)
                ]
                return f"({'&'.join(tests)})"
            case ast.BoolOp():
                return f"({_LOGIC[type(node.op)].join(map(self._condition, node.values))})"
            case ast.BinOp(op=op) if type(op) in _LOGIC:
                return (
                    f"({self._condition(node.left)}{_LOGIC[type(op)]}{self._condition(node.right)})"
                )
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return f"(~{self._condition(node.operand)})"
        return f"({self._operand(self._number(node))}!=0.0)"


def compile_text(text: str) -> Expression:
    """Return the checked form of a formula, or raise a `ModelError` that says what is wrong."""
    if len(text) > (longest := limit("formula_length")):
        raise ModelError(
            f"it has {len(text)} characters and the limit is {longest:g}; {_SPLIT}, "
            f"or {how_to_raise('formula_length')}"
        )
    try:
        return _compiled(text, limit("formula_depth"))
    except (RecursionError, MemoryError):
        raise ModelError(f"it is nested too deeply to read; {_SPLIT}") from None


@functools.lru_cache(maxsize=512)
def _compiled(text: str, deepest: float) -> Expression:
    tree = _parse(text)
    level: list[ast.AST] = [tree]
    depth = 0
    while level:
        depth += 1
        level = [c for node in level for c in ast.iter_child_nodes(node) if isinstance(c, ast.expr)]
    if depth > deepest:
        raise ModelError(
            f"it is nested {depth} deep and the limit is {deepest:g}; {_SPLIT}, "
            f"or {how_to_raise('formula_depth')}"
        )
    return Expression(tree)


def _parse(text: str) -> ast.expr:
    if "#" in text:
        raise ModelError("# would hide the rest of it; keep comments outside the formula")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError) as problem:
        raise ModelError(
            f"{reprlib.repr(text)} cannot be read ({getattr(problem, 'msg', problem)}); "
            "write arithmetic such as 'r * stock * (1 - stock / K)'"
        ) from None


def _is_condition(node: ast.expr) -> bool:
    if isinstance(node, ast.Compare):
        return all(type(op) in _COMPARISONS for op in node.ops)
    operators = (*_LOGIC, ast.Not, ast.Invert)
    return isinstance(getattr(node, "op", None), operators)
