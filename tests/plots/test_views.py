"""What holds for every view: user text, files, new figures and Matplotlib's options."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from pytest import approx

import fishmdp as fm
from fishmdp.plots.saving import save_figure
from fishmdp.plots.views import draw

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")
AWKWARD = r"$\oops{$ \$"
HALIBUT = Path(__file__).parents[2] / "scripts" / "data" / "halibut.csv"


@pytest.fixture(scope="module")
def awkward():
    grid = np.linspace(0, 10, 11)
    model = fm.Model(
        states={"_x": grid},
        actions={"_q": grid},
        parameters={"s": 0.2},
        shocks={"_z": fm.Uniform("s")},
        next={"_x": "_z * 2 * max(_x - _q, 0) / (1 + max(_x - _q, 0) / 8)"},
        reward="min(_x, _q)",
        discount_rate=0.1,
        scenarios={"_first": {}, AWKWARD: {"s": 0.3}},
        units=dict.fromkeys(["_x", "_q", "value", "time"], AWKWARD),
    )
    comparison = fm.compare(model, years=2)
    solution = comparison.solutions["_first"]
    return {
        "comparison": comparison,
        "solution": solution,
        "simulation": fm.simulate(model, solution, years=2, paths=5),
        "long run": fm.long_run(model, solution),
    }


@pytest.mark.parametrize(
    ("kind", "what", "wanted"),
    [
        *[
            ("comparison", view, "_first")
            for view in ("escapement", "value", "regret", "baselines")
        ],
        ("comparison", "noise", "_z"),
        *[(kind, None, "_mine") for kind in ("solution", "simulation", "long run")],
    ],
)
def test_user_text_is_drawn_as_written(awkward, kind, what, wanted, tmp_path, monkeypatch):
    drawn = []

    def record(self, gc, x, y, text, prop, angle, ismath=False, mtext=None):
        drawn.append((text.strip(), ismath))

    monkeypatch.setattr(RendererAgg, "draw_text", record)
    options = {} if kind == "comparison" else {"label": "_mine"}
    save_figure(awkward[kind], what, tmp_path / "figure.png", **options)
    assert (wanted, False) in drawn
    assert any(AWKWARD in text for text, _ in drawn)
    assert not any(ismath for _, ismath in drawn)


def test_fit_shows_the_data_and_the_curve(ax):
    fit = fm.fit(pd.read_csv(HALIBUT).rename(columns=lambda name: name.replace("_mlb", " (t)")))
    _, curve, points = fit.plot(ax=ax).lines
    assert curve.get_ydata() == approx(fit.surplus(curve.get_xdata()))
    observed = fit.observations[["biomass", "surplus_production"]].to_numpy()
    assert points.get_xydata() == approx(observed)
    assert ax.get_xlabel() == "biomass (t)"
    curve = fit.plot("relative_growth", ax).lines[-2]
    assert curve.get_ydata() * curve.get_xdata() == approx(fit.surplus(curve.get_xdata()))


def test_options_reach_matplotlib_and_overlays_differ(noisy_solution, ax):
    noisy_solution.plot(ax=ax, lw=4, ls=":")
    first, second = noisy_solution.plot(ax=ax, title="two").lines
    assert (first.get_linewidth(), first.get_linestyle(), ax.get_title()) == (4, ":", "two")
    assert first.get_color() != second.get_color()


def test_a_new_figure_is_made_and_a_failed_one_is_closed(noisy_solution):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = pyplot.get_fignums()
    with pytest.raises(fm.ModelError, match="did you mean 'value'"):
        noisy_solution.plot("valeu")
    assert pyplot.get_fignums() == before
    figure = noisy_solution.plot().figure
    assert figure.number in pyplot.get_fignums()
    pyplot.close(figure)


def test_wrong_kinds_of_argument(noisy, noisy_solution, ax):
    with pytest.raises(fm.ModelError, match="a Model cannot be drawn"):
        draw(noisy, ax=ax)
    with pytest.raises(fm.ModelError, match="ax is a Figure"):
        noisy_solution.plot(ax=ax.figure)


def test_saving_needs_no_pyplot(tmp_path):
    code = (
        "import sys, fishmdp as fm\n"
        "from fishmdp.plots.saving import save_figure\n"
        "save_figure(fm.solve(fm.MDP([[[1]]], [[1]], 0.5)), 'value', 'new/figure')\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert (tmp_path / "new" / "figure").read_bytes().startswith(b"\x89PNG")


def test_saving_where_no_file_can_be(noisy_solution, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(fm.DataError, match="cannot write"):
        save_figure(noisy_solution, None, tmp_path / "file" / "figure.png")
