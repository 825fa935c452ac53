"""What a report holds, whatever result it is of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from fishmdp.model.base import BaseModel
from fishmdp.model.notes import notes_of
from fishmdp.support.findings import Verified, verification_of
from fishmdp.support.table import Table

CHECKS = "The figures held against a simulation of the model, off its grid"


@dataclass(frozen=True)
class View:
    """A figure still to be drawn, and the name of its file."""

    name: str
    result: object
    what: str | None
    caption: str


@dataclass
class Content:
    """The parts of a report, in their order. The answer's first sentence is its headline."""

    title: str
    answer: list[str]
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    views: list[View] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    model: BaseModel | None = None

    def __post_init__(self) -> None:
        if self.model is not None and not self.notes:
            self.notes = notes_of(self.model.description)


def with_checks(content: Content, result: object) -> Content:
    """Add to a report what simulation made of the result's figures, if it was asked."""
    if isinstance(result, Verified) and (verification := verification_of(result)).checks:
        content.notes += verification.unconfirmed()
        content.tables.append(Table(CHECKS, result.checks.drop(columns="reason")))
    return content


def titled(subject: str, model: BaseModel | None) -> str:
    """Return a report's title, with the model's name if it has one."""
    return f"{subject}: {model.name}" if model is not None and model.name else subject


def earnings(model: BaseModel, horizon: int | None) -> str:
    """Return the sentence that says what a value is."""
    span = f" over {horizon} {model.units.get('time', 'year')}s" if horizon else ""
    unit = f", in {model.units['value']}" if model.units.get("value") else ""
    return f"A value is the expected sum of discounted rewards{span}{unit}."


def beyond_notes(warnings: Sequence[object], notes: Sequence[str]) -> list[str]:
    """Return the distinct warnings that do not just repeat a note or another warning."""
    texts = dict.fromkeys(map(str, warnings))
    return [
        text
        for text in texts
        if not any(said in text for said in [*notes, *(texts.keys() - {text})])
    ]
