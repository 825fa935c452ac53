"""Caveats that travel with a model: the lines of its description that start with "Note:".

Keeping them in the description leaves the format of model files as it is.
"""

from __future__ import annotations

from collections.abc import Iterable

_MARK = "Note: "
# Earlier releases wrote a fit's one caveat into its title line.
_OLD_NOTE = "not identified by these data: "


def with_notes(description: str, notes: Iterable[str]) -> str:
    """Return a description with a line added for each note."""
    return "\n".join([description, *(_MARK + " ".join(note.split()) for note in notes)])


def notes_of(description: str) -> list[str]:
    """Return the notes in a model's description, for whoever reports on the model to repeat."""
    notes = []
    for line in map(str.strip, description.splitlines()):
        if line.startswith(_MARK):
            notes.append(line.removeprefix(_MARK).strip())
        elif _OLD_NOTE in line:
            notes.append(line[line.index(_OLD_NOTE) :])
    return notes
