import numpy as np
import pytest

import fishmdp as fm
from fishmdp.mdp.transitions.factored import Factored
from fishmdp.solvers.action_elimination import action_elimination
from fishmdp.solvers.bellman import Problem


@pytest.mark.parametrize(("memory", "tables"), [("1GB", 2), ("30KB", 1)])
def test_the_table_of_kept_actions_gives_way_to_the_limit(monkeypatch, memory, tables):
    mdp = fm.build(
        fm.Model(
            states={"x": np.linspace(0, 10, 200)},
            actions={"q": [0, 0.2, 0.4]},
            shocks={"z": fm.LogNormal(0.3)},
            next={"x": "z * (4 + 0.1 * x * (1 - q))"},
            reward="q * x",
            discount_factor=0.9,
        )
    )
    exact, narrow, formed = fm.solve(mdp).value, Factored.narrow, []
    monkeypatch.setattr(Factored, "narrow", lambda *given: formed.append(1) or narrow(*given))
    monkeypatch.setattr(fm.limits, "memory", memory)
    guess = action_elimination(Problem(mdp.transitions, mdp.rewards, mdp.discount), 1e-8)
    assert len(formed) == tables
    assert guess == pytest.approx(exact, rel=0.05)
