"""The oracle: a model's rows and rewards by a plain weighted sum, with the error of that sum.

Nothing here looks inside a formula or imports fishmdp. Finite shocks are listed in full. One
continuous shock takes a midpoint sum in probability, and several take a scrambled Sobol' set. A
count that would multiply such a sum by more than `MOST_LISTED` takes a Sobol' coordinate instead.

The nodes fall into `REPLICATES` sets, each a rule in itself, and their spread gives the error:

- Midpoints are dealt to the sets in turn. A jump that moves one set by d moves their mean by
  d / REPLICATES at most, so the error is twice their range over REPLICATES.
- Sobol' sets are scrambled independently, and the error is five standard errors.

Either is raised by the weight of one node, for an event that no node met.
"""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from oracle import laws
from oracle.cases import Shock, with_error_as_shock
from oracle.formulas import evaluate, names_reaching
from scipy import stats

REVISION = 1  # raise it when answers change, so that stored ones are not used
REPLICATES = 8
MOST_LISTED = 16
MOST_LISTED_ALONE = 100_000
FIRST_NODES = 2**13
MOST_NODES = 2**16
WANTED_ERROR = 3e-4


@dataclass
class Answer:
    """Rows and rewards with their errors, for A actions, S states and D state variables."""

    rows: np.ndarray  # (A, S, S)
    rewards: np.ndarray  # (A, S), minus infinity where the action is barred
    row_error: np.ndarray = 0.0  # (A, S), of any cumulative probability
    mean_error: np.ndarray = 0.0  # (A, S, D), as a share of each grid's width
    reward_error: np.ndarray = 0.0  # (A, S)
    reward_sd: np.ndarray = 0.0  # (A, S), over the shocks


def cumulative(rows, case):
    """P(every next state <= its grid point), with the shape of `rows`, (..., S)."""
    sizes = [len(grid) for grid in case.states.values()]
    table = rows.reshape(*rows.shape[:-1], *sizes)
    for axis in range(-len(sizes), 0):
        table = table.cumsum(axis)
    return table.reshape(rows.shape)


def unit_points(case):
    """The states, (S, D), with each grid mapped to the range from 0 to 1."""
    points = np.array(list(itertools.product(*case.states.values())), float)
    return (points - points[0]) / (points[-1] - points[0])


def reward_scale(rewards):
    """The mean absolute reward of the allowed actions, or 1 if they all earn nothing."""
    return np.abs(rewards[np.isfinite(rewards)]).mean() or 1.0


def answer(case, effort=1):
    """The rows and rewards of a case. `effort`, a power of 2, multiplies the number of nodes."""
    if case.implementation:
        return _answer_with_implementation_error(case, effort)
    with np.errstate(divide="ignore"):  # log(0) bars an action
        rewards, reward_error, reward_sd = _over_pairs(case, _reward, FIRST_NODES * effort)
        if reward_error.max() > WANTED_ERROR * reward_scale(rewards):
            rewards, reward_error, reward_sd = _over_pairs(case, _reward, MOST_NODES * effort)
    rows, row_error, mean_error, ties = _over_pairs(case, _row, FIRST_NODES * effort)
    if row_error.max() > WANTED_ERROR:
        rows, row_error, mean_error, ties = _over_pairs(case, _row, MOST_NODES * effort)
    widest_cells = [np.diff(grid).max() / np.ptp(grid) for grid in case.states.values()]
    mean_error += ties[..., None] * widest_cells
    return Answer(rows, rewards, row_error + ties, mean_error, reward_error, reward_sd)


def _answer_with_implementation_error(case, effort):
    """The answer with the error as a shock, allowing for a grid of actions carried out.

    fishmdp interpolates the action carried out on 99 cells or more, so a cell is at most 4% of an
    action that is a quarter of the largest. The most that such cells change, in any of four
    alignments, is added to the errors. The allowance is relative to each action, so it does not
    excuse cells that one huge action has made coarse.
    """
    exact = answer(with_error_as_shock(case), effort)
    row_changes, mean_changes, reward_changes = [], [], []
    for offset in 0.25, 0.5, 0.75, 1:
        error = _on_cells(case.implementation["q"], 0.04, offset)
        gridded = answer(with_error_as_shock(replace(case, implementation={"q": error})))
        change = gridded.rows - exact.rows
        row_changes.append(np.abs(cumulative(change, case)).max(-1))
        mean_changes.append(np.abs(change @ unit_points(case)))
        with np.errstate(invalid="ignore"):
            reward_changes.append(np.abs(np.nan_to_num(gridded.rewards - exact.rewards)))
    return replace(
        exact,
        row_error=exact.row_error + np.max(row_changes, axis=0),
        mean_error=exact.mean_error + np.max(mean_changes, axis=0),
        reward_error=exact.reward_error + np.max(reward_changes, axis=0),
    )


def _on_cells(shock, width, offset):
    """A positive shock as a `Discrete` one, by hat weights on the points width * (offset + i)."""
    probabilities, weights = (part.ravel() for part in _midpoints(FIRST_NODES // REPLICATES))
    draws = laws.quantiles(shock.family, shock.arguments, probabilities)
    below, share_above = np.divmod(np.maximum(draws / width - offset, 0), 1)
    corners = np.concatenate([below, below + 1]).astype(int)
    chances = np.bincount(corners, np.r_[weights * (1 - share_above), weights * share_above])
    reached = np.flatnonzero(chances)
    values = width * (offset + reached)
    return Shock("Discrete", (tuple(values), tuple(chances[reached] / REPLICATES)))


def _over_pairs(case, integrate, size):
    """Each of the results of `integrate` at every action and state, as an array (A, S, ...)."""
    results = []
    for action in case.actions["q"]:
        for state in itertools.product(*case.states.values()):
            known = dict(zip(case.states, state, strict=True), q=action, **case.parameters)
            values = {name: np.float64(value) for name, value in known.items()}
            results.append(integrate(case, values, size))
    parts = [np.array(part) for part in zip(*results, strict=True)]
    return [part.reshape(len(case.actions["q"]), -1, *part.shape[1:]) for part in parts]


def _reward(case, values, size):
    """The reward's mean, the error of that, and its standard deviation, at one state and action."""
    if case.feasible and not evaluate(case.feasible, values, case.define):
        return -np.inf, 0.0, 0.0
    nodes = _nodes(case, [case.reward], values, size)
    reward = evaluate(case.reward, values | nodes.shocks, case.define)
    by_set = (nodes.weights * reward).sum(axis=(1, 2))
    mean = by_set.mean()
    if mean == -np.inf:
        return mean, 0.0, 0.0
    assert np.isfinite(mean)
    deviations = reward - mean
    weighted = nodes.weights * deviations / len(by_set)
    error = nodes.error(by_set, np.abs(weighted).max())
    return mean, error, math.sqrt((weighted * deviations).sum())


def _row(case, values, size):
    """One row, the errors of its cumulative sums and its means, and the weight left to a tie."""
    nodes = _nodes(case, case.next.values(), values, size)
    values = values | nodes.shocks
    sets = len(nodes.weights)
    # Each corner of the cell that holds the next state: its number, and the weight it gets.
    corners = [(np.arange(sets).reshape(-1, 1, 1), nodes.weights)]
    ties = 0.0
    for name, grid in case.states.items():
        position = np.interp(evaluate(case.next[name], values, case.define), grid, range(len(grid)))
        below = np.minimum(position.astype(int), len(grid) - 2)
        share_above = position - below
        if case.interpolation == "nearest":
            # Either neighbour is right for an outcome midway: split it, and allow for that.
            midway = np.abs(share_above - 0.5) < 1e-9
            share_above = np.where(midway, 0.5, share_above > 0.5)
            ties += (nodes.weights * midway).sum() / sets / 2
        split = []
        for number, weight in corners:
            lower, weight_above = number * len(grid) + below, weight * share_above
            split += [(lower, weight - weight_above), (lower + 1, weight_above)]
        corners = split
    points = unit_points(case)
    by_set = np.zeros(sets * len(points))
    for number, weight in corners:
        number = np.broadcast_to(number, weight.shape)
        by_set += np.bincount(number.ravel(), weight.ravel(), len(by_set))
    by_set = by_set.reshape(sets, -1)
    heaviest = nodes.weights.max() / sets
    row_error = nodes.error(cumulative(by_set, case), heaviest).max()
    return by_set.mean(0), row_error, nodes.error(by_set @ points, heaviest), ties


@dataclass
class Nodes:
    """Arrays that broadcast to (sets, listed outcomes, nodes). Each set's weights sum to 1."""

    shocks: dict
    weights: np.ndarray
    dimensions: int  # the number of shocks that are not listed

    def error(self, by_set, one_node):
        """The error of the mean of `by_set`, (sets, ...), if one node can move it by `one_node`."""
        if self.dimensions == 0:
            return np.zeros_like(by_set[0])
        if self.dimensions == 1:
            return one_node + 2 * np.ptp(by_set, axis=0) / REPLICATES
        return one_node + 5 * by_set.std(axis=0, ddof=1) / math.sqrt(REPLICATES)


def _nodes(case, formulas, values, size):
    """About `size` nodes for the shocks that reach the formulas, at one state and action."""
    used = names_reaching(formulas, case.define)
    shocks = tuple(
        (name, shock.family, laws.arguments_at(shock, values, case.define))
        for name, shock in case.shocks.items()
        if name in used
    )
    return _nodes_of(shocks, case.correlation, size)


@functools.lru_cache(maxsize=4)
def _nodes_of(shocks, correlation, size):
    listed = {
        name: laws.outcomes(f, arguments) for name, f, arguments in shocks if f in laws.FINITE
    }
    while _combinations(listed) > (MOST_LISTED if len(listed) < len(shocks) else MOST_LISTED_ALONE):
        del listed[max(listed, key=lambda name: len(listed[name][0]))]
    drawn, weights = {}, np.ones((1, _combinations(listed), 1))
    indices = np.indices([len(values) for values, _ in listed.values()])
    for (name, (values, chances)), index in zip(listed.items(), indices, strict=True):
        drawn[name] = values[index].reshape(1, -1, 1)
        weights = weights * chances[index].reshape(1, -1, 1)

    forms = {name: laws.standard_form(f, given) for name, f, given in shocks if name not in listed}
    if not forms:
        return Nodes(drawn, weights, 0)
    blocks = weights.size
    per_set = size // REPLICATES
    per_block = per_set // 2 ** math.ceil(math.log2(blocks))
    standard = {}
    for column, (name, (distribution, shapes, _)) in enumerate(forms.items()):
        if len(forms) == 1:
            standard[name] = _midpoint_quantiles(distribution, shapes, per_block)
        else:
            # Each listed outcome takes its own block of the sequence, so their errors offset.
            points = _sobol_quantiles(distribution, shapes, column, per_set)
            standard[name] = points.reshape(REPLICATES, -1, per_block)[:, :blocks]
    for first, second, rho in correlation:  # no shock is in two pairs
        if first in standard and second in standard:
            standard[second] = rho * standard[first] + math.sqrt(1 - rho**2) * standard[second]
    drawn |= {name: transform(standard[name]) for name, (_, _, transform) in forms.items()}
    if len(forms) == 1:
        return Nodes(drawn, weights * _midpoints(per_block)[1], 1)
    return Nodes(drawn, weights * np.full((REPLICATES, 1, per_block), 1 / per_block), len(forms))


def _combinations(listed):
    return math.prod(len(values) for values, _ in listed.values())


@functools.cache
def _midpoints(per_set):
    """Probabilities and weights, (sets, 1, per_set), of cells that narrow towards both tails."""
    edges = np.sin(np.linspace(0, np.pi / 2, REPLICATES * per_set + 1)) ** 2
    middles, widths = (
        part.reshape(per_set, 1, REPLICATES).T.copy()
        for part in ((edges[:-1] + edges[1:]) / 2, np.diff(edges))
    )
    return middles, widths / widths.sum(-1, keepdims=True)


@functools.lru_cache(maxsize=256)
def _midpoint_quantiles(distribution, shapes, per_set):
    return getattr(stats, distribution).ppf(_midpoints(per_set)[0], *shapes)


@functools.lru_cache(maxsize=4)
def _sobol(per_set):
    """Points in the open unit cube, (sets, per_set, 8)."""
    sets = [stats.qmc.Sobol(8, bits=30, rng=seed).random(per_set) for seed in range(REPLICATES)]
    return np.array(sets) + 2.0**-31


@functools.lru_cache(maxsize=256)
def _sobol_quantiles(distribution, shapes, column, per_set):
    return getattr(stats, distribution).ppf(_sobol(per_set)[..., column], *shapes)
