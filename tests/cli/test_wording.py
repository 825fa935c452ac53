"""What the command line prints is complete, readable and in its own words."""

import io
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import logistic
from matplotlib.figure import Figure

import fishmdp as fm
from fishmdp.cli import main
from fishmdp.model.notes import with_notes

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-8"])
@pytest.mark.parametrize("name", ["\u03c3", "é", "🐟", "a\u00a0b\u202e"])
def test_show_writes_a_file_that_loads_in_any_encoding(tmp_path, monkeypatch, encoding, name):
    logistic(5, name=name, scenarios={name: {"price": 2}}).save(tmp_path / "m.toml")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), encoding))
    assert main(["show", str(tmp_path / "m.toml")]) == 0
    (tmp_path / "new.toml").write_bytes(written.getvalue())
    model = fm.load(tmp_path / "new.toml")
    assert (model.name, list(model.scenarios)) == (name, [name])


@pytest.mark.parametrize("command", ["fit", "assess"])
def test_every_ambiguity_is_listed_with_its_flag(run, command):
    rows = "".join(f"{2000 + n},{50 + n},{90 + n},5,6\n" for n in range(12))
    Path("two.csv").write_text("year,SSB,TSB,catch,landings\n" + rows)
    lines = run(f"{command} two.csv", status=2).splitlines()
    assert any(re.search("--biomass [ST]SB", line) for line in lines)
    assert not any(re.search(r"\w='", line) for line in lines)


def test_fit_picks_one_stock_of_many(run):
    frame = fm.read_series(ROOT / "scripts/data/halibut.csv")[["year", "biomass", "catch"]]
    both = [frame.assign(stock="north"), (frame * [1, 2, 2]).assign(stock="south")]
    pd.concat(both).to_csv("many.csv", index=False)
    assert "--stock" in run("fit many.csv", status=2)
    north, south = (run(f"fit many.csv --stock {n} --json") for n in ("north", "south"))
    assert south["parameters"]["K"] == pytest.approx(2 * north["parameters"]["K"])


@pytest.mark.parametrize(
    "command",
    [
        "compare sethi --years",
        "simulate sethi --rule quota=1 --years",
        "simulate sethi --rule quota=1 --paths",
        "solve sethi --draws",
        "solve sethi --quantiles",
        "sweep sethi --set price=1,2 --jobs",
        "assess data.csv --years",
    ],
)
def test_an_absurd_count_is_refused_with_its_limit(run, command):
    shutil.copy(ROOT / "scripts/data/simulated.csv", "data.csv")
    assert "limit" in run(f"{command} 1000000000", status=2)


def test_two_states_print_as_one_by_the_other_through_the_start(run):
    grids = "--grid stock=0:5000:51 --grid price=0:30:31 --set discount_rate=0.01"
    printed = run(f"solve cod {grids} --start stock=2100 --start price=13")
    _, header, *rows = printed[printed.index("value by stock and price") :].splitlines()
    table = pd.DataFrame([row.split() for row in rows], columns=header.split()).set_index("stock")
    assert table.shape == (11, 5)
    assert len({len(cell.partition(".")[2]) for cell in table.to_numpy().ravel()}) == 1
    assert "e+" not in printed
    value = float(re.search(r"value=([\d.]+)\.", printed)[1])
    assert float(table.at["2100", "price=13"]) == pytest.approx(value, rel=1e-4)


def test_solve_repeats_that_k_is_not_identified(run):
    # Growth hardly slows as the stock rises, so the data say little of where it would stop.
    biomass = [10.0]
    for shock in np.resize([0.03, -0.03], 14):
        biomass.append(biomass[-1] * (1.05 - 0.001 * biomass[-1] + shock))
    data = {"year": range(2000, 2015), "biomass": biomass, "catch": 0.2 * np.array(biomass)}
    pd.DataFrame(data).to_csv("rising.csv", index=False)
    assert "K" in run("fit rising.csv --out m.toml --json")["unidentified"]
    assert "Note: not identified by these data: " in run("solve m.toml")


@pytest.mark.parametrize(
    "command",
    ["solve", "compare", "plan", "simulate", "frontier --below 30", "sweep --set price=1,2"],
)
def test_every_command_repeats_a_models_notes(run, command):
    logistic(11, description=with_notes("A stock", ["K is a guess"])).save("m.toml")
    assert "Note: K is a guess" in run(f"{command} m.toml")
    assert run(f"{command} m.toml --json")["notes"] == ["K is a guess"]


def test_simulated_choices_are_shares(run):
    years = run(f"simulate {ROOT}/scripts/gallery/packages.toml --years 3 --paths 20 --json")[
        "years"
    ]
    shares = pd.DataFrame(years).filter(like="package")
    assert shares.sum(axis=1).tolist() == pytest.approx([1] * 4)


def test_a_runs_warnings_lead_its_report(run):
    logistic(11, terminal="stock").save("m.toml")
    run("solve m.toml --out out")
    page = Path("out/report.html").read_text("utf-8")
    assert page.index("terminal has no effect without a horizon") < page.index("<img")


def test_a_report_names_the_scenario_and_the_changes_and_says_what_a_value_is(run):
    logistic(11, scenarios={"dear": {"price": 2}}, units={"value": "NOK"}).save("m.toml")
    run("solve m.toml --scenario dear --set horizon=7 --out out")
    page = Path("out/report.html").read_text("utf-8")
    assert ", scenario dear, horizon=7</h1>" in page
    assert "discounted rewards over 7 years, in NOK." in page


def test_an_uncertain_start_is_quoted_as_it_was_given(run):
    grids = "--grid stock=41 --grid quota=11 --grid escapement=41"
    assert run(f"plan sethi {grids} --start stock=60+-15").startswith("If stock=60 is seen")


def test_the_stock_is_the_first_state_that_is_no_category(run):
    model = fm.Model(
        states={"regime": fm.Choices([0, 1]), "stock": np.linspace(0, 100, 11)},
        actions={"harvest": [0, 10, 20]},
        next={"regime": "1 - regime", "stock": "min(stock - harvest + 10, 90)"},
        feasible="harvest <= stock",
        reward="harvest",
        discount_rate=0.1,
        start={"regime": 0, "stock": 50},
    )
    model.save("m.toml")
    assert run("frontier m.toml --below 25 --json")["below"] == {"stock": 25}
    rule = fm.Rule(harvest="min(10, stock)")
    assert fm.simulate(model, rule, years=2).plot(ax=Figure().gca()).get_ylabel() == "stock"
    assert fm.long_run(model, rule).plot(ax=Figure().gca()).get_xlabel() == "stock"
