"""Rows that are products of independent parts, and are never multiplied out for all points.

Next states that share no shock are independent. So the row of a point, such as a state and an
action, is the Kronecker product of one row from each part's small matrix. `contraction.py` chooses
how to sum those against a value, and `Layout` holds the sparse factors that do it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishmdp.mdp.transitions.contraction import Group, Size, Stage, cheapest_stages, numbers_held
from fishmdp.mdp.transitions.factors import BLOCK, Edge, Kronecker
from fishmdp.mdp.transitions.row_forming import Index, product_of_rows
from fishmdp.mdp.transitions.sparse import csr, multiply, one_hot, take_rows
from fishmdp.support.distinct import distinct
from fishmdp.support.threads import spans
from fishmdp.support.types import Array, Sparse

WORTH_SHARING = 0.7  # distinct rows per point above which an index costs more than it saves
_FEW_ENTRIES = 60_000  # multiplied out, below which choosing stages takes longer than it saves
_SAMPLE = 10_000  # points on either side of the middle
_BYTES_PER_ENTRY, _BYTES_TO_SORT = 12, 50  # the second for each point, while equal rows are found
_MOST_PLANNED = 12  # parts; the choice takes time that doubles with each
_MOST_COUNTED = 5  # parts whose combinations are counted, and not only bounded


class Part(NamedTuple):
    """Some of the next states: point p has the row ``matrix[row_of[p]]`` on their grids.

    `row_of` has length 1 along the axes of the points that it does not depend on; None gives each
    point its own row. `beyond` holds each row's probability that was moved onto each of `edges`.
    """

    axes: tuple[int, ...]
    matrix: Sparse
    row_of: Array | None = None
    beyond: Sparse | None = None
    edges: Sequence[Edge] = ()

    @property
    def picks(self) -> Array:
        """`row_of` as an array, for flat points if it is None."""
        return np.arange(self.matrix.shape[0]) if self.row_of is None else self.row_of

    @property
    def size(self) -> Size:
        """What the cost of its use depends on."""
        rows, columns = self.matrix.shape
        return Size(rows, columns, max(self.matrix.nnz / rows, 1))


class Layout(NamedTuple):
    """Point p has the row ``lead[row_of[p]] @ stages[0] @ ...``; with no `row_of`, ``lead[p]``."""

    lead: Sparse
    row_of: Array | None
    stages: Sequence[Kronecker]


@dataclass(frozen=True, eq=False)
class ProductRows:
    """A matrix of points x next states; both are numbered in C order of `shape` and `widths`."""

    shape: tuple[int, ...]
    widths: tuple[int, ...]
    parts: Sequence[Part]
    _contractions: dict[int, Contraction] = field(default_factory=dict, repr=False)

    @classmethod
    def of_matrix(cls, matrix: Sparse) -> ProductRows:
        """Return a plain matrix as the only part."""
        return cls(matrix.shape[:1], matrix.shape[1:], [Part((0,), matrix)])

    @property
    def points(self) -> int:
        """The number of rows."""
        return math.prod(self.shape)

    @property
    def entries(self) -> float:
        """About how many entries the rows would have if they were multiplied out."""
        return self.points * math.prod(part.size.width for part in self.parts)

    @functools.cached_property
    def has_common_rows(self) -> bool:
        """Whether so many points have the same row that it pays to keep each row once."""
        if len(self.parts) == 1:
            return self.parts[0].matrix.shape[0] < WORTH_SHARING * self.points
        middle = self.points // 2  # a run from there stands for all, which would take a while
        points = np.arange(max(middle - _SAMPLE, 0), min(middle + _SAMPLE, self.points))
        (first, *_), _ = distinct([index.at(points) for index in self._indices])
        return len(first) < WORTH_SHARING * len(points)

    def take(self, points: Array) -> ProductRows:
        """Return the rows of some points. The parts' matrices are shared, not copied."""
        indices = zip(self.parts, self._indices, strict=True)
        parts = [part._replace(row_of=index.at(points)) for part, index in indices]
        return ProductRows((len(points),), self.widths, parts)

    def on_coarser_grids(self, kept: Sequence[Array], lifts: Sequence[Sparse]) -> ProductRows:
        """Return the rows of fewer points, onto fewer next states.

        `kept` lists the points along the first axes of `shape`. Each of `lifts` interpolates from
        the coarser grid of a next state to its own.
        """
        parts = []
        for part in self.parts:
            row_of = part.picks
            row_of = row_of.reshape((1,) * (len(self.shape) - row_of.ndim) + row_of.shape)
            for axis, points in enumerate(kept):
                row_of = row_of if row_of.shape[axis] == 1 else row_of.take(points, axis)
            matrix, row_of = _in_use(part.matrix, row_of)
            lift = functools.reduce(
                functools.partial(sparse.kron, format="csr"), [lifts[a] for a in part.axes]
            )
            parts.append(Part(part.axes, multiply(matrix, lift), row_of))
        shape = (*map(len, kept), *self.shape[len(kept) :])
        return ProductRows(shape, tuple(lift.shape[1] for lift in lifts), parts)

    def beyond_grid(self) -> dict[Edge, Array]:
        """Return each point's probability that was moved onto an edge, where there is any."""
        found = {}
        for part, index in zip(self.parts, self._indices, strict=True):
            if part.beyond is not None and part.beyond.nnz:
                few = self.points < part.beyond.shape[0]
                table = (take_rows(part.beyond, index.all()) if few else part.beyond).toarray()
                for edge, chance in zip(part.edges, table.T, strict=True):
                    if chance.any():
                        found[edge] = chance if few else chance.take(index.all())
        return found

    def contraction(self, uses: int) -> Contraction:
        """Return the factors that are cheapest to form once and apply so many times."""
        if uses not in self._contractions:
            self._contractions[uses] = Contraction(*self._cheapest(uses))
        return self._contractions[uses]

    def bytes_in_use(self, uses: int, most_kept: float) -> float:
        """Return about how much memory the parts and their `contraction` take, without forming it.

        A lead of more than `most_kept` entries is not held.
        """
        matrices = [m for part in self.parts for m in (part.matrix, part.beyond) if m is not None]
        held = sum(_BYTES_PER_ENTRY * matrix.nnz + 4 * matrix.shape[0] for matrix in matrices)
        held += sum(part.row_of.nbytes for part in self.parts if part.row_of is not None)
        if len(self.parts) == 1:
            return held
        sizes, count = [part.size for part in self.parts], functools.partial(_combinations, self)
        entries, numbers, width = numbers_held(sizes, count, self._cheapest(uses)[1])
        if self.points * width <= most_kept:
            rows = self.points
            if self.has_common_rows:
                rows = math.prod(np.broadcast_shapes(*(part.picks.shape for part in self.parts)))
                held += _BYTES_TO_SORT * rows + 8 * self.points
            entries += rows * (width + 1 / 3)  # a row's start takes a third of an entry
        return held + _BYTES_PER_ENTRY * (entries + numbers)  # a W is briefly held in pieces too

    def _cheapest(self, uses: int) -> tuple[ProductRows, Sequence[Stage]]:
        if not 1 < len(self.parts) <= _MOST_PLANNED or self.entries < _FEW_ENTRIES:
            return self, ()
        rows = self._without_idle_rows() if len(self.shape) == 1 else self
        sizes = [part.size for part in rows.parts]
        count = functools.cache(functools.partial(_combinations, rows))
        return rows, cheapest_stages(sizes, self.points, count, uses)

    def with_few_columns(self) -> Contraction:
        """Return factors whose lead has no more columns than there are next states."""
        sizes = [part.size for part in self.parts]
        apart = [i for i, size in enumerate(sizes) if size.rows <= size.columns and len(sizes) > 1]
        return Contraction(self, [Stage((part,), crossed=True) for part in apart])

    @functools.cached_property
    def _indices(self) -> list[Index]:
        return [Index(part.row_of, self.shape) for part in self.parts]

    def _without_idle_rows(self) -> ProductRows:
        indices = zip(self.parts, self._indices, strict=True)
        parts = [Part(part.axes, *_in_use(part.matrix, index.all())) for part, index in indices]
        return ProductRows(self.shape, self.widths, parts)


class Contraction:
    """The rows as ``lead @ stages[0] @ ...``. The stages are formed at once, the lead on demand."""

    def __init__(self, rows: ProductRows, stages: Sequence[Stage]) -> None:
        self._shape, self._points, self._rows = rows.shape, rows.points, rows
        staged = [part for stage in stages for part in stage.parts]
        self._last = [part for i, part in enumerate(rows.parts) if i not in staged]
        order = [rows.parts[i] for i in staged] + self._last
        renumbered = _renumbering(rows.widths, [axis for part in order for axis in part.axes])
        self._columns = None if stages else renumbered
        self.stages: list[Kronecker] = []
        if stages and renumbered is not None:
            self.stages.append(Kronecker([one_hot(renumbered, len(renumbered))]))

        # After each stage, W has `height` rows and `rest` columns, and point p needs `row_of[p]`.
        row_of, height, rest = np.zeros((), dtype=np.intp), 1, math.prod(rows.widths)
        for stage in stages:
            parts = [rows.parts[i] for i in stage.parts]
            rest //= math.prod(part.matrix.shape[1] for part in parts)
            if stage.crossed:
                (part,) = parts
                factors = [part.matrix, rest] if height == 1 else [height, part.matrix, rest]
                row_of = row_of * part.matrix.shape[0] + part.picks
                height *= part.matrix.shape[0]
            else:
                picks, row_of = distinct([row_of, *(part.picks for part in parts)])
                factors = [_formed(parts, picks, height, picks[0].shape), rest]
                height = len(picks[0])
            self.stages.insert(0, Kronecker(factors))
        self._height, self._layouts = height, dict[bool, Layout]()
        self._row_of: Array = row_of
        self._indices = [Index(row_of, self._shape)]
        self._indices += [Index(part.row_of, self._shape) for part in self._last]

    @property
    def lead_entries(self) -> float:
        """About how many entries the lead has, with a row for each point."""
        return self._points * math.prod(part.size.width for part in self._last)

    def lead_of(self, points: Array) -> Sparse:
        """Return the lead's rows for some points."""
        picks = [index.at(points) for index in self._indices]
        return self._renumbered(_formed(self._last, picks, self._height, points.shape))

    def layout(self, share: bool = False) -> Layout:
        """Return all the factors. With `share`, points may have a row of the lead in common."""
        if share not in self._layouts:
            self._layouts[share] = self._layout(share)
        return self._layouts[share]

    def _layout(self, share: bool) -> Layout:
        if not self.stages and len(self._last) == 1:
            (part,) = self._last
            if part.row_of is None or share:
                return Layout(
                    part.matrix, None if part.row_of is None else self._indices[1].all(), []
                )
            return Layout(take_rows(part.matrix, self._indices[1].all()), None, [])
        picks = [self._row_of, *(part.picks for part in self._last)]
        shape, row_of = self._shape, None
        if share and self._rows.has_common_rows:
            picks, index = distinct(picks)
            shape, row_of = picks[0].shape, Index(index, self._shape).all()
        lead = self._renumbered(_formed(self._last, picks, self._height, shape))
        return Layout(lead, row_of, self.stages)

    def _renumbered(self, lead: Sparse) -> Sparse:
        if self._columns is None:
            return lead
        for span in spans(lead.nnz, BLOCK):  # in place, as the lead may be most of the memory
            lead.indices[span] = self._columns.take(lead.indices[span])
        return csr(lead.data, lead.indices, lead.indptr, lead.shape[1])


def _formed(
    parts: Sequence[Part], picks: Sequence[Array], height: int, shape: tuple[int, ...]
) -> Sparse:
    """Return the matrix that sums over some parts; ``picks[0]`` is the row of W so far."""
    return product_of_rows([part.matrix for part in parts], picks[1:], picks[0], height, shape)


def _in_use(matrix: Sparse, row_of: Array) -> tuple[Sparse, Array]:
    """Return a matrix without the rows that an index does not use, and the index into that."""
    used = np.zeros(matrix.shape[0], dtype=bool)
    used[row_of] = True
    if used.all():
        return matrix, row_of
    return take_rows(matrix, np.flatnonzero(used)), (np.cumsum(used) - 1).take(row_of)


def _combinations(rows: ProductRows, group: Group) -> int:
    """Return how many distinct rows the points have in some parts together, or a bound on it."""
    parts = [rows.parts[i] for i in group]
    spanned = math.prod(np.broadcast_shapes(*(part.picks.shape for part in parts)))
    every = math.prod(part.matrix.shape[0] for part in parts)
    if len(rows.shape) > 1 or len(parts) == 1 or len(rows.parts) > _MOST_COUNTED:
        return min(spanned, every)
    # Flat points do not show by their shape what each part depends on.
    if every > 16 * spanned:
        return len(distinct([part.picks for part in parts])[0][0])
    used = np.zeros([part.matrix.shape[0] for part in parts], dtype=bool)
    used[tuple(part.picks for part in parts)] = True
    return int(np.count_nonzero(used))


def _renumbering(widths: Sequence[int], axes: Sequence[int]) -> Array | None:
    """Return the number of each next state, going through them with the axes in another order."""
    if list(axes) == sorted(axes):
        return None
    return np.arange(math.prod(widths)).reshape(widths).transpose(axes).ravel()
