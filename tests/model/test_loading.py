import copy
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from examples import logistic, solved
from hypothesis import given, settings
from hypothesis import strategies as st

import fishmdp as fm
from fishmdp.model.base import record_of
from fishmdp.model.loading import bundled

STORED = Path(__file__).parents[1] / "stored"
TEXT = (STORED / "model-1.toml").read_text(encoding="utf-8")
pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.FishMDPWarning")


def loaded(folder, content):
    path = folder / "model.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return fm.load(path)


def test_files_of_format_1_load():
    model, diffusion = fm.load(STORED / "model-1.toml"), fm.load(STORED / "diffusion-1.toml")
    assert solved(model.scenario("calm")).policy.shape == (5, 6)
    assert model.states["stock"][[0, -1]] == pytest.approx([1, 200])
    assert solved(diffusion).value_at(stock=0) == 0


@pytest.mark.parametrize("name", bundled())
def test_a_saved_model_loads_as_it_was(name, tmp_path):
    model = fm.load(name)
    model.save(tmp_path / "copy.toml")
    again = fm.load(tmp_path / "copy.toml")
    assert again._to_record() == model._to_record()
    assert all(np.array_equal(again.states[n], grid) for n, grid in model.states.items())


def test_python_functions_cannot_be_saved(tmp_path):
    with pytest.raises(fm.ModelError, match="reward is a Python object"):
        logistic(reward=lambda harvest: harvest).save(tmp_path / "m.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows_load(encoding, tmp_path):
    plain = loaded(tmp_path, TEXT)._to_record()
    assert plain["units"]["value"] == "€"
    assert loaded(tmp_path, TEXT.replace("\n", "\r\n").encode(encoding))._to_record() == plain


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("discount_rate", "discont_rate", "did you mean 'discount_rate'"),
        ("[parameters]", "[paramters]", "did you mean 'parameters'"),
        ("points", "pionts", "did you mean 'points'"),
        ("half_width", "halfwidth", "did you mean 'half_width'"),
        ("distribution", "distrbution", "did you mean 'distribution'"),
        ('"uniform"', '"unifrom"', "did you mean 'uniform'"),
        ("format = 1", "format = 3", "upgrade"),
        ("r = 1", "r = 1,5", "not valid TOML.*line"),
        ("r = 1", 'r = "1"', "parameters.r is '1'; give a number"),
        ("r = 1", "r = " + "[" * 5000, "nested"),
        ("points = 6", "points = 100000000000", "memory"),
        ('reward = "price * harvest"', "", "reward is missing"),
    ],
    ids=lambda value: value[:20],
)
def test_a_slip_is_explained(old, new, words, tmp_path):
    assert old in TEXT
    with pytest.raises(fm.ModelError, match=f"model.toml: .*{words}"):
        loaded(tmp_path, TEXT.replace(old, new, 1))


@pytest.mark.parametrize("key", ["horizon", "horizn"])
def test_a_setting_below_a_table_is_not_taken_for_a_variable(key, tmp_path):
    text = TEXT.replace("horizon = 5\n", "").replace("[define]", f"[define]\n{key} = 5")
    with pytest.raises(fm.ModelError, match=rf"{key} stands under \[define\]"):
        loaded(tmp_path, text)


def test_a_file_runs_no_code(tmp_path):
    marker = tmp_path / "marker"
    with pytest.raises(fm.ModelError, match="not allowed"):
        loaded(tmp_path, TEXT.replace('"price * harvest"', f"\"open('{marker}', 'w').close()\""))
    assert not marker.exists()


def test_missing_and_huge_files(tmp_path, monkeypatch):
    with pytest.raises(fm.ModelError, match="did you mean 'plaice'"):
        fm.load("plaise")
    monkeypatch.setattr(fm.limits, "file_size", 100)
    with pytest.raises(fm.ModelError, match="limit is 100 B"):
        loaded(tmp_path, TEXT)


def places(table, path=()):
    for key, value in table.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from places(value, (*path, key))


words = st.sampled_from(
    ["", "stock", "quota", "z", "r", "1 / 0", "log(-stock)", "1e308 * stock", "min"]
)
scalars = st.integers(-3, 9) | st.just(10**30) | st.floats() | st.booleans() | words | st.dates()
values = st.recursive(
    scalars, lambda v: st.lists(v, max_size=3) | st.dictionaries(words, v, max_size=2)
)


@pytest.mark.parametrize("name", ["model-1.toml", "diffusion-1.toml"])
@settings(max_examples=400)
@given(data=st.data())
def test_any_changed_value_gives_a_solution_or_our_error(name, data, tmp_path):
    record = copy.deepcopy(tomllib.loads((STORED / name).read_text(encoding="utf-8")))
    *path, key = data.draw(st.sampled_from(list(places(record))))
    table = record
    for step in path:
        table = table[step]
    del table[key]
    table[data.draw(st.just(key) | st.just(key) | words)] = data.draw(values)
    try:
        solution = solved(loaded(tmp_path, tomli_w.dumps(record)))
    except fm.FishMDPError as problem:
        assert "\n" not in str(problem)
    else:
        assert np.isfinite(solution.value).all()


@settings(max_examples=300)
@given(st.integers(0, len(TEXT)), st.integers(0, 20), st.binary(max_size=5))
def test_any_changed_bytes_give_a_model_or_our_error(tmp_path, at, length, noise):
    content = TEXT.encode()
    try:
        assert isinstance(loaded(tmp_path, content[:at] + noise + content[at + length :]), fm.Model)
    except fm.FishMDPError as problem:
        assert "model.toml" in str(problem)


def test_log_spacing(tmp_path):
    grid = loaded(tmp_path, TEXT.replace('"even"', '"log"')).states["stock"]
    assert grid == pytest.approx(200 ** np.linspace(0, 1, 6))


def test_the_stored_file_of_format_2_reads_whole():
    model = fm.load(Path(__file__).parents[1] / "stored/model-2.toml")
    assert record_of(model)["format"] == 2
    assert repr(model.states["good"]) == "Choices([0.0, 1.0])"
    assert model.shocks["recruits"] == fm.Poisson("1 + good")
    assert model.shocks["shift"] == fm.Bernoulli("0.2 * share")
    assert [list(pair) for pair in model.correlation] == [["growth", "price", -0.5]]
