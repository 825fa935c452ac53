"""``result.plot()`` and a notebook's table, for results in layers below the plots and reports."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from fishmdp.support.errors import collect_warnings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result", bound="Plottable")


class Plottable:
    """A result that can draw itself, and show itself in a notebook.

    The methods import the plots and the report when they are called, so that a result loads neither
    Matplotlib nor pandas. The import contract in ``setup.cfg`` declares both imports.
    """

    def _repr_html_(self) -> str:
        from fishmdp.report.page import notebook_html

        return notebook_html(self)

    def plot(self, what: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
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
        from fishmdp.plots.views import draw

        return draw(self, what, ax, **options)


def keeps_warnings(make: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a function's result remember the warnings of the call, for its report."""

    @functools.wraps(make)
    def keeping(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        with collect_warnings() as given:
            result = make(*arguments, **named)
        vars(result)["_warnings"] = tuple(map(str, given))  # a result may be frozen
        return result

    return keeping


def warnings_of(result: object) -> tuple[str, ...]:
    """Return the warnings that were given while a result was made, if it kept them."""
    return getattr(result, "_warnings", ())
