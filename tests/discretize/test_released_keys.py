"""What a release stored rightly is used again, and what it may have got wrong is not."""

import json
from pathlib import Path

import pytest
from released_models import RIGHT, RIGHT_MATRICES, WRONG, stored_keys

RELEASED = json.loads((Path(__file__).parents[1] / "stored/keys-2.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")


@pytest.mark.parametrize("name", RIGHT)
def test_right_results_keep_their_keys(name, tmp_path):
    assert list(stored_keys(RIGHT[name], tmp_path)) == RELEASED[name]


@pytest.mark.parametrize("name", RIGHT_MATRICES)
def test_a_wrong_reward_loses_only_its_row_of_the_journal(name, tmp_path):
    entries, row = stored_keys(RIGHT_MATRICES[name], tmp_path)
    assert set(RELEASED[name][0]) <= set(entries)
    assert row != RELEASED[name][1]


@pytest.mark.parametrize("name", WRONG)
def test_results_that_may_be_wrong_are_computed_again(name, tmp_path):
    entries, row = stored_keys(WRONG[name], tmp_path)
    assert set(RELEASED[name][0]).isdisjoint(entries)
    assert row != RELEASED[name][1]
