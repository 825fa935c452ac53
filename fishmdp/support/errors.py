"""The errors and warnings that fishmdp raises on purpose."""

from __future__ import annotations

import contextlib
import contextvars
import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_GO_BETWEENS = {
    *("fishmdp", "functools", "contextlib", "dataclasses", "copy", "collections", "threading"),
    *("concurrent", "numpy", "scipy", "pandas", "matplotlib", "joblib"),
}
_collectors = contextvars.ContextVar[tuple[list[Warning], ...]]("collectors", default=())
_shown = contextvars.ContextVar("shown", default=True)
_origin = contextvars.ContextVar[FrameType | None]("origin", default=None)


class FishMDPError(Exception):
    """Base of every error raised on purpose; the message names the cause and the remedy."""


class ModelError(FishMDPError, ValueError):
    """A model, a matrix or an option makes no sense, or is past a limit."""


class DataError(FishMDPError, ValueError):
    """A file cannot be read or written, or a series cannot be fitted."""


class CacheError(FishMDPError):
    """A cache folder cannot be used as asked."""


class NotConverged(FishMDPError):
    """A solver stopped before it reached its tolerance.

    Attributes
    ----------
    solution : Solution
        How far it got. Its ``error_bound`` holds.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class FishMDPWarning(UserWarning):
    """Base of every warning that fishmdp gives."""


class GridWarning(FishMDPWarning):
    """The answer leans on the edge of a state or action grid."""


def warn(message: str, category: type[Warning] = FishMDPWarning) -> None:
    """Warn, pointing at the user's line that led here."""
    for collected in _collectors.get():
        if not any(type(w) is category and str(w) == message for w in collected):
            collected.append(category(message))
    if not _shown.get():
        return
    frame = _users_frame(sys._getframe()) or _users_frame(_origin.get())  # noqa: SLF001
    if frame is None:
        warnings.warn(message, category, stacklevel=2)
        return
    names = frame.f_globals
    module, registry = (
        names.get("__name__", "<string>"),
        names.setdefault("__warningregistry__", {}),
    )
    warnings.warn_explicit(
        message, category, frame.f_code.co_filename, frame.f_lineno, module, registry
    )


@contextlib.contextmanager
def collect_warnings(show: bool = True) -> Iterator[list[Warning]]:
    """Give a list that fills with the distinct warnings that fishmdp gives inside the block.

    With `show` they are also shown as usual. One that a filter hides is listed. Blocks may nest.
    """
    collected: list[Warning] = []
    token = _collectors.set((*_collectors.get(), collected))
    shown = _shown.set(show and _shown.get())
    try:
        yield collected
    finally:
        _shown.reset(shown)
        _collectors.reset(token)


def context_for_thread() -> contextvars.Context:
    """Return a context in which another thread warns as the caller would, while that one waits."""
    context = contextvars.copy_context()
    context.run(_origin.set, _users_frame(sys._getframe()) or _origin.get())  # noqa: SLF001
    return context


def _users_frame(frame: FrameType | None) -> FrameType | None:
    """Return the nearest frame that is neither ours nor of a library that only passes calls on."""
    while frame is not None:
        module = str(frame.f_globals.get("__name__")).partition(".")[0]
        if module not in _GO_BETWEENS and not frame.f_code.co_filename.startswith(_PACKAGE):
            break
        frame = frame.f_back
    return frame


def suggest(word: object, valid: Iterable[str]) -> str:
    """Return the remedy for an unknown word: its nearest valid one, else all of them."""
    choices = sorted(valid)
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]!r}?"
    return f"use one of: {', '.join(choices)}" if choices else "there are none to choose from"


def one_of(field: str, word: object, valid: Iterable[str]) -> str:
    """Return `word` if it is among `valid`, else raise a `ModelError` that names `field`."""
    choices = list(valid)
    if not isinstance(word, str) or word not in choices:
        raise ModelError(f"{field}: {word!r} is unknown; {suggest(word, choices)}")
    return word
