"""Choosing the order in which independent parts of a row are summed against the value.

Point p has the row F₁[i₁(p)] ⊗ ... ⊗ Fₖ[iₖ(p)], and the value V has an axis for each part. Summing
over one part's axis at a time gives

    W₁[i₁, rest] = Σ F₁[i₁, c] V[c, rest],    W₂[(i₁, i₂), rest] = Σ F₂[i₂, c] W₁[i₁, c, rest], ...

Each Wⱼ needs only the combinations (i₁, ..., iⱼ) that some point has. Where many points share one,
that is far less work than multiplying the rows out. This is the choice of a contraction path, as in
``numpy.einsum_path``, with those counts in place of the sizes of dense tensors.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

Group = tuple[int, ...]  # numbers of parts

# Nanoseconds, as measured with SciPy and OpenBLAS. Only their ratios matter.
_ENTRY, _SPARSE_TERM, _DENSE_TERM = 1.2, 0.5, 0.08  # to read an entry; a multiply-add
_WRITE, _TRANSPOSE, _FORM, _CALL = 2.0, 4.0, 14.0, 25_000.0  # a number of W; an entry; a stage


class Size(NamedTuple):
    """One part's matrix: its rows, its columns, and the mean number of entries in a row."""

    rows: int
    columns: int
    width: float


class Stage(NamedTuple):
    """Parts that are summed over together.

    If `crossed`, W has every combination of its earlier rows with the one part's rows. That needs
    no matrix but the part's own.
    """

    parts: Group
    crossed: bool


class _Path(NamedTuple):
    cost: float
    rows: float  # of W at its end
    stages: tuple[Stage, ...]


def cheapest_stages(
    sizes: Sequence[Size], points: int, combinations: Callable[[Group], int], uses: int
) -> tuple[Stage, ...]:
    """Return the stages, first to last. The parts that are left are multiplied out for each point.

    `combinations` counts the distinct rows that the points have in some parts together. The cost
    is that of forming the matrices once and applying them `uses` times.
    """
    everything = range(len(sizes))
    per_entry = _ENTRY + _FORM / uses

    def left_by(done: Group) -> list[int]:
        return [part for part in everything if part not in done]

    def width_of(parts: Sequence[int]) -> float:
        return math.prod(sizes[part].width for part in parts)

    def extended(path: _Path, done: Group, stage: Stage) -> _Path:
        rest = math.prod(sizes[part].columns for part in left_by(done))
        if stage.crossed:
            size = sizes[stage.parts[0]]
            rows = path.rows * size.rows
            terms = min(size.width * _SPARSE_TERM, size.columns * _DENSE_TERM)
            each = rest * (terms + _WRITE + (_TRANSPOSE if path.stages else 0))
        else:
            rows = combinations(done)
            each = width_of(stage.parts) * (per_entry + _SPARSE_TERM * rest) + _WRITE * rest
        return _Path(path.cost + _CALL + rows * each, rows, (*path.stages, stage))

    best: dict[Group, _Path] = {(): _Path(0.0, 1, ())}
    for count in everything:
        for before in itertools.combinations(everything, count):
            left = left_by(before)
            options = [Stage((part,), crossed) for part in left for crossed in (True, False)]
            options += [Stage(pair, False) for pair in itertools.combinations(left, 2)]
            for stage in options if before in best else ():
                done = tuple(sorted(before + stage.parts))
                if len(done) == len(sizes) and not stage.crossed:
                    continue  # that is the same as multiplying them out
                path = extended(best[before], done, stage)
                if done not in best or path.cost < best[done].cost:
                    best[done] = path
    total = {
        done: path.cost + points * width_of(left_by(done)) * per_entry
        for done, path in best.items()
    }
    return best[min(total, key=total.__getitem__)].stages


def numbers_held(
    sizes: Sequence[Size], combinations: Callable[[Group], int], stages: Sequence[Stage]
) -> tuple[float, float, float]:
    """Return the stages' entries, the most numbers of W at one time, and a lead row's entries."""
    done: Group = ()
    entries, rows, tensors = 0.0, 1.0, [0.0]
    for parts, crossed in stages:
        done = tuple(sorted(done + parts))
        rows = rows * sizes[parts[0]].rows if crossed else combinations(done)
        entries += 0 if crossed else rows * math.prod(sizes[part].width for part in parts)
        tensors.append(rows * math.prod(s.columns for i, s in enumerate(sizes) if i not in done))
    at_once = max((before + after for before, after in itertools.pairwise(tensors)), default=0)
    return entries, at_once, math.prod(s.width for i, s in enumerate(sizes) if i not in done)
