import pickle
from pathlib import Path

import numpy as np
import pytest
from examples import logistic
from scipy import stats

import fishmdp as fm


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"reward": "prize * harvest"},
            "reward: the name 'prize' is unknown; did you mean 'price'",
        ),
        ({"define": {"harvest": "escapement", "escapement": "harvest"}}, "define: .*circular"),
        ({"states": {"stock": [0, 2, 1]}}, "states.stock is not strictly increasing: 2 .* 1"),
        ({"states": {"stock": [0, np.nan]}}, "states.stock holds NaN"),
        ({"actions": {"quota": []}}, "actions.quota"),
        ({"actions": {"stock": [0]}}, "actions: 'stock' is also in states"),
        ({"shocks": {"z": fm.LogNormal(-0.1)}}, "shocks.z: sigma is negative"),
        ({"shocks": {"z": fm.Normal("-sigma")}}, "shocks.z: sd .* is negative"),
        ({"shocks": {"z": fm.Uniform("stok")}}, "shocks.z: .*unknown"),
        ({"shocks": {"z": fm.Discrete([1, 2], [0.5, 0.4])}}, "shocks.z: .*sum to 0.9"),
        ({"shocks": {"z": stats.norm(0, -1)}}, "shocks.z: .*no quantiles"),
        ({"shocks": {"z": 0.1}}, "shocks.z is 0.1; give LogNormal"),
        ({"discount_factor": 0.95}, "discount_rate and discount_factor are both given"),
        ({"discount_rate": None}, "discount is missing"),
        ({"discount_rate": -0.1}, "discount_rate is -0.1"),
        ({"next": {}}, "next lacks stock"),
        ({"measurement": {"quota": fm.Uniform(0.1)}}, "measurement: 'quota' is unknown"),
        ({"measurement": {"stock": fm.Normal(0.1)}}, "measurement.stock: the error multiplies"),
        ({"feasible": "z > 1"}, "feasible depends on 'z'"),
        ({"terminal": "harvest"}, "terminal depends on 'quota'"),
        ({"prior": "logflat"}, "did you mean 'log-flat'"),
        ({"horizon": 0}, "horizon is 0"),
        ({"post_decision": {"escape": [0, 1]}}, "did you mean 'escapement'"),
        ({"scenarios": {"dear": {"prize": 2}}}, "scenarios.dear: 'prize' is unknown"),
        ({"parameters": {"horizon": 3}}, "reserved"),
        ({"actions": {"scenario": [0]}}, "reserved"),
        ({"shocks": {"z": stats.norm([0, 1], 1)}}, "shocks.z"),
        (
            {
                "define": {"harvest": "z", "escapement": "z"},
                "post_decision": {"escapement": [0, 1]},
            },
            "'z' acts both before and after",
        ),
    ],
)
def test_bad_input_gets_one_message_that_names_the_field(changes, words):
    with pytest.raises(fm.ModelError, match=words) as refusal:
        logistic(**changes)
    assert "\n" not in str(refusal.value)
    assert ";" in str(refusal.value)


def test_a_model_is_immutable():
    grid = np.linspace(0, 200, 5)
    model = logistic(states={"stock": grid})
    grid[:] = 0
    assert model.states["stock"][-1] == 200
    with pytest.raises(AttributeError, match="replace"):
        model.reward = "1"
    with pytest.raises(TypeError):
        model.parameters["r"] = 2
    with pytest.raises(ValueError, match="read-only"):
        model.states["stock"][0] = 1


def test_changed_copies():
    model = logistic(scenarios={"dear": {"price": 3, "discount_factor": 0.5}})
    dear = pickle.loads(pickle.dumps(model.scenario("dear")))
    assert (model.parameters["price"], dear.parameters["price"]) == (1, 3)
    assert (dear.discount_rate, fm.build(dear).discount) == (None, 0.5)
    assert list(model.scenarios) == ["dear"]
    uneven = model.regrid(stock=[0, 1, 10]).regrid(stock=5, quota=3)
    assert uneven.states["stock"].tolist() == [0, 0.5, 1, 5.5, 10]
    assert uneven.actions["quota"].tolist() == [0, 100, 200]
    for change in (
        lambda: model.replace(prize=2),
        lambda: model.regrid(stok=3),
        lambda: model.scenario("der"),
    ):
        with pytest.raises(fm.ModelError, match="did you mean"):
            change()


def test_a_fit_given_for_a_model_is_told_of_its_model():
    fitted = fm.fit(Path(__file__).parents[1] / "fitting" / "data" / "scales_agree.csv")
    with pytest.raises(fm.ModelError, match=r"GrowthFit; use its \.model\(\)"):
        fm.build(fitted)
