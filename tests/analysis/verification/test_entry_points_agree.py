"""Every entry point gives one model the same value, action and findings."""

import warnings

import numpy as np
import pytest

import fishmdp as fm

KINDS = ["plain", "measured", "post-decision", "choices", "horizon", "continuous"]
CAUSES = {"coarse grid": "too coarse", "edge": "widen the grid", "floor": "floor at 0"}


def random_model(kind, rng):
    top = rng.choice([70, 200])
    grid = np.linspace(0, top, rng.choice([7, 41]))
    growth = f"{rng.uniform(0.4, 0.9):.2f} * left * (1 - left / 100)"
    arguments = {
        "states": {"stock": grid},
        "actions": {"quota": np.linspace(0, top, 9)},
        "parameters": {"price": 1},
        "reward": "price * harvest**0.8",
        "discount_rate": rng.uniform(0.05, 0.15),
        "start": {"stock": grid[len(grid) // 2]},
    }
    if kind == "continuous":
        return fm.Diffusion(
            define={"harvest": "quota * stock / 200", "left": "stock"},
            drift={"stock": f"{growth} - harvest"},
            volatility={"stock": "0.1 * stock"},
            **arguments,
        )
    arguments |= {
        "define": {"harvest": "min(stock, quota)", "left": "stock - harvest"},
        "shocks": {"z": fm.Uniform(rng.uniform(0.05, 0.3))},
        "next": {"stock": f"z * (left + {growth})"},
    }
    changes = {
        "measured": {"measurement": {"stock": fm.Uniform(0.2)}},
        "post-decision": {
            "post_decision": {"left": np.linspace(0, top, 15)},
            "next": {"stock": f"z * (left + {growth}) * (1 - 0.0001 * quota)"},
        },
        "choices": {"actions": {"quota": fm.Choices([0, 5, 12, 30])}},
        "horizon": {"horizon": int(rng.integers(3, 20))},
    }
    return fm.Model(**arguments | changes.get(kind, {}))


def causes(result, subject=""):
    return {f.cause for f in result.findings if f.figure == f"{subject}true_value"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_value_action_and_findings(kind, seed):
    model = random_model(kind, np.random.default_rng([seed, KINDS.index(kind)]))
    with warnings.catch_warnings(action="ignore"):
        solution = fm.solve(fm.build(model))
        evaluation = fm.evaluate(model, solution)
        comparison = fm.compare(model, plans=False)
        point = fm.sweep(model, price=[1]).iloc[0]
        frontier = fm.frontier(model, below=0.3 * model.states["stock"][-1], plans=False)
        plan = None if kind == "continuous" else fm.plan(model)
        planned = plan and fm.evaluate(model, plan)

    value, summary = evaluation.value_at(**model.start), comparison.summary.loc["base"]
    assert [summary.true_value, point.true_value] == pytest.approx([value] * 2, rel=1e-6)
    assert [summary.quota, point.quota] == [solution.action_at(**model.start)["quota"]] * 2
    assert causes(comparison, "scenario base: ") == causes(evaluation)
    assert {cause for cause, words in CAUSES.items() if words in point.warning} == causes(
        evaluation
    )
    if frontier.table.penalty[0] == 0:  # else caution pays, as it can under measurement error
        assert frontier.table.true_value[0] == pytest.approx(value, rel=1e-6)
        assert causes(frontier, "row 0: ") == causes(evaluation)
    if plan:
        assert plan.true_value == pytest.approx(planned.value_at(**model.start), rel=1e-6)
        assert causes(plan) == causes(planned)
