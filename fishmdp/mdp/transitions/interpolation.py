"""Points between those of a grid, as probabilities on the grid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fishmdp.mdp.grids import MIDWAY, locate
from fishmdp.mdp.transitions.sparse import csr, one_hot, row_product
from fishmdp.support.types import Array, Sparse


def interpolation_weights(
    grids: Sequence[Array], values: Sequence[Array], nearest: bool = False
) -> Sparse:
    """Return one row per point, of weights on the grid points around it that keep its mean."""
    along = []
    for grid, value in zip(grids, values, strict=True):
        lower, share = locate(grid, value)
        if nearest:
            along.append(one_hot(lower + (share > MIDWAY), len(grid)))
            continue
        weights = np.column_stack([1 - share, share]).ravel()
        columns = np.column_stack([lower, lower + 1]).ravel()
        along.append(csr(weights, columns, np.arange(0, len(weights) + 1, 2), len(grid)))
        along[-1].eliminate_zeros()
    return row_product(along)
