"""Cutting a shock's range into pieces on which the formulas are smooth.

The text gives the switches (see `model/formulas/dependence.py`), and their places are solved for
in each row. Where it proves too little, as for a Python function, the outcome itself is scanned.
While one shock is cut, any others are at their medians. So a cut is exact if its switch holds no
other shock; if it does, the cut only gathers nodes where the outcome changes.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from fishmdp.discretize.quadrature import scanning
from fishmdp.discretize.quadrature.integrand import Cases, Integrand
from fishmdp.discretize.quadrature.scanning import Along
from fishmdp.mdp.transitions.sparse import csr
from fishmdp.model.formulas.dependence import Shape, Switch
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.noise.laws import Law, NormalLaw
from fishmdp.support.distinct import distinct
from fishmdp.support.threads import spans
from fishmdp.support.types import Array, Sparse

_NEGLIGIBLE = 1e-14  # a smaller probability is rounding between two cuts that coincide
_MONOTONE = 4  # points that, with the tails', bracket the one root of a monotone gap
_MOST_CUTS = 16  # from a scan; more are a staircase, which nodes average as they would a slope
_WIDEST = 30.0  # of a lognormal's sigma: past that its mean is no float
_CHUNK = 60_000  # scanned values at a time, to stay in the processor's cache


@dataclass(frozen=True)
class Pieces:
    """Intervals of one shock: piece i is ``low[i] < z <= high[i]`` in row ``row[i]``.

    They are in order. The first and last of a row end at ``law.range`` and take in the tails.
    """

    law: Law
    row: Array
    low: Array
    high: Array

    @classmethod
    def whole(cls, law: Law, size: int) -> Pieces:
        """Return one piece for each row."""
        low, high = law.range
        return cls(law, np.arange(size), np.full(size, low), np.full(size, high))

    @cached_property
    def is_whole(self) -> bool:
        """Whether every piece is the shock's whole range."""
        low, high = self.law.range
        return bool((self.low == low).all() and (self.high == high).all())

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """`low` and `high`, infinite where a piece takes in a tail."""
        low, high = self.law.range
        lower = np.where(self.low == low, -np.inf, self.low)
        return lower, np.where(self.high == high, np.inf, self.high)

    @cached_property
    def shares(self) -> tuple[Array, Array]:
        """The probability below each piece, and that of the piece."""
        if self.is_whole:
            return np.zeros(len(self.row)), np.ones(len(self.row))
        before, through = map(self.law.cdf, self.limits)
        return before, through - before

    def take(self, pieces: Array | slice) -> Pieces:
        """Return some of the pieces."""
        return Pieces(self.law, self.row[pieces], self.low[pieces], self.high[pieces])

    def split(self, rows: Array, places: Array) -> Pieces:
        """Return the pieces with more cuts, each in one of `rows`."""
        low, high = self.law.range
        within = (low < places) & (places < high)
        if not within.any():
            return self
        row, starts = np.append(self.row, rows[within]), np.append(self.low, places[within])
        order = np.lexsort([starts, row])
        row, starts = row[order], starts[order]
        is_last = np.diff(row, append=row[-1] + 1) > 0
        pieces = Pieces(self.law, row, starts, np.where(is_last, high, np.roll(starts, -1)))
        return pieces.take(pieces.low < pieces.high)

    def likely(self) -> Pieces:
        """Return the pieces that have a probability."""
        kept = self.shares[1] > _NEGLIGIBLE
        return self if kept.all() else self.take(kept)

    def weights(self) -> Sparse:
        """Return the matrix of rows x pieces that holds their probabilities."""
        starts = np.searchsorted(self.row, np.arange(self.row[-1] + 2))
        return csr(self.shares[1].copy(), np.arange(len(self.row)), starts, len(self.row))

    def values(self, shares: Array) -> Array:
        """Return the shock's quantiles within each piece: (pieces, shares), or (1, shares)."""
        if self.is_whole:
            return scanning.inside(self.law.quick_quantile(shares), *self.law.range)[None]
        columns, index = distinct([self.low, self.high, *self.shares])
        low, high, before, chance = (column[:, None] for column in columns)
        quantiles = self.law.quick_quantile(np.minimum(before + chance * shares, 1))
        return scanning.inside(quantiles, low, high)[index]

    def two_points(self) -> tuple[Array, Array]:
        """Return two points well inside each piece, which fix a line on it to all its digits.

        The first is near the median, as a heavy tail's piece may be 1e20 wide.
        """
        lower, median, upper = self.law.quartiles
        quarter = (self.high - self.low) / 4
        above, below = (
            np.minimum(quarter, np.maximum(upper - lower, 1e-3 * np.abs(end)))
            for end in (self.low, self.high)
        )
        near = np.clip(median, self.low + above, self.high - below)
        is_high = near - self.low > self.high - near
        return near, np.where(is_high, self.low + quarter, self.high - quarter)


class Lines(NamedTuple):
    """On piece i the outcome is ``intercept[i] + slope[i] * z``.

    With `sigma`, the pieces are whole ranges of a standard normal score s, and z is the lognormal
    ``exp(sigma[i] * s)``.
    """

    pieces: Pieces
    intercept: Array
    slope: Array
    sigma: Array | None = None

    def take(self, pieces: Array | slice) -> Lines:
        """Return some of the lines."""
        sigma = None if self.sigma is None else self.sigma[pieces]
        return Lines(self.pieces.take(pieces), self.intercept[pieces], self.slope[pieces], sigma)


def line_through(pieces: Pieces, points: Iterable[Array], values: Iterable[Array]) -> Lines:
    """Return the lines that take two values at two points."""
    (near, far), (at_near, at_far) = points, values
    with np.errstate(all="ignore"):
        slope = np.where(at_near == at_far, 0, (at_far - at_near) / (far - near))
        return Lines(pieces, at_near - slope * near, slope)


def lines_on(pieces: Pieces, integrand: Integrand, name: str, formula: Formula) -> Lines:
    """Return the lines of a formula that is linear in the shock `name` on every piece."""
    points = np.array(pieces.two_points())
    (values,) = integrand.at(pieces.row, {name: points}, [formula])
    return line_through(pieces, points, values)


def lognormal_lines(integrand: Integrand, name: str) -> Lines:
    """Return the lines of a formula that is b exp(c z) in a normal shock z."""
    law = cast(NormalLaw, integrand.laws[name])
    ((median, higher),) = integrand.at(slice(None), {name: np.array([[0], [law.sd]])})
    with np.errstate(all="ignore"):
        sigma = np.abs(np.log(higher / median))
    varies = (median != 0) & (sigma != 0)
    pieces = Pieces.whole(NormalLaw(1.0), integrand.size)
    intercept, slope = np.where(varies, 0, median), np.where(varies, median, 0)
    return Lines(pieces, intercept, slope, np.where(varies, np.fmin(sigma, _WIDEST), 1))


def cut_at_switches(integrand: Integrand, name: str, switches: Iterable[Switch]) -> Pieces:
    """Return the pieces between the places where the gaps of these switches change sign."""
    pieces = Pieces.whole(integrand.laws[name], integrand.size)
    for switch in switches:
        if switch.shape == Shape.LINEAR:
            gap = lines_on(pieces, integrand, name, switch.gap)
            with np.errstate(all="ignore"):
                root = -gap.intercept / gap.slope
            within = (pieces.low < root) & (root < pieces.high)
            pieces = pieces.split(pieces.row[within], root[within])
        else:
            pieces = pieces.split(*_roots(pieces, integrand, name, switch))
    return pieces


def cut_where_smooth(integrand: Integrand, name: str, exact_only: bool) -> Pieces:
    """Return pieces on which the formulas are monotone and continuous, as far as can be seen.

    With `exact_only`, the cuts are just those of the switches that hold no other shock.
    """
    found = integrand.dependence(name)
    own = [switch for switch in found.switches if integrand.shocks_in([switch.gap]) == {name}]
    pieces = cut_at_switches(integrand, name, own if exact_only else found.switches)
    if found.shape == Shape.UNKNOWN and not exact_only:
        pieces = pieces.split(*jumps_and_turns(integrand, name))
    return pieces.likely()


def constant_cases(integrand: Integrand, name: str) -> Cases:
    """Return a case for each piece of a shock that acts through its own switches alone."""
    pieces = cut_at_switches(integrand, name, integrand.dependence(name).switches).likely()
    return Cases(pieces.weights(), integrand.given(pieces.row, {name: pieces.two_points()[0]}))


def jumps_and_turns(integrand: Integrand, name: str) -> tuple[Array, Array]:
    """Return the row and the place of each jump, peak and trough that a scan of a shock shows."""
    scanned = scanning.scan_points(integrand.laws[name], _scan_size(integrand))
    found_rows, places = [], []
    for span in spans(integrand.size, _CHUNK / len(scanned)):
        part = integrand.take(span)
        points = np.broadcast_to(scanned, (part.size, len(scanned)))
        for formula, values in zip(
            part.formulas,
            map(scanning.bounded, part.at(np.s_[:, None], {name: scanned})),
            strict=True,
        ):
            function = _along(part, name, formula)
            jumping, step, at_jumps = scanning.jumps(function, points, values)
            changes = np.diff(values)
            changes[jumping, step] = 0
            turning, _, at_turns = scanning.turns(function, points, changes, np.abs(values[:, :-1]))
            found_rows += [jumping + span.start, turning + span.start]
            places += [at_jumps, at_turns]
    rows = np.concatenate(found_rows)
    few = np.bincount(rows, minlength=integrand.size)[rows] <= _MOST_CUTS
    return rows[few], np.concatenate(places)[few]


def jumps_along(integrand: Integrand, name: str, points: Array) -> Array:
    """Return the places of all rows' jumps along any variable, with the shocks at their medians."""
    places = []
    for formula, values in zip(
        integrand.formulas, integrand.at(np.s_[:, None], {name: points}), strict=True
    ):
        scanned = np.broadcast_to(points, values.shape)
        function = _along(integrand, name, formula)
        places.append(scanning.jumps(function, scanned, scanning.bounded(values))[2])
    return np.concatenate(places)


def _scan_size(integrand: Integrand) -> int:
    return scanning.COARSE if integrand.nested else scanning.FINE


def _roots(pieces: Pieces, integrand: Integrand, name: str, switch: Switch) -> tuple[Array, Array]:
    """Return the row and the place of each change of sign in a gap that is not linear."""
    may_turn = switch.shape == Shape.UNKNOWN
    scanned = scanning.scan_points(pieces.law, _scan_size(integrand) if may_turn else _MONOTONE)
    rows, places = [], []
    for span in spans(len(pieces.row), 4 * _CHUNK / len(scanned)):
        some = pieces.take(span)
        part = replace(integrand.take(some.row), formulas=(switch.gap,))
        found, place = _sign_changes(part, name, _points_within(some, scanned), may_turn)
        rows.append(some.row[found])
        places.append(place)
    return np.concatenate(rows), np.concatenate(places)


def _points_within(pieces: Pieces, scanned: Array) -> Array:
    """Return the scanned points held within each piece, and a few more for a narrow one."""
    low, high = pieces.low[:, None], pieces.high[:, None]
    near = pieces.two_points()[0][:, None]
    low, high = low + 1e-12 * (near - low), high - 1e-12 * (high - near)
    spread = low + (high - low) * np.array([0, 0.23, 0.48, 0.74, 1])
    return np.sort(np.hstack([np.clip(scanned, low, high), spread]))


def _sign_changes(gap: Integrand, name: str, points: Array, may_turn: bool) -> tuple[Array, Array]:
    def side(values: Array) -> Array:
        return np.where(np.isnan(values), 5.0, values > 0)

    (values,) = gap.at(np.s_[:, None], {name: points})
    sides = side(values)
    if may_turn:  # (u - 0.6)**2 - 1e-8 dips through 0 and back between two points
        function, values = _along(gap, name, gap.formulas[0]), scanning.bounded(values)
        sizes = np.abs(values[:, :-1])
        rows, at, place = scanning.turns(function, points, np.diff(values), sizes)
        points[rows, at], sides[rows, at] = place, side(gap.at(rows, {name: place})[0])
    rows, _, places = scanning.bisect(
        lambda rows, z: side(gap.at(rows, {name: z})[0]), points, sides, *np.nonzero(np.diff(sides))
    )
    return rows, places


def _along(integrand: Integrand, name: str, formula: Formula) -> Along:
    return lambda rows, z: scanning.bounded(integrand.at(rows, {name: z}, [formula])[0])
