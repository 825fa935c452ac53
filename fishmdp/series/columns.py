"""Tell from their names which columns hold the year, the biomass, the catch and the price."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fishmdp.support.errors import DataError, suggest, warn


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


class _Role(NamedTuple):
    names: frozenset[str]
    # Words that may stand beside a name without changing what it means.
    fillers: frozenset[str] = frozenset()
    # Names that serve only when no column has one of the proper names.
    stand_ins: frozenset[str] = frozenset()
    caveat: str = ""


_ROLES = {
    "year": _Role(
        _set("year years yr tsyear"),
        _set("calendar fishing"),
        _set("date season time"),
    ),
    "biomass": _Role(
        _set("biomass ssb tsb tb stock"),
        _set("total spawning size estimated"),
    ),
    "catch": _Role(
        _set("catch catches landings landing tc tl harvest harvests removals yield"),
        _set("total annual reported"),
        _set("quota tac"),
        ", which is right only if it was all caught and no more",
    ),
    "price": _Role(_set("price prices"), _set("ex vessel exvessel unit average mean")),
    "returns": _Role(frozenset()),  # found only by the name that the user gives
}
# A column with one of these words says something about a quantity but is not that quantity.
_DERIVED = _set(
    "scaled relative rel normalized normalised standardized standardised index log ln "
    "cv se sd std stdev error var variance low lower lo lwr high upper hi upr ci min max "
    "msy lim pa target ref unfished virgin ratio rate pct percent change return returns cumulative "
    "effort value id code key name status class"
)
_UNIT_SPELLINGS = {
    "t": "t mt ton tons tonne tonnes",
    "1000 t": "kt kilotonnes kilotons",
    "kg": "kg kgs kilograms",
    "lb": "lb lbs pound pounds",
    "1000 lb": "klb klbs",
    "million lb": "mlb mlbs",
    "1000": "1000 000 000s thousand thousands",
    "million": "million millions mill",
    "": "x in of per metric year yr usd cad eur gbp nok dkk sek isk aud nzd jpy krw cny",
}
_UNIT_WORDS = {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in words.split()}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_LONGEST_NAME = 200


class _Name(NamedTuple):
    words: frozenset[str]
    derived: bool
    unit: str


@functools.lru_cache(maxsize=1024)
def _parse(header: str) -> _Name:
    """Split a header such as ``TotalCatch (t)`` or ``catch_kt`` into its words and its unit."""
    header = header[:_LONGEST_NAME]
    bare = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _BRACKETS.sub(" ", header))
    found = list(_WORD.finditer(bare))
    words = [_fold(match[0]) for match in found]
    end = len(words)
    while end > 1 and words[end - 1] in _UNIT_WORDS:
        end -= 1
    if words[end:] in (["year"], ["yr"]):  # as in "fishing year", not "t per year"
        end += 1
    unit = re.sub(r"[_.\s]+", " ", bare[found[end].start() :]) if end < len(words) else ""
    unit = re.sub(r"^in ", "", unit.strip(), flags=re.IGNORECASE)
    if brackets := _BRACKETS.findall(header):
        unit = brackets[-1].strip()
    derived = not _DERIVED.isdisjoint(words + _WORD.findall(_fold(header))) or "%" in header
    # "Landing price" is not the catch, and "stock landings" is not the biomass.
    mixed = sum(not _ROLES[role].names.isdisjoint(words) for role in _ROLES if role != "year") > 1
    return _Name(frozenset(words[:end]), derived or mixed, unit)


def _fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def unit_of(header: str) -> str:
    """Return the unit written in a header, or an empty string."""
    return _parse(header).unit


def units_differ(first: str, second: str) -> bool:
    """Return whether two units are both understood and are not the same."""
    meanings = set()
    for unit in (first, second):
        text = re.sub(r"1[, ]000|10\^?3|1e3", "1000", _fold(unit))  # folding lowers a raised 3
        words = _WORD.findall(re.sub(r"10\^?6|1e6", "million", text))
        if all(word in _UNIT_WORDS for word in words):
            meanings.add(" ".join(filter(None, (_UNIT_WORDS[word] for word in words))))
    return len(meanings - {""}) == 2


def candidates(headers: Sequence[str], role: str, given: str | None) -> list[int]:
    """Return the columns whose names fit a role, or fit the name that the user gave for it."""
    if given is not None:
        name = str(given).strip()
        forms: list[Callable[[str], str]] = [str, _fold, lambda h: _fold(_BRACKETS.sub(" ", h))]
        for form in forms:
            if found := [i for i, h in enumerate(headers) if h and form(h) == form(name)]:
                return found
        words = _parse(name).words
        return [i for i, h in enumerate(headers) if words and _parse(h).words == words]
    names = {i: name.words for i, name in enumerate(map(_parse, headers)) if not name.derived}
    found = [i for i in names if names[i] & _ROLES[role].names]
    if (
        role == "year"
    ):  # an "assessment year" beside the year is no competitor, as a second biomass is
        found = [i for i in found if _is_plain(headers[i], role)] or found
    return found or [i for i in names if names[i] & _ROLES[role].stand_ins]


def _is_plain(header: str, role: str) -> bool:
    names, fillers, stand_ins, caveat = _ROLES[role]
    return _parse(header).words <= names | fillers | (frozenset() if caveat else stand_ins)


def choose(
    headers: Sequence[str], role: str, given: str | None, found: list[int], where: str
) -> int:
    """Return the one column among those `found`, or say why there is not just one."""
    named = [header for header in headers if header]
    if not found and given is not None:
        raise DataError(f"{where}: no column is named {given!r}; {suggest(given, named)}")
    if not found:
        raise DataError(
            f"{where}: found no {role} column among {_listing(named)}; name it with {role}="
        )
    candidates = [headers[i] for i in found]
    if len(candidates) > 1:
        remedy = f"choose one, as in {role}={candidates[0]!r}"
        if len(set(candidates)) < len(candidates):
            remedy = "give them different names"
        raise DataError(f"{where}: the {role} could be any of {_listing(candidates)}; {remedy}")
    if given is None and not _is_plain(candidates[0], role):
        proper = _parse(candidates[0]).words & _ROLES[role].names
        caveat = "" if proper else _ROLES[role].caveat
        warn(
            f"{where}: taking {candidates[0]!r} as the {role}{caveat}; "
            f"give {role}={candidates[0]!r} to confirm"
        )
    return found[0]


def _listing(headers: Sequence[str]) -> str:
    return ", ".join(repr(header[:60]) for header in headers[:20]) + ", ..." * (len(headers) > 20)
