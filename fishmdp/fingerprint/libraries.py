"""The allow-list: the parts of Python, NumPy and SciPy whose results depend on arguments alone.

They are keyed by name and version. The rest of those three cannot be keyed. Any other package
is treated as the user's own code, since a name and a version would miss an edit to it.
"""

from __future__ import annotations

import functools
import importlib.util
import os
import sys
import sysconfig
from types import FunctionType
from typing import Any

import numpy as np


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Packages that are allowed, subpackages included, but for the names given.
_ALL_BUT = {
    **dict.fromkeys(
        _words("""
            abc _abc bisect _bisect cmath collections _collections copy enum fractions heapq
            _heapq itertools math numbers numpy.dtypes numpy.exceptions numpy.fft
            numpy.lib.scimath numpy.linalg numpy.ma numpy.polynomial scipy.constants
            scipy.interpolate scipy.ndimage scipy.special
        """),
        frozenset[str](),
    ),
    "operator": _words("attrgetter methodcaller"),
    "_operator": _words("attrgetter methodcaller"),
    "scipy.integrate": _words("qmc_quad"),
    "scipy.linalg": _words("clarkson_woodruff_transform interpolative"),
    "statistics": _words("NormalDist kde_random"),
}
# Packages of which only the names given are allowed.
_ONLY = {
    "builtins": _words("""
        abs all any bool bytearray bytes callable chr classmethod complex dict divmod enumerate
        filter float format frozenset getattr hasattr int isinstance issubclass iter len list map
        max min next object ord pow print property range repr reversed round set slice sorted
        staticmethod str sum super tuple type vars zip
    """),
    "contextlib": _words("nullcontext suppress"),
    "dataclasses": _words("asdict astuple replace"),
    "functools": _words("cache lru_cache partial reduce wraps"),
    "_functools": _words("partial reduce"),
    "scipy.optimize": _words("""
        bisect brenth brentq curve_fit fixed_point fminbound fsolve least_squares minimize
        minimize_scalar newton ridder root root_scalar toms748
    """),
    "scipy.stats": _words(""),  # its distributions are allowed by their class
    "sys": _words(""),  # for its constants
    "types": _words("SimpleNamespace"),
    "typing": _words("Generic NamedTuple Protocol cast"),
    "warnings": _words("catch_warnings filterwarnings simplefilter warn"),
    "_warnings": _words("warn"),
}
# The top level of NumPy is allowed but for what touches files, the clock or settings.
_NUMPY_EXCEPT = _words("""
    datetime64 from_dlpack fromfile fromregex genfromtxt get_include get_printoptions getbufsize
    geterr geterrcall info load loadtxt memmap save savetxt savez savez_compressed show_config
    show_runtime source test who
""")
_DISTRIBUTIONS = _words("rv_generic rv_frozen")

#: Attributes that lead from a keyed object to what its key leaves out.
UNKEYED_ATTRIBUTES = _words("""
    rvs _rvs random_state _random_state cache_info ctypes f_back f_builtins f_globals f_locals
    __annotations__ __builtins__ __closure__ __code__ __doc__ __file__ __globals__ __loader__
    __module__ __qualname__ __self__ __spec__ __subclasses__
""")


def is_library(module: object) -> bool:
    """Tell whether a module name is of the standard library, NumPy or SciPy."""
    top = str(module).partition(".")[0]
    if top in ("numpy", "scipy"):
        return True
    # A user's own statistics.py may stand in front of the standard one.
    return top in sys.stdlib_module_names and _is_standard(_origin(top))


def is_installed(module: str) -> bool:
    """Tell whether a module lies among the installed packages, without importing it."""
    if module == "__main__":  # the user's own, whichever installed tool launched it
        return False
    folders = _origin(module.partition(".")[0]).split(os.sep)
    return "site-packages" in folders or "dist-packages" in folders


def is_allowed_module(module: str) -> bool:
    """Tell whether anything in a library module may be keyed."""
    return module in ("numpy", "scipy") or _package(module) is not None


def is_library_function(function: FunctionType) -> bool:
    """Tell whether a function was written in a library, whatever `functools.wraps` made it say."""
    return is_library(function.__globals__.get("__name__"))


def is_published(value: Any) -> bool:
    """Tell whether a function or class is the very object that its library has under its name."""
    module = getattr(value, "__module__", None)
    if not is_library(module):
        return False
    found = sys.modules.get(str(module))
    for part in getattr(value, "__qualname__", "").split("."):
        found = getattr(found, part, None)
    return found is value


def is_distribution(cls: type) -> bool:
    """Tell whether a class is of SciPy's univariate distributions, without importing them."""
    return any(
        base.__name__ in _DISTRIBUTIONS and base.__module__.startswith("scipy.stats")
        for base in cls.__mro__
    )


def reads_names(value: Any) -> bool:
    """Tell whether a value, given text such as ``"A,B"``, looks up its caller's variables."""
    return value is np.r_ or value is np.c_ or value is np.bmat


def allowed_name(value: Any) -> str | None:
    """Return the name and version that key a library's function, class or constant, if allowed."""
    if value is sys.float_info:
        return _versioned("sys", "float_info")
    for name in ("r_", "c_", "s_", "mgrid", "ogrid"):
        if getattr(np, name) is value:
            return _versioned("numpy", name)
    if isinstance(value, np.ufunc):  # most do not say where they are from
        name = value.__name__
        for module in ("numpy", "scipy.special", "scipy.special._ufuncs"):
            if getattr(sys.modules.get(module), name, None) is value:
                return _versioned(module.partition(".")[0], name)
        return None
    if is_published(value) and _is_allowed(value):
        return _versioned(value.__module__, value.__qualname__)
    return None


def _is_allowed(value: Any) -> bool:
    module, name = value.__module__, value.__qualname__
    if isinstance(value, type) and (issubclass(value, BaseException) or is_distribution(value)):
        return True
    if module == "numpy":
        return name not in _NUMPY_EXCEPT
    package = _package(module)
    if package in _ALL_BUT:
        return _ALL_BUT[package].isdisjoint([name, *module.split(".")])
    return package in _ONLY and name in _ONLY[package]


def _package(module: str) -> str | None:
    while module and module not in _ALL_BUT and module not in _ONLY:
        module = module.rpartition(".")[0]
    return module or None


def _versioned(module: str, name: str) -> str:
    top = sys.modules[module.partition(".")[0]]
    return f"{module}.{name} {getattr(top, '__version__', sys.implementation.cache_tag)}"


def _origin(top: str) -> str:
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return ""
    return (spec and spec.origin) or ""


@functools.cache
def _is_standard(origin: str) -> bool:
    if origin in ("built-in", "frozen"):
        return True
    roots = [sysconfig.get_path("stdlib"), os.path.join(sys.base_exec_prefix, "DLLs")]
    roots += [sysconfig.get_path("platstdlib", vars={"platbase": sys.base_exec_prefix})]
    return os.path.realpath(origin).startswith(tuple(os.path.realpath(r) + os.sep for r in roots))
