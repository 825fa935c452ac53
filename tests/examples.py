"""Small problems that several test files use."""

import numpy as np

import fishmdp as fm

FOREST = np.array([[[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3])
FOREST_REWARDS = np.array([[0, 0], [0, 1], [4, 2.0]])
FOREST_VALUE = np.array([26.244, 29.484, 33.484])
SMALL = np.array([[[0.5, 0.5], [0.8, 0.2]], [[0, 1], [0.1, 0.9]]])
SMALL_REWARDS = np.array([[5, 10], [-1, 2.0]])


def logistic(points=41, **changes):
    """Reed's model: its optimal escapement is 47.5 whatever the growth noise."""
    grid = np.linspace(0, 200, points)
    arguments = {
        "states": {"stock": grid},
        "actions": {"quota": grid},
        "parameters": {"r": 1, "K": 100, "price": 1, "sigma": 0.2},
        "shocks": {"z": fm.Uniform("sigma")},
        "define": {"harvest": "min(stock, quota)", "escapement": "stock - harvest"},
        "next": {"stock": "z * (escapement + r * escapement * (1 - escapement / K))"},
        "reward": "price * harvest",
        "discount_rate": 0.05,
    }
    return fm.Model(**arguments | changes)


def sethi(points=41, scenario="low"):
    model = fm.load("sethi").scenario(scenario)
    return model.regrid(stock=points, quota=points, escapement=points)


def solved(model, **options):
    return fm.solve(fm.build(model, **options))


def dense(mdp):
    """Actions x states x states."""
    return np.array([matrix.toarray() for matrix in mdp.transitions])


def random_arrays(seed, states, actions, forbid=0.0):
    generator = np.random.default_rng(seed)
    matrices = generator.random((actions, states, states))
    matrices *= generator.random(matrices.shape) < 3 / states
    matrices[:, np.arange(states), generator.integers(states, size=states)] += 0.1
    rewards = generator.normal(size=(states, actions))
    rewards[:, 1:][generator.random((states, actions - 1)) < forbid] = -np.inf
    return matrices / matrices.sum(axis=2, keepdims=True), rewards


def exact_value(matrices, rewards, discount, policy):
    states = np.arange(len(policy))
    system = np.eye(len(states)) - discount * matrices[policy, states]
    return np.linalg.solve(system, rewards[states, policy])


def drifting_walk(grid, absorbing, **more):
    """dx = 0.5 dt + 5 dB from 25, earning 1 a year, discounted at 5%, until it is absorbed."""
    settings = {"absorbing": absorbing, "start": {"x": 25}, **more}
    return fm.Diffusion({"x": grid}, {"a": [0]}, {"x": 0.5}, {"x": 5}, 1, 0.05, **settings)


def years_until_absorbed(distance, drift=0.5, volatility=5, rate=0.05):
    """The discounted time for which a Brownian motion stays above a barrier so far below it."""
    decay = (drift + np.sqrt(drift**2 + 2 * rate * volatility**2)) / volatility**2
    return -np.expm1(-decay * distance) / rate
