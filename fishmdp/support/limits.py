"""Adjustable limits on what one input may cost, checked before anything is allocated."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, fields

from fishmdp.support.errors import DataError, FishMDPError, ModelError
from fishmdp.support.memory import available_memory
from fishmdp.support.option_wording import either

_UNITS = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_DEFAULTS = {
    "file_size": 100e6,
    "formula_length": 10_000,
    "formula_depth": 100,
    "count": 1e6,
    "samples": 1e8,
    "jobs": max(64, 4 * (os.cpu_count() or 1)),
}


@dataclass(slots=True)
class Limits:
    """What fishmdp refuses to go past; ``fishmdp.limits`` is the instance in force.

    A limit left at None comes from its environment variable (``FISHMDP_MAX_MEMORY`` and so on),
    else from its default. Sizes are bytes, or text such as ``"2GB"``.

    Attributes
    ----------
    file_size
        Largest model or series file. Default: 100 MB.
    formula_length
        Most characters in a formula. Default: 10,000.
    formula_depth
        Deepest nesting in a formula. Default: 100.
    memory
        Largest estimated memory of one step. Default: what this process may use.
    count
        Most years, steps, rounds, nodes or bins, and the longest horizon. Default: 1,000,000.
    samples
        Most random paths or draws. Default: 100,000,000.
    jobs
        Most local processes. Default: 4 per core, and at least 64.
    """

    file_size: float | str | None = None
    formula_length: int | None = None
    formula_depth: int | None = None
    memory: float | str | None = None
    count: int | None = None
    samples: int | None = None
    jobs: int | None = None


limits = Limits()
_received: ContextVar[Mapping[str, float] | None] = ContextVar("limits", default=None)


def limit(name: str) -> float:
    """Return the limit in force."""
    if (received := _received.get()) and name in received:
        return received[name]
    setting = _setting(name)
    if setting is None:
        setting = _DEFAULTS.get(name) or available_memory()
    return parse_size(setting, f"the {name} limit")


def limits_to_send(same_machine: bool) -> dict[str, float]:
    """Return the limits for a worker. Another machine keeps its own memory, unless one is set."""
    names = [field.name for field in fields(Limits)]
    return {n: limit(n) for n in names if same_machine or n != "memory" or _setting(n) is not None}


@contextlib.contextmanager
def use_limits(received: Mapping[str, float]) -> Iterator[None]:
    """Put another process's limits in force inside the block, on this thread."""
    token = _received.set(received)
    try:
        yield
    finally:
        _received.reset(token)


def how_to_raise(name: str) -> str:
    """Return the words that tell a user where a limit is set."""
    variable = _variable(name)
    return either(f"raise fishmdp.limits.{name} or {variable}", f"raise the variable {variable}")


def parse_size(size: float | str, field: str) -> float:
    """Return a number, or text such as ``2GB``, as a number."""
    match = re.fullmatch(r"(\d+\.?\d*(?:E[+-]?\d+)?|INF) *([KMGT]?)B?", str(size).strip().upper())
    if match is None:
        raise ModelError(f"{field} is {size!r}; give a number, or a size such as 2GB")
    return float(match[1]) * _UNITS[match[2]]


def format_size(size: float) -> str:
    """Return a count of bytes as people write it."""
    unit = max((unit for unit in _UNITS if _UNITS[unit] <= max(size, 1)), key=_UNITS.__getitem__)
    return f"{size / _UNITS[unit]:.3g} {unit}B"


class MemoryRefusal(ModelError):
    """A step would not fit in memory; the model itself may be sound."""


def require_memory(estimate: float, what: str, remedy: str = "use fewer grid points") -> None:
    """Refuse a step whose estimated memory, in bytes, is past the limit."""
    if estimate > (allowed := limit("memory")):
        raise MemoryRefusal(
            f"{what} would take about {format_size(min(estimate, 1e300))} of memory and the limit "
            f"is {format_size(allowed)}; {remedy}, or {how_to_raise('memory')}"
        )


def read_bytes(path: str | os.PathLike[str], error: type[FishMDPError] = DataError) -> bytes:
    """Return a file's content, refusing one past the size limit."""
    allowed = limit("file_size")
    content = bytearray()
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe or a device reports no size, so count what it gives as well.
            while size <= allowed and (block := file.read(1 << 20)):
                content += block
                size = max(size, len(content))
    except (OSError, ValueError) as problem:
        reason = getattr(problem, "strerror", None) or problem
        raise error(f"cannot read {path}: {reason}; check the path") from None
    if size > allowed:
        raise error(
            f"{path} holds {format_size(size)} and the limit is {format_size(allowed)}; "
            f"check that it is the right file, or {how_to_raise('file_size')}"
        )
    return bytes(content)


def _setting(name: str) -> float | str | None:
    setting = getattr(limits, name)
    return (os.environ.get(_variable(name)) or None) if setting is None else setting


def _variable(name: str) -> str:
    return f"FISHMDP_MAX_{name.upper()}"
