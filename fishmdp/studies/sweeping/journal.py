"""The finished points of a sweep, one JSON line each, so that it can resume."""

from __future__ import annotations

import json
import zlib
from pathlib import Path

from fishmdp.support.errors import warn
from fishmdp.support.io.archive import check_header, reading, writing
from fishmdp.support.types import PathLike

_KIND, _FORMAT = "sweep journal", 1


class Journal:
    """Figures by key. A line that a crash cut short, or that was altered, is passed over."""

    def __init__(self, path: PathLike | None) -> None:
        self.path = None if path is None else Path(path)
        self.finished: dict[str, dict[str, float | str]] = {}
        if self.path is None:
            return
        if not self.path.exists() or (self.path.is_file() and not self.path.stat().st_size):
            with writing(self.path) as file:
                file.write(json.dumps({"kind": _KIND, "format": _FORMAT}).encode())
        with reading(self.path, f"a {_KIND}"):
            header, *lines = self.path.read_bytes().splitlines()
            check_header(self.path, header, _KIND, _FORMAT)
        for line in lines:
            checksum, _, text = line.partition(b" ")
            if text and checksum == _checksum(text):
                key, figures = json.loads(text)
                self.finished[key] = figures

    def add(self, key: str, figures: dict[str, float | str]) -> None:
        """Record a point. A full disk costs only the record."""
        if self.path is None:
            return
        text = json.dumps([key, figures]).encode()
        try:
            with open(self.path, "ab") as file:
                file.write(b"\n" + _checksum(text) + b" " + text)  # ends any line left cut
        except OSError as problem:
            warn(f"cannot write {self.path}: {problem.strerror}; the sweep goes on without it")
            self.path = None


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)
