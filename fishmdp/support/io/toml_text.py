"""Parsing TOML, with the cause named when text was pasted from a page or a word processor."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from typing import Any

from fishmdp.support.errors import ModelError

_FENCE = re.compile(r"\s*(```|~~~)")
_PLAIN = {
    **dict.fromkeys("\u201c\u201d\u201e\u201f\u00ab\u00bb\u2033\u2018\u2019\u201a`\u00b4", '"'),
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
}


def parse_toml(text: str) -> dict[str, Any]:
    """Return the keys and values of TOML text."""
    try:
        return tomllib.loads(text)
    except ValueError as problem:
        remedy = _cause(text.split("\n"), str(problem)) or "correct it there"
        raise ModelError(f"this is not valid TOML ({problem}); {remedy}") from None


def _cause(lines: list[str], message: str) -> str | None:
    place = re.search(r"at line (\d+), column (\d+)", message)
    row, column = (int(place[1]), int(place[2])) if place else (len(lines), len(lines[-1]) + 1)
    line = lines[row - 1]
    fences = [number for number, text in enumerate(lines, 1) if _FENCE.match(text)]
    if fences and (row <= fences[0] or row >= fences[-1]):
        return f"line {fences[0]} is a Markdown fence; keep only the lines between the fences"
    suspect = line[column - 1 : column]
    if column > len(line):  # a text that is never closed may end on a curly quote
        suspect = next((c for c in reversed(line) if _PLAIN.get(c) == '"'), "")
    if not suspect or (suspect.isascii() and suspect != "`"):
        return None
    name = unicodedata.name(suspect, "character").lower()
    found = f"line {row} has the {name} (U+{ord(suspect):04X})"
    plain = _PLAIN.get(suspect) or unicodedata.normalize("NFKC", suspect)
    if suspect.isspace():
        return f"{found}; type a plain space in its place"
    if not suspect.isprintable():
        return f"{found}, which cannot be seen; delete it"
    if plain.isascii() and not suspect.isalnum():
        return f"{found}; type a plain {plain} in its place"
    return f"{found}, which TOML allows only between double quotes"
