"""What a command prints and writes."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fishmdp.model.base import BaseModel
from fishmdp.model.notes import notes_of
from fishmdp.report.content import Content
from fishmdp.report.tables import thinned
from fishmdp.support.errors import DataError
from fishmdp.support.io.archive import writing
from fishmdp.support.table import Table, flat

_FORMULA_STARTS = ("=", "+", "-", "@")


class Output:
    """Collects tables and facts for one JSON object or for the terminal, and writes files."""

    def __init__(
        self, as_json: bool, folder: str | None = None, inputs: Sequence[str | None] = ()
    ) -> None:
        self.as_json, self.folder = as_json, None if folder is None else Path(folder)
        self._inputs = [Path(name).resolve() for name in inputs if name]
        self._data: dict[str, object] = {}
        self._blocks: list[str] = []
        self._written: list[Path] = []
        self._notes: list[str] = []

    def say(self, text: str | None, **facts: object) -> None:
        """Add a sentence for people and the same facts for programs."""
        self._data.update(facts)
        if text:
            self._blocks.append(text)

    def table(
        self, name: str, frame: pd.DataFrame, title: str | None = None, rows: int = 0
    ) -> None:
        """Add a table. It is printed if it has a `title`, thinned to about `rows` if given."""
        frame = flat(frame)
        if self.as_json:
            self._data[name] = frame.to_dict("records")
        self.csv(name, frame)
        if title is not None:
            self.show(thinned(title, frame, rows) if rows else Table(title, frame))

    def show(self, *tables: Table) -> None:
        """Print tables, and write them nowhere."""
        for table in tables:
            if not table.frame.empty:
                self._blocks.append(str(table))

    def note(self, source: BaseModel | Sequence[str]) -> None:
        """Repeat caveats, or those of a model, at the end."""
        self._notes += notes_of(source.description) if isinstance(source, BaseModel) else source
        self._data["notes"] = self._notes

    def csv(self, name: str, frame: pd.DataFrame) -> None:
        """Write a table into the folder, if there is one, so that its text stays text."""
        if (path := self.path(f"{name}.csv")) is not None:
            frame = frame.rename(columns=_as_text)
            words = frame.select_dtypes(exclude="number")
            frame = frame.assign(**{column: words[column].map(_as_text) for column in words})
            with writing(path) as file:
                file.write(frame.to_csv(index=False).encode())

    def figure(self, name: str, result: object, what: str | None) -> bytes:
        """Draw a result into the folder, if there is one, and return the image."""
        if (path := self.path(f"{name}.png")) is None:
            return b""
        from fishmdp.plots.saving import save_figure

        return save_figure(result, what, path)

    def report(
        self, content: Content, warnings: Sequence[Warning], changes: Sequence[str] = ()
    ) -> None:
        """Write a report with the run's warnings and changes to the model, if there is a folder."""
        if (path := self.path("report.html")) is not None:
            from fishmdp.report.page import write_page

            images = [self.figure(view.name, view.result, view.what) for view in content.views]
            content.title = ", ".join([content.title, *changes])
            content.warnings += map(str, warnings)
            write_page(content, images, path)

    def path(self, name: str) -> Path | None:
        """Return where a file goes, and count it as written; None without a folder."""
        if self.folder is None:
            return None
        if (self.folder / name).resolve() in self._inputs:
            raise DataError(
                f"{self.folder / name} is an input and would be lost; use another --out"
            )
        self._written.append(self.folder / name)
        return self._written[-1]

    def finish(self) -> None:
        """Print everything."""
        if self.as_json:
            files = {"files": [str(path) for path in self._written]} if self._written else {}
            print(json.dumps(_plain(self._data | files), indent=1))
            return
        blocks = [*self._blocks]
        if self._notes:
            blocks.append("\n".join(f"Note: {note}" for note in self._notes))
        if self._written:
            blocks.append(f"Wrote to {self.folder}: {', '.join(p.name for p in self._written)}")
        # A stranger's model file must not steer the terminal.
        text = "".join(c if c.isprintable() or c == "\n" else " " for c in "\n\n".join(blocks))
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding))


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from taking a cell for a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
