"""``result.plot()`` and a notebook's table, for results in layers below the plots and reports."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar


class Plottable:
    """A result that can draw and show itself. The package hands in the code when imported."""

    _draw: ClassVar[Callable[..., Any]]
    _html: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return Plottable._html(self)

    def plot(self, what: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw this result.

        Parameters
        ----------
        what : str, optional
            The quantity or view to draw; the manual's page on plots lists them.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        **options
            The view's own options; the rest go to Matplotlib.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return Plottable._draw(self, what, ax, **options)
