import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from examples import dense, logistic, sethi, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import fishmdp as fm

pytestmark = pytest.mark.filterwarnings("ignore::fishmdp.GridWarning")


def hat(grid, value):
    return np.array([np.interp(value, grid, unit) for unit in np.eye(len(grid))])


@given(
    st.tuples(*[st.sampled_from(["u", "v", "1"])] * 3),
    st.tuples(*[st.sampled_from(["x", "y", "w", "a", "x * b", "min(y, a)"])] * 3),
)
def test_any_structure_equals_brute_force(shocks, inputs):
    states = {"x": np.array([0, 1, 3.0]), "y": np.array([0, 2, 2.5, 4]), "w": np.array([1, 2.0])}
    actions = {"a": np.array([0, 1, 5.0]), "b": np.array([0.5, 1])}
    laws = {"u": ([0.5, 1, 1.7], [0.2, 0.5, 0.3]), "v": ([0.8, 1.4], [0.6, 0.4])}
    texts = [f"0.3 + {z} * {x}" for z, x in zip(shocks, inputs, strict=True)]
    model = fm.Model(
        states, actions, dict(zip(states, texts, strict=True)), "u * v * x - a",
        shocks={name: fm.Discrete(*law) for name, law in laws.items()}, discount_factor=0.9,
    )  # fmt: skip
    expected, rewards = np.zeros((6, 24, 24)), np.zeros((24, 6))
    for (s, state), (a, action), (u, p), (v, q) in itertools.product(
        enumerate(itertools.product(*states.values())),
        enumerate(itertools.product(*actions.values())),
        *(list(zip(*law, strict=True)) for law in laws.values()),
    ):
        names = dict(zip("xywabuv", (*state, *action, u, v), strict=True))
        x, y, w = (hat(g, eval(t, {}, names)) for g, t in zip(states.values(), texts, strict=True))
        expected[a, s] += p * q * np.kron(np.kron(x, y), w)
        rewards[s, a] += p * q * (u * v * state[0] - action[0])
    mdp = fm.build(model)
    assert np.abs(dense(mdp) - expected).max() < 1e-12
    assert mdp.rewards == pytest.approx(rewards)
    value = np.cos(np.arange(24))
    assert mdp.transitions.expect(value) == pytest.approx((expected @ value).T)


def two_noisy_states(**changes):
    return logistic(
        11,
        states={"stock": np.linspace(0, 200, 11), "p": [1, 1.5, 2, 3]},
        shocks={"z": fm.Uniform(0.2), "w": fm.LogNormal(0.2)},
        next={"stock": "z * 2 * escapement / (1 + escapement / K)", "p": "w * sqrt(2 * p)"},
        measurement={"stock": fm.LogNormal(0.2), "p": fm.Uniform(0.2)},
        implementation={"quota": fm.LogNormal(0.2)},
        reward="p * harvest",
        **changes,
    )


@pytest.mark.parametrize(
    "model",
    [
        sethi(31, "measurement"),
        two_noisy_states(),
        two_noisy_states(post_decision={"escapement": np.linspace(0, 200, 17)}),
        fm.load("plaice").regrid(stock=9, capital=7, quota=28),
        fm.load("halibut").regrid(stock=9, price=7, harvest=5),
    ],
    ids=repr,
)
def test_the_factors_and_the_explicit_matrices_agree(model):
    mdp = fm.build(model)
    assert type(mdp.transitions[1]) is sparse.csr_array
    matrices, generator = dense(mdp), np.random.default_rng(0)
    actions, states, _ = matrices.shape
    value = generator.normal(size=states)
    assert mdp.transitions.expect(value) == pytest.approx((matrices @ value).T, abs=1e-12)
    for _ in range(2):
        policy = generator.integers(actions, size=states)
        chain = mdp.transitions.chain(policy)
        assert np.abs(chain.matrix.toarray() - matrices[policy, np.arange(states)]).max() < 1e-13
        assert chain.apply(value) == pytest.approx(chain.matrix @ value, abs=1e-12)


def test_post_decision_matters_less_and_less_as_the_grid_is_refined():
    def gap(points):
        quotas = np.linspace(0, 150, 38)  # so that escapement falls between grid points
        plain = logistic(points).regrid(quota=quotas)
        grid = plain.states["stock"]
        factored = logistic(points, post_decision={"escapement": grid}).regrid(quota=quotas)
        return abs(solved(plain).value_at(stock=100) - solved(factored).value_at(stock=100))

    coarse, fine = gap(51), gap(401)
    assert 0 < fine < coarse / 20
    assert fine < 0.02


def implementation_gap(points, quotas):
    by_factor = logistic(points, implementation={"quota": fm.Uniform(0.3)})
    by_shock = logistic(
        points,
        shocks={"z": fm.Uniform("sigma"), "w": fm.Uniform(0.3)},
        define={"harvest": "min(stock, w * quota)", "escapement": "stock - harvest"},
    )
    first, second = (solved(model.regrid(quota=quotas)).value for model in (by_factor, by_shock))
    return np.abs(first - second).max() / second.max()


def test_implementation_error_equals_a_shock_in_the_formula():
    assert implementation_gap(101, 101) < 1e-3


def test_with_few_quotas_the_two_converge_as_the_stock_grid_is_refined():
    # Few quotas force a risk of extinction, a cliff at which the error is of first order.
    assert implementation_gap(401, 5) < min(1e-3, implementation_gap(101, 5) / 3)


def test_the_action_carried_out_is_not_clipped():
    model = logistic(implementation={"quota": fm.LogNormal(0.5)}, reward="quota")
    model = model.regrid(quota=[10, 20, 40])
    assert fm.build(model).rewards[7] == pytest.approx([10, 20, 40], rel=1e-8)


def test_feasible_speaks_of_what_the_manager_sees():
    model = logistic(measurement={"stock": fm.Uniform(0.5)}, feasible="quota <= stock")
    assert np.array_equal(np.isfinite(fm.build(model).rewards), np.tri(41, dtype=bool))


def test_independent_states_never_expand_their_shocks():
    model = fm.load("halibut-daily")
    tracemalloc.start()
    fm.build(model).transitions.expect(np.ones(80 * 80))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 72e6  # less than one byte for each of the shock outcomes


def test_pairs_with_one_outcome_share_a_row():
    lead, row_of, _ = fm.build(fm.load("plaice")).transitions.layout
    assert lead.shape[0] < 0.6 * 23 * 23 * 271
    assert len(set(row_of[:271])) == 1  # below the floor no quota is fished


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"next": {"stock": "sqrt(stock - quota)"}}, "next.stock gives NaN at stock=0, quota=5;"),
        ({"next": {"stock": "z / stock"}}, "next.stock gives infinity at stock=0, quota=0;"),
        ({"reward": "harvest / stock"}, "reward gives NaN at stock=0, quota=0;"),
        (
            {"define": {"harvest": "quota", "escapement": "sqrt(100 - stock)"}},
            r"next.stock gives NaN \(through define.escapement\) at stock=105, quota=0;",
        ),
        (
            {"next": {"stock": "log(escapement - 1)"}, "post_decision": {"escapement": [0, 200]}},
            "next.stock gives NaN at stock=0, quota=0;",
        ),
        (
            {
                "next": {"stock": "sqrt(stock - quota)"},
                "feasible": "quota <= stock",
                "implementation": {"quota": fm.Uniform(0.1)},
            },
            r"next.stock gives NaN at stock=5, quota=5\.0",
        ),
        ({"feasible": "quota < stock"}, r"feasible: state 0 \(stock=0\) has no allowed action"),
        ({"terminal": "log(stock - 1)"}, "terminal gives NaN at stock=0;"),
    ],
)
def test_a_formula_that_fails_names_the_state_and_the_action(changes, words, tmp_path):
    for _ in ("built", "from the cache"):
        with pytest.raises(fm.ModelError, match=words):
            fm.build(logistic(**changes), tmp_path)


def test_nan_where_an_action_is_not_feasible_does_no_harm():
    careless = {"next": {"stock": "z * 10 * sqrt(stock - quota)"}, "feasible": "quota <= stock"}
    guarded = careless | {"next": {"stock": "z * 10 * sqrt(escapement)"}}
    assert solved(logistic(**careless)).value == pytest.approx(solved(logistic(**guarded)).value)


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
@pytest.mark.parametrize("name", ["sethi --grid quota=100000", "cod --grid price=100000"])
def test_a_huge_grid_is_refused_before_it_is_allocated(name):
    command = f"{sys.executable} -m fishmdp solve {name} --grid stock=100000 --no-cache"
    done = subprocess.run(
        f"ulimit -v 2000000; {command}", shell=True, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "B of memory and the limit is 2.05 GB; use fewer grid points" in done.stderr
