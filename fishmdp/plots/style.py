"""Colours, labels and legends that all views share."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping
from typing import Any

from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
Painter = Callable[..., None]  # takes the result, the view, the axes and the options
PAINTERS: dict[type, Painter] = {}

FIGURE: dict[str, Any] = {"figsize": (7.0, 4.6), "layout": "constrained"}


def prepare(ax: Axes) -> None:
    """Give empty axes the common look; axes already drawn on keep theirs."""
    if not ax.has_data():
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)


def colour(index: int) -> str:
    """Return the colour of the series with this number."""
    return COLOURS[index % len(COLOURS)]


def plain(text: object, width: int = 70) -> str:
    """Return text that Matplotlib shows as written, wrapped to `width`."""
    lines = [textwrap.fill(line, width, max_lines=4) for line in str(text).splitlines()]
    shown = "\n".join(lines).replace("$", r"\$")  # two dollar signs would start mathtext
    return " " + shown if shown.startswith("_") else shown  # legends drop such labels


def named(name: str, units: Mapping[str, str], shown: str | None = None) -> str:
    """Return a variable's name, or the words `shown` for it, with its unit."""
    return f"{shown or name} ({units[name]})" if units.get(name) else shown or name


def label_axes(ax: Axes, x: str, y: str, title: str = "") -> None:
    """Write the axes' labels, and the title if there is one."""
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y, 50))
    if title:
        ax.set_title(plain(title), fontsize="medium")


def merged(defaults: Mapping[str, Any], options: Mapping[str, Any], kind: Any = Line2D) -> Any:
    """Return an artist's properties; the user's win, under a short name (``lw``) too."""
    given = cbook.normalize_kwargs(dict(options), kind)
    if given.get("label") is not None:
        given["label"] = plain(given["label"])
    return {**defaults, **given}


def legend(ax: Axes, **options: Any) -> None:
    """Show a legend if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{"fontsize": "small", "edgecolor": "none", "framealpha": 0.85, **options})


def draws(kind: type) -> Callable[[Painter], Painter]:
    """Make a function the one behind ``.plot()`` for a kind of result."""
    return lambda painter: PAINTERS.setdefault(kind, painter)
