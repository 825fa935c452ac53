import tomllib

import numpy as np

from fishmdp.support.io.toml_text import format_toml


def test_lists_of_numbers_fill_their_lines_and_read_back_exactly():
    grid = np.geomspace(1e-30, 1e30, 200).tolist()
    record = {
        "description": "a list\n    1,\n    2,\nin words",
        "correlation": [["a", "b", -0.5], ["a", "c", 1]],
        "states": {"stock": grid, "level": [-value for value in grid], "few": [1, 2]},
    }
    text = format_toml(record)
    assert tomllib.loads(text) == record
    assert len(text.splitlines()) < 150
    assert max(map(len, text.splitlines())) <= 100
