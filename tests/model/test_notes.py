import warnings

import pytest
from examples import logistic

import fishmdp as fm
from fishmdp.model.notes import doubts_of, with_notes

DOUBT = "not identified by these data: K (900 ± 4000)"


@pytest.mark.parametrize("description", [with_notes("A stock", [DOUBT]), f"A stock; {DOUBT}"])
def test_solve_repeats_that_a_parameter_is_not_identified(description, tmp_path):
    logistic(11, description=description).save(tmp_path / "m.toml")
    mdp = fm.build(fm.load(tmp_path / "m.toml"))
    with pytest.warns(fm.FishMDPWarning, match="not identified by these data: K") as given:
        fm.solve(mdp)
    assert {warning.filename for warning in given} == {__file__}


def test_a_lesser_note_is_no_warning():
    mdp = fm.build(logistic(11, description=with_notes("A stock", ["tau rests on its prior"])))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert doubts_of(fm.solve(mdp).model.description) == []
