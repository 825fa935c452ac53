"""Taking objects and classes apart into the values that decide how they behave."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import enum
import functools
import operator
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fishmdp.fingerprint.libraries import is_distribution, is_library, is_published

# Compiled types, with how to read what they hold outside of attributes.
_CONTENT: dict[type, Callable[[Any], Any]] = {
    int: int.__int__,
    float: float.__float__,
    str: str.__str__,
    tuple: lambda value: list(tuple.__iter__(value)),
    list: list.copy,
    dict: lambda value: list(dict.items(value)),
    bytearray: bytes,
    range: repr,
    slice: lambda value: (value.start, value.stop, value.step),
    property: lambda value: (value.fget, value.fset, value.fdel),
    staticmethod: lambda value: value.__func__,
    classmethod: lambda value: value.__func__,
    types.MappingProxyType: dict,
    collections.OrderedDict: lambda value: list(collections.OrderedDict.keys(value)),
    collections.defaultdict: lambda value: value.default_factory,
    collections.deque: lambda value: (list(value), value.maxlen),
    functools.partial: lambda value: (value.func, value.args, value.keywords),
    operator.itemgetter: lambda value: value.__reduce__()[1],
    np.ndarray: lambda value: np.ndarray.view(value, np.ndarray),
    np.finfo: lambda value: value.dtype,
}
# Library classes that add no behaviour of their own to a user's class.
_INERT = ("builtins.object", "abc.ABC", "typing.Generic", "typing.Protocol", "builtins.tuple")
# Library classes, and packages of them, whose attributes are all of their state.
_TRANSPARENT = (
    *_INERT,
    *("argparse.Namespace", "argparse._AttributeHolder", "types.SimpleNamespace"),
    *("collections.abc.", "collections.UserDict", "collections.Counter", "enum.", "numbers."),
    *("fractions.Fraction", "functools.cached_property", "functools.partialmethod"),
    *("functools._lru_cache_wrapper", "numpy.vectorize", "numpy.poly1d", "numpy.polynomial."),
    *("numpy.ma.", "numpy.rec.recarray", "scipy.interpolate.", "scipy.sparse."),
    "scipy._lib._sparse.",
)
# Attributes that a library derives from the others, or fills as it is used.
_DERIVED = {
    "functools._lru_cache_wrapper": "cache_parameters __annotations__ __annotate__",
    "functools.cached_property": "lock",
    "numpy.vectorize": "_ufunc _doc __annotations__",
    "scipy.interpolate.": "_asarray _xp _xp_internal",
    "scipy.stats._distn_infrastructure.rv_generic": """
        _random_state _parse_args _parse_args_stats _parse_args_rvs _ppfvec _cdfvec vecentropy
        generic_moment
    """,
}
_LABELS = {"__doc__", "__module__", "__qualname__"}
_CLASS_BOOKKEEPING = _LABELS | {
    *("__abstractmethods__", "__annotate_func__", "__annotations__", "__annotations_cache__"),
    *("__dataclass_fields__", "__dataclass_params__", "__firstlineno__", "__orig_bases__"),
    *("__parameters__", "__slotnames__", "__static_attributes__", "__type_params__", "_abc_impl"),
    # From Python 3.14 on, these serve the lazy evaluation of annotations.
    *("__annotate__", "__classdictcell__", "__conditional_annotations__"),
}
_GENERATORS = ("collections", "dataclasses", "enum", "reprlib", "typing")
_SLOTS = (types.MemberDescriptorType, types.GetSetDescriptorType)
_TUPLE_FIELD = type(collections.namedtuple("Pair", "first").first)  # type: ignore[attr-defined]
# Where fishmdp's classes were when keys first named them. They may move, but the keys must not.
_FIRST_MODULES = {
    "_Categorical": "fishmdp.mdp.grids",
    **dict.fromkeys(["LogNormal", "Uniform", "Normal", "Discrete"], "fishmdp.model.shocks"),
    **dict.fromkeys(["Bernoulli", "Binomial", "Poisson", "Beta", "Gamma"], "fishmdp.model.shocks"),
}

COMPILED_METHODS = (
    types.MethodDescriptorType,
    types.WrapperDescriptorType,
    types.ClassMethodDescriptorType,
)


def full_name(value: Any) -> str:
    """Return the module and name of a class or function; for one of ours, those it was keyed by."""
    if value.__qualname__ in _FIRST_MODULES and value.__module__.startswith("fishmdp."):
        return f"{_FIRST_MODULES[value.__qualname__]}.{value.__qualname__}"
    return f"{value.__module__}.{value.__qualname__}"


def is_own(cls: type) -> bool:
    """Tell whether a class is one of fishmdp's, whose methods need no keying."""
    return cls.__module__.startswith("fishmdp.")


def is_users(cls: type) -> bool:
    """Tell whether a class is written in Python, outside of fishmdp and the known libraries."""
    return not (is_own(cls) or is_published(cls) or _is_compiled(cls))


def is_standalone(cls: type) -> bool:
    """Tell whether no inherited library code can call the methods of a class."""
    return all(is_users(base) or full_name(base) in _INERT for base in cls.__mro__)


def is_transparent(cls: type) -> bool:
    """Tell whether `content` and `attributes` give all the state of a class's instances."""
    return all(
        base in _CONTENT or is_own(base) or is_users(base) or _is_transparent_library(base)
        for base in cls.__mro__
    )


def content(value: Any) -> list[Any]:
    """Return what an object holds by being a tuple, a partial function or the like."""
    return [_CONTENT[base](value) for base in type(value).__mro__ if base in _CONTENT]


def attributes(value: Any) -> dict[str, Any]:
    """Return the attributes of an object, slots included, less those that follow from the rest."""
    cls = type(value)
    if is_own(cls) and dataclasses.is_dataclass(cls):
        # A new field whose default is None leaves the keys of those who do not use it as they were.
        fields = [(field, getattr(value, field.name)) for field in dataclasses.fields(cls)]
        return {f.name: item for f, item in fields if item is not None or f.default is not None}
    if cls in _CONTENT and cls is not functools.partial and cls is not collections.OrderedDict:
        return {}
    state = dict(object.__getattribute__(value, "__dict__")) if cls.__dictoffset__ else {}
    for base in cls.__mro__:
        for name, slot in vars(base).items() if "__slots__" in vars(base) else ():
            if isinstance(slot, types.MemberDescriptorType):
                with contextlib.suppress(AttributeError):  # not filled
                    state[name] = slot.__get__(value)
        for prefix, derived in _DERIVED.items():
            if full_name(base).startswith(prefix):
                for name in derived.split():
                    state.pop(name, None)
    if is_distribution(cls) and "_ctor_param" in state:
        state["_ctor_param"] = {**state["_ctor_param"], "seed": None}
    if "_eval_args" in state and full_name(cls).startswith("scipy.interpolate."):
        state["_data"] = state["_data"][:7]  # a spline's inputs; then comes uninitialised workspace
    return {name: item for name, item in state.items() if name not in _LABELS}


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """Yield what the body of a user's class defines, and what its generated methods come from."""
    skipped = set(_CLASS_BOOKKEEPING)
    if isinstance(cls, enum.EnumType):
        cases: dict[str, Any] = dict(cls.__members__)
        skipped |= {*cases, *(name for name in vars(cls) if _is_enum_bookkeeping(name))}
        yield "__members__", cases
    if dataclasses.is_dataclass(cls):
        yield "__dataclass_params__", repr(cls.__dataclass_params__)  # type: ignore[attr-defined]
        for field in dataclasses.fields(cls):
            yield "__fields__", (field.name, field.init, field.repr, field.compare, field.kw_only)
            for default in (field.default, field.default_factory):
                yield "__init__", () if default is dataclasses.MISSING else [default]
    for name, member in list(vars(cls).items()):
        if name not in skipped and not _is_generated(member):
            yield name, member


def _is_enum_bookkeeping(name: str) -> bool:
    return name[:1] == name[-1:] == "_" and name[:2] != "__" and name != "_missing_"


def _is_generated(member: Any) -> bool:
    if isinstance(member, (*_SLOTS, _TUPLE_FIELD)):
        return True
    function = member.__func__ if isinstance(member, classmethod | staticmethod) else member
    if not isinstance(function, types.FunctionType):
        return False
    module = function.__globals__.get("__name__")
    by_dataclass = function.__code__.co_qualname.startswith("__create_fn__.")
    return by_dataclass or (module in _GENERATORS and is_library(module))


def _is_compiled(cls: type) -> bool:
    made_at_run_time = cls.__flags__ & (1 << 9)  # Py_TPFLAGS_HEAPTYPE
    return not made_at_run_time or any(
        (isinstance(member, COMPILED_METHODS) and member.__objclass__ is cls)
        or (isinstance(member, types.BuiltinFunctionType) and member.__self__ is cls)
        for member in vars(cls).values()
    )


def _is_transparent_library(cls: type) -> bool:
    name = full_name(cls)
    if not is_library(cls.__module__):
        return False
    if cls.__module__.startswith("scipy."):  # its compiled classes keep state out of sight
        source = getattr(sys.modules.get(cls.__module__), "__file__", None) or ""
        return source.endswith(".py") and (is_distribution(cls) or name.startswith(_TRANSPARENT))
    return name in _TRANSPARENT or any(
        name.startswith(package) for package in _TRANSPARENT if package.endswith(".")
    )
