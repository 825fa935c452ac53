"""What a piece of compiled Python does, and which names it looks up outside itself."""

from __future__ import annotations

import dis
import inspect
import itertools
import sys
from dataclasses import dataclass, field
from types import CodeType
from typing import Any, NamedTuple

_GLOBAL_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
_ATTRIBUTE_LOADS = {"LOAD_ATTR", "LOAD_METHOD"}
_NAME_LOADS = _GLOBAL_LOADS | _ATTRIBUTE_LOADS | {"LOAD_DEREF", "LOAD_FAST", "LOAD_FAST_BORROW"}
_NEVER_TEXT = {"BUILD_LIST", "BUILD_SLICE", "BUILD_TUPLE", "LIST_EXTEND", "LIST_TO_TUPLE"}


class Import(NamedTuple):
    """An import statement, as the arguments of ``__import__``."""

    name: str
    fromlist: tuple[str, ...] | None
    level: int


@dataclass(slots=True)
class Lookups:
    """The names that some code and the code nested in it read.

    Attributes
    ----------
    globals
        Each global with the attributes taken straight from it: ``("np", "linalg", "solve")``.
    attributes
        Every attribute read, of whatever object.
    imports
        Its import statements.
    given_text
        For each name that is loaded, whether it may be called or indexed with text.
    """

    globals: set[tuple[str, ...]] = field(default_factory=set)
    attributes: set[str] = field(default_factory=set)
    imports: list[Import] = field(default_factory=list)
    given_text: dict[str, bool] = field(default_factory=dict)


def read_code(code: CodeType, lookups: Lookups) -> tuple[Any, ...]:
    """Return code as plain values, without its place in a file; add what it reads to `lookups`."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for index, step in enumerate(steps):
        if step.opname in _GLOBAL_LOADS:
            following = (steps[later] for later in range(index + 1, len(steps)))
            chain = itertools.takewhile(lambda later: later.opname in _ATTRIBUTE_LOADS, following)
            lookups.globals.add((step.argval, *(later.argval for later in chain)))
        elif step.opname in (*_ATTRIBUTE_LOADS, "LOAD_SUPER_ATTR", "IMPORT_FROM"):
            lookups.attributes.add(step.argval)
        elif step.opname == "IMPORT_NAME":
            level, fromlist = steps[index - 2].argval, steps[index - 1].argval
            lookups.imports.append(Import(step.argval, fromlist, level))
        elif step.opname == "MATCH_CLASS":
            lookups.attributes.add("__dict__")  # a class pattern may read any attribute
    _note_operands(steps, lookups.given_text)
    # Only the constants that are loaded, which leaves out the docstring.
    loaded = sorted({step.arg or 0 for step in steps if step.opcode in dis.hasconst})
    constants = [
        [read_code(constant, lookups)] if isinstance(constant, CodeType) else constant
        for constant in (code.co_consts[index] for index in loaded)
    ]
    interface = (
        sys.implementation.cache_tag,
        code.co_name,
        (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount),
        code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS),
        (code.co_varnames, code.co_cellvars, code.co_freevars, code.co_names),
    )
    return repr(interface), code.co_code, code.co_exceptiontable, constants


def _note_operands(steps: list[dis.Instruction], given_text: dict[str, bool]) -> None:
    """Note which names are used only as in ``name[a, b]``, ``name[a:b]`` or ``name([a, b])``."""
    # What is done with a name is the next step that starts at the same place in the source.
    safe_at: dict[tuple[int | None, int | None], bool] = {}
    for index in reversed(range(len(steps))):
        step, place = steps[index], steps[index].positions
        start = (place.lineno, place.col_offset) if place else (None, None)
        if step.opname in _NAME_LOADS:
            given_text[step.argval] = given_text.get(step.argval) or not safe_at.get(start)
        if start[1] is not None and step.opname != "PUSH_NULL":
            safe_at[start] = _takes_no_text(step, steps[index - 1])


def _takes_no_text(step: dis.Instruction, operand: dis.Instruction) -> bool:
    indexes = step.opname == "BINARY_SUBSCR" or (step.opname, step.argrepr) == ("BINARY_OP", "[]")
    calls = step.opname in ("PRECALL", "CALL") and step.arg == 1
    constant = operand.opname in ("LOAD_CONST", "LOAD_SMALL_INT")
    plain = operand.opname in _NEVER_TEXT or (constant and not isinstance(operand.argval, str))
    return step.opname == "BINARY_SLICE" or (
        (indexes or calls) and plain and not step.is_jump_target
    )
