"""The errors and warnings that fishmdp raises on purpose."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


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
    """Warn, pointing at the first caller outside this package."""
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(word: object, valid: Iterable[str]) -> str:
    """Return the remedy for an unknown word: its nearest valid one, else all of them."""
    choices = sorted(valid)
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]!r}?"
    return f"use one of: {', '.join(choices)}" if choices else "there are none to choose from"


def one_of(field: str, word: Any, valid: Iterable[str]) -> str:
    """Return `word` if it is among `valid`, else raise a `ModelError` that names `field`."""
    choices = list(valid)
    if not isinstance(word, str) or word not in choices:
        raise ModelError(f"{field}: {word!r} is unknown; {suggest(word, choices)}")
    return word
