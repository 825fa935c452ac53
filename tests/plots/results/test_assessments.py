from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fishmdp as fm

EXAMPLE = Path(__file__).parents[3] / "scripts/data/simulated.csv"


@pytest.fixture(scope="module")
def assessed():
    return fm.assess(EXAMPLE)


def test_the_stock_has_its_band_and_unit(assessed, ax):
    years = assessed.to_frame("years")
    assessed.plot(ax=ax, color="red")
    assert ax.lines[0].get_ydata() == approx(years["biomass"].to_numpy())
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == years["biomass_low"].min()
    assert (ax.get_ylabel(), ax.lines[0].get_color()) == ("biomass (kt)", "red")


def test_the_fit_puts_each_index_on_the_scale_of_the_biomass(assessed, ax, legend_of):
    assessed.plot("fit", ax)
    assert legend_of(ax) == ["estimate", "survey / q", "cpue / q"]
    cpue = assessed.to_frame("indices").query("index == 'cpue'")["observed"].to_numpy()
    assert np.array(ax.lines[2].get_ydata()) == approx(cpue / assessed.parameters["q_cpue"])


def test_kobe_ends_at_the_status(assessed, ax):
    last = assessed.to_frame("years").iloc[-1]
    rate = last["catch"] / last["biomass"] / (assessed.parameters["r"] / 2)
    assert assessed.plot("kobe", ax).lines[-1].get_xydata()[0] == approx([assessed.status, rate])


def test_the_retrospective_has_five_peels(assessed, ax, legend_of):
    assessed.plot("retrospective", ax)
    assert legend_of(ax)[2:] == [f"to {year}" for year in range(2024, 2019, -1)]
    assert "passed" in ax.get_title()


@pytest.fixture(scope="module")
def boundless():
    data = {"year": range(2000, 2006), "catch": [1, 2, 1, 2, 1, 2], "index": [5, 5, 6, 5, 6, 6]}
    with pytest.warns(fm.FishMDPWarning, match="with care"):
        return fm.assess(pd.DataFrame(data), priors=False, fixed={"depletion": 1})


@pytest.mark.parametrize("view", ["stock", "fit", "kobe", "residuals", "retrospective", "priors"])
def test_a_fit_with_boundless_intervals_still_draws(boundless, ax, view):
    boundless.plot(view, ax).figure.draw_without_rendering()
    assert np.isfinite(ax.axis()).all()
