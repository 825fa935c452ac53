import numpy as np
import pytest
from scipy import linalg, sparse

from fishmdp.mdp.transitions.random_walk import Walk
from fishmdp.solvers import markov
from fishmdp.solvers.transient_distribution import Passage


@pytest.mark.parametrize("coupled", [False, True])
def test_a_passage_follows_the_matrix_exponential_in_what_is_watched(coupled):
    generator, shape = np.random.default_rng(0), (6, 5)
    moves = generator.uniform(0, 0.25, (2, 2, *shape))
    if not coupled:
        moves[0] = moves[0, :, :, :1]
    moves[0, 0, -1] = moves[0, 1, 0] = moves[1, 0, :, -1] = moves[1, 1, :, 0] = 0
    moves[0, 0, 4] = 0  # so that the top cannot be reached
    walk, start, watched = Walk(moves), np.eye(30)[12], np.repeat(np.arange(6.0) ** 2, 5)
    exact = start @ linalg.expm(8 * (walk.lead.toarray() - np.eye(30)))
    assert Passage(walk, start, 8).at_end() == pytest.approx(exact, abs=1e-5)
    assert Passage(walk, start, 8, [watched]).at_end() @ watched == pytest.approx(
        exact @ watched, rel=1e-5
    )


def test_krylov_steps_find_the_chances_of_gamblers_ruin(monkeypatch):
    monkeypatch.setattr(markov, "_LARGE", 0)
    monkeypatch.setattr(markov, "transient_solver", None)
    matrix = 0.5 * (np.eye(21, k=1) + np.eye(21, k=-1))
    matrix[[0, -1]] = np.eye(21)[[0, -1]]
    limit = markov.limit_from(sparse.csr_array(matrix), np.eye(21)[5])
    assert limit[[0, -1]] == pytest.approx([0.75, 0.25], abs=1e-9)
