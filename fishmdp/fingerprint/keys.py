"""Digests of values and functions that are equal only if the two compute alike.

A function is keyed by its code and by every value that the code can reach. Whatever is not
understood is refused, since a needless miss costs time and a stale hit gives a wrong answer.
"""

from __future__ import annotations

from typing import Any

from fishmdp.fingerprint.digest import Unkeyable
from fishmdp.fingerprint.references import References

__all__ = ["Unkeyable", "fingerprint"]


def fingerprint(*values: Any) -> str:
    """Return a digest of values that is the same in every process.

    Parameters
    ----------
    *values
        Numbers, text, containers, arrays, dataclass instances, SciPy distributions and
        interpolators, and Python callables. Types count (1 is not 1.0), and so does the order
        of a dict. A function's file, line numbers, comments and docstring do not.

    Returns
    -------
    str
        64 hexadecimal digits.

    Raises
    ------
    Unkeyable
        If a value is opaque, or a function can reach a file, the environment, the clock, a
        random generator, or a library that is not on the allow-list.

    Notes
    -----
    No function is called, but the imports inside one are carried out.
    """
    references = References()
    try:
        references.add(values)
        return references.finish()
    except RecursionError:
        raise Unkeyable("a value that is nested too deeply") from None
