"""Finding the points that have the same inputs, so that each row is computed and stored once."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from fishmdp.support.types import Array

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


def distinct(arrays: Sequence[Array]) -> tuple[list[Array], Array]:
    """Return the distinct combinations of arrays that broadcast, and each point's combination."""
    if not arrays:
        return [], np.zeros(1, dtype=np.intp)
    shape = np.broadcast_shapes(*(array.shape for array in arrays)) or (1,)
    arrays = [np.broadcast_to(array, shape) for array in arrays]
    # Along the last axis (the actions) outcomes come in runs; look only at the head of each.
    head = np.zeros(shape, dtype=bool)
    head[..., 0] = True
    for array in arrays:
        if array.strides[-1]:
            head[..., 1:] |= array[..., 1:] != array[..., :-1]
    # Equal bits make NaN equal to itself; adding 0 makes -0 equal to 0.
    heads = [np.add(array[head], 0.0).view(np.uint64) for array in arrays]
    example = _examples(heads)
    first = example == np.arange(len(example))
    code = (np.cumsum(first) - 1)[example]
    where = np.flatnonzero(head)
    index = np.repeat(code, np.diff(where, append=head.size)).reshape(shape)
    kept = np.flatnonzero(first)
    values = [bits[kept].view(float).astype(a.dtype) for bits, a in zip(heads, arrays, strict=True)]
    return values, index


def _examples(columns: Sequence[Array]) -> Array:
    """Return for each row one row that is equal to it, the same for all that are.

    Hashing is several times faster than the sort in np.unique. Rows whose slot goes to a
    different row try again with another hash.
    """
    example = np.empty(len(columns[0]), dtype=np.intp)
    rows = np.arange(len(example))
    for salt in itertools.count(1):
        bits = (2 * len(rows)).bit_length()
        slot = np.full(len(rows), salt, dtype=np.uint64)
        for column in columns:
            slot ^= column
            slot ^= slot >> 32
            slot *= _SCRAMBLE
        slot = (slot >> (64 - bits)).view(np.int64)
        table = np.empty(1 << bits, dtype=np.int32 if len(rows) < 2**31 else np.intp)
        table[slot] = np.arange(len(rows), dtype=table.dtype)
        owner = table.take(slot).astype(np.intp)
        example[rows] = rows.take(owner)
        clash = np.flatnonzero(np.logical_or.reduce([c != c.take(owner) for c in columns]))
        if not len(clash):
            break
        rows, columns = rows[clash], [column[clash] for column in columns]
    return example
