import functools
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from examples import dense, logistic, sethi
from scipy import stats

import fishmdp as fm

STORED = Path(__file__).parents[1] / "stored"
PLAICE = fm.load("plaice").regrid(stock=6, capital=5, quota=10)
DAILY = fm.load("halibut-daily").regrid(stock=6, price=5, harvest=4)
COD = fm.load("cod").regrid(stock=6, price=5, harvest=4)
RATE = 1.0

pytestmark = pytest.mark.filterwarnings("ignore:discount_rate is 1,")


def rebuilt(folder, before, after, **options):
    """Return the kinds of entry that a change adds, having checked the result against no cache."""
    assert not fm.build(before, folder).from_cache
    old = set(folder.glob("*.fishmdp"))
    mdp, fresh = fm.build(after, folder, **options), fm.build(after, **options)
    assert np.array_equal(dense(mdp), dense(fresh))
    assert np.array_equal(mdp.rewards, fresh.rewards)
    kinds = sorted(path.name.split("-")[0] for path in set(folder.glob("*.fishmdp")) - old)
    assert mdp.from_cache == (set(kinds) <= {"reward"})
    return kinds


@pytest.mark.parametrize(
    ("model", "changes", "kinds"),
    [
        (sethi(), {"price": 2}, []),
        (sethi(), {"reward": "sqrt(harvest)", "discount_factor": 0.5, "horizon": 3}, []),
        (sethi(), {"feasible": "quota <= stock", "terminal": "stock"}, []),
        (sethi(), {"sigma_m": 0.3}, ["belief", "measurement"]),
        (sethi(), {"prior": "log-flat"}, ["belief"]),
        (sethi(), {"sigma_g": 0.3}, ["growth"]),
        (sethi(), {"K": 100.000001}, ["growth"]),
        (sethi(), {"sigma_i": 0.3}, ["implementation", "outcomes"]),
        (sethi(), {"interpolation": "nearest"}, ["belief", "growth", "measurement", "outcomes"]),
        (PLAICE, {"c_i": 3}, []),
        (PLAICE, {"price": 2}, ["outcomes"] * 2),
        (DAILY, {"sigma_price": 0.2}, ["outcomes"]),
        (COD, {"c1": 1, "discount_rate": 0.1}, []),
        (COD, {"alpha": 0.3}, ["rates"]),
        (COD, {"scheme": "upwind"}, ["rates"] * 2),
    ],
)
def test_a_change_rebuilds_what_depends_on_it_and_no_more(model, changes, kinds, tmp_path):
    assert rebuilt(tmp_path, model, model.replace(**changes)) == kinds


@pytest.mark.parametrize(
    "changed",
    [
        logistic().regrid(stock=np.linspace(0, 201, 41)),
        logistic().regrid(quota=np.linspace(0, 100, 41)),
        logistic(shocks={"z": fm.LogNormal("sigma")}),
        logistic(shocks={"z": stats.uniform(0.8, 0.5)}),
        logistic(define={"harvest": "min(0.9 * stock, quota)", "escapement": "stock - harvest"}),
        logistic(next={"stock": "z * (escapement + K * escapement * (1 - escapement / r))"}),
    ],
)
def test_no_change_to_the_dynamics_gets_a_stale_hit(changed, tmp_path):
    assert rebuilt(tmp_path, logistic(), changed) == ["outcomes"]


@pytest.mark.parametrize(
    ("reward", "changes", "kinds"),
    [
        ("price * w * harvest - c * harvest**2", {"price": 2}, []),
        ("price * sqrt(w * harvest + c)", {"discount_rate": 0.1, "r": 0.7}, ["outcomes"]),
        ("price * sqrt(w * harvest + c)", {"price": 2}, ["reward"]),
        (lambda price, w, c, harvest: price * np.sqrt(w * harvest + c), {"horizon": 3}, []),
    ],
)
def test_only_a_reward_that_is_dear_to_integrate_is_cached(reward, changes, kinds, tmp_path):
    shocks = {"z": fm.Uniform("sigma"), "w": fm.LogNormal(0.2), "c": fm.LogNormal(0.2)}
    model = logistic(5, shocks=shocks, reward=reward)
    assert rebuilt(tmp_path, model, model.replace(**changes)) == kinds


def test_the_way_of_integrating_is_in_the_key(tmp_path):
    ways = [None, fm.Quadrature(5), fm.Quadrature(5, "quantile")]
    ways += [fm.MonteCarlo(99, 0), fm.MonteCarlo(99, 1), fm.MonteCarlo(98, 0)]
    for hit in (False, True):
        assert [fm.build(logistic(), tmp_path, way).from_cache for way in ways] == [hit] * 6


def helper(escapement):
    return RATE * escapement


def by_closure(rate):
    return lambda z, escapement: z * rate * escapement


@pytest.mark.parametrize(
    "make",
    [
        by_closure,
        lambda rate: lambda z, escapement, rate=rate: z * rate * escapement,
        lambda rate: functools.partial(lambda z, escapement, r: z * r * escapement, r=rate),
    ],
)
def test_functions_are_keyed_by_the_values_they_reach(make, tmp_path):
    def model(rate):
        return logistic(next={"stock": make(rate)})

    assert rebuilt(tmp_path, model(1.1), model(1.2)) == ["outcomes"]
    assert fm.build(model(1.1).replace(price=3), tmp_path).from_cache


def test_a_global_behind_a_helper_is_in_the_key(tmp_path, monkeypatch):
    model = logistic(next={"stock": lambda z, escapement: z * helper(escapement)})
    before = dense(fm.build(model, tmp_path))
    monkeypatch.setitem(globals(), "RATE", 1.5)
    after = fm.build(model, tmp_path)
    assert not after.from_cache
    assert not np.allclose(dense(after), before)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_hit_that_the_key_missed_is_caught_by_fresh_rows(continuous, tmp_path, monkeypatch):
    monkeypatch.setattr("fishmdp.discretize.factor_store.fingerprint", lambda *_: "00")

    def model(rate):
        if continuous:
            return fm.Diffusion({"x": [0, 1, 2]}, {"a": [0]}, {"x": lambda x: rate - x}, {}, 0, 1)
        return logistic(next={"stock": by_closure(rate)})

    fm.build(model(1.1), tmp_path)
    with pytest.warns(fm.FishMDPWarning, match="stale"):
        mdp = fm.build(model(1.2), tmp_path)
    assert np.array_equal(dense(mdp), dense(fm.build(model(1.2))))


def test_what_cannot_be_keyed_is_built_without_the_cache(tmp_path):
    (tmp_path / "rate.txt").write_text("1.1")
    source = str(tmp_path / "rate.txt")
    model = logistic(next={"stock": lambda escapement: np.loadtxt(source) * escapement})
    for _ in range(2):
        with pytest.warns(fm.FishMDPWarning, match="cannot be keyed safely"):
            assert not fm.build(model, tmp_path / "cache").from_cache


def test_damaged_entries_are_rebuilt(tmp_path):
    good = dense(fm.build(sethi(), tmp_path))
    for path in tmp_path.glob("*.fishmdp"):
        path.write_bytes(path.read_bytes()[:-50])
    with pytest.warns(fm.FishMDPWarning, match="damaged"):
        assert np.array_equal(dense(fm.build(sethi(), tmp_path)), good)
    assert fm.build(sethi(), tmp_path).from_cache


def test_eight_racing_builders_agree(tmp_path):
    code = (
        "import sys, fishmdp as fm; model = fm.load('plaice'); fm.build; print(flush=True); "
        "sys.stdin.read(); mdp = fm.build(model, sys.argv[1]); print(fm.solve(mdp).value.sum())"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-W", "error", "-c", code, str(tmp_path)]
    builders = [subprocess.Popen(command, **pipes) for _ in range(8)]
    for builder in builders:
        builder.stdout.readline()
    for builder in builders:
        builder.stdin.close()
    answers = {float(builder.stdout.read()) for builder in builders}
    assert [builder.wait() for builder in builders] == [0] * 8
    assert answers == {fm.solve(fm.build(fm.load("plaice"))).value.sum()}
    assert len(list(tmp_path.glob("*.fishmdp"))) == 2


@pytest.mark.parametrize("name", ["model-1.toml", "diffusion-1.toml", "two-states-1.toml"])
def test_a_cache_of_format_1_is_still_hit(name, tmp_path):
    shutil.copytree(STORED / "cache-1", tmp_path / "cache")
    model = fm.load(STORED / name)
    mdp = fm.build(model, tmp_path / "cache")
    assert mdp.from_cache
    assert dense(mdp) == pytest.approx(dense(fm.build(model)), abs=1e-9)


def test_a_cache_is_hit_on_a_processor_that_rounds_otherwise(tmp_path, monkeypatch):
    def model():
        stock = {"min": 1, "max": 200, "points": 9, "spacing": "log"}
        return fm.load(STORED / "model-1.toml").regrid(stock=stock)

    assert model().states["stock"] == pytest.approx(np.geomspace(1, 200, 9), rel=1e-15)
    fm.build(model(), tmp_path)
    for name in ("exp", "expm1", "log", "log1p", "log10", "power", "geomspace"):
        real = getattr(np, name)
        monkeypatch.setattr(np, name, lambda *a, f=real, **k: np.nextafter(f(*a, **k), np.inf))
    assert fm.build(model(), tmp_path).from_cache
