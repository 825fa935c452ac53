"""Splitting a row into the cases of one shock, each with its exact probability.

Fixed nodes cannot follow probabilities that differ from row to row. So a count that depends on the
state has a case for each outcome, and a shock that is compared with thresholds has one for each
interval between them. A case is a row like any other, with that shock among its inputs, and the
remaining shocks are integrated as usual.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from fishmdp.discretize.quadrature.crossings import crossings
from fishmdp.discretize.quadrature.distinct_inputs import distinct
from fishmdp.discretize.quadrature.integration import Integration, Laws, MonteCarlo, Quadrature
from fishmdp.mdp.transitions.sparse import csr
from fishmdp.model.formulas.comparisons import Comparisons
from fishmdp.model.formulas.derived import Derived
from fishmdp.model.formulas.formula import Formula
from fishmdp.model.formulas.scope import Scope
from fishmdp.model.noise.counts import CountDriver
from fishmdp.model.noise.laws import TAIL, FiniteLaw, Law, NormalLaw
from fishmdp.model.shocks import draw, stream
from fishmdp.support.limits import require_memory
from fishmdp.support.threads import spans
from fishmdp.support.types import Array, Sparse

Points = Mapping[str, Array]  # flat arrays of one length, and single numbers

_OUTCOMES = 200_000  # in one piece of work: sharing among its rows against the processor's cache
_SCANNED_ROWS = 4000  # in one piece of work


class Cases(NamedTuple):
    """Row i is case j with probability ``weights[i, j]``; `laws` are the shocks that are left."""

    weights: Sparse
    points: Points
    scope: Scope
    laws: Laws


class _WithinInterval(NormalLaw):
    """The score of a shock, given the interval that it is in."""


def split_into_cases(
    scope: Scope, formulas: Collection[Formula], known: Points, laws: Laws, integration: Integration
) -> list[Callable[[], Cases]]:
    """Return the work for successive spans of rows; none if fixed nodes serve every shock."""
    size = max(map(np.size, known.values()), default=1)

    def without(name: str) -> Laws:
        return {other: law for other, law in laws.items() if other != name}

    for name, law in laws.items():
        if isinstance(law, CountDriver):
            return _Outcomes(scope, formulas, known, law, without(name), integration).pieces(size)
    for name, use in thresholds_of(scope, formulas, known, laws, integration).items():
        alone = scope.variables(use.gaps, known).isdisjoint(without(name))
        if alone and not use.hidden and not (use.moves and use.single):
            work = functools.partial(_intervals, scope, name, laws[name], use, without(name))
            return [functools.partial(work, _take(known, s)) for s in spans(size, _SCANNED_ROWS)]
    return []


def thresholds_of(
    scope: Scope,
    formulas: Collection[Formula],
    stop: Collection[str],
    laws: Laws,
    integration: Integration,
) -> dict[str, Comparisons]:
    """Return the continuous shocks that may make the formulas jump, if the nodes are left to us."""
    settled = FiniteLaw, CountDriver, _WithinInterval
    names = [name for name, law in laws.items() if not isinstance(law, settled)]
    if not names or integration != Quadrature():
        return {}
    if not any(formula.may_jump for formula in scope.behind(formulas, stop)):
        return {}
    uses = {name: Comparisons(scope, formulas, name, stop) for name in names}
    return {name: use for name, use in uses.items() if use.gaps or use.hidden}


class _Outcomes:
    """The cases of a count. Rows that differ only in its probabilities share them."""

    def __init__(
        self,
        scope: Scope,
        formulas: Collection[Formula],
        known: Points,
        driver: CountDriver,
        laws: Laws,
        integration: Integration,
    ) -> None:
        self.scope, self.laws, self.shock, self.family = scope, laws, driver.shock, driver.family
        arguments = np.broadcast_arrays(*(np.atleast_1d(known[n]) for n in driver.arguments))
        self.lawless: Array = np.asarray(np.isnan(arguments).any(axis=0))
        self.arguments = [np.where(self.lawless, 1.0, values) for values in arguments]
        needed = scope.variables(formulas, [*known, driver.shock])
        self.others = {name: values for name, values in known.items() if name in needed}
        self.draws = None
        if isinstance(integration, MonteCarlo):
            generator = stream(integration.seed, driver.shock)
            self.draws = np.sort(draw(driver, generator, integration.draws))

    def pieces(self, size: int) -> list[Callable[[], Cases]]:
        self.lawless, *self.arguments = (
            np.broadcast_to(values, size) for values in [self.lawless, *self.arguments]
        )
        low, high = self.family.span(*self.arguments)
        ends = np.cumsum(high - low + 1)
        require_memory(
            max(8 * ends[-1], 200 * (high - low).max()),
            f"listing {ends[-1]:.3g} outcomes of shocks.{self.shock}",
            "use a Normal shock for counts this large",
        )
        cuts = [0, *np.flatnonzero(np.diff(ends // _OUTCOMES)) + 1, size]
        return [
            functools.partial(self._cases, slice(a, b), low[a:b].astype(int), high[a:b].astype(int))
            for a, b in itertools.pairwise(cuts)
        ]

    def _cases(self, span: slice, low: Array, high: Array) -> Cases:
        arguments, lengths = [values[span] for values in self.arguments], high - low + 1
        indptr = np.concatenate([[0], np.cumsum(lengths)])
        outcomes = _runs(low, lengths)
        with np.errstate(all="ignore"):
            chances = self.family.chances(outcomes, lengths, *arguments)
        totals = np.add.reduceat(chances, indptr[:-1])
        if not totals.all():  # the check of the arguments has marked these rows
            chances = chances + np.repeat(totals == 0, lengths)
            totals = np.add.reduceat(chances, indptr[:-1])
        chances = chances / np.repeat(totals, lengths)
        if self.draws is not None:
            chances = self._as_drawn(self.draws, chances, indptr)

        others, labels = _take(self.others, span), arguments[: self.family.labels]
        apart = [1.0 * self.lawless[span], *labels, *(v for v in others.values() if np.ndim(v))]
        kind = distinct(apart)[1]
        first, last = np.full(kind.max() + 1, high.max()), np.zeros(kind.max() + 1, dtype=int)
        np.minimum.at(first, kind, low)
        np.maximum.at(last, kind, high)
        if (last - first + 1).sum() > len(outcomes):  # too far apart to share
            kind, first, last = np.arange(len(low)), low, high
        counts, example = last - first + 1, np.empty(len(first), dtype=int)
        example[kind] = np.arange(len(kind))
        rows = np.repeat(example, counts)
        values = self.family.label(_runs(first, counts), *(label[rows] for label in labels))
        points = _take(others, rows) | {
            self.shock: np.where(self.lawless[span][rows], np.nan, values)
        }
        outcomes += np.repeat((np.cumsum(counts) - counts - first)[kind], lengths)
        weights = csr(chances, outcomes, indptr, len(rows))
        weights.eliminate_zeros()
        return Cases(weights, points, self.scope, self.laws)

    @staticmethod
    def _as_drawn(draws: Array, chances: Array, indptr: Array) -> Array:
        """Return the share of the uniform draws that each outcome gets."""
        through = np.cumsum(chances)
        through -= np.repeat(np.append(0, through[indptr[1:-1] - 1]), np.diff(indptr))
        hits = np.searchsorted(draws, through, side="right")
        hits[indptr[1:] - 1] = len(draws)
        shares = np.diff(hits, prepend=0)
        shares[indptr[:-1]] = hits[indptr[:-1]]
        return shares / len(draws)


def _intervals(
    scope: Scope, name: str, law: Law, use: Comparisons, laws: Laws, known: Points
) -> Cases:
    """Return a case for each interval between the thresholds that a shock passes."""
    size = max(map(np.size, known.values()), default=1)

    def gap_at(gap: Formula, rows: Array, values: Array) -> Array:
        return scope.value(gap, _take(known, rows) | {name: values})

    found = [crossings(functools.partial(gap_at, gap), size, law) for gap in use.gaps]
    every, (low, high) = np.arange(size), law.range
    rows = np.concatenate([every, *(row for row, _ in found)])
    starts = np.concatenate([np.full(size, low), *(cut for _, cut in found)])
    order = np.lexsort([starts, rows])
    rows, starts = rows[order], starts[order]
    last = np.diff(rows, append=size) > 0
    stops = np.where(last, high, np.roll(starts, -1))
    before = np.where(np.roll(last, 1), 0, law.cdf(starts))
    chances = np.where(last, 1, np.roll(before, -1)) - before
    kept = chances > 1e-14  # less is rounding between two thresholds that coincide
    rows, before, chances = rows[kept], before[kept], chances[kept]
    indptr = np.searchsorted(rows, np.arange(size + 1))
    weights, points = csr(chances, np.arange(len(rows)), indptr, len(rows)), _take(known, rows)
    if not use.moves:
        return Cases(weights, points | {name: (starts + stops)[kept] / 2}, scope, laws)
    names = [f"{name} {part}" for part in ("within", "before", "chance")]
    shock = Derived(name, names, functools.partial(_within_interval, law), None)
    points |= {names[1]: before, names[2]: chances}
    return Cases(
        weights, points, scope.extended({name: shock}), {**laws, names[0]: _WithinInterval(1.0)}
    )


def _within_interval(law: Law, score: Array, before: Array, chance: Array) -> Array:
    return law.quantile(np.clip(before + chance * special.ndtr(score), TAIL, 1 - TAIL))


def _take(points: Points, rows: Array | slice) -> dict[str, Array]:
    return {name: values[rows] if np.ndim(values) else values for name, values in points.items()}


def _runs(firsts: Array, lengths: Array) -> Array:
    """Return, end to end, runs of whole numbers."""
    runs = np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)
    runs += np.arange(len(runs))
    return runs
