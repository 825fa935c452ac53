"""Writing a view to a file, with no display."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure

from fishmdp.plots.style import FIGURE
from fishmdp.plots.views import draw
from fishmdp.support.archive import writing
from fishmdp.support.types import PathLike


def save_figure(result: Any, what: str | None, path: PathLike, **options: Any) -> None:
    """Draw a view of a result and write it as a PNG file, whole or not at all.

    Parameters
    ----------
    result, what, **options
        As for `draw`.
    path : str or path
        The file to write, under exactly this name.
    """
    figure = Figure(**FIGURE)
    draw(result, what, figure.add_subplot(), **options)
    with writing(path) as file:
        figure.savefig(file, format="png", dpi=150)
