"""Solving a model whose states and actions are categories."""

import json
import warnings

import numpy as np

import fishmdp as fm


def test_choices_are_neither_warned_about_nor_interpolated(tmp_path):
    model = fm.Model(
        states={"stock": np.linspace(0, 120, 7), "regime": fm.Choices([1, 2])},
        actions={"boats": fm.Choices([0, 1, 2, 3, 4])},
        define={"harvest": "0.1 * boats * stock"},
        next={"stock": "stock + 0.4 * regime * stock * (1 - stock / 100) - harvest", "regime": "2"},
        reward="harvest",
        discount_rate=0.05,
    )
    with warnings.catch_warnings(action="error"):
        solution = fm.solve(fm.build(model))
    boats = solution.action_at(stock=np.linspace(0, 120, 97), regime=2)["boats"]
    assert {0, 4} <= set(boats) <= {0, 1, 2, 3, 4}
    solution.save(tmp_path / "saved.npz")
    header = json.loads(np.load(tmp_path / "saved.npz")["header"].tobytes())
    assert (header["format"], header["categories"]) == (2, ["regime", "boats"])
