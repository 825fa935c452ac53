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
    found = tables("plaice", tmp_path, "figures_1_3 figures_2_4_6_7 figure_5 figure_8 fleet")
    computed = found["steady_state"]["computed"]
    assert list(computed[:5]) == approx([185.6, 349.5, 350.4, 0, 14.4], abs=0.05)
    robustness = found["robustness"].set_index("sigma")
    assert robustness["iterations"].between(15, 19).all()
    assert list(robustness["mean_difference"][[0.05, 0.5]]) == approx([0.3, 0.8], abs=0.05)


def test_anchovy(tmp_path):
    found = tables("anchovy", tmp_path, "curves", out="another folder")
    steady = found["steady_state"].set_index("method")["mean"]
    assert steady["closed form"] == approx(213_194, abs=0.5)
    assert list(found["lowest_stock"]["earned"]) == approx([4.04e9, 4.04e9], abs=0.005e9)


def test_cod(tmp_path):
    figures = "figure_1 figure_2 figures_3_4 figures_5_6_7 figure_a1 closures long_run"
    found = tables("cod", tmp_path, figures)
    long_run = found["long_run"].set_index(["figure", "source"])
    closed_form = [0.9212, 0.8195, 0.4516]
    assert list(long_run.loc["equilibrium", "closed form"]) == approx(closed_form, abs=5e-5)
    assert list(long_run.loc["equilibrium", "stated model"]) == approx(closed_form, abs=0.005)
    undrifted = list(long_run.loc["equilibrium", "solved with alpha = 0"])
    assert undrifted == approx([0.896, 0.775, 0.564], abs=0.005)
    assert undrifted == approx([0.896, 0.775, 0.560], abs=0.005)  # as published

    # A separate solver's harvests at stock 1200; a short price grid gives 168, 193, 258 and
    # 128, 218, 316.
    harvest = found["figure_3"].set_index("noise")["stock_1200"]
    assert list(harvest["price noise only"]) == approx([193, 154, 64, 0], abs=10)
    assert list(harvest["both noises"]) == approx([193, 115, 117, 154], abs=10)

    # The criterion, from the value's curvature, agrees with the policy on whether it folds.
    shape = found["shape"]
    assert list(shape["folds_from"].notna()) == list(shape["policy"] != "stated model")
    assert list(found["figure_a1"]["states_where_positive"] > 0) == [False, True]


def test_halibut_estimates(tmp_path):
    found = tables("halibut_estimates", tmp_path, "figures_1_2 figures_4_6 figure_5 figure_7")
    assert list(found["table_2"]["estimate"]) == approx([0.032, 0.161], abs=5e-4)
    c1 = found["table_4a"]["c1"]
    assert list(c1[:2]) == approx([103.98, 78.65], abs=0.005)
    assert list(c1[4:]) == approx([84.1, 37.9], abs=0.05)
    panel = found["table_4b"]
    published = panel.filter(like="published").to_numpy()
    assert panel.filter(like="stock").to_numpy() == approx(published, abs=0.0101)
    assert list(found["table_5"]["computed"][:2]) == approx([0.049, 0.029], abs=5e-4)
    assert list(found["table_6"]["computed"]) == approx([0.0493, 0.0711, 0.0762], abs=5e-5)
    assert list(found["figure_2"]["extinct_in"].notna()) == [False] * 5 + [True]


def test_halibut(tmp_path):
    figures = "table_9 figures_8_9_12_15_17 figure_10 figures_11_16_18 figures_13_14"
    found = tables("halibut", tmp_path, figures)
    value, harvest = (found[name].iloc[4] for name in ("table_9a", "table_9b"))  # at the start
    assert list(value[["daily", "daily_cubic"]]) == approx([5616, 5919], rel=0.015)
    assert harvest["daily_cubic"] == approx(9.06, abs=0.41)  # as in the diffusion
    assert (found["lower_bounds"]["earns"] > 1.9 * value["published"]).all()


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
