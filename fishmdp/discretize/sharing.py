"""Finding the points that have the same inputs, so that each row is computed and stored once."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fishmdp.core.types import Array


def distinct(arrays: Sequence[Array]) -> tuple[list[Array], Array]:
    """Return the distinct combinations of arrays that broadcast, and each point's combination."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays)) or (1,)
    arrays = [np.broadcast_to(array, shape) for array in arrays]
    # Along the last axis (the actions) outcomes come in runs; sort only the head of each.
    head = np.zeros(shape, dtype=bool)
    head[..., 0] = True
    for array in arrays:
        if array.strides[-1]:
            head[..., 1:] |= array[..., 1:] != array[..., :-1]
    heads = [array[head] for array in arrays]
    code, codes = np.zeros(int(head.sum()), dtype=np.int64), 1
    for values in heads:
        own, kinds = _rank(values)
        if codes * kinds >= 2**62:
            code, codes = _rank(code)
        code, codes = code * kinds + own, codes * kinds
    if len(heads) > 1:
        code, codes = _rank(code)
    example = np.empty(codes, dtype=np.intp)
    example[code] = np.arange(len(code))
    runs = np.diff(np.flatnonzero(head), append=math.prod(shape))
    return [values[example] for values in heads], np.repeat(code, runs).reshape(shape)


def _rank(values: Array) -> tuple[Array, int]:
    """Return each value's rank among the distinct ones, and how many those are."""
    if values.dtype.kind == "i" and values.max() < 4 * len(values):
        present = np.zeros(values.max() + 1, dtype=bool)
        present[values] = True
        ranks = np.cumsum(present) - 1
        return ranks[values], int(ranks[-1]) + 1
    kinds, rank = np.unique(values, return_inverse=True)
    return rank, len(kinds)
