"""Understand the units that people write beside a catch, a biomass or an index."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import NamedTuple

_POUND = 0.45359237
# What each word measures, and its size: in kilograms for a weight.
_SPELLINGS = {
    ("weight", 1e3): "t mt ton tons tonne tonnes",
    ("weight", 1e6): "kt kilotonnes kilotons",
    ("weight", 1.0): "kg kgs kilograms",
    ("weight", _POUND): "lb lbs pound pounds",
    ("weight", 1e3 * _POUND): "klb klbs",
    ("weight", 1e6 * _POUND): "mlb mlbs",
    ("eggs", 1.0): "eggs larvae",
    ("number", 1.0): "numbers individuals",
    ("", 1e3): "1000 000 000s thousand thousands",
    ("", 1e6): "million millions mill",
    ("", 1e9): "billion billions",
    ("", 1e12): "trillion trillions",
    ("", 1.0): "x in of per metric year yr usd cad eur gbp nok dkk sek isk aud nzd jpy krw cny",
}
UNIT_WORDS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
# These also occur in the names of columns, so they count only in what is known to be a unit.
_MEANINGS = UNIT_WORDS | {
    "number": ("number", 1.0),
    **dict.fromkeys(["fish", "live", "wet", "round", "weight"], ("", 1.0)),
}
_PER_EFFORT = re.compile(
    r"(/|\bper\b)[\d, ]*"
    r"(h|hr|hour|min|day|tow|haul|set|hook|trap|pot|trip|boat|vessel|km|nm)s?\d?\b",
    re.IGNORECASE,
)


class _Unit(NamedTuple):
    kind: str
    size: float | None  # unless a word is not understood


def is_per_effort(unit: str) -> bool:
    """Return whether a unit is that of a catch rate or a density, such as kg/hour."""
    return bool(_PER_EFFORT.search(unit))


def kinds_differ(first: str, second: str) -> bool:
    """Return whether no factor converts one unit to the other, as with eggs and tonnes."""
    return len({_understood(first).kind, _understood(second).kind} - {""}) == 2


def units_differ(first: str, second: str) -> bool:
    """Return whether two units are understood well enough to say that they are not the same."""
    one, other = _understood(first), _understood(second)
    if kinds_differ(first, second):
        return True
    if one.size is None or other.size is None:
        return False
    # A bare "thousands" counts fish, so it is no weight.
    return not math.isclose(one.size, other.size) or (one.kind == "weight") != (
        other.kind == "weight"
    )


def _words(unit: str) -> list[str]:
    text = unicodedata.normalize("NFKC", unit).casefold()  # this lowers a raised exponent
    text = re.sub(r"\b(?:10\^?|1e\+?0?)([369]|12)\b", lambda m: "1" + "0" * int(m[1]), text)
    text = re.sub(r"(?<=\d)[, ](?=000)", "", text).replace("000s", "000")
    return re.findall(r"[^\W\d_]+|\d+", text)


def _meaning(word: str) -> tuple[str, float] | None:
    return ("", float(word)) if re.fullmatch("10{1,15}", word) else _MEANINGS.get(word)


def _understood(unit: str) -> _Unit:
    meanings = [_meaning(word) for word in _words(unit)]
    known = [meaning for meaning in meanings if meaning]
    kinds = {kind for kind, _ in known}
    kind = next((kind for kind in ("eggs", "weight", "number") if kind in kinds), "")
    size = math.prod(size for _, size in known)
    return _Unit(kind, size if len(known) == len(meanings) and (kind or size != 1) else None)
