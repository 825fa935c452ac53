import numpy as np
import pytest
from pytest import approx

import fishmdp as fm

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
NAMES = ["low", "measurement"]


@pytest.fixture(scope="module")
def comparison(noisy):
    return fm.compare(noisy, NAMES, years=5)


def column(comparison, scenario, name):
    return comparison.policies.query("scenario == @scenario")[name].to_numpy()


@pytest.mark.parametrize(("what", "name"), [(None, "escapement"), ("policy", "quota")])
def test_a_curve_for_each_scenario(comparison, what, name, ax, legend_of):
    comparison.plot(what, ax)
    assert legend_of(ax) == NAMES
    assert ax.lines[1].get_ydata() == approx(column(comparison, "measurement", name))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("measured stock", name)


def test_true_values_beside_the_solvers(comparison, ax, legend_of):
    true, solver = comparison.plot("value", ax).lines[2:4]
    assert true.get_ydata() == approx(column(comparison, "measurement", "true_value"))
    assert solver.get_ydata() == approx(column(comparison, "measurement", "solver_value"))
    assert (true.get_linestyle(), solver.get_linestyle()) == ("-", "--")
    assert legend_of(ax)[-1] == "solver's value on the measured stock"


def test_regret_has_beliefs_down_and_the_truth_across(comparison, ax):
    comparison.plot("regret", ax)
    written = {text.get_position(): float(text.get_text()) for text in ax.texts}
    assert written[1, 0] == approx(comparison.regret.loc["low", "measurement"], abs=0.06)
    assert written[0, 0] == 0
    assert "believing" in ax.get_ylabel()


def test_noise_bars(comparison, ax):
    widths = [bar.get_width() for bar in comparison.plot("noise", ax).patches]
    assert sorted(widths) == approx(sorted(comparison.noise["gain"]))


def test_baselines_stand_beside_the_solved_policy(comparison, ax, legend_of):
    solved, *_, escapement, planned = comparison.plot("baselines", ax).containers
    assert planned.datavalues == approx(comparison.plans["plan"].to_numpy())
    assert solved.datavalues == approx(comparison.summary["true_value"].to_numpy())
    rows = comparison.baselines.query("rule == 'constant escapement'")
    assert escapement.datavalues == approx(rows["true_value"].to_numpy())
    assert legend_of(ax)[::3] == ["solved policy", "constant escapement"]


def test_two_states_are_cut_through_the_start(fleet, ax):
    comparison = fm.compare(fleet, ["base"], start={"stock": 300, "capital": 20}, years=2)
    wanted = comparison.solutions["base"].action_at(stock=fleet.states["stock"], capital=20)
    assert comparison.plot("policy", ax).lines[0].get_ydata() == approx(wanted["quota"])
    assert ax.get_title() == "capital = 20 (million hp-days)"
    assert comparison.plot(ax=ax).get_ylabel() == "escapement (kton)"


def test_a_diffusion_without_noise_or_escapement(ax):
    grid = np.linspace(0, 1, 11)
    drift = {"stock": "stock * (1 - stock) - harvest"}
    model = fm.Diffusion(
        {"stock": grid}, {"harvest": grid}, drift, {}, "harvest", 0.1, absorbing="stock <= 0"
    )
    comparison = fm.compare(model, years=2)
    assert comparison.plot(ax=ax).get_ylabel() == "harvest"
    assert comparison.plot("noise", ax).texts[0].get_text() == "no scenario has noise"
    with pytest.raises(fm.ModelError, match="'escapement' is unknown"):
        comparison.plot("escapement", ax)
