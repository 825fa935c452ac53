import numpy as np
import pytest
from examples import logistic, solved

import fishmdp as fm


def test_the_probability_beyond_the_edge_is_reported():
    model = fm.Model(
        {"x": np.linspace(0, 10, 11)}, {"a": [0]}, {"x": "z * x"}, "x",
        shocks={"z": fm.Uniform(0.5)}, discount_factor=0.9,
    )  # fmt: skip
    with pytest.warns(fm.GridWarning, match="x runs into the upper edge of its grid, 10"):
        solution = solved(model)
    assert solution.edge_probability[[6, 8, 10]] == pytest.approx([0, 0.25, 0.5])


def test_a_policy_on_the_largest_action_is_warned_of():
    with pytest.warns(fm.GridWarning, match="largest quota, 20"):
        solved(logistic().regrid(quota=np.linspace(0, 20, 21)))


def test_a_narrow_post_decision_grid_is_warned_of():
    with pytest.warns(fm.GridWarning, match="escapement runs into the lower edge"):
        solved(logistic(post_decision={"escapement": np.linspace(40, 200, 33)}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["sethi", "sethi-lognormal", "plaice", "anchovy", "cod"])
def test_roomy_grids_give_no_warning(name):
    assert solved(fm.load(name)).error_bound < np.inf


def test_a_rule_that_leaves_the_grid_is_warned_of():
    with pytest.warns(fm.GridWarning, match="upper edge"):
        fm.evaluate(logistic().regrid(stock=np.linspace(0, 90, 31)), fm.Rule(quota=1))
