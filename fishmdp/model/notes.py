"""Caveats that travel with a model: the lines of its description that start with "Note:".

Keeping them in the description leaves the format of model files as it is.
"""

from __future__ import annotations

from collections.abc import Iterable

_MARK = "Note: "
# A fit's one caveat, which earlier releases wrote into its title line.
_UNIDENTIFIED = "not identified by these data: "


def with_notes(description: str, notes: Iterable[str]) -> str:
    """Return a description with a line added for each note."""
    return "\n".join([description, *(_MARK + " ".join(note.split()) for note in notes)])


def notes_of(description: str) -> list[str]:
    """Return the notes in a model's description, for whoever reports on the model to repeat."""
    notes = []
    for line in map(str.strip, description.splitlines()):
        if line.startswith(_MARK):
            notes.append(line.removeprefix(_MARK).strip())
        elif _UNIDENTIFIED in line:
            notes.append(line[line.index(_UNIDENTIFIED) :])
    return notes


def doubts_of(description: str) -> list[str]:
    """Return the notes that call for a warning: those on parameters that the data leave open."""
    return [note for note in notes_of(description) if note.startswith(_UNIDENTIFIED)]
