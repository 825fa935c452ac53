"""Correlated normals, as sums of independent ones."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Collection, Sequence

import numpy as np

from fishmdp.support.errors import ModelError, one_of

Entry = tuple[str, str, float | str]

_ROUNDING = 1e-12  # a variance that is left, or an eigenvalue, below this is 0


def read_correlation(given: object, shocks: Collection[str]) -> tuple[Entry, ...]:
    """Return the entries of `correlation`, having checked their form and their names."""
    if given is None:
        return ()
    if not isinstance(given, list | tuple) or not all(
        isinstance(entry, list | tuple) and len(entry) == 3 for entry in given
    ):
        raise ModelError(
            f"correlation is {reprlib.repr(given)}; give a list with two shocks and a number for "
            'each pair, as in [["e1", "e2", 0.6]]'
        )
    seen = []
    for first, second, _ in given:
        pair = {one_of("correlation", name, shocks) for name in (first, second)}
        if len(pair) == 1:
            raise ModelError(f"correlation pairs {first} with itself; name two different shocks")
        if pair in seen:
            raise ModelError(f"correlation of {first} and {second} is given twice; keep one")
        seen.append(pair)
    return tuple(map(tuple, given))


def loadings(
    entries: Sequence[Entry], random: Sequence[str], read: Callable[..., float]
) -> dict[str, dict[str, float]]:
    """Return each correlated shock's normal score, as weights on independent ones.

    These are the rows of the Cholesky factor. Only the shocks in `random` take part.
    """
    names = list(dict.fromkeys([*random, *(name for entry in entries for name in entry[:2])]))
    matrix = np.eye(len(names))
    for first, second, given in entries:
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = read(f"correlation of {first} and {second}", given, -1, 1)
    if entries and np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
        involved = [name for name, row in zip(names, matrix, strict=True) if (row != 0).sum() > 1]
        raise ModelError(
            f"correlation: no shocks {', '.join(involved)} can have all these correlations at "
            "once, as their matrix is not positive semidefinite; weaken them, and mind that a "
            "pair left out has 0"
        )
    size = len(random)
    factor = np.zeros((size, size))
    for j in range(size):  # by hand, since a correlation of 1 makes the matrix singular
        left = matrix[j:size, j] - (factor[j:, :j] * factor[j, :j]).sum(axis=1)
        if left[0] > _ROUNDING:
            factor[j:, j] = left / np.sqrt(left[0])
    return {
        name: {other: float(w) for other, w in zip(random, factor[i], strict=True) if w}
        for i, name in enumerate(random)
        if np.count_nonzero(matrix[i, :size]) > 1
    }
