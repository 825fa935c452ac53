from pathlib import Path

import numpy as np
import pytest
from examples import logistic, solved

import fishmdp as fm

OPEN_CLOSED = Path(__file__).parent / "cases" / "open_closed.toml"


def first_action(model, policy, name, stock):
    paths = fm.simulate(model, policy, start={"stock": stock}, years=1, paths=1, seed=0)
    return paths.to_frame()[name][0]


@pytest.mark.parametrize("kind", ["solution", "solution with no model", "polished", "refined"])
def test_a_fishery_is_open_or_closed_and_never_in_between(kind, tmp_path):
    model = fm.load(OPEN_CLOSED)
    policy = solved(model)
    if kind == "solution with no model":
        policy.model = None
    elif kind == "polished":
        policy = fm.polish(model, policy)
    elif kind == "refined":
        survey = 'measurement.stock = { distribution = "uniform", half_width = 0.0 }'
        (tmp_path / "surveyed.toml").write_text(OPEN_CLOSED.read_text() + survey)
        model = fm.load(tmp_path / "surveyed.toml")
        policy = fm.refine(model, policy)
    if kind.startswith("solution"):
        assert policy.action_at(stock=84) == {"open": 0}
    assert policy.action_at(stock=84) == {"open": first_action(model, policy, "open", 84)}
    assert set(policy.action_at(stock=np.linspace(0, 200, 77))["open"]) == {0, 1}


def test_between_grid_points_a_solution_s_action_is_feasible():
    model = logistic(21, feasible="quota <= where(stock < 99, 10, 60)")
    solution = solved(model)
    assert solution.action_at(stock=100)["quota"] > 10
    assert solution.action_at(stock=95)["quota"] == pytest.approx(10)
    assert first_action(model, solution, "quota", 95) == pytest.approx(10)


def test_a_barred_choice_gives_way_to_another_choice():
    model = fm.load(OPEN_CLOSED).replace(feasible="harvest <= 20")
    with pytest.warns(match="not feasible"):
        assert first_action(model, fm.Rule(open=1), "open", 84) == 0
