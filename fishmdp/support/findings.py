"""What the check of a result's figures found, as data that warnings, tables and reports show."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, NamedTuple

from fishmdp.support.errors import GridWarning, warn
from fishmdp.support.option_wording import either

if TYPE_CHECKING:
    import pandas as pd

Verdict = Literal["agrees", "disagrees", "undecided"]
Cause = Literal["coarse grid", "edge", "draws", "floor"]


class Check(NamedTuple):
    """One figure held against simulation. `reason` says why it is undecided."""

    figure: str
    stated: float
    simulated: float
    standard_error: float
    verdict: Verdict
    reason: str = ""


@dataclass(frozen=True)
class Finding:
    """A figure that the model does not bear out.

    Attributes
    ----------
    figure : str
    stated, found : float
        The figure as given, and by simulation or on a wider grid.
    cause : {"coarse grid", "edge", "draws", "floor"}
        The likely one.
    evidence : str
        What was seen, in words.
    grids : dict
        The remedy for a coarse grid or an edge: by variable, the points or (min, max, points).
    """

    figure: str
    stated: float
    found: float
    cause: Cause
    evidence: str
    grids: Mapping[str, int | tuple[float, float, int]] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.evidence}; {self.remedy}"

    @property
    def remedy(self) -> str:
        """The change that would mend it, in words."""
        if self.cause == "draws":
            return (
                f"take more draws, or leave out {either('integration=', '--draws')} for quadrature"
            )
        if self.cause == "floor":
            return (
                "cap the catch by the stock, as in min(stock, quota), or give a Diffusion absorbing"
            )
        python, flags = [], []
        for name, grid in self.grids.items():
            parts = [f"{part:g}" for part in grid] if isinstance(grid, tuple) else [str(grid)]
            python.append(f"{name}={f'np.linspace({_listed(parts)})' if parts[1:] else parts[0]}")
            flags.append(f"--grid {name}={':'.join(parts)}")
        how = either(f"model.regrid({_listed(python)})", " ".join(flags))
        return f"{'widen the grid' if self.cause == 'edge' else 'use finer grids'}, as with {how}"


@dataclass(frozen=True)
class Verification:
    """The checks of some figures, and the findings from them."""

    checks: tuple[Check, ...] = ()
    findings: tuple[Finding, ...] = ()

    def __add__(self, other: Verification) -> Verification:
        return Verification(self.checks + other.checks, self.findings + other.findings)

    def of(self, subject: str) -> Verification:
        """Return the same with each figure named as that of a subject, such as a scenario."""
        return Verification(
            tuple(check._replace(figure=f"{subject}: {check.figure}") for check in self.checks),
            tuple(
                replace(f, figure=f"{subject}: {f.figure}", evidence=f"{subject}: {f.evidence}")
                for f in self.findings
            ),
        )

    def warn(self) -> None:
        """Give a warning for each finding; one for a figure's that the same change mends."""
        by_remedy: dict[tuple[str, str], list[Finding]] = {}
        for finding in self.findings:
            figure = finding.figure.rpartition(": ")[2]  # without its subject
            by_remedy.setdefault((figure, finding.remedy), []).append(finding)
        for first, *others in by_remedy.values():
            likewise = f" (likewise {'; '.join(other.figure for other in others)})" * bool(others)
            warn(f"{first.evidence}{likewise}; {first.remedy}", GridWarning)

    def unconfirmed(self) -> list[str]:
        """Return a sentence for each figure that is undecided."""
        undecided = [check for check in self.checks if check.verdict == "undecided"]
        return [f"{check.figure} is not confirmed: {check.reason}" for check in undecided]


class Verified:
    """A result whose figures were held against a simulation of the model, off its grid."""

    _verification = Verification()

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each ``figure``: ``stated``, ``simulated``, ``standard_error``, ``verdict``.

        The verdict is "agrees", "disagrees" or "undecided"; for the last, ``reason`` says why.
        With ``verify=False`` the table is empty.
        """
        import pandas as pd

        return pd.DataFrame(list(self._verification.checks), columns=list(Check._fields))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the model does not bear out, with ``figure``, ``stated``, ``found``, ``cause``."""
        return self._verification.findings


def verification_of(result: object) -> Verification:
    """Return what was checked of any result."""
    return result._verification if isinstance(result, Verified) else Verification()  # noqa: SLF001


def _listed(words: Iterable[str]) -> str:
    return ", ".join(words)
