"""States and actions that are categories."""

import pickle
import warnings

import numpy as np
import pytest
from examples import dense, solved

import fishmdp as fm
from fishmdp.mdp.grids import is_categorical
from fishmdp.model.base import without_each_noise

SWITCH = np.array([[0.9, 0.1, 0], [0.2, 0.5, 0.3], [0, 0.4, 0.6]])


def regimes(**changes):
    chances = [
        f"{a} * (env == 0.1) + {b} * (env == 0.3) + {c} * (env == 2)" for a, b, c in SWITCH.T
    ]
    arguments = {
        "states": {"env": fm.Choices([2, 0.1, 0.3])},
        "actions": {"gear": fm.Choices([0, 1, 2, 5])},
        "shocks": {"then": fm.Discrete([0.1, "0.1 + 0.2", 2], chances)},
        "next": {"env": "then"},
        "reward": "gear * env - gear**2 / 5",
        "discount_rate": 0.05,
    }
    return fm.Model(**arguments | changes)


def test_markov_regimes_have_their_matrix_and_no_warning():
    with warnings.catch_warnings(action="error"):
        mdp = fm.build(regimes())
        solution = fm.solve(mdp)
    assert np.allclose(dense(mdp), SWITCH, rtol=0, atol=1e-15)
    assert np.allclose(solution.value, np.linalg.solve(np.eye(3) - SWITCH / 1.05, [0, 0.1, 5]))


def test_a_value_between_choices_is_refused():
    with pytest.raises(fm.ModelError, match=r"env=1 is not one of its choices.* 0.1, 0.3, 2"):
        solved(regimes()).value_at(env=1)
    with pytest.raises(fm.ModelError, match="start: env=5 is not one"):
        regimes(start={"env": 5})


@pytest.mark.parametrize("integration", [None, fm.MonteCarlo(200)])
@pytest.mark.parametrize(
    "changes",
    [
        {"next": {"env": "env + gear"}},
        {"next": {"env": "where(gear == 5, 7, then)"}},
        {"next": {"env": "z * env"}, "shocks": {"z": fm.LogNormal(0.1)}},
        {"next": {"env": "where(z > 3, 0, 2)"}, "shocks": {"z": fm.Poisson("gear")}},
    ],
)
def test_a_next_state_that_is_no_choice_is_refused(changes, integration):
    with pytest.raises(fm.ModelError, match=r"next.env is .* not one of the choices .* env=0.1"):
        fm.build(regimes(**changes), integration=integration)


def test_but_not_where_the_action_is_ruled_out():
    mdp = fm.build(regimes(next={"env": "where(gear == 5, 7, then)"}, feasible="gear < 5"))
    assert np.allclose(dense(mdp)[0], SWITCH)


def test_a_post_decision_variable_may_be_a_category():
    changes = {"define": {"big": "gear / 5"}, "next": {"env": "where(big, 2, then)"}}
    model = regimes(**changes, post_decision={"big": fm.Choices([0, 1])})
    with pytest.raises(fm.ModelError, match=r"define\.big is 0\.2, which is not one"):
        fm.build(model)
    model = model.regrid(gear=[0, 5])
    assert np.allclose(dense(fm.build(model)), dense(fm.build(model.replace(post_decision=None))))


def test_the_mark_lasts_and_is_part_of_the_key(tmp_path):
    model = regimes()
    model.save(tmp_path / "model.toml")
    copies = [fm.load(tmp_path / "model.toml"), model.replace(horizon=3), model.regrid(gear=[0, 1])]
    for copy in [*copies, pickle.loads(pickle.dumps(model))]:
        assert is_categorical(copy.states["env"])
        assert is_categorical(copy.actions["gear"])
    assert pickle.loads(pickle.dumps(fm.build(model))).transitions.space.categories == [
        "env",
        "gear",
    ]
    assert not is_categorical(model.states["env"] * 2)
    fm.build(regimes(states={"env": [0.1, 0.3, 2]}, next={"env": 1}), tmp_path)
    with pytest.raises(fm.ModelError, match="not one of the choices"):
        fm.build(regimes(next={"env": 1}), tmp_path)


def test_without_noise_the_regime_is_still_a_choice():
    (calm,) = without_each_noise(regimes()).values()
    assert np.array_equal(dense(fm.build(calm))[0], np.eye(3))
    (calm,) = without_each_noise(
        regimes(shocks={"then": fm.Discrete([0.1, 2], [0.3, 0.7])})
    ).values()
    assert (dense(fm.build(calm))[..., 2] == 1).all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: regimes().regrid(gear=7), "nothing between them"),
        (lambda: regimes(measurement={"env": fm.LogNormal(0.1)}), "list of choices"),
        (lambda: regimes(implementation={"gear": fm.LogNormal(0.1)}), "list of choices"),
        (lambda: regimes(actions={"gear": fm.Choices([0, 1, 1])}), "1 is repeated"),
        (lambda: regimes(actions={"gear": fm.Choices(["net", "line"])}), "number them"),
        (lambda: regimes(actions={"gear": fm.Choices(3)}), "flat list"),
        (lambda: regimes(actions={"gear": fm.Choices([])}), "flat list"),
        (lambda: regimes(actions={"gear": fm.Choices([0, np.nan])}), "NaN"),
        (lambda: regimes(actions={"gear": {"choices": [0, 1], "max": 1}}), "both choices and max"),
        (lambda: regimes(actions={"gear": {"choice": [0, 1]}}), "did you mean 'choices'"),
        (
            lambda: fm.Diffusion({"x": fm.Choices([0, 1])}, {"a": [0]}, {"x": 0}, {}, 0, 0.1),
            "Model",
        ),
    ],
)
def test_misuse_is_explained(make, words):
    with pytest.raises(fm.ModelError, match=words):
        make()
