"""The analyses follow a decision rule that remembers."""

import numpy as np
import pytest
from examples import logistic, sethi

import fishmdp as fm
from fishmdp.mdp.policy import MEMORY, DecisionRule


class Pulse(DecisionRule):
    """Fishes every other year."""

    nodes = 2

    def decide(self, seen, year, model):
        return {"quota": 50.0 * (seen[MEMORY] == 0), MEMORY: 1 - seen[MEMORY]}


class Averaging(DecisionRule):
    """Sets the quota by the mean of this year's survey and last year's, which it rounds."""

    nodes = 11

    def decide(self, seen, year, model):
        last = np.where(seen[MEMORY] == 0, seen["stock"], 15.0 * seen[MEMORY])
        quota = np.maximum((seen["stock"] + last) / 2 - 60, 0)
        return {"quota": quota, MEMORY: np.clip(np.floor(seen["stock"] / 15.01), 1, 10).astype(int)}


def test_pulse_fishing_has_its_closed_form():
    model = logistic(next={"stock": "100"})
    assert fm.evaluate(model, Pulse()).value_at(stock=100) == pytest.approx(50 / (1 - 1.05**-2))
    assert fm.long_run(model, Pulse(), 100).mean("harvest") == pytest.approx(25)
    assert list(fm.simulate(model, Pulse(), 100, 3, 1)["quota"][0]) == [50, 0, 50, 0]


@pytest.mark.parametrize("horizon", [None, 6])
def test_the_exact_figures_agree_with_simulation(horizon):
    model = sethi(101).replace(sigma_m=0.3, horizon=horizon)
    paths = fm.simulate(model, Averaging(), years=horizon or 150, paths=3000)
    value = fm.evaluate(model, Averaging()).value_at(stock=100)
    assert value == pytest.approx(paths.npv.mean(), rel=0.005)
    if horizon is None:
        alive = fm.long_run(model, Averaging()).given_survival
        assert alive.mean("stock") == pytest.approx(paths["stock"][:, 20:].mean(), rel=0.01)


def test_memory_needs_yearly_steps():
    with pytest.raises(fm.ModelError, match="once a year"):
        fm.simulate(fm.load("cod"), Pulse())
