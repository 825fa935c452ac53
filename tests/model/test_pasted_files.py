"""Model files that passed through a web page or a word processor."""

import pytest

import fishmdp as fm
from fishmdp.model.loading import bundled

TEXT = bundled()["sethi"].read_text()
PASTED = {
    "fence": (f"```toml\n{TEXT}```\n", "line 1 is a Markdown fence"),
    "fence in prose": (f"Here it is:\n\n```\n{TEXT}```\nEnjoy.", "line 3 is a Markdown fence"),
    "last fence": (f"{TEXT}```", "Markdown fence"),
    "no-break space": ("horizon\u00a0= 3\n", "no-break space.*plain space"),
    "zero width": ("horizon\u200b = 3\n", "zero width space.*delete"),
    "curly quotes": ("name = \u201ccod\u201d\n", 'left double quotation mark.*plain "'),
    "curly end": ('name = "cod\u201d\n', "right double quotation mark"),
    "minus": ("horizon = \u22123\n", "minus sign.*plain -"),
    "wide equals": ("horizon \uff1d 3\n", "plain ="),
    "greek key": ("\u03c3 = 3\n", "sigma.*between double quotes"),
}


@pytest.mark.parametrize(("text", "cause"), PASTED.values(), ids=PASTED)
def test_the_cause_is_named(text, cause, tmp_path):
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    with pytest.raises(fm.ModelError, match=cause):
        fm.load(tmp_path / "m.toml")


def test_a_parameter_may_be_called_correlation(tmp_path):
    text = TEXT.replace("[parameters]\n", "[parameters]\ncorrelation = 0.5\n")
    (tmp_path / "m.toml").write_text(text)
    assert fm.load(tmp_path / "m.toml").parameters["correlation"] == 0.5
