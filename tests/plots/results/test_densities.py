import numpy as np
import pytest
from pytest import approx
from scipy import stats

import fishmdp as fm


def redrawn(grid, shock, **arguments):
    """Return the long run of a stock that is drawn anew each year."""
    arguments = {"next": {"stock": "z"}, **arguments}
    model = fm.Model(
        {"stock": grid}, {"quota": [0]}, reward=0, shocks={"z": shock}, discount_rate=1, **arguments
    )
    return fm.long_run(model, fm.Rule(quota=0))


def steps(ax):
    """Return the middles, widths and heights of the density drawn last."""
    x, y = ax.lines[-1].get_data()
    return (x[1:-1:2] + x[2::2]) / 2, np.diff(x[::2]), y[1:-1:2]


def test_the_density_is_right_on_an_uneven_grid(ax):
    law = stats.lognorm(0.4, scale=3)
    redrawn(np.geomspace(0.3, 30, 120), law).plot(ax=ax)
    middle, width, height = steps(ax)
    assert height == approx(law.pdf(middle), abs=0.005)
    assert height @ width == approx(1, abs=1e-3)
    assert ax.get_title() == "long run (no collapse)"


def test_a_variables_histogram_does_not_beat_against_the_grid(ax):
    result = redrawn(np.linspace(0, 4, 201), stats.uniform(1, 2), define={"twice": "2 * stock"})
    _, width, height = steps(result.plot("twice", ax))
    assert height[1:-1] == approx(0.25, rel=0.02)
    assert height @ width == approx(1, abs=1e-3)


def test_a_gap_in_a_variable_stays_empty(ax):
    define = {"catch": "where(stock > 2, stock, 0)"}
    result = redrawn(np.linspace(0, 4, 201), stats.uniform(1, 2), define=define)
    middle, width, height = steps(result.plot("catch", ax))
    assert height[np.argmax(width)] == 0
    assert (height * width)[middle < 0.1].sum() == approx(0.5, abs=0.01)


def test_a_constant_is_one_narrow_bar(ax):
    middle, width, height = steps(redrawn([0, 1, 2, 3], stats.uniform(1, 1)).plot("quota", ax))
    assert (height * width)[np.isclose(middle, 0)] == approx([1])


def test_the_second_state_is_a_marginal(fleet, fleet_solution, ax):
    result = fm.long_run(fleet, fleet_solution)
    _, width, height = steps(result.plot("capital", ax))
    shares = result.limit.to_frame().groupby("capital")["probability"].sum()
    assert (height * width).max() == approx(shares.max())
    assert ax.get_xlabel() == "capital (million hp-days)"


def test_the_title_says_whether_collapse_is_counted(ax):
    mortal = {"stock": "where(stock > 0, z, 0)"}
    result = redrawn([0, 1, 2], fm.Discrete([0, 1, 2], [0.1, 0.5, 0.4]), next=mortal)
    assert result.plot(ax=ax).get_title() == "long run, including collapse (probability 1)"
    assert result.given_survival.plot(ax=ax).get_title() == "long run, given survival"
    with pytest.raises(fm.ModelError, match="did you mean 'stock'"):
        result.plot("stok", ax)
