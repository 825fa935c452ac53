"""Choosing the drawing code for a result."""

from __future__ import annotations

import importlib
import pkgutil
from typing import Any

from matplotlib.axes import Axes

from fishmdp.plots import results
from fishmdp.plots.style import FIGURE, PAINTERS, plain, prepare
from fishmdp.support.errors import ModelError

for _module in pkgutil.iter_modules(results.__path__):  # each enters its results in PAINTERS
    importlib.import_module(f"{results.__name__}.{_module.name}")


def draw(result: object, what: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a view of a result.

    Parameters
    ----------
    result : object
        Any result that has a ``plot`` method.
    what : str, optional
        The view; each kind of result has a default.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new pyplot figure.
    **options
        ``title``, and the view's own options; the rest go to Matplotlib.

    Returns
    -------
    matplotlib.axes.Axes
    """
    painter = next((paint for kind, paint in PAINTERS.items() if isinstance(result, kind)), None)
    if painter is None:
        kinds = ", ".join(kind.__name__ for kind in PAINTERS)
        raise ModelError(f"a {type(result).__name__} cannot be drawn; give one of: {kinds}")
    if ax is None:
        from matplotlib import pyplot  # it picks a display, which drawing on given axes must not

        figure, new = pyplot.subplots(**FIGURE)
        try:
            return draw(result, what, new, **options)
        except BaseException:
            pyplot.close(figure)
            raise
    if not isinstance(ax, Axes):
        raise ModelError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, or none")
    title = options.pop("title", None)
    prepare(ax)
    painter(result, what, ax, **options)
    if title is not None:
        ax.set_title(plain(title), fontsize="medium")
    return ax
