"""What the growth and price fits share: yearly steps, standard errors and the summary."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishmdp.support.errors import DataError, warn
from fishmdp.support.formatting import format_number
from fishmdp.support.table import Table


def following(series: pd.DataFrame, column: str) -> pd.Series:
    """Return each row's value one year later: NaN where that year is missing."""
    return (series["year"] + 1).map(series.set_index("year")[column])


def require_positive(series: pd.DataFrame, column: str) -> None:
    """Refuse a zero, which has no relative change and often stands for a missing value."""
    if len(years := series["year"][series[column] <= 0]):
        raise DataError(
            f"the {column} of {years.iloc[0]} is 0, so its relative change is undefined; "
            "write NA if it is unknown, or remove the row"
        )


def require_steps(found: int, estimated: int, what: str) -> None:
    """Refuse a series that leaves no residual from which to estimate the noise."""
    if found < (needed := max(estimated + 1, 2)):
        raise DataError(
            f"this fit needs at least {needed} {what} and the series has {found}; "
            "add years, or estimate fewer parameters"
        )


def standard_errors(jacobian: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return the roots of the diagonal of s² (J'J)⁻¹, infinite where the data say nothing."""
    count, estimated = jacobian.shape
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    _, singular, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
    # A pseudo-inverse would report a small error along a direction that is wholly undetermined.
    tiny = math.sqrt(np.finfo(float).eps)
    flat = singular <= tiny
    spread = np.linalg.norm(directions[~flat] / singular[~flat, None], axis=0)
    errors = np.linalg.norm(residuals) / math.sqrt(count - estimated) * spread / lengths
    return np.where((np.abs(directions[flat]) > tiny).any(axis=0), np.inf, errors)


def noise(residuals: np.ndarray, estimated: int) -> tuple[float, float]:
    """Return the residuals' standard deviation about zero, and its error if they are normal."""
    sigma = float(np.linalg.norm(residuals)) / math.sqrt(len(residuals) - 1)
    return sigma, sigma / math.sqrt(2 * (len(residuals) - estimated))


class Estimates:
    """Fitted parameters with their standard errors."""

    def __init__(
        self,
        title: str,
        parameters: Mapping[str, float],
        errors: Mapping[str, float],
        unidentified: tuple[str, ...],
        remedy: str,
    ) -> None:
        self.parameters = {name: float(value) for name, value in parameters.items()}
        self.standard_errors = {name: float(error) for name, error in errors.items()}
        self.unidentified = unidentified
        self._title = title
        self._remedy = remedy

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each parameter.

        Returns
        -------
        pandas.DataFrame
            Columns ``parameter``, ``estimate``, ``standard_error`` (NaN if fixed) and ``note``
            (``"fixed"``, ``"not identified"`` or empty).
        """
        notes = {name: "" if name in self.standard_errors else "fixed" for name in self.parameters}
        notes |= dict.fromkeys(self.unidentified, "not identified")
        return pd.DataFrame(
            [
                (name, value, self.standard_errors.get(name, math.nan), notes[name])
                for name, value in self.parameters.items()
            ],
            columns=["parameter", "estimate", "standard_error", "note"],
        )

    def __repr__(self) -> str:
        rows = [
            (name, format_estimate(value), format_estimate(error, 3), note)
            for name, value, error, note in self.to_frame().itertuples(index=False)
        ]
        cells = pd.DataFrame(rows, columns=["parameter", "estimate", "std. error", "note"])
        text = str(Table(self._title, cells))
        return f"{text}\n{self._unidentified_note()}" if self.unidentified else text

    def _unidentified_note(self) -> str:
        listed = ", ".join(
            f"{name} ({format_estimate(self.parameters[name])} +/- "
            f"{format_estimate(self.standard_errors[name], 3)})"
            for name in self.unidentified
        )
        return f"not identified by these data: {listed}; {self._remedy}"

    def _warn_if_unidentified(self) -> None:
        if self.unidentified:
            warn(self._unidentified_note())


def format_estimate(value: float, digits: int = 4) -> str:
    """Format a parameter, which its units may make as small as a rounding error."""
    return format_number(value, digits, zero_below=0)
