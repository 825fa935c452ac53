"""The rule for whatever the text does not make exact: double the nodes until the result settles.

Each shock's range is first cut where the outcome jumps or turns. One piece of each shock makes a
*box*, and each box gets its own nodes from `lattice.py`, so a rare event has as many as a common
one. The move of a result on the last doubling is the estimate of its error, and is kept with a
result that has not settled.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fishmdp.discretize.quadrature import lattice
from fishmdp.discretize.quadrature.integrand import Integrand, Points
from fishmdp.discretize.quadrature.integration import too_many_shocks
from fishmdp.discretize.quadrature.pieces import Pieces, cut_where_smooth
from fishmdp.discretize.quadrature.quantity import NUMBERS, Quantity, Result
from fishmdp.mdp.transitions.sparse import csr, take_rows
from fishmdp.model.formulas.dependence import Shape
from fishmdp.support.types import Array, Sparse

# The sum over nodes of some shocks, (rows or 1, nodes) each, with all other shocks integrated.
OverNodes = Callable[[Integrand, Points, Array], Result]

# The fewest nodes of a row for one, two, three and more shocks; a box has its share of them. Where
# a jump may lie inside a box, too few could miss it twice over and so seem to have settled.
_FEWEST, _FEWEST_WITH_JUMPS = (64, 512, 4096, 16384), (256, 4096, 16384, 32768)
_FEWEST_IN_BOX = (64, 256, 512, 1024)
_GLANCE = 32  # nodes that give a box's rough size
_ROWS = 2000  # in one piece of work
_TAIL_SCORES = (4.9, 5.9)


class Boxes(NamedTuple):
    """In row i of `integrand`, each shock of `sides` is within its piece i there."""

    integrand: Integrand
    sides: Mapping[str, Pieces]

    @classmethod
    def whole(cls, integrand: Integrand, shocks: Sequence[str]) -> Boxes:
        """Return one box for each row."""
        laws, size = integrand.laws, integrand.size
        return cls(integrand, {name: Pieces.whole(laws[name], size) for name in shocks})

    @property
    def chances(self) -> Array:
        """The probability of each box."""
        return np.prod([pieces.shares[1] for pieces in self.sides.values()], axis=0)

    def take(self, boxes: Array | slice) -> Boxes:
        """Return some of the boxes."""
        sides = {name: pieces.take(boxes) for name, pieces in self.sides.items()}
        return Boxes(self.integrand.take(boxes), sides)

    def values(self, shares: Array) -> dict[str, Array]:
        """Return each shock's quantiles within the boxes, for `shares` of shape (shocks, nodes)."""
        along = zip(self.sides.items(), shares, strict=True)
        return {name: pieces.values(share) for (name, pieces), share in along}


def by_doubling(
    quantity: Quantity[Result],
    integrand: Integrand,
    shocks: Sequence[str],
    over_nodes: OverNodes[Result],
) -> Result:
    """Return the expectation, with nodes for these `shocks`; `over_nodes` takes care of others."""
    if len(shocks) > lattice.DIMENSIONS:
        raise too_many_shocks(shocks)

    def work(span: slice) -> Result:
        part = integrand.take(span)
        # Boxes multiply, so with many shocks only a cut that is exact repays its nodes.
        cuts = {name: cut_where_smooth(part, name, len(shocks) > 2) for name in shocks}
        weights, boxes = cut_into_boxes(part, cuts)
        # The boxes' errors are independent, so those of the less likely may be larger.
        leeway = np.minimum(boxes.chances**-0.5, 30)
        if not quantity.is_bounded and boxes.integrand.size > part.size:
            leeway *= _smallness(quantity, weights, boxes, over_nodes)
        result, _ = settle(quantity, boxes, over_nodes, leeway)
        if not quantity.is_bounded:
            result = quantity.with_error(
                result, _lost_in_tails(quantity, result, boxes, over_nodes)
            )
        return result if weights.shape[1] == part.size else quantity.mix(weights, result)

    return quantity.in_spans(integrand, _ROWS, work)


def cut_into_boxes(integrand: Integrand, cuts: Mapping[str, Pieces]) -> tuple[Sparse, Boxes]:
    """Return all combinations of each row's pieces, and their probabilities as rows x boxes."""
    row = np.arange(integrand.size)
    sides: dict[str, Pieces] = {}
    for name, pieces in cuts.items():
        choices = take_rows(pieces.weights(), row)
        earlier = np.repeat(np.arange(len(row)), np.diff(choices.indptr))
        sides = {other: side.take(earlier) for other, side in sides.items()}
        sides[name], row = pieces.take(choices.indices), row[earlier]
    boxes = Boxes(integrand.take(row), sides)
    starts = np.searchsorted(row, np.arange(integrand.size + 1))
    return csr(boxes.chances, np.arange(len(row)), starts, len(row)), boxes


def settle(
    quantity: Quantity[Result],
    boxes: Boxes,
    over_nodes: OverNodes[Result],
    leeway: Array | float = 1,
) -> tuple[Result, Array]:
    """Return the expectation within each box, and the number of nodes that it took.

    Each box's tolerance is `leeway` times the quantity's.
    """
    shocks, size = len(boxes.sides), boxes.integrand.size
    may_jump, column = _may_jump_inside(boxes), min(shocks, len(_FEWEST)) - 1
    in_row = (_FEWEST_WITH_JUMPS if may_jump else _FEWEST)[column]
    fewest = np.maximum(in_row * boxes.chances, _FEWEST_IN_BOX[column])
    leeway = np.broadcast_to(leeway, size)

    # With jumps or several shocks one small move may be luck, so the move before it counts too.
    is_wary = may_jump or shocks > 1
    count = 2 ** int(np.log2(fewest.min())) // (4 if is_wary else 2)
    result = _sum(quantity, boxes, lattice.nodes(shocks, count), over_nodes)
    active, earlier_move = np.arange(size), np.zeros(size)
    groups, results, counts = [], [], np.zeros(size, dtype=int)
    while len(active):
        count *= 2
        before, result = result, _doubled(quantity, boxes, result, count, over_nodes)
        move = quantity.move(before, result)
        error = np.maximum(move, earlier_move / 4) if is_wary else move
        is_close = error <= leeway[active] * quantity.tolerance(count)
        done = (is_close & (count >= fewest[active])) | (count >= lattice.MOST)
        earlier_move = move[~done]
        if done.any():
            finished = result if done.all() else quantity.take(result, np.flatnonzero(done))
            results.append(quantity.with_error(finished, np.where(is_close, 0, error)[done]))
            groups.append(active[done])
            counts[active[done]] = count
            active, left = active[~done], np.flatnonzero(~done)
            boxes, result = boxes.take(left), quantity.take(result, left)
    return quantity.in_order(groups, results), counts


def _doubled(
    quantity: Quantity[Result],
    boxes: Boxes,
    half: Result,
    count: int,
    over_nodes: OverNodes[Result],
) -> Result:
    """Return the sum over `count` nodes, given that over `half` as many."""
    if len(boxes.sides) > 1:
        return _sum(quantity, boxes, lattice.nodes(len(boxes.sides), count), over_nodes)
    added = lattice.nodes(1, count, only_new=True)
    share = added.total / lattice.nodes(1, count).total
    return quantity.blend(half, _sum(quantity, boxes, added, over_nodes), share)


def _sum(
    quantity: Quantity[Result], boxes: Boxes, nodes: lattice.Nodes, over_nodes: OverNodes[Result]
) -> Result:
    def work(span: slice) -> Result:
        part = boxes.take(span)
        return over_nodes(part.integrand, part.values(nodes.shares), nodes.weights)

    return quantity.in_spans(boxes.integrand, NUMBERS / len(nodes.weights), work)


def _may_jump_inside(boxes: Boxes) -> bool:
    """Tell whether the cuts may have left a jump or a peak that depends on several shocks."""
    integrand = boxes.integrand
    if len(integrand.laws) == 1:
        return False
    for name in boxes.sides:
        found = integrand.dependence(name)
        jumps = [switch.gap for switch in found.switches if switch.jumps]
        if found.opaque or integrand.shocks_in(jumps) - {name}:
            return True
        # A shock that is integrated exactly smooths a kink or a turn; one with nodes does not.
        partners = integrand.shocks_in([switch.gap for switch in found.switches]) - {name}
        if partners & boxes.sides.keys() or (found.shape == Shape.UNKNOWN and len(boxes.sides) > 1):
            return True
    return False


def _smallness(
    quantity: Quantity[Result], weights: Sparse, boxes: Boxes, over_nodes: OverNodes[Result]
) -> Array:
    """Return how many times larger than a box's values those of its row are, and at least 1."""
    nodes = lattice.nodes(len(boxes.sides), _GLANCE)
    sizes = quantity.sizes(_sum(quantity, boxes, nodes, over_nodes))
    with np.errstate(all="ignore"):
        return np.fmax(np.repeat(weights @ sizes, np.diff(weights.indptr)) / sizes, 1)


def _lost_in_tails(
    quantity: Quantity[Result], result: Result, boxes: Boxes, over_nodes: OverNodes[Result]
) -> Array:
    """Return the share of each box's size that lies beyond the outermost nodes.

    In each tail of each shock, the size times the normal density falls by some factor between two
    scores. It is taken to fall so once more. At a pole it does not fall at all.
    """

    def term(shock: int, score: float) -> Array:
        shares = np.full((len(boxes.sides), 1), 0.4999)  # a round value may be a special one
        shares[shock] = special.ndtr(score)
        sizes = quantity.sizes(over_nodes(boxes.integrand, boxes.values(shares), np.ones(1)))
        return sizes * math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)

    lost = np.zeros(boxes.integrand.size)
    with np.errstate(all="ignore"):
        for shock, side in itertools.product(range(len(boxes.sides)), (-1, 1)):
            near, far = (term(shock, side * score) for score in _TAIL_SCORES)
            lost += far * np.fmin(far / near, 10) / quantity.sizes(result)
        for name, side in itertools.product(boxes.sides, (-1, 1)):
            lost += _lost_to_rounding(quantity, boxes, over_nodes, name, side) / quantity.sizes(
                result
            )
    return np.where(np.isfinite(lost), lost, 0)


def _lost_to_rounding(
    quantity: Quantity[Result], boxes: Boxes, over_nodes: OverNodes[Result], name: str, side: int
) -> Array | float:
    """Return the error from values that no float tells from one end of a shock's range.

    Beta(1, 0.05) is within 1e-16 of 1 a sixth of the time, which matters to log(1 - z).
    """
    pieces = boxes.sides[name]
    end = pieces.law.range[side > 0]
    nearest, near = (end - side * share * abs(end) for share in (4e-16, 1e-12))
    below = float(pieces.law.cdf(np.array(nearest)))
    if (chance := 1 - below if side > 0 else below) < 1e-6:
        return 0.0
    middle = boxes.values(np.full((len(boxes.sides), 1), 0.4999))
    first, second = (
        quantity.sizes(over_nodes(boxes.integrand, middle | {name: np.full((1, 1), z)}, np.ones(1)))
        for z in (nearest, near)
    )
    is_at_end = (pieces.high if side > 0 else pieces.low) == end
    return is_at_end * chance * np.abs(first - second) / pieces.shares[1]
