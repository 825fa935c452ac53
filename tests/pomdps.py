"""Partially observed problems for the tests, and their optimum by enumeration."""

import numpy as np
from scipy import stats

import fishmdp as fm
from fishmdp.analysis.start import start_of, start_shares
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.mdp.transitions.sparse import from_dense, one_hot
from fishmdp.model.base import specification
from fishmdp.planning.problem import pomdp_of
from fishmdp.solvers.pomdp.problem import POMDP, Regime


def sethi(points, **changes):
    """The `measurement` scenario with this many points on every grid."""
    model = fm.load("sethi").scenario("measurement").replace(**changes)
    return model.regrid(stock=points, quota=points, escapement=points)


def two_curves(width, points=101):
    """A stock that is seen exactly, and whose growth may have an Allee threshold."""
    grid = np.linspace(0, 200, points)
    return fm.Model(
        states={"stock": grid},
        actions={"quota": grid},
        parameters={"allee": 0},
        shocks={"z": fm.Uniform(width)},
        define={"harvest": "min(stock, quota)", "s": "stock - harvest"},
        post_decision={"s": grid},
        next={"stock": "z * max(s + s * (1 - s / 100) * where(allee > 0, (s - 30) / 40, 1), 0)"},
        reward="harvest",
        discount_rate=0.05,
        start={"stock": 100},
        scenarios={"logistic": {"allee": 0}, "allee": {"allee": 1}},
    )


def problem_of(model, among=None):
    """The problem of a model from its own start, with equal weights on the scenarios `among`."""
    specs = [specification(m) for m in ([model.scenario(n) for n in among] if among else [model])]
    start = start_shares(model, start_of(model, None))
    weights = np.full(len(specs), 1 / len(specs))
    return pomdp_of(specs, weights, start, FactorStore(remember=True), fm.Quadrature())


def memarzadeh_boettiger(sigma_g, sigma_m, points=100):
    """The problem of Memarzadeh and Boettiger (2019), discretised as they did."""
    grid = np.linspace(0, 2, points)

    def rows(means, sigma):
        density = stats.norm.pdf(grid, means[:, None], sigma)
        density[:, 0] += stats.norm.pdf(-grid[1:], means[:, None], sigma).sum(axis=1)
        below = stats.norm.cdf(2, means, sigma)
        density *= (below / density.sum(axis=1))[:, None]
        density[:, -1] += 1 - below
        density[means <= 0] = np.eye(points)[0]
        return density

    left = np.maximum(np.subtract.outer(np.arange(points), np.arange(points)), 0)
    return POMDP(
        measurement=rows(grid, sigma_m),
        rewards=np.minimum.outer(grid, grid)[None],
        regimes=[Regime(left[None])],
        outcomes=one_hot(np.arange(points), points),
        growth=from_dense(rows(grid + 0.75 * grid * (1 - grid), sigma_g)),
        discount=0.95,
        start=np.full((1, points), 1 / points),
        measured_first=False,
    )


def random_problem(seed, horizon=3, discount=0.9):
    """A tiny problem, which may have seen states, two regimes, barred actions and zeros."""
    rng = np.random.default_rng(seed)
    seen, width, measurements, actions, regimes = rng.integers([1, 1, 1, 2, 1], [3, 4, 4, 4, 3])
    hidden, post, shared = width * regimes, 4, 6

    def rows(height, columns):
        table = rng.random((height, columns)) ** 3 * (rng.random((height, columns)) < 0.6)
        table[np.arange(height), rng.integers(columns, size=height)] += 0.1
        return table / table.sum(axis=1, keepdims=True)

    def regime():
        if rng.random() < 0.5:
            return Regime(rng.integers(shared, size=(seen, width, actions)))
        return Regime(rng.integers(shared, size=(seen, width, 3)), from_dense(rows(actions, 3)))

    kind = rng.integers(3)
    allowed = rows(seen * measurements, actions).reshape(seen, measurements, -1) > 0
    return POMDP(
        measurement=rows(hidden, measurements),
        rewards=rng.normal(size=(seen, hidden, actions)),
        regimes=[regime() for _ in range(regimes)],
        outcomes=from_dense(rows(shared, post)),
        growth=from_dense(rows(post, seen * hidden)),
        discount=discount,
        start=rows(1, seen * hidden).reshape(seen, hidden),
        allowed=allowed if kind == 0 else None,
        horizon=horizon,
        terminal=rng.normal(size=(seen, hidden)) if horizon else None,
        measured_first=kind != 1,
    )


def dense_transitions(problem):
    """Seen x hidden x actions x states, multiplied out without the problem's own methods."""
    rows, parts = problem.outcomes.toarray() @ problem.growth.toarray(), []
    for row_of, implementation in problem.regimes:
        table = rows[row_of]
        parts.append(table if implementation is None else implementation.toarray() @ table)
    return np.concatenate(parts, axis=1)


def optimum(problem):
    """The best value over a short horizon, by going through every history."""
    transitions, final = dense_transitions(problem), problem.final_value.ravel()

    def value(priors, years, measurement):
        if years == 0:
            return priors @ final
        beliefs = priors.reshape(-1, problem.n_seen, 1, problem.n_hidden) * measurement.T
        later = np.einsum("nxys,xsat->nxyat", beliefs, transitions)
        worth = value(later.reshape(-1, problem.n_states), years - 1, problem.measurement)
        worth = problem.discount * worth.reshape(later.shape[:-1])
        worth += np.einsum("nxys,xsa->nxya", beliefs, problem.rewards)
        if problem.allowed is not None:
            worth = np.where(problem.allowed, worth, -np.inf)
        return worth.max(axis=-1).sum(axis=(1, 2))

    first = problem.measurement if problem.measured_first else np.ones((problem.n_hidden, 1))
    return float(value(problem.start.reshape(1, -1), problem.horizon, first)[0])
