import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from examples import logistic

import fishmdp as fm

ROOT = Path(__file__).parents[2]
SMALL = "sethi --grid stock=41 --grid quota=41 --grid escapement=41"


@pytest.mark.filterwarnings("error::fishmdp.FishMDPWarning")
def test_the_main_job(run):
    printed = run("compare sethi-lognormal --out results")
    assert len(printed.splitlines()) < 25
    assert "no one earns" in printed
    summary = pd.read_csv("results/summary.csv", index_col="scenario")
    assert summary.solver_value.to_dict() == pytest.approx(
        {"growth": 22.17, "measurement": 22.74, "implementation": 19.88}, rel=0.01
    )
    assert {"stock", "escapement", "true_value"} < set(pd.read_csv("results/policies.csv"))
    plans = pd.read_csv("results/plans.csv", index_col="scenario").loc["measurement"]
    assert plans.solver_policy < plans.plan <= plans.upper_bound
    assert f"{plans.plan:.3f}" in printed
    assert f"earns {plans.plan:.4g} where" in Path("results/report.html").read_text("utf-8")
    for name in ("escapement", "value", "regret", "plans"):
        assert Path(f"results/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_set_holds_in_every_scenario(run):
    summary = run(f"compare {SMALL} --set sigma_m=0 --scenario low --scenario measurement --json")
    low, measurement = summary["summary"]
    assert low["true_value"] == measurement["true_value"]


def test_solve_uses_the_cache_and_labels_the_solvers_value(run, monkeypatch):
    first = run(f"solve {SMALL} --scenario measurement --json")
    second = run(f"solve {SMALL} --scenario measurement --set price=2 --json")
    assert (first["from_cache"], second["from_cache"]) == (False, True)
    assert second["at_start"]["true_value"] == pytest.approx(2 * first["at_start"]["true_value"])
    assert first["at_start"]["solver_value"] > first["at_start"]["true_value"]
    assert not run(f"solve {SMALL} --scenario measurement --no-cache --json")["from_cache"]
    monkeypatch.setenv("FISHMDP_CACHE", "elsewhere")
    assert "gain" in run(f"solve {SMALL} --draws 99 --set sigma_m=0 --criterion average")
    assert list(Path("elsewhere").glob("growth-*"))


def test_solve_checks_refines_and_saves_what_simulate_follows(run):
    result = run(f"solve {SMALL} --scenario measurement --check --refine --out out --json")
    assert [row["grid"] for row in result["check"]][:3] == ["given", "finer", "wider stock"]
    assert result["refined_value"] > result["at_start"]["true_value"]
    follow = f"simulate {SMALL} --scenario measurement --start stock=80 --years 5 --paths 9 --json"
    assert run(f"{follow} --policy out/solution.npz")["npv"] == run(follow)["npv"]
    assert run(f"{follow} --rule quota=0 --out paths")["npv"] == 0
    assert len(pd.read_csv("paths/years.csv")) == 6


def test_models_and_show(run):
    assert len(run("models --json")["models"]) == 7
    for options in ("", "--set r=0.5 --grid stock=0:300:7"):
        Path("copy.toml").write_text(run(f"show sethi {options}"))
        model = fm.load("copy.toml")
    assert (model.parameters["r"], model.states["stock"][1]) == (0.5, 50)


def test_sweep(run):
    table = run(f"sweep {SMALL} --set price=1:3:3 --set r=0.8 --out out --json")["sweep"]
    assert [row["price"] for row in table] == [1, 2, 3]
    assert Path("out/sweep.journal").read_text().count("\n") == 3
    assert "negative" in run(f"sweep {SMALL} --set sigma_g=-1,-2", status=1)


def test_sweep_on_a_scheduler(run, tmp_path):
    from distributed import LocalCluster

    command = f"sweep {SMALL} --set price=1,2 --json"
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(
        n_workers=1, processes=False, local_directory=tmp_path, **settings
    ) as cluster:
        assert run(f"{command} --scheduler {cluster.scheduler_address}") == run(command)


def test_fit_then_solve(run):
    shutil.copy(ROOT / "scripts/data/halibut.csv", "stock.csv")
    assert "fishmdp solve stock.toml" in run("fit stock.csv --out stock.toml")
    assert run("solve stock.toml --json")["at_start"]["quota"] > 0
    fitted = run(
        "fit stock.csv --growth threshold-logistic --fixed threshold=10.01 --out fit --json"
    )
    assert fitted["parameters"]["K"] == pytest.approx(86.18, abs=0.005)
    assert {path.name for path in Path("fit").iterdir()} == {
        "parameters.csv",
        "fit.png",
        "model.toml",
    }


@pytest.mark.parametrize("ending", ["npz", "mtx", "mat"])
def test_export_then_solve(run, ending):
    run(f"export {SMALL} --format {ending} --out out")
    theirs, ours = (run(f"solve {m} --json")["policy"] for m in (f"out/sethi.{ending}", SMALL))
    assert [row["quota"] for row in theirs] == [row["quota"] for row in ours]


def test_cache_upkeep_touches_only_our_files(run):
    run(f"solve {SMALL}")
    Path("matrices/mine.npz").write_text("mine")
    entries = run("cache list --json")["entries"]
    Path("matrices", entries[0]["name"]).write_bytes(b"broken")
    assert "1 damaged" in run("cache verify", status=1)
    assert len(run("cache prune --json")["entries"]) == 1
    assert len(run("cache verify --json")["entries"]) == len(entries) - 1
    run("cache prune --all")
    assert [path.name for path in Path("matrices").iterdir()] == ["mine.npz"]


def test_a_strangers_text_stays_text_and_in_the_folders(run, tmp_path):
    names = ["=1+1", "../$\\frac{$", "_x\x1b[2J"]
    scenarios = {name: {"price": price} for price, name in enumerate(names, 1)}
    logistic(11, name="../out", scenarios=scenarios, units={"stock": "$_^$"}).save("m.toml")
    assert "\x1b" not in run("compare m.toml --out a/b")
    assert pd.read_csv("a/b/summary.csv").scenario[0] == "'=1+1"
    assert list(pd.read_csv("a/b/regret.csv"))[1] == "'=1+1"
    folders = {path.parent.relative_to(tmp_path) for path in tmp_path.rglob("*") if path.is_file()}
    assert folders == {Path(), Path("a/b"), Path("matrices")}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("", "required"),
        ("solve sethy", "did you mean 'sethi'"),
        ("solve sethi --set prize=2", "did you mean 'price'"),
        ("solve sethi --set price", "NAME=VALUE"),
        ("solve sethi --set price=dear", "give a number"),
        ("solve sethi --set price=1,5", "give a number"),
        ("solve sethi --scenario calm", "scenario"),
        ("solve sethi --grid stock=1", "2 or more"),
        ("solve sethi --grid stock=1:2", "FROM:TO:COUNT"),
        ("solve sethi --start stock=999", "outside the grid"),
        ("solve sethi --bogus", "see 'fishmdp solve --help'"),
        ("assess a.csv --discount_rate 0.03", "did you mean --discount-rate?"),
        ("solve sethi --set r=0.5 K=80", "may be repeated"),
        ("solve sethi --set r=0.5,K=80", "give --set once for each"),
        ("solve sethi --discount 0.9", "--set discount_factor="),
        ("solve sethi --discount 0", "for a file of matrices"),
        ("solve sethi --seed 4", "without --draws"),
        ("solve sethi --criterion average --check", "for the discounted criterion"),
        ("solve sethi --grid escapement=30000000", "would take about"),
        ("sweep sethi --set price=1:3:30000000", "the limit is"),
        ("simulate sethi --start stock=-5", "0 or more"),
        (f"export {SMALL} --out m.csv", "use .npz"),
        (f"show {ROOT}/scripts/data/halibut.csv", "give it to fit"),
        (f"solve {SMALL} --method value --max-iter 2", "stopped after 2 iterations"),
        (f"solve {SMALL} --out taken/out", "cannot write"),
        ("simulate sethi --rule quota=-1", "max(..., 0)"),
        ("sweep sethi", "nothing to sweep"),
        ("fit none.csv", "check the path"),
        ("export sethi --out m.mat --format npz", "keep one"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, command, words, monkeypatch):
    monkeypatch.setenv("FISHMDP_MAX_MEMORY", "2GB")
    Path("taken").write_text("a file")
    (line,) = run(command, status=2).splitlines()
    assert words in line


def test_ctrl_c_ends_cleanly_and_the_sweep_resumes(run):
    command = f"sweep {SMALL} --set price=1:2:150 --out out --json"
    process = subprocess.Popen(
        [sys.executable, "-m", "fishmdp", *command.split()],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    journal = Path("out/sweep.journal")
    while process.poll() is None and not (journal.exists() and journal.read_text().count("\n")):
        time.sleep(0.005)
    process.send_signal(signal.SIGINT)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert len(run(command)["sweep"]) == journal.read_text().count("\n") == 150


def test_help_and_import_load_nothing_heavy():
    code = (
        "import sys, fishmdp, fishmdp.cli; fishmdp.cli.make_parser().format_help();"
        "assert 'numpy' not in sys.modules; fishmdp.solve(fishmdp.build(fishmdp.load('plaice')));"
        "assert not {'pandas', 'matplotlib', 'scipy.stats'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_fit_loses_no_file(run):
    shutil.copy(ROOT / "scripts/data/halibut.csv", "parameters.csv")
    assert "would be lost" in run("fit parameters.csv --out .", status=2)
    Path("mine.toml").write_text("edited by hand")
    for _ in range(2):
        run("fit parameters.csv --out mine.toml")
    assert [path.read_text() for path in Path().glob("*.bak")] == ["edited by hand"]


def test_a_horizon_is_stated_and_all_its_years_are_written(run):
    assert "in the first year" in run(f"solve {SMALL} --set horizon=3 --out out")
    assert pd.read_csv("out/policy_by_year.csv").year.value_counts().tolist() == [41] * 3


def test_settings_can_be_swept(run):
    table = run(f"sweep {SMALL} --set prior=flat,log-flat --set horizon=2,none --json")["sweep"]
    assert len({row["solver_value"] for row in table}) == 4
