"""What a command prints and writes."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishmdp.support.archive import writing
from fishmdp.support.errors import DataError

ROWS = 11  # of a long table on the terminal
_FORMULA_STARTS = ("=", "+", "-", "@")
_MEASURED_NOTE = (
    "true_value is what the policy earns from the true state. solver_value is the solver's value "
    "on the measured state, which no one earns."
)


class Output:
    """Collects tables and facts for one JSON object or for the terminal, and writes files."""

    def __init__(
        self, as_json: bool, folder: str | None = None, inputs: Sequence[str | None] = ()
    ) -> None:
        self.as_json, self.folder = as_json, None if folder is None else Path(folder)
        self._inputs = [Path(name).resolve() for name in inputs if name]
        self._data: dict[str, Any] = {}
        self._blocks: list[str] = []
        self._written: list[Path] = []
        self._measured = False

    def say(self, text: str | None, **facts: Any) -> None:
        """Add a sentence for people and the same facts for programs."""
        self._data.update(facts)
        if text:
            self._blocks.append(text)

    def table(
        self, name: str, frame: pd.DataFrame, title: str | None = None, rows: int = 0
    ) -> None:
        """Add a table. It is printed if it has a `title`, thinned to about `rows` if given."""
        frame = frame.reset_index() if frame.index.name else frame
        self._data[name] = frame.to_dict("records")
        self.csv(name, frame)
        if title is None or frame.empty:
            return
        if rows and len(frame) > rows:
            title += f" ({rows} of {len(frame)} rows)"
            frame = frame.iloc[np.linspace(0, len(frame) - 1, rows).round().astype(int)]
        shown = frame[[column for column in frame if (frame[column] != "").any()]]
        text = shown.to_string(index=False, float_format=_short, na_rep="-")
        self._blocks.append(f"{title}\n{text}" if title else text)
        self._measured |= "solver_value" in frame

    def csv(self, name: str, frame: pd.DataFrame) -> None:
        """Write a table into the folder, if there is one, so that its text stays text."""
        if (path := self.path(f"{name}.csv")) is not None:
            frame = frame.rename(columns=_as_text)
            words = frame.select_dtypes(exclude="number")
            frame = frame.assign(**{column: words[column].map(_as_text) for column in words})
            with writing(path) as file:
                file.write(frame.to_csv(index=False).encode())

    def figure(self, name: str, result: Any, what: str | None, **options: Any) -> None:
        """Draw a result into the folder, if there is one."""
        if (path := self.path(f"{name}.png")) is not None:
            from fishmdp.plots.saving import save_figure

            save_figure(result, what, path, **options)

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
        blocks = self._blocks + [_MEASURED_NOTE] * self._measured
        if self._written:
            blocks.append(f"Wrote to {self.folder}: {', '.join(p.name for p in self._written)}")
        # A stranger's model file must not steer the terminal.
        text = "".join(c if c.isprintable() or c == "\n" else " " for c in "\n\n".join(blocks))
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding))


def _short(number: float) -> str:
    return "0" if abs(number) < 1e-12 else f"{number:.5g}"


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from taking a cell for a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
