"""Pick one stock and one assessment from a table of many, and read the columns that describe it."""

from __future__ import annotations

import dataclasses
import itertools
import unicodedata
from collections.abc import Collection

from fishmdp.series.columns import candidates, listing, words_of
from fishmdp.series.layout import Body
from fishmdp.series.sources.cells import is_missing, is_number, to_year
from fishmdp.series.sources.rows import Row, require_calculated
from fishmdp.support.errors import DataError, suggest
from fishmdp.support.option_wording import option

_STOCK = {"stock", "species", "common", "scientific"}
_LABEL = {"fish", "id", "code", "key", "label", "name", "long"}
_ASSESSMENT_YEAR = [
    {kind, year} for kind in ("assessment", "assess", "asmt") for year in ("year", "yr")
]
_UNIT = {"unit", "units"}


def select(body: Body, stock: object, assessment: object, year: str | None) -> Body:
    """Keep the rows of one stock, and of its latest assessment unless another is asked for."""
    years = candidates(body.headers, "year", year)[:1]
    # Rows without a year are units, totals or notes, which belong to no one stock.
    dated = [row for row in body.rows if all(to_year(row.at(i)) is not None for i in years)]
    body = _of_stock(body, dated, None if stock is None else str(stock))
    columns = [i for i in assessment_columns(body) if i not in years]
    kept = {id(row) for row in body.rows}
    dated = [row for row in dated if id(row) in kept]
    if not columns or not years:
        return body
    overlap = len({to_year(row.at(years[0])) for row in dated}) < len(dated)
    return _of_assessment(body, dated, columns[0], assessment, overlap)


def _of_stock(body: Body, dated: list[Row], stock: str | None) -> Body:
    columns = {i: labels_of(body, dated, i) for i in naming_columns(body)}
    finest = max(columns.values(), key=lambda labels: len(set(labels)), default=[])
    names = list(dict.fromkeys(finest))
    if stock is None:
        if len(set(map(folded, names))) < 2:
            return body
        raise DataError(
            f"{body.table.source} holds {len(names)} stocks: {listing(names)}; "
            f"choose one, as in {option('stock', names[0])}"
        )
    # Under an unusual heading, such as "area", a column of text may name the stocks too.
    others = (i for i in range(len(body.headers)) if i not in columns and _is_text(body, i))
    searched = [finest, *columns.values(), *(labels_of(body, dated, i) for i in others)]
    for whole in (True, False):
        for labels in searched:
            found = {folded(name): name for name in set(labels) if _matches(stock, name, whole)}
            keep = [folded(label) in found for label in labels]
            # A species, say, may have several stocks.
            within = {folded(name): name for name in itertools.compress(finest, keep)}
            if len(rivals := max(within, found, key=len)) > 1:
                raise DataError(
                    f"{body.table.source}: the stock {stock!r} could be any of "
                    f"{listing(sorted(rivals.values()))}; give its whole name"
                )
            if found:
                name = labels[keep.index(True)]
                return _keeping(body, dated, keep, f", stock {name}")
    if not columns:
        return body
    remedy = suggest(stock, names) if len(names) > 20 else ""
    remedy = remedy if remedy.startswith("did") else f"it holds {listing(names)}"
    raise DataError(f"{body.table.source} has no stock {stock!r}; {remedy}")


def _of_assessment(
    body: Body, dated: list[Row], column: int, wanted: object, overlap: bool
) -> Body:
    years = [to_year(label) for label in labels_of(body, dated, column)]
    known = sorted({year for year in years if year is not None})
    if not known or (wanted is None and len(known) > 1 and not overlap):
        return body  # one series, pieced together from several assessments
    year = known[-1] if wanted is None else to_year(wanted)
    if year not in known:
        listed = ", ".join(map(str, known))
        raise DataError(f"{body.where} has no assessment of {wanted!r}; use one of: {listed}")
    return _keeping(body, dated, [each == year for each in years], f", assessed in {year}")


def _keeping(body: Body, dated: list[Row], keep: list[bool], words: str) -> Body:
    dropped = {id(row) for row, kept in zip(dated, keep, strict=True) if not kept}
    rows = [row for row in body.rows if id(row) not in dropped]
    return dataclasses.replace(body, rows=rows, chosen=body.chosen + words)


def labels_of(body: Body, rows: list[Row], column: int) -> list[str]:
    """Return a column as text, in which an empty cell repeats the one above, as merged cells do."""
    cells = [row.at(column) for row in rows]
    require_calculated(body.table, cells)
    label, labels = next((cell for cell in cells if not is_missing(cell)), ""), []
    for cell in cells:
        label = label if is_missing(cell) else cell
        labels.append(str(label).removesuffix(".0"))
    return labels


def folded(name: str) -> str:
    """Return a label in the form that all its spellings share."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def _matches(wanted: str, name: str, whole: bool) -> bool:
    return folded(wanted) == folded(name) if whole else f" {folded(wanted)} " in f" {folded(name)} "


def naming_columns(body: Body) -> list[int]:
    """Return the columns that say which stock a row is of."""
    found = []
    for column, header in enumerate(body.headers):
        words = words_of(header)
        if not words & _STOCK or words - _STOCK - _LABEL or body.is_empty(column):
            continue
        # Under a bare "stock", numbers are its size, and a cell of text among them a slip.
        if words not in ({"stock"}, {"species"}) or _is_text(body, column):
            found.append(column)
    return found


def assessment_columns(body: Body) -> list[int]:
    """Return the columns that say which assessment a row is of."""
    return [i for i, header in enumerate(body.headers) if words_of(header) in _ASSESSMENT_YEAR]


def _is_text(body: Body, column: int) -> bool:
    cells = [row.at(column) for row in body.rows if not is_missing(row.at(column))]
    return bool(cells) and all(isinstance(cell, str) and not is_number(cell) for cell in cells)


def describing_columns(body: Body) -> dict[int, frozenset[str]]:
    """Return the columns that hold another's unit or description, with their headers' words."""
    return {
        column: words
        for column, words in enumerate(map(words_of, body.headers))
        if words & (_UNIT | {"description"}) and not body.has_numbers(column)
    }


def descriptions(body: Body, rows: list[Row], roles: Collection[str]) -> dict[str, str]:
    """Return what such columns give as the unit of each role, and as ``"description"``."""
    found: dict[str, str] = {}
    general = ""
    for column, words in describing_columns(body).items():
        if words <= _UNIT:
            key = ""
        elif words & {"catch", "catches", "landings"} and words & _UNIT:
            key = "catch"
        elif words & {"size", "biomass", "ssb", "abundance"}:
            key = "biomass" if words & _UNIT else "description"
        else:
            continue
        texts = {folded(text): text for text in labels_of(body, rows, column) if text}
        if len(texts) > 1 and (key or "catch").replace("description", "biomass") in roles:
            raise DataError(
                f"{body.where}: column {body.headers[column]!r} changes within the series, among "
                f"{listing(list(texts.values()))}; convert the rows to one measure"
            )
        for text in texts.values():
            if key:
                found[key] = text
            else:
                general = text
    return ({"catch": general, "biomass": general} if general else {}) | found
