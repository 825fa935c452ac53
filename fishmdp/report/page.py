"""`write_report`: a result as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jinja2

from fishmdp import __version__
from fishmdp.model.base import record_of
from fishmdp.report.content import Content, beyond_notes
from fishmdp.support.errors import collect_warnings
from fishmdp.support.io.archive import writing
from fishmdp.support.io.toml_text import format_toml
from fishmdp.support.table import Table, flat
from fishmdp.support.types import PathLike

_NOTEBOOK_TABLES = 2


class _Cells(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    words: list[bool]  # for each column, whether it holds text


def write_report(result: object, path: PathLike) -> None:
    """Write a result as one HTML page: the answer, its notes, figures, tables and the model.

    The page holds its figures, runs no script and loads nothing, so it can be sent as it is.

    Parameters
    ----------
    result : object
        An `Assessment`, `Advice`, `Comparison`, `Solution`, `Plan`, or any other result that has a
        ``plot`` method.
    path : str or path
        The file to write, under exactly this name.
    """
    from fishmdp.plots.saving import as_png
    from fishmdp.report.results import content_of

    with collect_warnings() as given:
        content = content_of(result)
    content.warnings += map(str, given)
    write_page(content, [as_png(view.result, view.what) for view in content.views], path)


def write_page(content: Content, images: Sequence[bytes], path: PathLike) -> None:
    """Write a report, given a PNG image for each of its views."""
    figures = [
        (view.caption, base64.b64encode(image).decode())
        for view, image in zip(content.views, images, strict=True)
    ]
    source = None if content.model is None else format_toml(record_of(content.model))
    page = _render("page.html", content, content.tables, figures=figures, source=source)
    with writing(path) as file:
        file.write(page.encode(errors="replace"))


def notebook_html(result: object) -> str:
    """Return a result's answer, notes and first tables, for Jupyter."""
    from fishmdp.report.results import content_of

    content = content_of(result, compute=False)
    return _render("notebook.html", content, content.tables[:_NOTEBOOK_TABLES])


def _render(template: str, content: Content, tables: Sequence[Table], **more: object) -> str:
    return (
        _templates()
        .get_template(template)
        .render(
            content=content,
            warnings=beyond_notes(content.warnings, content.notes),
            tables=[_cells(table) for table in tables if not table.frame.empty],
            version=__version__,
            **more,
        )
    )


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fishmdp.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["sentence"] = _sentence
    return environment


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def _cells(table: Table) -> _Cells:
    cells = table.cells()
    words = set(map(str, flat(table.frame).select_dtypes(exclude="number")))
    return _Cells(table.title, list(cells), cells.to_numpy().tolist(), [n in words for n in cells])
