import numpy as np
import pytest
from pytest import approx

import fishmdp as fm


@pytest.fixture(scope="module")
def run(fleet, fleet_solution):
    return fm.simulate(fleet, fleet_solution, years=8, paths=200)


def test_fan_chart_of_the_first_state(run, ax, legend_of):
    median, *samples = run.plot(ax=ax).lines
    assert median.get_ydata() == approx(np.median(run["stock"], axis=0))
    assert np.array([line.get_ydata() for line in samples]) == approx(run["stock"][:3])
    assert legend_of(ax) == ["median", "5% to 95%", "25% to 75%", "sample paths"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("year", "stock (kton)")


def test_the_band_lies_at_the_percentiles_asked_for(run, ax):
    run.plot("harvest", ax, percentiles=(1, 50, 99), paths=0)
    (band,), (_,) = ax.collections, ax.lines
    year, height = band.get_paths()[0].vertices.T
    assert np.unique(height[year == 5]) == approx(np.percentile(run["harvest"][:, 5], [1, 99]))


def test_phase_paths(run, ax):
    run.plot("phase", ax, paths=2)
    assert ax.lines[1].get_xydata() == approx(np.column_stack([run["stock"][1], run["capital"][1]]))
    assert ax.get_ylabel() == "capital (million hp-days)"


def test_one_state_needs_named_axes_for_a_phase_plot(noisy, noisy_solution, ax):
    run = fm.simulate(noisy, noisy_solution, years=3, paths=2)
    with pytest.raises(fm.ModelError, match="needs two states"):
        run.plot("phase", ax)
    assert run.plot("phase", ax, axes=("measured_stock", "quota")).get_xlabel() == "measured stock"


def test_time_is_in_the_models_unit(ax):
    run = fm.simulate(fm.load("halibut-daily"), fm.Rule(harvest=5), years=3, paths=2)
    assert run.plot(ax=ax).get_xlabel() == "day"


@pytest.mark.parametrize("percentiles", [(5, 25, 95), (5, 101), "wide"])
def test_bad_percentiles(run, ax, percentiles):
    with pytest.raises(fm.ModelError, match="percentiles"):
        run.plot(ax=ax, percentiles=percentiles)
