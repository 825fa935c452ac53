"""Hashing functions, classes, objects and modules by all that their code can reach."""

from __future__ import annotations

import copy
import dataclasses
import re
import types
from collections.abc import Iterable
from typing import Any

from fishmdp.fingerprint import libraries, objects
from fishmdp.fingerprint.bytecode import Import, Lookups, read_code
from fishmdp.fingerprint.digest import Digest, Unkeyable

_ABSENT = object()
_CONSTRUCTORS = {"__init__", "__new__", "__post_init__"}
# Special methods that do not run merely because an object is used.
_DORMANT = _CONSTRUCTORS | {"__del__", "__hash__"}
# Stands among the attribute names for "any attribute".
_ANY = "__dict__"
# The attributes in a field of str.format, as in "{0.r}".
_FIELD = re.compile(r"\{\w*((?:\.\w+|\[[^]{}]*\])+)[!:}]")
# Library functions that read attributes which the calling code does not name.
_IMPLIED = {
    id(getattr): {_ANY},
    id(hasattr): {_ANY},
    id(vars): {_ANY},
    id(type): _CONSTRUCTORS,
    id(dataclasses.replace): _CONSTRUCTORS,
}


class References(Digest):
    """A digest that follows code. Which attributes matter is known only at the end: `finish`."""

    def __init__(self) -> None:
        super().__init__()
        self.inside = False  # of a callable, whose code shows how a value is used
        self.met: dict[int, tuple[int, Any]] = {}  # holds each object, so no id is used twice
        self.names: set[str] = set()  # attributes that some code reads
        self.texts: set[str] = set()  # strings that must not get to getattr
        self.modules: list[types.ModuleType] = []  # those passed around as values
        self.doubts: list[tuple[type, str, Unkeyable]] = []  # methods that must not be called
        self.exposed: list[type] = []  # classes whose methods unseen code may call
        self.fields: set[str] = set()  # attributes that some text names, if it is formatted
        self.given_text: dict[str, bool] = {}  # as in `Lookups`
        self.readers: set[str] = set()  # the names under which np.bmat and its kin were met

    def finish(self) -> str:
        """Add what the code may read from modules, check the doubts, and return the digest."""
        self.inside = True
        done: set[tuple[int, str]] = set()
        while todo := {(i, n) for n in self._names_read() for i in range(len(self.modules))} - done:
            done |= todo
            for index, name in sorted(todo):
                module = self.modules[index]
                if (value := _module_attribute(module, name)) is not _ABSENT:
                    self.mark(f"in module {index}")
                    self.add_named(name, value)
        if _ANY in self.names or "__getattribute__" in self.names:
            if self.modules:
                raise Unkeyable(f"attributes of {self.modules[0].__name__} chosen at run time")
            self._read(self.texts | {name for _, name, _ in self.doubts})
        if "__class__" in self.names:
            self.names |= _CONSTRUCTORS
        for cls, name, problem in self.doubts:
            if name in self.names or (cls in self.exposed and name not in _DORMANT):
                raise problem
        for name in sorted(self.readers):
            if self.given_text.get(name, True) or _ANY in self.names:
                raise Unkeyable(f"{name}, which if given text reads the variables that it names")
        return self.hash.hexdigest()

    def _names_read(self) -> set[str]:
        if self.names & {"format", "format_map"}:
            self._read(self.fields)
        return self.names

    def add_named(self, name: str, value: Any) -> None:
        if not libraries.reads_names(value):
            return super().add_named(name, value)
        self.readers.add(name.rpartition(".")[2])
        self.add(name)
        self.mark(f"library {libraries.allowed_name(value)}")

    def add(self, value: Any) -> None:
        if type(value) is str and value in libraries.UNKEYED_ATTRIBUTES:
            self.texts.add(value)
        elif type(value) is str and "{" in value:
            self.fields.update(re.findall(r"\.(\w+)", "".join(_FIELD.findall(value))))
        elif libraries.reads_names(value):  # with no name by which to tell how it is used
            self.readers.add("np.bmat, np.r_ or np.c_")
        super().add(value)

    def rank(self, value: Any) -> bytes:
        alone = References()
        alone.inside = self.inside
        alone.add(value)
        return alone.hash.digest()

    def add_other(self, value: Any) -> None:
        was_inside = self.inside
        self.inside = was_inside or callable(value)
        try:
            self._dispatch(value)
        except Unkeyable:
            if is_third_party(value):  # its insides would mean nothing to the user
                raise Unkeyable(_describe(value)) from None
            raise
        finally:
            self.inside = was_inside
        cls = value if isinstance(value, type) else type(value)
        if not (was_inside or callable(value)) or not objects.is_standalone(cls):
            self.exposed += cls.__mro__

    def _dispatch(self, value: Any) -> None:
        if isinstance(value, types.ModuleType):
            self._add_module(value)
        elif isinstance(value, types.FunctionType) and not libraries.is_library_function(value):
            self._add_function(value)
        elif isinstance(value, type) and (objects.is_users(value) or _is_own_record(value)):
            self.names |= _CONSTRUCTORS
            self._add_class(value)
        elif isinstance(value, types.MethodType):
            self._add_method(value)
        elif not objects.is_users(type(value)) and (name := libraries.allowed_name(value)):
            self.mark(f"library {name}")
            self.names |= _IMPLIED.get(id(value), set())
        elif isinstance(value, objects.COMPILED_METHODS):
            self._add_library_method(value.__objclass__, value.__name__)
        elif isinstance(value, types.BuiltinMethodType | types.MethodWrapperType) and not (
            isinstance(value.__self__, types.ModuleType | None)
        ):
            self._add_library_method(value.__self__, value.__name__)
        elif objects.is_transparent(type(value)):
            self._add_instance(value)
        else:
            raise Unkeyable(_describe(value))

    def _is_new(self, value: Any) -> bool:
        """Tell whether an object is met for the first time; if not, refer back to that time."""
        if id(value) in self.met:
            self.mark(f"again {self.met[id(value)][0]}")
            return False
        self.met[id(value)] = len(self.met), value
        return True

    def _read(self, names: Iterable[str]) -> None:
        self.names.update(names)
        if unkeyed := self.names & libraries.UNKEYED_ATTRIBUTES:
            raise Unkeyable(f"the attribute {min(unkeyed)}")

    def _add_function(self, function: types.FunctionType) -> None:
        if not self._is_new(function):
            return
        lookups = Lookups()
        self.mark("function")
        self.add((function.__name__, read_code(function.__code__, lookups)))
        self.add((function.__defaults__, function.__kwdefaults__, vars(function)))
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            try:
                value = cell.cell_contents
            except ValueError:
                self.mark("absent")
            else:
                self.add_named(name, value)
        for chain in sorted(lookups.globals):
            self._add_global(function, chain)
        for statement in lookups.imports:
            self._add_import(function, statement)
        for name, maybe in lookups.given_text.items():
            self.given_text[name] = self.given_text.get(name) or maybe
        self._read(lookups.attributes)

    def _add_import(self, function: types.FunctionType, statement: Import) -> None:
        self.add(_carry_out(statement, function))

    def _add_global(self, function: types.FunctionType, chain: tuple[str, ...]) -> None:
        path, *rest = chain
        builtins = function.__builtins__
        value = function.__globals__.get(path, builtins.get(path, _ABSENT))
        # Of a module that is only looked into, nothing counts but what is taken from it.
        while isinstance(value, types.ModuleType) and rest and rest[0] != _ANY:
            _check_module(value)
            path, value = f"{path}.{rest[0]}", _module_attribute(value, rest.pop(0))
        if value is _ABSENT:
            self.mark("absent")
        else:
            self.add_named(path, value)

    def _add_module(self, module: types.ModuleType) -> None:
        _check_module(module)
        if not self.inside:
            raise Unkeyable(f"the whole of the module {module.__name__}")
        if module not in self.modules:
            self.modules.append(module)
        self.mark(f"module {self.modules.index(module)}")

    def _add_method(self, method: types.MethodType) -> None:
        function, owner = method.__func__, method.__self__
        cls = owner if isinstance(owner, type) else type(owner)
        name = getattr(function, "__name__", "")
        for base in cls.__mro__:
            member = vars(base).get(name)
            if getattr(member, "__func__", member) is function and not objects.is_users(base):
                self.mark(f"inherited from {objects.full_name(base)}")
                self._add_library_method(owner, name)
                return
        self.mark("method")
        self.add((owner, function))

    def _add_library_method(self, owner: Any, name: str) -> None:
        self.mark(f"library method {name}")
        self.add(owner)
        self._read([name])

    def _add_instance(self, value: Any) -> None:
        # Code can tell two equal objects of the user's apart with `is`.
        if self.inside and objects.is_users(type(value)) and not self._is_new(value):
            return
        self.mark("instance")
        self.add((objects.content(value), objects.attributes(value)))
        self._add_class(type(value))

    def _add_class(self, cls: type) -> None:
        if not objects.is_users(cls):
            self.mark(f"class {libraries.allowed_name(cls) or objects.full_name(cls)}")
            return
        if not self._is_new(cls):
            return
        self.mark(f"class {cls.__name__} {len(cls.__bases__)}")
        for base in cls.__bases__:
            if not (objects.is_transparent(base) or libraries.allowed_name(base)):
                raise Unkeyable(f"the class {cls.__name__}, which extends {_describe(base)}")
            self._add_class(base)
        if not libraries.is_library(type(cls).__module__):
            raise Unkeyable(f"the class {cls.__name__}, which has a metaclass of its own")
        was_inside, self.inside = self.inside, True
        for name, member in objects.members(cls):
            self._add_member(cls, name, member)
        self.inside = was_inside
        self.mark("end of class")

    def _add_member(self, cls: type, name: str, member: Any) -> None:
        """Add a member of a class. One that plots or reads files is harmless if never used."""
        if isinstance(member, classmethod):
            self.names |= _CONSTRUCTORS
        if name.startswith("__") and name.endswith("__") and name not in _DORMANT:
            self.add_named(name, member)
            return
        before = {k: v.copy() if k == "hash" else copy.copy(v) for k, v in vars(self).items()}
        try:
            self.add_named(name, member)
        except Unkeyable as problem:
            vars(self).update(before)
            problem.trail.insert(0, cls.__name__)
            self.doubts.append((cls, name, problem))


def _is_own_record(cls: type) -> bool:
    return objects.is_own(cls) and (dataclasses.is_dataclass(cls) or issubclass(cls, Exception))


def is_third_party(value: Any) -> bool:
    """Tell whether a value is of an installed package other than those on the allow-list."""
    owner = value if isinstance(value, type | types.FunctionType) else type(value)
    module = str(owner.__module__)
    known = libraries.is_library(module) or module.startswith("fishmdp.")
    return not known and libraries.is_installed(module)


def _check_module(module: types.ModuleType) -> None:
    if libraries.is_library(module.__name__):
        if not libraries.is_allowed_module(module.__name__):
            raise Unkeyable(f"the module {module.__name__}")
    elif type(module) is not types.ModuleType:
        raise Unkeyable(f"the module {module.__name__}, which computes its attributes")


def _module_attribute(module: types.ModuleType, name: str) -> Any:
    if module.__name__ == "sys" and name not in ("float_info", "maxsize") and name in vars(module):
        raise Unkeyable(f"sys.{name}")
    if name in vars(module) or "__getattr__" not in vars(module):
        return vars(module).get(name, _ABSENT)
    if libraries.is_library(module.__name__):  # NumPy and SciPy load subpackages on demand
        return getattr(module, name, _ABSENT) if name in dir(module) else _ABSENT
    raise Unkeyable(f"{module.__name__}.{name}, which its module computes")


def _carry_out(statement: Import, function: types.FunctionType) -> types.ModuleType:
    """Return the module that an import inside a function gives."""
    name, fromlist, level = statement
    home = str(function.__globals__.get("__name__")).partition(".")[0]
    # Decided by name, so that no large package is loaded only to be refused.
    if level == 0 and name.partition(".")[0] != home:
        if libraries.is_library(name):
            refused = not libraries.is_allowed_module(name)
        else:
            refused = libraries.is_installed(name)
        if refused:
            raise Unkeyable(f"the module {name}")
    try:
        return __import__(name, function.__globals__, None, fromlist or (), level)
    except Exception as problem:
        raise Unkeyable(f"the module {name}, which fails to import ({problem})") from None


def _describe(value: Any) -> str:
    if isinstance(value, types.FunctionType) and not libraries.is_published(value):
        return f"{value.__globals__.get('__name__')}.{value.__code__.co_qualname}"  # not its wraps
    if isinstance(value, type | types.FunctionType | types.BuiltinFunctionType):
        return objects.full_name(value).removeprefix("builtins.")
    return f"an object of type {objects.full_name(type(value)).removeprefix('builtins.')}"
