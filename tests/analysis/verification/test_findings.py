"""Figures that are true of a grid and not of its model must not pass in silence."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from examples import logistic, solved

import fishmdp as fm

CASES = Path(__file__).parent / "cases"


def case(name):
    return fm.load(CASES / f"{name}.toml")


def found(function, *arguments, match, **options):
    with pytest.warns(fm.GridWarning) as given:
        result = function(*arguments, **options)
    assert any(re.search(match, str(warning.message)) for warning in given)
    return result


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options)


def ricker(capacity, top=150, **changes):
    grid = np.linspace(0, top, top // 2 + 1)
    arguments = {
        "states": {"stock": grid},
        "actions": {"quota": grid},
        "parameters": {"K": capacity},
        "define": {"harvest": "min(stock, quota)", "left": "stock - harvest"},
        "next": {"stock": "left * exp(0.8 * (1 - left / K))"},
        "reward": "harvest",
        "discount_rate": 0.05,
        "start": {"stock": 80},
    }
    return fm.Model(**arguments | changes)


def test_a_right_value_agrees_and_can_go_unchecked():
    model = logistic(81, start={"stock": 100})
    solution = solved(model)
    result = fm.evaluate(model, solution)
    (row,) = result.checks.itertuples()
    assert (row.figure, row.verdict, result.findings) == ("true_value", "agrees", ())
    assert row.stated == pytest.approx(result.value_at(stock=100))
    assert row.simulated == pytest.approx(row.stated, abs=4 * row.standard_error + 0.5)
    assert fm.evaluate(model, solution).checks.equals(result.checks)
    assert fm.evaluate(model, solution, verify=False).checks.empty


def test_a_coarse_grid_is_found_and_its_remedy_mends_it():
    model = case("surveyed").replace(K=80, r=0.5, sg=0.05, sm=0, reward="sqrt(harvest)")
    model = model.regrid(stock=11, quota=6)
    solution = quietly(solved, model)
    (finding,) = found(fm.evaluate, model, solution, match="too coarse").findings
    assert (finding.stated, finding.found) == pytest.approx((59.2, 74.4), rel=0.01)
    finer = quietly(fm.evaluate, model.regrid(**finding.grids), solution).value_at(stock=90)
    assert abs(finer - 74.4) < (74.4 - 59.2) / 4


def test_a_plan_and_a_frontier_on_a_coarse_grid_are_found():
    model = case("surveyed").replace(K=60, r=0.5, sg=0.3).regrid(stock=11, quota=51)
    plan = found(fm.plan, model, {"stock": 20}, match="too coarse")
    paths = fm.simulate(model, plan, {"stock": 20}, years=150, paths=4000, seed=1)
    assert plan.findings[0].found == pytest.approx(paths.npv.mean(), rel=0.04)
    assert plan.true_value < 0.9 * paths.npv.mean()
    found(fm.frontier, model, 30, {"stock": 20}, match="row 0: the grid is too coarse")


def test_a_sweep_says_what_a_policy_really_earns():
    table = found(fm.sweep, case("low_stock"), price=np.linspace(1, 2, 12), match="12 of 12")
    simulated = float(re.search(r"and ([\d.]+) in simulation", table.warning[0])[1])
    assert (table.true_value[0], simulated) == pytest.approx((299.5, 387), rel=0.02)


def test_a_parameter_may_be_called_verify():
    model = logistic(
        81, reward="verify * harvest", parameters={"r": 1, "K": 100, "sigma": 0.2, "verify": 1}
    )
    table = fm.sweep(model, verify=[1, 2], start={"stock": 100})
    assert table.true_value[1] == pytest.approx(2 * table.true_value[0])


def test_values_and_their_bound_are_on_one_scale():
    model = case("two_splits")
    solution = solved(model)
    value = fm.evaluate(model, solution).value_at(stock=100)
    assert (solution.value_at(stock=100), value) == pytest.approx((511.04, 514.61), abs=0.01)
    assert fm.sweep(model, discount_rate=[0.05]).true_value[0] == pytest.approx(value)
    unsplit = solved(model.replace(post_decision={})).value_at(stock=100)
    assert fm.compare(model).plans.upper_bound["base"] == pytest.approx(unsplit)
    assert unsplit > value + 1


def test_a_remembered_action_between_points_is_found():
    model = case("change_fee")
    result = found(fm.evaluate, model, fm.Rule(quota=10.1), match="in simulation")
    assert result.findings[0].found == pytest.approx(10.1 * 21 - 8, rel=0.005)
    baselines = quietly(fm.compare, model, verify=False).baselines.set_index("rule")
    assert baselines.true_value["constant catch"] >= 282.9


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (
            ricker(
                0,
                parameters={},
                states={"stock": np.linspace(0, 150, 76), "K": fm.Choices([60, 100, 400])},
                next={"stock": "left * exp(0.8 * (1 - left / K))", "K": "K"},
                start={"stock": 80, "K": 400},
            ),
            1873,
        ),
        (ricker(440), 2047),
        (case("late_edge"), 269.82),
    ],
    ids=["from the start", "never passed", "late"],
)
def test_an_edge_that_sets_the_value_is_found(model, truth):
    finding = found(fm.evaluate, model, quietly(solved, model), match="edge|largest").findings[0]
    assert finding.cause == "edge"
    assert finding.stated < finding.found <= 1.02 * truth
    wider = quietly(
        fm.compare,
        model.regrid(**{n: np.linspace(*g) for n, g in finding.grids.items()}),
        plans=False,
        verify=False,
    )
    assert finding.stated * 1.02 < wider.summary.true_value["base"] <= 1.01 * truth


def test_solve_sees_an_edge_that_only_the_start_or_a_late_year_meets():
    found(solved, case("late_edge"), match="upper edge of its grid, 80")
    capped = case("late_edge").regrid(stock=np.linspace(0, 160, 81), quota=np.linspace(0, 30, 31))
    found(solved, capped.replace(terminal="0"), match="largest quota")
    states = {"stock": np.linspace(0, 150, 76), "K": fm.Choices([60, 100, 400])}
    growth = {"stock": "z * left * exp(0.8 * (1 - left / K))", "K": "K"}
    changes = {"shocks": {"z": fm.Uniform(0.05)}, "start": {"stock": 80, "K": 400}}
    model = ricker(0, parameters={}, states=states, next=growth, **changes)
    found(solved, model, match="upper edge")


def test_an_edge_that_costs_nothing_is_no_finding():
    model = ricker(100)
    assert fm.evaluate(model, solved(model)).findings == ()


@pytest.mark.parametrize("is_continuous", [True, False])
def test_a_catch_from_an_empty_stock_is_found(is_continuous):
    growth = "0.8 * stock * (1 - stock / 100) - harvest"
    common = {
        "states": {"stock": np.linspace(0, 150, 76)},
        "actions": {"harvest": np.linspace(0, 60, 31)},
        "reward": "harvest - 0.01 * harvest**2",
        "discount_rate": 0.05,
        "start": {"stock": 60},
    }
    if is_continuous:
        model = fm.Diffusion(drift={"stock": growth}, volatility={"stock": "0.1 * stock"}, **common)
    else:
        model = fm.Model(next={"stock": f"stock + {growth}"}, **common)
    result = found(fm.evaluate, model, quietly(solved, model), match="floor at 0.*min.*absorbing")
    assert [finding.cause for finding in result.findings] == ["floor"]


def test_a_low_rate_does_not_hide_an_error():
    """x stays at 5, between two points, and earns x² = 25 where the grid pays 50."""
    model = fm.Model(
        states={"x": [0, 10, 20]},
        actions={"a": [0]},
        next={"x": "5"},
        reward="300 + x**2",
        discount_factor=0.999,
        start={"x": 5},
    )
    result = found(fm.evaluate, model, fm.Rule(a=0), match="coarse")
    assert result.findings[0].found == pytest.approx(325 / 0.001)


@pytest.mark.parametrize("chance", [1e-5, 2e-5, 1e-6])
def test_a_rare_loss_raises_no_false_alarm(chance):
    model = fm.Model(
        states={"x": [1, 2]},
        actions={"a": [0]},
        shocks={"hit": fm.Bernoulli(chance)},
        next={"x": "x"},
        reward=f"1 - {0.5 / chance} * hit",
        discount_factor=0.95,
        start={"x": 1},
    )
    result = fm.evaluate(model, fm.Rule(a=0))
    assert result.value_at(x=1) == pytest.approx(10)
    assert list(result.checks.verdict) in (["undecided"], ["agrees"])


def test_too_few_draws_are_named_as_the_cause():
    model = logistic(81, start={"stock": 100}, shocks={"z": fm.LogNormal(0.2)})
    few = fm.MonteCarlo(2, seed=3)
    rule = fm.Rule(quota="0.3 * stock")
    result = found(fm.evaluate, model, rule, integration=few, match="take more draws")
    assert result.findings[0].cause == "draws"


def test_a_report_shows_the_findings_and_the_checks(tmp_path):
    result = found(fm.compare, case("low_stock"), match="in simulation")
    quietly(fm.write_report, result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "the grid is too coarse" in page
    assert "disagrees" in page


def asset(grid, growth, reward="p", rate=0.05, start=1, **more):
    return fm.Model(
        {"p": grid},
        {"a": [0]},
        {"p": growth},
        reward,
        start={"p": start},
        discount_rate=rate,
        **more,
    )


def test_an_edge_that_is_reached_only_after_centuries_is_not_agreed_with():
    growing = asset(np.geomspace(1, 1e4, 200), "1.045 * p")
    (finding,) = found(fm.evaluate, growing, fm.Rule(a=0), match="upper edge").findings
    assert finding.found == pytest.approx(1.05 / 0.005, rel=0.05)
    creeping = asset(np.linspace(0, 100, 101), "p + 0.01", rate=0.0002)
    assert list(fm.evaluate(creeping, fm.Rule(a=0)).checks.verdict) == ["undecided"]


def test_a_floor_at_0_under_a_state_that_should_go_negative_is_found():
    model = asset(
        np.linspace(0, 2, 41), "0.8 * p + e", "10 + p", start=0, shocks={"e": fm.Normal(0.5)}
    )
    (finding,) = found(fm.evaluate, model, fm.Rule(a=0), match="lower edge of its grid, 0").findings
    assert finding.found == pytest.approx(210, rel=0.01)


def test_a_smallest_action_that_costs_much_is_found():
    model = logistic(81, start={"stock": 80}).regrid(quota=np.linspace(30, 200, 35))
    found(fm.evaluate, model, quietly(solved, model), match="smallest quota, 30")


def test_giving_up_is_found_where_a_larger_action_would_pay():
    model = logistic(81, start={"stock": 80}, reward="harvest - 25 * (quota > 0)")
    model = model.regrid(quota=np.linspace(0, 24, 25))
    found(fm.evaluate, model, quietly(solved, model), match="largest quota, 24")


def test_a_start_beyond_the_grid_is_named_and_the_remedy_reaches_it():
    model = asset(np.linspace(0, 10, 11), "0.5 * p", start=40)
    (finding,) = found(fm.evaluate, model, fm.Rule(a=0), match="start lies beyond").findings
    assert finding.grids["p"][1] >= 40


@pytest.mark.parametrize("reversion", [2, 20])
def test_long_time_steps_raise_no_false_alarm(reversion):
    model = fm.Diffusion(
        states={"p": np.linspace(-3, 3, 401) / np.sqrt(reversion)},
        actions={"a": [0]},
        drift={"p": f"-{reversion} * p"},
        volatility={"p": "1"},
        reward="p * p",
        discount_rate=0.05,
        start={"p": 0},
    )
    result = fm.evaluate(model, fm.Rule(a=0))
    assert result.value_at(p=0) == pytest.approx(20 / (2 * reversion + 0.05), rel=0.01)
    assert result.findings == ()
