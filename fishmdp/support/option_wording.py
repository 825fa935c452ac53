"""Words for messages that name a remedy as the user would type it, in Python or in a shell."""

from __future__ import annotations

import contextlib
import shlex
from collections.abc import Iterator, Mapping
from contextvars import ContextVar

_command_line = ContextVar("command_line", default=False)


@contextlib.contextmanager
def command_line(active: bool = True) -> Iterator[None]:
    """Word the messages made inside the block for the command line."""
    token = _command_line.set(active)
    try:
        yield
    finally:
        _command_line.reset(token)


def on_command_line() -> bool:
    """Tell whether messages are worded for the command line."""
    return _command_line.get()


def either(python: str, command: str) -> str:
    """Return the words for the interface in use: ``either("check_grid(model)", "--check")``."""
    return command if on_command_line() else python


def option(name: str, value: object = ...) -> str:
    """Return ``biomass='TSB'`` or ``--biomass TSB``; with no value, ``biomass=`` or ``--biomass``.

    True gives a bare flag, and a dict one ``--fixed K=100`` for each of its items.
    """
    if not on_command_line():
        return f"{name}={'' if value is ... else repr(value)}"
    flag = "--" + name.replace("_", "-")
    if value is ... or value is True:
        return flag
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {_typed(key)}={_typed(item)}" for key, item in value.items())
    return f"{flag} {_typed(value)}"


def setting(name: str, value: object = ...) -> str:
    """Return ``model.replace(horizon=None)`` or ``--set horizon=none``."""
    shown = "..." if value is ... else repr(value)
    return either(f"model.replace({name}={shown})", f"--set {name}={_typed(value)}")


def regridding(name: str, points: object = ...) -> str:
    """Return ``model.regrid(stock=801)`` or ``--grid stock=801``; a tuple is (min, max, points)."""
    typed = ":".join(map(_typed, points)) if isinstance(points, tuple) else _typed(points)
    shown = "..." if points is ... else repr(points)
    return either(f"model.regrid({name}={shown})", f"--grid {name}={typed}")


def _typed(value: object) -> str:
    return "..." if value is ... else "none" if value is None else shlex.quote(str(value))
