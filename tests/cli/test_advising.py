import re
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest

import fishmdp as fm
from fishmdp.cli.fitting import save_beside_edits
from fishmdp.cli.output import Output

ROOT = Path(__file__).parents[2]
GRIDS = "--grid stock=31 --grid quota=31 --grid escapement=31"
SMALL = f"sethi --scenario measurement {GRIDS}"


@pytest.fixture
def model():
    return fm.load("sethi").scenario("measurement").regrid(stock=31, quota=31, escapement=31)


def test_assess_goes_from_a_file_to_a_report(run):
    shutil.copy(ROOT / "scripts/data/simulated.csv", "data.csv")
    result = run(
        "assess data.csv --index survey --prior r=0.4,0.3 --years 9 --price 2 --out a --json"
    )
    direct = fm.assess("data.csv", index="survey", priors={"r": (0.4, 0.3)})
    assert result["parameters"] == pytest.approx(direct.parameters)
    options = pd.read_csv("a/options.csv", index_col="option")
    assert options.next_catch["advice"] == pytest.approx(result["quota"])
    assert (result["accepted"], result["reasons"]) == (True, [])
    assert fm.load("a/model.toml").parameters["price"] == 2
    page = Path("a/report.html").read_text("utf-8")
    assert f'<p class="answer">For {result["year"]}, a catch of' in page
    assert page.index("no substitute") < page.index("<img") < page.index("<table")
    assert page.count("<img") == len(list(Path("a").glob("*.png")))


def test_assess_says_first_that_a_fit_is_rejected(run):
    shutil.copy(ROOT / "tests/studies/data/collapsed_before_survey.csv", "data.csv")
    printed = run("assess data.csv --timing survey=0.75")
    assert re.match(r"The stock's status is unknown: .* should not exceed 11\.5", printed)
    assert "'survey' at 0.75" in printed
    result = run("assess data.csv --json")
    assert (result["accepted"], result["quota"]) == (False, 11.5)
    assert {row["risk"] for row in result["options"]} == {None}


def test_a_model_file_is_replaced_only_until_it_is_edited(tmp_path, model):
    def save(price):
        return save_beside_edits(model.replace(price=price), Output(False, str(tmp_path)))

    assert save(1) == save(2) == tmp_path / "model.toml"
    edited = save(2).read_text().replace("price = 2", "price = 7")
    (tmp_path / "model.toml").write_text(edited)
    for price in (3, 4):
        with pytest.warns(fm.FishMDPWarning, match="left alone"):
            assert save(price) == tmp_path / "model.2.toml"
    assert (tmp_path / "model.toml").read_text() == edited
    assert fm.load(tmp_path / "model.2.toml").parameters["price"] == 4


def test_plan_gives_this_years_quota_and_simulate_follows_it(run, model):
    Path("h.csv").write_text("year,stock,quota\n2020,90,40\n2021,70,15\n2022,62,\n")
    result = run(f"plan {SMALL} --history h.csv --out p --json")
    assert result["action"] == fm.plan(model).action_after("h.csv")
    assert result["belief"]["stock"]["mean"] == fm.track(model, "h.csv").belief.mean("stock")
    assert "For year 2022: quota" in Path("p/report.html").read_text("utf-8")
    followed = run(f"simulate {SMALL} --policy p/plan.npz --years 150 --paths 200 --json")
    assert followed["npv"] == pytest.approx(result["true_value"], rel=0.03)


def test_an_impossible_measurement_is_warned_of_once(run):
    Path("h.csv").write_text("year,stock,quota\n2020,5,0\n2021,70,\n")
    with pytest.warns(fm.FishMDPWarning) as given:
        fm.track(fm.load("sethi").scenario("measurement").regrid(stock=31), "h.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        run(f"plan {SMALL} --history h.csv")
    assert run.warnings.count(str(given[0].message)[:25]) == 1


def test_plan_among_scenarios(run):
    result = run(f"plan sethi {GRIDS} --among low=0.75,measurement=0.25 --json")
    assert result["among"] == {"low": 0.75, "measurement": 0.25}
    assert result["true_value"] <= result["upper_bound"]
    assert result["action"]["quota"] > 0


@pytest.mark.parametrize(("start", "sd"), [("60+-9", 9), ("60±9", 9), ("30..90", 60 / 12**0.5)])
def test_an_uncertain_start_has_the_mean_and_spread_that_it_says(run, start, sd):
    Path("h.csv").write_text("year,stock,quota\n2020,,\n")
    result = run(f"track sethi --scenario measurement --history h.csv --start stock={start} --json")
    assert result["belief"]["stock"] == pytest.approx({"mean": 60, "std": sd}, rel=0.01)


def test_frontier_saves_the_policy_within_the_cap(run, model):
    result = run(f"frontier {SMALL} --below 42 --peak-risk 0.05 --no-plans --out f --json")
    chosen = result["chosen"]
    assert chosen["peak_risk"] <= 0.05 < result["frontier"][0]["peak_risk"]
    earned = fm.evaluate(model, fm.load_solution("f/policy.npz")).value_at(**model.start)
    assert earned == pytest.approx(chosen["true_value"])


def test_polish_states_no_bound(run):
    printed = run("solve plaice --grid stock=12 --grid capital=8 --grid quota=15 --polish")
    assert re.search(r"Polished, at .*value=.* no proven error bound", printed)


def test_without_plans_the_solvers_policy_is_not_called_the_best(run):
    printed = run(f"compare {SMALL} --no-plans")
    assert "is not the best; leave out --no-plans" in printed
    assert "upper_bound" not in printed


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("assess x.csv --prior r=0.4", "MEDIAN,LOG_SD"),
        ("assess x.csv --prior r=0.4,1 --no-priors", "not allowed"),
        ("plan cod", "use fishmdp solve"),
        ("plan sethi --sheet a", "for reading --history"),
        ("plan sethi --start stock=80..40", "LOW..HIGH"),
        ("plan sethi --start stock=60+-0", "positive sd"),
        ("plan sethi --start stok=60+-5", "did you mean 'stock'"),
        ("plan sethi --among low,measurement=1", "NAME=VALUE"),
        ("solve sethi --start stock=60+-5", "only plan, track"),
        ("track sethi", "--history"),
        ("frontier sethi --below lots", "number"),
    ],
)
def test_bad_options_are_explained(run, command, words):
    assert words in run(command, status=2)
