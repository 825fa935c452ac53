"""The view of a fitted growth curve."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fishmdp.fitting.growth import GrowthFit
from fishmdp.plots.style import draws, label_axes, legend, merged, named
from fishmdp.support.errors import one_of


@draws(GrowthFit)
def draw_fit(fit: GrowthFit, what: str | None, ax: Axes, **options: Any) -> None:
    """Draw the observed growth and the fitted curve against biomass."""
    views = ["surplus_production", "relative_growth"]
    what = one_of("what", views[0] if what is None else what, views)
    seen, unit = fit.observations, fit.units.get("biomass") or fit.units.get("catch", "")
    largest = seen["biomass"].max()
    # The curve runs between its roots, unless one is far from the data and would dwarf them.
    high = 1.05 * np.clip(fit.parameters["K"], largest, 2 * largest)
    low = np.clip(fit.parameters.get("threshold", 0), 0, seen["biomass"].min())
    if what == "relative_growth" or fit.parameters.get("threshold", 0) < 0:
        low = 0.8 * seen["biomass"].min()
    biomass = np.linspace(low, high, 200)
    curve = fit.surplus(biomass) / (biomass if what == "relative_growth" else 1)
    doubt = f" ({', '.join(fit.unidentified)} not identified)" if fit.unidentified else ""
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.plot(biomass, curve, **merged({"label": f"fitted {fit.growth}{doubt}"}, options))
    years = f"observed, {seen['year'].iloc[0]} to {seen['year'].iloc[-1]}"
    drawn = years in ax.get_legend_handles_labels()[1]
    ax.plot(seen["biomass"], seen[what], "o", color="k", ms=4, label=None if drawn else years)
    units = {"biomass": unit, "surplus_production": unit, "relative_growth": "per year"}
    label_axes(ax, named("biomass", units), named(what, units, what.replace("_", " ")))
    legend(ax)
