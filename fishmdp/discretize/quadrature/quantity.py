"""What is averaged over the shocks: the weights on a grid, or a formula's value."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, Generic, TypeVar

import numpy as np

from fishmdp.discretize.quadrature.integrand import Integrand
from fishmdp.discretize.quadrature.pieces import Lines
from fishmdp.support.progress import progress
from fishmdp.support.threads import in_parallel, spans
from fishmdp.support.types import Array, Sparse

Result = TypeVar("Result")  # an expectation for each row, with an estimate of its error

NUMBERS = 100_000  # per array in one piece of work: call overhead against the processor's cache
TOLD = 1e-3  # a larger estimate of the error is told to the user


class Quantity(ABC, Generic[Result]):
    """A function of the formulas' values, and how to add up its expectations."""

    is_bounded: ClassVar[bool] = True  # so that no far tail counts, and errors need no scale

    @property
    def takes_lines(self) -> bool:
        """Whether `on_lines` may be asked."""
        return True

    @property
    def takes_lognormals(self) -> bool:
        """Whether those lines may have a `sigma`."""
        return False

    @abstractmethod
    def at_nodes(self, outcomes: Sequence[Array], weights: Array) -> Result:
        """Return the sum over nodes, for each formula's values of shape (rows, len(weights))."""

    @abstractmethod
    def on_lines(self, lines: Lines) -> Result:
        """Return the exact expectation on each piece, given that the shock is in it."""

    @abstractmethod
    def mix(self, weights: Sparse, cases: Result) -> Result:
        """Return ``weights @ cases``; `weights` may be used up."""

    @abstractmethod
    def blend(self, first: Result, second: Result, share: float) -> Result:
        """Return the mixture with this `share` of the second."""

    @abstractmethod
    def move(self, before: Result, after: Result) -> Array:
        """Return how far each row has moved; 0 where it is undefined."""

    @abstractmethod
    def tolerance(self, nodes: int) -> float:
        """Return the move, on doubling to so many nodes, at which a row has settled."""

    @abstractmethod
    def with_error(self, result: Result, error: Array) -> Result:
        """Return the result with more error, on the scale of the moves."""

    @abstractmethod
    def take(self, result: Result, rows: Array) -> Result:
        """Return some rows."""

    @abstractmethod
    def stack(self, results: Sequence[Result]) -> Result:
        """Return results one below the other."""

    def shortcut(self, integrand: Integrand) -> Result | None:
        """Return the result by a way that suits this quantity alone, if the text allows one."""
        return None

    def sizes(self, result: Result) -> Array:
        """Return what each row's moves are shares of. Only asked if not `is_bounded`."""
        raise NotImplementedError

    def in_spans(
        self, integrand: Integrand, rows_each: float, work: Callable[[slice], Result]
    ) -> Result:
        """Do the work on successive spans of rows, on all threads."""
        with progress(f"building {integrand.label}", integrand.size) as advance:

            def run(span: slice) -> Result:
                result = work(span)
                advance(span.stop - span.start)
                return result

            results = in_parallel(run, spans(integrand.size, rows_each))
        return results[0] if len(results) == 1 else self.stack(results)

    def in_order(self, groups: Sequence[Array], results: Sequence[Result]) -> Result:
        """Return the results of some groups of rows, with the rows in their own order."""
        if len(groups) == 1:
            return results[0]
        return self.take(self.stack(results), np.argsort(np.concatenate(groups)))

    def by_kind(self, kinds: Array, work: Callable[[Array, int], Result]) -> Result:
        """Do the work on the rows of each kind apart."""
        present = np.unique(kinds).tolist()
        groups = [np.flatnonzero(kinds == kind) for kind in present]
        return self.in_order(groups, list(map(work, groups, present)))
