import numpy as np
import pytest
from examples import logistic, solved

import fishmdp as fm
from fishmdp.mdp.solution import details_of
from fishmdp.solvers.solve import solve_mdp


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
        fm.evaluate(logistic().regrid(stock=np.linspace(0, 90, 31)), fm.Rule(quota="0.05 * stock"))


def test_a_diffusion_is_warned_of_a_chance_that_one_multigrid_cycle_understates():
    grids = {"stock": (0, 2800, 70), "price": (3, 25, 70), "harvest": (0, 700, 30)}
    model = fm.load("cod").regrid(**{name: np.linspace(*grid) for name, grid in grids.items()})
    messages = " ".join(details_of(solve_mdp(fm.build(model))).edge_warnings)  # from the median
    assert "2800 (discounted chance about 70%" in messages
    assert "largest harvest, 700 (discounted chance about 7%" in messages
