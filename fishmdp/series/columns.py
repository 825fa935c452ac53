"""Tell from their names which columns hold the year, the biomass, the catch and so on."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fishmdp.series.units import UNIT_WORDS, is_per_effort
from fishmdp.support.errors import DataError, suggest, warn
from fishmdp.support.option_wording import either, option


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
        _set("biomass ssb tsb tb stock bt"),
        _set("total spawning size estimated"),
    ),
    "catch": _Role(
        _set("catch catches landings landing ct tc tl harvest harvests removals yield"),
        _set("total annual reported"),
        _set("quota tac"),
        ", which is right only if it was all caught and no more",
    ),
    "price": _Role(_set("price prices"), _set("ex vessel exvessel unit average mean")),
}
_BY_NAME_ONLY = _Role(frozenset())
# A column with one of these words says something about a quantity but is not that quantity.
_STATISTICS = _set(
    "log ln cv se sd std stdev error var variance low lower lo lwr high upper hi upr ci min max "
    "msy lim pa target ref unfished virgin pct percent change return returns cumulative "
    "effort id code key name status class lcl ucl lci uci lcb ucb quantile percentile"
)
_BOUND = re.compile(  # as in L95, 2.5% and q975
    r"(?<![a-z])([lu]_?9[05]|[qp]_?(0?\.?025|0?\.?975|2\.5|97\.5))(?!\d)|(?<![\d.])(2|97)\.5 ?%"
)
_DERIVED = _STATISTICS | _set(
    "scaled relative rel normalized normalised standardized standardised index ratio rate value"
)
_INDEX = re.compile(
    r"\b(index|indices|indexes|idx|[cl]pue|survey|obs i|catch rate|(catch|landings) per (?!y)\w+"
    r"( effort)?|rel(ative)? abundance)\b"
)
# Columns that are often found beside a stock's indices, and do not measure its size.
_OTHER_MEASURES = _set(
    "year yr date season time timing month quarter qtr price cost revenue recruitment recruits "
    "discards f fbar fmort m mortality temperature temp sst nao pdo enso depth area age length "
    "n hauls tows stations samples hooks days vessels boats quota tac unnamed"
)
_EFFORT = _set(
    "effort trips hours hrs days kwdays hooks traps pots lifts sets tows hauls vessels boats"
)
# Beside "effort" or "catch", these name no fleet.
_OF_ALL_FLEETS = _set(
    "total all annual reported fishing fished at sea of no n number index nominal effective "
    "standardized standardised vessel boat trip day hour hook trap pot kw"
)
_CIRCUMSTANCES = _set("day doy julian of week vessel ship")  # as in "survey day"
LABEL_WORDS = _set("name id code label")  # as in "fleet name"
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[^\W\d_]+|\d+")
# Databases run these together in one letter case, as in STOCKSIZEUNITS.
_PIECE = (
    "fish|stock|size|catches|catch|landings|assessment|year|common|scientific|description|units|"
    "key|label|name|code|id|long"
)
_COMPOUND = re.compile(rf"\b(?:{_PIECE}){{2,}}\b", re.IGNORECASE)
_LONGEST_NAME = 200


class _Name(NamedTuple):
    words: frozenset[str]
    derived: bool
    unit: str
    is_index: bool


@functools.lru_cache(maxsize=1024)
def _parse(header: str) -> _Name:
    """Split a header such as ``TotalCatch (t)`` or ``catch_kt`` into its words and its unit."""
    header = header[:_LONGEST_NAME]
    bare = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _BRACKETS.sub(" ", header))
    bare = _COMPOUND.sub(lambda whole: " ".join(re.findall(_PIECE, whole[0], re.I)), bare)
    found = list(_WORD.finditer(bare))
    words = [_fold(match[0]) for match in found]
    end = len(words)
    while end > 1 and words[end - 1] in UNIT_WORDS:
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
    if not _ROLES["year"].names.isdisjoint(words[:end]) and len(words[:end]) == 2:
        return _Name(frozenset(words[:end]), derived, unit, is_index=False)  # as in "survey year"
    others, marks = _INDEX.subn("", " ".join(words))
    index = bool(marks or _INDEX.search(_fold(unit)) or is_per_effort(unit))
    measures = (_STATISTICS - {"std"} | _OTHER_MEASURES).isdisjoint(
        [*others.split(), *_STATISTICS.intersection(_WORD.findall(_fold(unit)))]
    )
    is_bound = bool(_BOUND.search(_fold(header)))
    measures = measures and not is_bound and not _is_recruitment(frozenset(words[:end]))
    derived = derived or is_bound
    return _Name(frozenset(words[:end]), derived or mixed or index, unit, index and measures)


def _is_recruitment(words: frozenset[str]) -> bool:
    """Tell ``Rec`` and ``rec_index`` from a recreational fleet's ``US_Rec`` or ``rec_cpue``."""
    return "rec" in words and words <= {"rec", "index", "idx", "survey"}


def _fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def unit_of(header: str) -> str:
    """Return the unit written in a header, or an empty string."""
    return _parse(header).unit


def words_of(header: str) -> frozenset[str]:
    """Return the words of a header in lower case, without its unit."""
    return _parse(header).words


def is_index(header: str) -> bool:
    """Return whether a header names an index of abundance, such as a CPUE or a survey."""
    return _parse(header).is_index


def is_effort(header: str) -> bool:
    """Return whether a header names fishing effort, such as trips or hours, and no rate per it."""
    name = _parse(header)
    words = name.words.union(_WORD.findall(_fold(name.unit)))
    rates = _set("per cpue lpue survey rate") | _ROLES["catch"].names | _STATISTICS - {"effort"}
    per_effort = re.search(r"/(?! ?y)", header)
    return bool(words & _EFFORT) and words.isdisjoint(rates) and not per_effort


def is_unexplained(header: str) -> bool:
    """Return whether a header has a name but no known meaning, as a fleet's index has."""
    name = _parse(header)
    known = _OTHER_MEASURES.union(*(role.names for role in _ROLES.values()))
    is_known = not known.isdisjoint(name.words) or _is_recruitment(name.words) or is_effort(header)
    return bool(name.words) and not name.derived and not is_known


def is_statistic(header: str) -> bool:
    """Return whether a header names a CV, a bound or the like, of some other column."""
    text = _fold(header)
    return not _STATISTICS.isdisjoint(_WORD.findall(text)) or bool(_BOUND.search(text))


def fleet_of(header: str) -> frozenset[str]:
    """Return the words that say whose catch or effort a column holds; none if it is everyone's."""
    words = words_of(header) - _EFFORT - _ROLES["catch"].names - _OF_ALL_FLEETS - set(UNIT_WORDS)
    return frozenset(word for word in words if not word.endswith("00"))  # as in "1000 hooks"


def added_words(header: str, other: str) -> frozenset[str]:
    """Return the words that a header adds to the whole of another's, apart from numbers."""
    words, base = words_of(header), words_of(other)
    return frozenset(word for word in words - base if base < words and not word.isdigit())


def is_circumstance(header: str, indices: Sequence[str]) -> bool:
    """Return whether a header tells when or how an index was taken, as ``survey_day`` does."""
    return any(added <= _CIRCUMSTANCES for name in indices if (added := added_words(header, name)))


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
    if role == "abundance":  # either kind of measure of the stock
        return candidates(headers, "biomass", None) + [
            i for i, header in enumerate(headers) if is_index(header)
        ]
    known = _ROLES.get(role, _BY_NAME_ONLY)
    names = {i: name.words for i, name in enumerate(map(_parse, headers)) if not name.derived}
    found = [i for i in names if names[i] & known.names]
    if role == "year":
        # An "assessment year" beside the year is no competitor, as a second biomass is.
        found = [i for i in found if _is_plain(headers[i], role)] or found
    return found or [i for i in names if names[i] & known.stand_ins]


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
        raise DataError(f"{where}: {none_found(role, named)}")
    rivals = [headers[i] for i in found]
    if len(rivals) > 1:
        remedy = f"choose one, as in {option(role, rivals[0])}"
        if len(set(rivals)) < len(rivals):
            remedy = "give them different names"
        elif role == "catch" and not any(_is_plain(rival, role) for rival in rivals):
            remedy += f", or add them up with {option(role, '+'.join(rivals))}"
        raise DataError(f"{where}: the {role} could be any of {listing(rivals)}; {remedy}")
    if given is None and not _is_plain(rivals[0], role):
        proper = _parse(rivals[0]).words & _ROLES[role].names
        caveat = "" if proper else _ROLES[role].caveat
        warn(
            f"{where}: taking {rivals[0]!r} as the {role}{caveat}; "
            f"give {option(role, rivals[0])} to confirm"
        )
    return found[0]


def none_found(role: str, headers: Sequence[str]) -> str:
    """Return the cause and the remedy when no header fits a role."""
    remedy = f"name it with {option(role)}"
    if role == "biomass":
        remedy = f"if one is a biomass in the units of the catch, {remedy}; {use_assess()}"
    if role == "index":
        remedy += ", or add the file that holds it"
    if role == "catch":
        remedy += ", joining several parts by +"
    return f"found no {role} column among {listing(headers)}; {remedy}"


def use_assess() -> str:
    """Return the remedy for a series that has an index and no biomass."""
    return f"to fit catch and an index, use {either('assess()', 'fishmdp assess')}"


def listing(names: Sequence[str], most: int = 20) -> str:
    """Return the first names, quoted, for a message."""
    more = f" and {len(names) - most} more" * (len(names) > most)
    return ", ".join(repr(name[:80]) for name in names[:most]) + more
