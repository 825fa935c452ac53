"""The long run of a chain in stages, against powers of its dense matrix and closed forms."""

import numpy as np
import pytest
from scipy import sparse

import fishmdp as fm
from fishmdp.mdp.transitions.base import Chain
from fishmdp.mdp.transitions.factors import Kronecker
from fishmdp.solvers import markov


@pytest.fixture(autouse=True)
def every_chain_is_large(monkeypatch):
    monkeypatch.setattr(markov, "_LARGE", 0)


@pytest.fixture
def no_matrix(monkeypatch):
    monkeypatch.setattr(markov, "_multiplied_out", None)


def in_stages(*parts):
    stage = Kronecker([sparse.csr_array(np.array(part, dtype=float)) for part in parts])
    return Chain(sparse.eye_array(stage.shape[0], format="csr"), [stage])


def few_moves(generator, size):
    """One or two moves from each state, so that cycles and several closed classes are common."""
    first, second = np.eye(size)[generator.integers(size, size=(2, size))]
    weight = generator.choice([0.4, 1], (size, 1))
    return weight * first + (1 - weight) * second


def ruin(size):
    matrix = 0.5 * (np.eye(size, k=1) + np.eye(size, k=-1))
    matrix[[0, -1]] = np.eye(size)[[0, -1]]
    return matrix


@pytest.mark.parametrize("seed", range(40))
def test_the_limit_in_stages_is_the_time_average(seed):
    generator = np.random.default_rng(seed)
    parts, start = [few_moves(generator, 5), few_moves(generator, 4)], generator.dirichlet([1] * 20)
    lazy = np.linalg.matrix_power((np.kron(*parts) + np.eye(20)) / 2, 2**16)
    assert markov.limit_from(in_stages(*parts), start) == pytest.approx(start @ lazy, abs=1e-9)


def test_two_periodic_classes_have_the_chances_of_gamblers_ruin(no_matrix):
    limit = markov.limit_from(in_stages(ruin(21), [[0, 1], [1, 0]]), np.eye(42)[10])
    assert limit[[0, 1, -2, -1]] == pytest.approx([0.375, 0.375, 0.125, 0.125], abs=1e-9)


def test_a_collapse_below_rounding_is_certain_and_survivors_keep_their_own_law(no_matrix):
    chain = in_stages([[1, 0], [1e-30, 1]], [[0.9, 0.1], [0.3, 0.7]])
    start, alive = np.eye(4)[2], np.arange(4) >= 2
    assert markov.limit_from(chain, start) == pytest.approx([0.75, 0.25, 0, 0])
    assert markov.limit_given(chain, start, alive) == pytest.approx([0, 0, 0.75, 0.25])


def test_nothing_survives_a_countdown(no_matrix):
    chain = in_stages(np.eye(4)[[0, 0, 1, 2]], [[0.5, 0.5], [0.5, 0.5]])
    assert markov.limit_given(chain, np.eye(8)[7], np.arange(8) >= 2) is None


def test_many_closed_classes_take_the_matrix_or_are_refused(monkeypatch):
    chain, start = in_stages(np.eye(50), [[0, 1], [1, 0]]), np.tile([0.02, 0], 50)
    assert markov.limit_from(chain, start) == pytest.approx(np.full(100, 0.01))
    monkeypatch.setattr(fm.limits, "memory", 1000)
    with pytest.raises(fm.ModelError, match="fewer grid points or simulate"):
        markov.limit_from(chain, start)


def test_a_chain_that_mixes_slowly_needs_no_matrix(no_matrix):
    chain = in_stages([[1 - 1e-5, 1e-5], [3e-5, 1 - 3e-5]], [[0.5, 0.5], [0.5, 0.5]])
    assert markov.limit_from(chain, np.eye(4)[0]) == pytest.approx([0.375, 0.375, 0.125, 0.125])
