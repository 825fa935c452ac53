"""TOML for people: written short, and read with the cause named when pasted text spoils it."""

from __future__ import annotations

import re
import textwrap
import tomllib
import unicodedata
from collections.abc import Mapping
from typing import Any

from fishmdp.support.errors import ModelError

_FENCE = re.compile(r"\s*(```|~~~)")
_NUMBER_LINES = re.compile(r"(?:^    -?\d[\d.e+-]*,\n)+", re.M)
_PLAIN = {
    **dict.fromkeys("\u201c\u201d\u201e\u201f\u00ab\u00bb\u2033\u2018\u2019\u201a`\u00b4", '"'),
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
}


def format_toml(record: Mapping[str, Any]) -> str:
    """Return TOML text with lists of numbers in full lines, so that no grid buries the formulas."""
    import tomli_w

    def packed(lines: re.Match[str]) -> str:
        rows = textwrap.wrap(" ".join(lines[0].split()), 96, break_on_hyphens=False)
        return "".join(f"    {row}\n" for row in rows)

    return _NUMBER_LINES.sub(packed, tomli_w.dumps(record))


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
