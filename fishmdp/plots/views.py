"""Choosing the drawing code for a result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from fishmdp.analysis.evaluate import Evaluation
from fishmdp.analysis.long_run import Distribution, LongRun
from fishmdp.analysis.refine import RefinedRule
from fishmdp.analysis.simulate import Simulation
from fishmdp.fitting.growth import GrowthFit
from fishmdp.mdp.solution import Solution
from fishmdp.plots.comparisons import draw_comparison
from fishmdp.plots.densities import draw_distribution, draw_long_run
from fishmdp.plots.fits import draw_fit
from fishmdp.plots.paths import draw_simulation
from fishmdp.plots.policies import draw_evaluation, draw_refined, draw_solution
from fishmdp.plots.style import FIGURE, plain, prepare
from fishmdp.studies.compare import Comparison
from fishmdp.support.errors import ModelError

_PAINTERS: dict[type, Callable[..., None]] = {
    Solution: draw_solution,
    Evaluation: draw_evaluation,
    RefinedRule: draw_refined,
    Simulation: draw_simulation,
    LongRun: draw_long_run,
    Distribution: draw_distribution,
    Comparison: draw_comparison,
    GrowthFit: draw_fit,
}


def draw(result: Any, what: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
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
    painter = next((paint for kind, paint in _PAINTERS.items() if isinstance(result, kind)), None)
    if painter is None:
        kinds = ", ".join(kind.__name__ for kind in _PAINTERS)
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
