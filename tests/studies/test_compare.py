import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from examples import logistic, sethi, solved

import fishmdp as fm

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
ROOT = Path(__file__).parents[2]
MODEL = sethi(201)


@pytest.fixture(scope="module")
def result():
    return fm.compare(MODEL, ["low", "measurement"], years=30, below=20.5)


def test_the_summary_agrees_with_simulation(result):
    row, world = result.summary.loc["measurement"], MODEL.scenario("measurement")
    paths = fm.simulate(world, result.solutions["measurement"], None, 30, 10_000)
    catch = paths["harvest"][:, :-1]
    assert [row.mean_catch, row.sd_catch] == pytest.approx([catch.mean(), catch.std()], rel=0.01)
    assert row.collapse_risk == pytest.approx((paths["stock"].min(axis=1) < 20.5).mean(), abs=0.02)
    assert [row.true_value, row.solver_value] == pytest.approx([464.8, 663.3], rel=0.005)


def test_beliefs_are_rows_and_worlds_are_columns(result):
    naive = fm.evaluate(MODEL.scenario("measurement"), solved(MODEL)).value_at(stock=100)
    assert result.beliefs.loc["low", "measurement"] == pytest.approx(naive)
    own = result.summary.true_value["measurement"]
    assert result.regret.loc["low", "measurement"] == pytest.approx(own - naive)
    assert not np.diag(result.regret).any()


def test_the_value_of_removing_a_noise(result):
    row = result.noise.set_index(["scenario", "noise"]).loc["measurement", "measurement of stock"]
    assert row.true_value == pytest.approx(solved(MODEL.replace(sigma_m=0)).value_at(stock=100))
    assert len(result.noise) == 6


def test_baselines_are_at_their_best(result):
    rules = {"catch": "{}", "rate": "{} * stock", "escapement": "max(stock - {}, 0)"}
    table = result.baselines.set_index(["scenario", "rule"]).loc["measurement"]
    for name, text in rules.items():
        best = table.loc[f"constant {name}"]
        lower, at, higher = (
            fm.evaluate(
                MODEL.scenario("measurement"), fm.Rule(quota=text.format(best.setting * share))
            ).value_at(stock=100)
            for share in (0.97, 1, 1.03)
        )
        assert lower < at > higher
        assert best.true_value == pytest.approx(at, rel=1e-4)


def test_baselines_for_a_fishery_managed_by_effort():
    result = fm.compare(fm.load("anchovy").regrid(stock=150, effort=150), "interpolated")
    shortfall = 1 - result.baselines.true_value / result.summary.true_value.iloc[0]
    assert shortfall.between(-1e-9, 0.005).all()


def test_a_diffusion_and_a_model_without_scenarios():
    assert list(fm.compare(logistic()).summary.index) == ["base"]
    model = fm.load("cod").regrid(stock=30, price=20, harvest=31)
    result = fm.compare(model, ["growth", "base"], years=10)
    assert (result.regret >= -1e-6).all(axis=None)
    paths = fm.simulate(model, result.solutions["base"], None, 10, 500, steps_per_year=20)
    assert result.summary.mean_catch["base"] == pytest.approx(paths["harvest"].mean(), rel=0.05)


def test_the_grid_check_exposes_halibuts_price_ceiling():
    table = fm.check_grid(fm.load("halibut"))
    assert table.value_change["wider price"] > 0.25
    assert table.value_change.drop("wider price").abs().max() < 0.01
    assert table.harvest.between(8.5, 9.5).all()


def test_the_grid_check_reports_where_the_model_fails():
    table = fm.check_grid(logistic(reward="harvest + 0 * sqrt(200 - stock)"))
    assert "reward gives NaN" in table.error["wider stock"]
    assert table.value_change["wider quota"] == pytest.approx(0, abs=1e-9)


def test_two_actions():
    grids = {"quota": np.linspace(0, 200, 41), "patrol": [0, 1]}
    result = fm.compare(logistic(actions=grids, reward="harvest - patrol"))
    assert result.summary.patrol["base"] == 0
    assert result.baselines.true_value.max() == pytest.approx(
        result.summary.true_value["base"], rel=0.01
    )


def test_a_baseline_without_a_value_is_left_out():
    result = fm.compare(logistic(reward="log(harvest)").regrid(stock=np.linspace(1, 200, 41)))
    assert list(result.baselines.rule)[:2] == ["constant catch", "constant rate"]
    assert np.isfinite(result.baselines.true_value).all()


def test_scenarios_are_picked_by_name():
    with pytest.raises(fm.ModelError, match="give names"):
        fm.compare(MODEL, {"low": {"price": 3}})


def test_the_plan_lies_between_the_solvers_policy_and_the_bound(result):
    row = result.plans.loc["measurement"]
    assert row.solver_policy == result.summary.true_value["measurement"]
    assert 535 < row.plan <= row.upper_bound <= 550.8
    assert "upper_bound" in repr(result)
    assert len(result.plot("plans").patches) == 6
    assert fm.compare(sethi(11), "low", plans=False).plans.empty


def test_a_baseline_that_is_moved_says_how_often_and_why_it_can_win():
    model = fm.load(ROOT / "tests/studies/cases/risk_cap.toml").regrid(stock=51, quota=51)
    with pytest.warns(fm.FishMDPWarning, match=r"constant catch: .* in \d+% of years.* beat it"):
        fm.compare(model, "capped", below=45)


def test_a_rate_is_not_taken_for_the_catch_in_silence():
    changes = {"actions": {"rate": np.linspace(0, 1, 11)}, "reward": "rate * stock"}
    model = logistic(21, define={"escapement": "(1 - rate) * stock"}, **changes)
    with pytest.warns(fm.FishMDPWarning, match="'rate' is taken for the catch.*catch="):
        fm.compare(model)


def test_risk_and_catch_leave_out_extinction_by_interpolation():
    model = fm.load(ROOT / "tests/analysis/cases/phantom_extinction.toml")
    model = model.regrid(stock=51, rate=[0.45])
    with pytest.warns(fm.GridWarning, match="too coarse: the true value is 280.7"):
        row = fm.compare(model, below=0.1, years=100).summary.iloc[0]
    paths = fm.simulate(model, fm.Rule(rate=0.45), years=100, paths=2000)
    assert row.collapse_risk < 1e-3
    assert row.mean_catch == pytest.approx(paths["harvest"][:, :-1].mean(), rel=0.02)


@pytest.mark.parametrize(
    "model", [sethi(41), fm.load("halibut").regrid(stock=20, price=12, harvest=11)]
)
def test_one_core_and_two_give_the_same_tables_and_warnings(model, may_fork, monkeypatch):
    results, given = [], []
    for threads in "12":
        monkeypatch.setenv("FISHMDP_THREADS", threads)
        with warnings.catch_warnings(record=True, action="always") as caught:
            results.append(fm.compare(model, list(model.scenarios)[1:3]))
        given.append([(w.category, str(w.message), w.filename) for w in caught])
    assert given[0] == given[1]
    for table in ["summary", "policies", "beliefs", "regret", "noise", "baselines", "plans"]:
        assert getattr(results[0], table).equals(getattr(results[1], table)), table


def test_a_python_function_runs_in_the_callers_process_alone(may_fork, tmp_path):
    def reward(harvest):
        (tmp_path / str(os.getpid())).touch()
        return harvest

    fm.compare(sethi(21).replace(reward=reward), ["low", "growth"], plans=False)
    assert [path.name for path in tmp_path.iterdir()] == [str(os.getpid())]


def test_a_scenario_that_cannot_be_built_is_named():
    model = logistic(11, scenarios={"fine": {}, "broken": {"reward": "sqrt(-1 - stock)"}})
    with pytest.raises(fm.ModelError, match=r"scenario broken: reward gives NaN"):
        fm.compare(model)
