from pathlib import Path

import numpy as np
import pytest
from examples import logistic
from pomdps import sethi

import fishmdp as fm

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")

STORED = Path(__file__).parents[1] / "stored"
HISTORY = {"stock": [100, 60], "quota": [40]}


@pytest.mark.parametrize(("horizon", "among"), [(None, None), (6, {"low": 1, "growth": 3})])
def test_a_saved_plan_comes_back(tmp_path, horizon, among):
    model = sethi(11, horizon=horizon).regrid(quota=[0, 20, 40, 60])
    plan = fm.plan(model, among=among)
    plan.save(tmp_path / "plan")
    loaded = fm.load_solution(tmp_path / "plan")
    assert (repr(loaded), loaded.among) == (repr(plan), plan.among)
    assert loaded.action_after(HISTORY) == plan.action_after(HISTORY)
    assert np.array_equal(fm.evaluate(loaded.model, loaded).value, fm.evaluate(model, plan).value)


def test_a_model_with_code_is_given_back_by_hand(tmp_path):
    model = logistic(9, measurement={"stock": fm.Uniform(0.5)}, reward=lambda harvest: harvest)
    plan = fm.plan(model)
    plan.save(tmp_path / "plan")
    loaded = fm.load_solution(tmp_path / "plan")
    assert fm.evaluate(model, loaded).value_at(stock=100) == pytest.approx(plan.true_value)
    with pytest.raises(fm.ModelError, match=r"set plan\.model"):
        loaded.action_after(HISTORY)
    with pytest.raises(fm.ModelError, match="other grids"):
        loaded.model = model.regrid(stock=5)
    loaded.model = model
    assert loaded.action_after(HISTORY) == plan.action_after(HISTORY)


def test_the_stored_plan_opens_and_earns_what_it_says():
    plan = fm.load_solution(STORED / "plan-1.npz")
    assert fm.evaluate(plan.model, plan).value_at(stock=100) == pytest.approx(plan.true_value)
    assert plan.action_after(HISTORY) == {"quota": 40}


def test_the_stored_solution_keeps_its_choices():
    solution = fm.load_solution(STORED / "solution-2.npz")
    quotas = solution.action_at(stock=np.linspace(0, 200, 97))["quota"]
    assert set(quotas) == {0, 20, 40, 60}


@pytest.mark.parametrize("damage", [{"successors": lambda a: a + 99}, {"start": lambda a: a[1:]}])
def test_a_damaged_plan_is_refused(tmp_path, damage):
    with np.load(STORED / "plan-1.npz") as file:
        arrays = {name: damage.get(name, np.array)(array) for name, array in file.items()}
    np.savez(tmp_path / "plan.npz", **arrays)
    with pytest.raises(fm.DataError, match="damaged"):
        fm.load_solution(tmp_path / "plan.npz")
