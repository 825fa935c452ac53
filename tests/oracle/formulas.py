"""The text of a formula as a NumPy function, by the rules of docs/models.md."""

import ast
import functools
import re

import numpy as np

FUNCTIONS = {
    "min": "np.minimum",
    "max": "np.maximum",
    "abs": "np.abs",
    "exp": "np.exp",
    "log": "np.log",
    "sqrt": "np.sqrt",
}
KEYWORDS = {"and", "or", "not", "where", *FUNCTIONS}
SIGNS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "&",
    ast.Or: "|",
}
NAME = re.compile(r"\b[A-Za-z_]\w*")


@functools.lru_cache(maxsize=1024)
def names_in(text):
    """The variables that a formula names, in alphabetical order."""
    return tuple(sorted(set(NAME.findall(text)) - KEYWORDS))


def substitute(text, replacements):
    """The formula with each name in `replacements` replaced by its text, all at once."""
    return NAME.sub(lambda match: replacements.get(match[0], match[0]), text)


@functools.lru_cache(maxsize=1024)
def as_function(text):
    """A function of arrays, with one argument for each of `names_in(text)`."""
    body = _number(ast.parse(text, mode="eval").body)
    return eval(f"lambda {', '.join(names_in(text))}: {body}", {"np": np})


def evaluate(formula, values, steps):
    """A formula's value. The named `steps` that it needs are computed and added to `values`."""
    if not isinstance(formula, str):
        return formula
    for name in names_in(formula):
        if name not in values:
            values[name] = evaluate(steps[name], values, steps)
    return as_function(formula)(*(values[name] for name in names_in(formula)))


def names_reaching(formulas, steps):
    """Every name that the formulas use, directly or through the named `steps`."""
    names = {name for text in formulas for name in names_in(text)}
    inner = [steps[name] for name in names if name in steps]
    return names | names_reaching(inner, steps) if inner else names


def _number(node):
    """NumPy source for a node where a number is wanted: a condition counts as 1 or 0."""
    match node:
        case ast.Name() | ast.Constant():
            return ast.unparse(node)
        case ast.BinOp(left, sign, right):
            return f"({_number(left)} {SIGNS[type(sign)]} {_number(right)})"
        case ast.UnaryOp(ast.USub(), operand):
            return f"(-{_number(operand)})"
        case ast.Call(ast.Name("where"), [condition, then, otherwise]):
            return f"np.where({_truth(condition)}, {_number(then)}, {_number(otherwise)})"
        case ast.Call(ast.Name(name), arguments):
            return f"{FUNCTIONS[name]}({', '.join(map(_number, arguments))})"
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
            return f"(1.0 * {_truth(node)})"
    raise ValueError(f"Not a formula: {ast.unparse(node)}")


def _truth(node):
    """NumPy source for a node where a condition is wanted: any number but 0 is true."""
    match node:
        case ast.Compare(first, signs, others):
            sides = [_number(side) for side in [first, *others]]
            links = zip(sides[:-1], signs, sides[1:], strict=True)
            return "(" + " & ".join(f"({a} {SIGNS[type(s)]} {b})" for a, s, b in links) + ")"
        case ast.BoolOp(sign, operands):
            return "(" + f" {SIGNS[type(sign)]} ".join(map(_truth, operands)) + ")"
        case ast.UnaryOp(ast.Not(), operand):
            return f"np.logical_not({_truth(operand)})"
    return f"({_number(node)} != 0)"
