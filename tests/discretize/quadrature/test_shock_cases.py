"""Thresholds read from the text, and targets that share a shock."""

import warnings

import numpy as np
import pytest
from examples import dense
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fishmdp as fm


def event(formula, shock=None, **changes):
    arguments = {
        "states": {"x": [0, 1]},
        "actions": {"a": [0]},
        "shocks": {"u": shock or fm.Uniform(1)},
        "next": {"x": formula},
        "reward": formula,
        "discount_rate": 0.05,
    }
    return fm.Model(**arguments | changes)


@pytest.mark.parametrize(
    ("formula", "chance"),
    [
        ("where(u/2 < 0.302, 0, where(u/2 < 0.312, 1, 0))", 0.01),
        ("1 - where(u/2 < 0.302, 1, where(u/2 < 0.312, 0, 1))", 0.01),
        ("0.604 < u < 0.6041", 0.00005),
        ("u > 0.604 and not u > 0.624", 0.01),
        ("abs(u - 0.61) < 0.001", 0.001),
        ("(u - 0.004)**2 < 1e-6", 0.001),
        ("x * (1 < u * (1 + x) < 1.004)", 0.001),
        ("u * (0.604 < u < 0.624)", 0.01 * 0.614),
    ],
)
def test_a_narrow_event_between_nodes_has_its_probability(formula, chance):
    with warnings.catch_warnings(action="error"):
        mdp = fm.build(event(formula))
    assert dense(mdp)[0, 1, 1] == pytest.approx(chance, rel=1e-7)
    assert mdp.rewards[1, 0] == pytest.approx(chance, rel=1e-7)


@given(st.floats(-4, 4), st.floats(1e-4, 1))
def test_any_interval_of_a_normal_shock(low, width):
    define = {"above": f"u > {low}", "below": f"u < {low + width}"}
    mdp = fm.build(event("above * below", fm.Normal(1), define=define))
    assert dense(mdp)[0, 0, 1] == pytest.approx(np.diff(stats.norm.cdf([low, low + width]))[0])


@pytest.mark.parametrize(
    ("formula", "chance"),
    [
        (lambda u: 1.0 * ((u > 0.604) & (u < 0.624)), 0.01),
        (lambda u: 1.0 * ((u > 0.604) & (u < 0.6061)), 0.00105),
        ("max(0, 1 - 200 * abs(u - 0.614))", 0.0025),
        ("exp(-((u - 0.614) / 0.003)**2)", 0.0015 * np.sqrt(np.pi)),
        ("0.604 < u + e < 0.624", 0.01),
        (lambda u, e: 1.0 * (abs(u + e - 0.614) < 0.01), 0.01),
    ],
)
def test_a_narrow_event_that_the_text_cannot_place_is_found(formula, chance):
    with warnings.catch_warnings(action="error"):
        mdp = fm.build(event(formula, shocks={"u": fm.Uniform(1), "e": fm.Normal(1e-4)}))
    assert dense(mdp)[0, 1, 1] == pytest.approx(chance, rel=2e-3)
    assert mdp.rewards[1, 0] == pytest.approx(chance, rel=2e-3)


def test_a_wide_event_in_a_function():
    with warnings.catch_warnings(action="error"):
        mdp = fm.build(event(lambda u: 1.0 * ((u > 0.6) & (u < 1))))
    assert dense(mdp)[0, 0, 1] == pytest.approx(0.2)


def stocks(following, **changes):
    arguments = {
        "states": {name: np.linspace(-3, 3, 7) for name in following},
        "actions": {"a": [0, 1]},
        "shocks": {name: fm.Normal(0.7) for name in "efg"},
        "next": following,
        "reward": "a",
        "discount_rate": 0.05,
    }
    return fm.Model(**arguments | changes)


@pytest.mark.parametrize(
    "following",
    [
        {"x": "x / 2 + e", "y": "y / 2 - a + 0.6 * e + f"},
        {"x": "x * exp(e / 3) + f", "y": "x * y / 4 + e * g"},
        {"x": "e + a", "y": "1 + f", "w": "w / 2 - e"},
    ],
)
def test_targets_that_share_a_shock_agree_with_monte_carlo(following):
    model = stocks(following).regrid(x=3)
    mdp, drawn = fm.build(model), fm.build(model, integration=fm.MonteCarlo(5000))
    assert np.allclose(dense(mdp).sum(axis=2), 1, rtol=0, atol=1e-12)
    assert np.abs(dense(mdp) - dense(drawn)).max() < 0.015
    idle = np.zeros(len(mdp.rewards), dtype=int)
    ours, theirs = mdp.transitions.beyond_grid(idle), drawn.transitions.beyond_grid(idle)
    assert all(np.abs(ours[edge] - chance).max() < 0.015 for edge, chance in theirs.items())


def test_correlated_states_keep_their_covariance():
    wide = {name: np.linspace(-6, 6, 13) for name in "xy"}
    model = stocks({"x": "e", "y": "f"}, states=wide, correlation=[["e", "f", -0.6]])
    row = dense(fm.build(model))[0, 0].reshape(13, 13)
    assert wide["x"] @ row @ wide["y"] == pytest.approx(-0.6 * 0.49, rel=1e-6)


def test_a_target_that_is_undefined_at_a_shared_node_is_refused():
    with pytest.raises(fm.ModelError, match=r"next\.x gives NaN"):
        fm.build(stocks({"x": "sqrt(2 + e)", "y": "e + f"}))


def test_only_entries_that_may_lack_a_narrow_event_lose_their_released_keys(tmp_path):
    fm.build(event("u < 0.3"), tmp_path)
    fm.build(event("where(u/2 < 0.302, 1, where(u/2 < 0.312, 0, 1))"), tmp_path)
    names = {path.stem for path in tmp_path.glob("outcomes-*.fishmdp")}
    assert len(names) == 2
    assert "outcomes-c78bfd7648d71228e44d8350c3e61429" in names
    assert "outcomes-ea8ac3d64871d7eaebb103b2fdb94e16" not in names
