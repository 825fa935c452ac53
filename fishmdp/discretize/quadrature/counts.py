"""Splitting a row into the outcomes of a count that depends on the state.

Fixed nodes cannot follow probabilities that differ from row to row. So each outcome is a case with
its exact probability: a row like any other, with the count among its inputs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fishmdp.discretize.quadrature.integrand import Cases, Integrand, take
from fishmdp.discretize.quadrature.integration import MonteCarlo
from fishmdp.mdp.transitions.sparse import csr
from fishmdp.model.noise.counts import CountDriver
from fishmdp.model.shocks import draw, stream
from fishmdp.support.distinct import distinct
from fishmdp.support.limits import require_memory
from fishmdp.support.types import Array

_OUTCOMES = 200_000  # in one piece of work: sharing among its rows against the processor's cache


class CountCases:
    """The cases of the count behind the shock `name`, for `rows_each` rows at a time.

    Rows that differ only in its probabilities share their cases.
    """

    def __init__(self, integrand: Integrand, name: str, driver: CountDriver) -> None:
        known, self.shock, self.family = integrand.known, driver.shock, driver.family
        scope = integrand.scope
        given = [
            known[n] if n in known else scope.value(scope.define[n], known)
            for n in driver.arguments
        ]
        arguments = [np.broadcast_to(values, integrand.size) for values in given]
        self.lawless: Array = np.asarray(np.isnan(arguments).any(axis=0))
        self.arguments = [np.where(self.lawless, 1.0, values) for values in arguments]
        needed = scope.variables(integrand.formulas, [*known, driver.shock])
        self.rest = replace(
            integrand,
            known={other: values for other, values in known.items() if other in needed},
            laws={other: law for other, law in integrand.laws.items() if other != name},
        )
        self.draws = None
        if isinstance(drawn := integrand.integration, MonteCarlo):
            self.draws = np.sort(draw(driver, stream(drawn.seed, driver.shock), drawn.draws))

        self.low, self.high = self.family.span(*self.arguments)
        lengths = self.high - self.low + 1
        require_memory(
            max(8 * lengths.sum(), 200 * lengths.max()),
            f"listing {lengths.sum():.3g} outcomes of shocks.{self.shock}",
            "use a Normal shock for counts this large",
        )
        self.rows_each = _OUTCOMES / lengths.mean()

    def at(self, span: slice) -> Cases:
        """Return the cases of some rows."""
        low, high = self.low[span].astype(int), self.high[span].astype(int)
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

        others, labels = take(self.rest.known, span), arguments[: self.family.labels]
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
        points = take(others, rows) | {
            self.shock: np.where(self.lawless[span][rows], np.nan, values)
        }
        outcomes += np.repeat((np.cumsum(counts) - counts - first)[kind], lengths)
        weights = csr(chances, outcomes, indptr, len(rows))
        weights.eliminate_zeros()
        return Cases(weights, replace(self.rest, known=points, size=len(rows)))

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


def _runs(firsts: Array, lengths: Array) -> Array:
    """Return, end to end, runs of whole numbers."""
    runs = np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)
    runs += np.arange(len(runs))
    return runs
