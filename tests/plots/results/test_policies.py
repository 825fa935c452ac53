import numpy as np
import pytest
from pytest import approx

import fishmdp as fm

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")


def test_policy_is_drawn_against_the_measured_stock(noisy, noisy_solution, ax):
    assert noisy_solution.plot(ax=ax) is ax
    (line,) = ax.lines
    assert line.get_xdata() == approx(noisy.states["stock"])
    assert line.get_ydata() == approx(noisy.actions["quota"][noisy_solution.policy])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("measured stock", "quota")


def test_a_defined_variable(noisy_solution, ax):
    table = noisy_solution.to_frame()
    noisy_solution.plot("escapement", ax)
    assert ax.lines[0].get_ydata() == approx(np.maximum(table["stock"] - table["quota"], 0))


@pytest.mark.parametrize("horizon", [None, 4])
def test_the_true_value_stands_beside_the_solvers(noisy, horizon, ax, legend_of):
    solution, year = fm.solve(fm.build(noisy), horizon=horizon), 2 if horizon else 0
    true, solver = solution.plot("value", ax, year=year).lines
    at = {"stock": noisy.states["stock"], "year": year}
    evaluation = fm.evaluate(noisy.replace(horizon=horizon), solution)
    assert true.get_ydata() == approx(evaluation.value_at(**at))
    assert solver.get_ydata() == approx(solution.value_at(**at))
    assert legend_of(ax) == ["true value on the true stock", "solver's value on the measured stock"]


def test_without_its_model_the_value_is_still_labelled_as_the_solvers(noisy, ax):
    mdp = fm.build(noisy)
    solution = fm.solve(mdp.with_rewards(2 * mdp.rewards))
    assert len(solution.plot("value", ax).lines) == 1
    assert ax.get_ylabel() == "solver's value on the measured stock"


def test_a_loaded_solution_keeps_names_and_units(fleet_solution, tmp_path, ax):
    fleet_solution.save(tmp_path / "saved")
    loaded = fm.load_solution(tmp_path / "saved")
    loaded.model = None
    loaded.plot(ax=ax, at={"capital": 15})
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("stock (kton)", "quota (kton)")


def test_bare_arrays_and_the_average_criterion(ax):
    mdp = fm.MDP([np.full((2, 2), 0.5), [[0, 1], [1, 0]]], [[1, 0], [0, 3]], 0.9)
    solution = fm.solve(mdp, criterion="average")
    assert list(solution.plot(ax=ax).lines[0].get_ydata()) == list(solution.policy)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("state", "action")
    assert "bias" in solution.plot("value", ax).get_ylabel()


def test_contours_put_the_first_state_across(fleet_solution, ax):
    fleet_solution.plot("value", ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("stock (kton)", "capital (million hp-days)")
    assert ax.figure.axes[1].get_ylabel() == "value (million euro)"
    (filled,) = ax.collections
    band = np.searchsorted(filled.levels, fleet_solution.value_at(stock=470, capital=15)) - 1
    assert filled.get_paths()[band].contains_point((470, 15))


def test_contours_mark_where_the_fishery_is_closed(fleet_solution, ax, legend_of):
    closed = fleet_solution.plot(ax=ax).collections[1].get_paths()[0]
    assert closed.contains_point((200, 40)) and not closed.contains_point((400, 40))
    assert legend_of(ax) == ["exactly 0"]


def test_contours_of_a_constant(fleet_solution, ax):
    levels = fleet_solution.plot("floor", ax).collections[0].levels
    assert levels[0] < 185.6 < levels[-1]


def test_cross_sections(fleet, fleet_solution, ax, legend_of):
    fleet_solution.plot("quota", ax, at={"stock": [300, 412.5]})
    for line, stock in zip(ax.lines, (300, 412.5), strict=True):
        wanted = fleet_solution.action_at(stock=stock, capital=fleet.states["capital"])
        assert line.get_ydata() == approx(wanted["quota"])
    assert legend_of(ax) == ["stock = 300 (kton)", "stock = 412.5 (kton)"]


@pytest.fixture(scope="module")
def three_states():
    grid = np.linspace(0, 4, 5)
    model = fm.Model(
        states={"a": grid, "b": grid, "c": grid},
        actions={"u": grid, "v": grid},
        next={"a": "a", "b": "b", "c": "c"},
        reward="a + 10 * b + 100 * c - abs(u - a) - abs(v - b)",
        measurement={"a": fm.Uniform(0.3)},
        discount_factor=0.5,
        start={"a": 1, "b": 1, "c": 3},
    )
    return fm.solve(fm.build(model))


def test_three_states_are_cut_at_the_start_unless_told(three_states, ax, legend_of):
    assert three_states.plot(ax=ax).get_title() == "c = 3"
    assert legend_of(ax)[-1] == "v"
    three_states.plot("value", ax, at={"b": 2})
    assert (ax.get_title(), ax.get_ylabel()) == ("b = 2", "c")
    assert legend_of(ax)[-1] == "solver's value on the measured a"


def test_several_actions_get_a_line_each(three_states, ax, legend_of):
    three_states.plot(ax=ax, at={"a": 2, "c": 0})
    assert legend_of(ax) == ["u", "v"]
    assert ax.lines[1].get_ydata() == approx([0, 1, 2, 3, 4])


def test_a_later_year(noisy, ax):
    solution = fm.solve(fm.build(noisy.replace(horizon=3)))
    solution.plot(ax=ax, year=2)
    assert ax.lines[0].get_ydata() == approx(noisy.actions["quota"][solution.policy[2]])
    assert ax.get_title() == "year 2, with 1 to go"


def test_evaluation_and_refined_rule(noisy, noisy_solution, ax):
    evaluation, rule = (
        fm.evaluate(noisy, noisy_solution),
        fm.refine(noisy, noisy_solution, rounds=2),
    )
    assert evaluation.plot(ax=ax).lines[-1].get_ydata() == approx(evaluation.value)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("true stock", "true value")
    assert rule.plot("value", ax).lines[-1].get_ydata()[20] == approx(rule.true_value)
    assert rule.plot(ax=ax).lines[-1].get_ydata() == approx(rule.to_frame()["quota"].to_numpy())
    assert ax.get_xlabel() == "measured stock"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"what": "investmnet"}, "did you mean 'investment'"),
        ({"at": {"captial": 9}}, "did you mean 'capital'"),
        ({"at": {"capital": 900}}, "outside the grid"),
        ({"at": {"capital": []}}, "is empty"),
        ({"at": {"capital": 9, "stock": 300}}, "leave one of them out"),
        ({"at": 9}, "give values by state"),
        ({"year": -1}, "year is -1"),
    ],
)
def test_bad_options(fleet_solution, ax, options, message):
    with pytest.raises(fm.ModelError, match=message):
        fleet_solution.plot(ax=ax, **options)
