import pytest

import fishmdp as fm
from fishmdp.discretize.same_problem import problem_key
from fishmdp.model.base import specification, without_each_noise


def key(model):
    return problem_key(specification(model))


def test_a_noise_taken_out_is_a_noise_set_to_zero():
    cod, sethi = fm.load("cod"), fm.load("sethi")
    assert key(without_each_noise(cod)["volatility of price"]) == key(cod.scenario("growth"))
    calm = [without_each_noise(sethi.scenario(name))["z_growth"] for name in ("low", "growth")]
    assert key(calm[0]) == key(calm[1]) != key(sethi)


@pytest.mark.parametrize("name", ["sethi", "plaice", "halibut"])
def test_every_parameter_grid_and_the_discount_tell_models_apart(name):
    model = fm.load(name)
    changed = [model.replace(**{n: 0.9 * value + 0.003}) for n, value in model.parameters.items()]
    changed += [model.regrid(**{n: 17}) for n in [*model.states, *model.actions]]
    changed += [model, model.replace(discount_rate=0.123)]
    assert len(set(map(key, changed))) == len(changed)
