"""Nothing is drawn between two categories."""

import numpy as np
import pytest
from examples import solved

import fishmdp as fm


@pytest.fixture(scope="module")
def solution():
    model = fm.Model(
        states={"bad": fm.Choices([0, 1]), "stock": np.linspace(0, 9, 10), "price": [1, 2, 3]},
        actions={"gear": fm.Choices([0, 1, 4])},
        shocks={"shift": fm.Bernoulli("0.2 * (1 - bad)")},
        next={"bad": "bad + shift", "stock": "stock", "price": "price"},
        reward="gear * stock * price / (1 + bad) - 2 * gear**2",
        discount_rate=0.05,
        start={"bad": 0, "stock": 5, "price": 2},
    )
    return solved(model)


def test_a_line_for_each_category(solution, ax, legend_of):
    solution.plot(ax=ax, at={"price": 2.4})
    assert legend_of(ax) == ["bad = 0", "bad = 1"]
    assert not ax.collections
    assert ax.get_xlabel() == "stock"
    assert list(ax.get_yticks()) == [0, 1, 4]
    for line in ax.lines:
        assert {0, 1} <= set(line.get_ydata()) <= {0, 1, 4}
        assert line.get_drawstyle() == "steps-mid"


def test_markers_along_a_category(solution, ax):
    solution.plot("value", ax=ax, at={"stock": 5, "price": 2})
    (line,) = ax.lines
    assert line.get_linestyle() == "None"
    assert list(line.get_ydata()) == list(solution.value_at(bad=[0, 1], stock=5, price=2))


def test_flat_regions_for_a_choice_over_two_ranges(solution, ax):
    solution.plot(ax=ax, at={"bad": 0})
    (mesh,) = ax.collections
    assert set(mesh.get_array().ravel()) == {0, 1, 2}
    assert [text.get_text() for text in mesh.colorbar.ax.get_yticklabels()] == ["0", "1", "4"]


def test_the_share_of_paths_in_each_category(solution, ax, legend_of):
    fm.simulate(solution.model, solution, years=5, paths=4000).plot("bad", ax=ax)
    assert legend_of(ax) == ["bad = 0", "bad = 1"]
    assert ax.lines[0].get_ydata() == pytest.approx(0.8 ** np.arange(6), abs=0.03)


def test_several_layers_get_a_marker_for_each_category(ax):
    model = fm.Model(
        states={"stock": np.linspace(0, 9, 10), "bad": fm.Choices([0, 1])},
        actions={"net": [0, 1], "line": [0, 1]},
        next={"stock": "stock", "bad": "bad"},
        reward="net * (stock - 4) + line * (bad - 0.5)",
        discount_rate=0.05,
    )
    solved(model).plot(ax=ax)
    assert [line.get_marker() for line in ax.lines] == ["o", "o", "s", "s"]
