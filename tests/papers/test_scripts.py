"""Each paper's script runs to its end, and its tables hold the figures that only it computes."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
from pytest import approx

SCRIPTS = Path(__file__).parents[2] / "scripts"


def run(name, folder, *arguments):
    environment = {key: value for key, value in os.environ.items() if key != "FISHMDP_CACHE"}
    command = [sys.executable, str(SCRIPTS / f"{name}.py"), *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def tables(name, folder, figures, out=None):
    child = run(name, folder, *([out] if out else []))
    assert child.returncode == 0, child.stderr
    written = folder / (out or f"results/{name}")
    assert {path.stem for path in written.glob("*.png")} == set(figures.split())
    found = {path.stem: pd.read_csv(path) for path in written.glob("*.csv")}
    assert all(table.columns[-1] in child.stdout for table in found.values())
    return found


def test_noise_comparison(tmp_path):
    found = tables("noise_comparison", tmp_path, "objectives scenarios refined")
    values = found["objectives"].set_index(["objective", "scenario", "stock"])["solver_value"]
    assert values["discounted", "measurement", 9] == approx(22.74, rel=0.01)
    assert values["notebook's", "measurement", 9] == approx(36.11, rel=0.01)
    assert list(found["rules"]["true_value"][:4]) == approx([426, 455, 465, 527], rel=0.005)


def test_plaice(tmp_path):
    found = tables("plaice", tmp_path, "quota fleet paths volatility quota_steps")
    assert list(found["steady_state"]["computed"]) == approx([185.6, 349.5, 350.4, 0], abs=0.05)


def test_anchovy(tmp_path):
    found = tables("anchovy", tmp_path, "curves", out="another folder")
    steady = found["steady_state"].set_index("method")["mean"]
    assert steady["closed form"] == approx(213_194, abs=0.5)


def test_cod(tmp_path):
    found = tables("cod", tmp_path, "contours sections folding long_run paths")
    figures = found["long_run"].set_index(["figure", "source"])
    closed_form = figures.loc[("equilibrium", "closed form")]
    assert list(closed_form) == approx([0.9212, 0.8195, 0.4516], abs=5e-5)


def test_halibut(tmp_path):
    found = tables("halibut", tmp_path, "growth constant_harvest daily variants paths")
    assert list(found["table_2"]["estimate"]) == approx([0.032, 0.161], abs=5e-4)
    assert list(found["table_4"]["c1"]) == approx([103.98, 78.65], abs=0.005)
    assert list(found["table_5"]["computed"][:2]) == approx([0.049, 0.029], abs=5e-4)
    assert list(found["constant_harvest"]["extinct"]) == [0, 0, 0, 1]


def test_an_output_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "taken").touch()
    child = run("anchovy", tmp_path, "taken")
    assert child.returncode == 2
    assert "choose another folder" in child.stderr


def test_price_cost_sweep(tmp_path):
    table = tables("price_cost_sweep", tmp_path, "sweep")["sweep"]
    values = table.pivot(index="price", columns="c0", values="true_value").to_numpy()
    assert (values[1:] > values[:-1]).all()
    assert (values[:, 1:] < values[:, :-1]).all()
    assert len(list((tmp_path / "matrices").glob("growth-*.fishmdp"))) == 1
