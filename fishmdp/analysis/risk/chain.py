"""A chain that collapses only where the model does.

Linear interpolation sends part of every stock in the lowest cell to the bottom of the grid. Where
the bottom holds what reaches it, that invents extinction. So figures of risk use their own grid:

- Near such a bottom the points are spaced in proportion to the distance from it, down to a floor.
- What falls below the floor but not to the bottom is *rare*. It goes on from the floor if it tends
  to grow when rare, and is lost if not. That tendency is the invasion rate: the long-run mean of
  ``log(next / now)``, measured from the bottom, with the state held near the floor.
- Interpolating between points far apart in ratio keeps the mean but lowers the mean log, which can
  outweigh a slow recovery. Several states afford only such points down to the floor. So where they
  recover when rare, a *shallow* chain spends as many points, closer together, on a higher one.
- A level that the user asks about gets its own points, so that nothing is interpolated across it.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.start import Start
from fishmdp.discretize.quadrature.fixed_nodes import values_at_nodes
from fishmdp.discretize.step import RareStates, Step
from fishmdp.mdp.grids import Grids, interpolate, is_choice, shape_of, size_of
from fishmdp.mdp.transitions.interpolation import interpolation_weights
from fishmdp.mdp.transitions.sparse import one_hot
from fishmdp.model.specification import Specification
from fishmdp.solvers.linear.policy_evaluation import ChainSolver
from fishmdp.solvers.markov import can_reach, lumped
from fishmdp.support.errors import GridWarning, ModelError, warn
from fishmdp.support.limits import MemoryRefusal, require_memory
from fishmdp.support.types import Array

Levels = Mapping[str, float]
NO_LEVELS: Levels = MappingProxyType({})

# Distances from the bottom, as shares of the grid's range. Below `_RARE` a state is rounding.
_FLOOR, _RARE = 0.9e-6, 1e-12  # the floor stands for what is under a millionth
_PARTS = (1e-10, 1e-8)  # the same two for an escapement or a quota, which is part of a stock
_RATIOS = (1.06, 1.25, 1.5, 2, 4, 10)  # of neighbouring distances: the first that is affordable
_AFFORDABLE, _ALWAYS_AFFORDABLE = 1.6, 2000  # times the model's states; states
_DEEP, _DEEP_RATIO = 1e-3, 1.25  # below this share of the range, no figure needs a smaller ratio
_SHALLOW_RATIO = 2  # lowers the mean log by 0.04 a year or so; a ratio of 10, by 0.4
_INVASION_YEARS = 1000  # over which the other states are averaged
_MOST_STEPS = 1e13  # in those years, so that their discount stays clear of 1
_COPIES = 2.5  # of a refined chain at the peak: itself, its settled form, and some transposes
_STIFFER = 1e4  # times the jump rates; past it, a diffusion runs into its bottom of itself


class RiskChain:
    """A closed loop's first-year chain, refined at the `bottoms` of states and at `levels`.

    With neither, or if the model is not defined between its grid points, it is the loop's own.
    """

    def __init__(
        self,
        loop: ClosedLoop,
        start: Start,
        bottoms: Sequence[str] = (),
        levels: Levels = NO_LEVELS,
    ) -> None:
        self.loop, self.step, self.levels, self.bottoms = loop, loop.step(), dict(levels), bottoms
        self.dwindled: Array = np.array(False)  # where the stock is rare and fading
        self._rare: list[RareStates] = []
        self._is_shallow = False
        for tried in [bottoms, ()] if bottoms else [()]:
            if (spec := _refined(loop.spec, tried, levels)) is None:
                break
            finer = loop.on_grids(spec)
            try:
                step = finer.step()
                require_memory(_COPIES * step.chain.bytes_in_use, "the finer chain for risks")
            except MemoryRefusal as refusal:
                warn(f"risks are those of the model's own grid, since {refusal}", GridWarning)
                break
            except ModelError:
                break
            if step.steps_per_year <= _STIFFER * self.step.steps_per_year:
                self.loop, self.step = finer, step
                self._settle_rare_states(tried)
                break
        self.start = self.loop.at_first_node(start.shares(self.loop.spec.states))

    def shallow(self, start: Start) -> RiskChain | None:
        """Return the chain with closer points and a higher floor, or None if it needs none.

        Everything goes on from that floor. So there is none unless each state grows when rare, or
        is refilled, as one stage of life is by another.
        """
        spec, own = self.loop.spec, self.loop.model.states
        if spec.continuous or self.levels or not self._rare:
            return None
        if _affordable_ratio(own, self.bottoms, (_RARE, _FLOOR)) <= _SHALLOW_RATIO:
            return None
        fading = [n for n, rare in zip(self.bottoms, self._rare, strict=True) if len(rare.fading)]
        if not all(map(self._is_refilled, fading)):
            return None
        states = {n: _raised(own[n], g) if n in self.bottoms else g for n, g in spec.states.items()}
        finer = self.loop.on_grids(dataclasses.replace(spec, states=states))
        other = RiskChain(finer, start)
        other.bottoms, other._is_shallow = self.bottoms, True
        other.step = other.step.settling([self._all_growing(name) for name in self.bottoms])
        return other

    @functools.cached_property
    def collapsed(self) -> Array:
        """The states that are absorbing, or where the stock is at its bottom for good."""
        stock = self.loop.points[self.loop.spec.stock]
        stuck = ~can_reach(self.step.chain, (stock > stock.min()) & ~self.dwindled)
        return stuck | self.dwindled | self.loop.ended

    @functools.cached_property
    def low(self) -> Array:
        """The states under one of the levels; in continuous time, those on it too."""
        under = np.less_equal if self.loop.spec.continuous else np.less
        marks = [
            under(self.loop.points[name], level) & (level > self.loop.spec.states[name][0])
            for name, level in self.levels.items()
        ]
        return functools.reduce(np.logical_or, marks, np.zeros(len(self.start), dtype=bool))

    def has_collapsed(self, state: Mapping[str, Array]) -> Array:
        """Tell which of some states, on the grid or off it, lie among the `collapsed` ones."""
        collapsed = self.collapsed[: self.loop.chains.size].astype(float)
        return interpolate(self.loop.spec.states, collapsed, state) > 0.5

    def at_floor(self, shares: Array) -> dict[str, float]:
        """Return the share of time that each refined state is alive and held up by its floor."""
        found = {}
        for name in self.bottoms:
            grid, points = self.loop.spec.states[name], self.loop.points[name]
            near = points - grid[0] < 10 * _FLOOR * (grid[-1] - grid[0])
            if self._is_shallow:
                near |= points <= grid[2]
            near &= points > grid[0]
            found[name] = float(shares @ (near & ~self.collapsed))
        return found

    def step_in(self, year: int) -> Step:
        """Return the transition of a later year, for a policy that changes with the year."""
        step = self.loop.step(year)
        if step is self.loop.step():
            return self.step
        return step.settling(self._rare) if self._rare else step

    def on_model_grid(self, shares: Array) -> Array:
        """Return the chain's shares on the model's grid, with no living stock at its bottom."""
        grids, values = self.loop.model.states, []
        if size_of(grids) == self.loop.chains.size:
            return self.loop.over_nodes(shares)
        for name, grid in grids.items():
            points = self.loop.points[name]
            living = (points > grid[0]) & ~self.collapsed & (name == self.loop.spec.stock)
            values.append(np.where(living, np.maximum(points, grid[1]), points))
        return shares @ interpolation_weights(list(grids.values()), values)

    def _settle_rare_states(self, bottoms: Sequence[str]) -> None:
        """Send each rare state on from the floor, or to the bottom."""
        if not bottoms:
            return
        step, spec = self.step, self.loop.spec
        hopeful = {name: self._all_growing(name) for name in bottoms}
        reflected = step.settling(list(hopeful.values()))
        for name, rare in hopeful.items():
            fades = self._invasion_rates(reflected, name) <= 0
            lost = rare.growing[fades]
            self._rare.append(rare._replace(growing=rare.growing[~fades], fading=lost))
            if name == spec.stock:
                if not spec.continuous:
                    lost = np.append(lost, lost + rare.stride)
                self.dwindled = np.isin(np.arange(len(step.rewards)), lost)
        self.step = step.settling(self._rare)

    def _is_refilled(self, name: str) -> bool:
        """Return whether a variable can leave its bottom if no other is in its lowest cell."""
        grids, points = self.loop.model.states, self.loop.points
        others = [points[n] >= grids[n][1] for n in self.bottoms if n != name]
        leaves = can_reach(self.step.chain, points[name] > grids[name][0])
        return bool(leaves[np.all(others, axis=0)].all())

    def _all_growing(self, name: str) -> RareStates:
        """Return the states in which a variable is rare, as if it grew in each."""
        axis = list(self.loop.spec.states).index(name)
        return RareStates(axis, self._stride(name), self._layer(name, 1), np.arange(0))

    def _invasion_rates(self, step: Step, name: str) -> Array:
        """Return a multiple of the invasion rate, from each combination of the other states."""
        grid, stride = self.loop.spec.states[name], self._stride(name)
        held = self._layer(name, int(np.searchsorted(grid - grid[0], 10 * (grid[2] - grid[0]))))
        states = np.arange(len(step.rewards))
        others = states // (stride * len(grid)) * stride + states % stride  # as numbered in `held`
        marked = np.bincount(held, minlength=len(step.rewards)).astype(float)
        used = step.pair_shares(marked) > 0
        growth = np.zeros(len(used))
        growth[used] = self._log_growth(name, {n: v[used] for n, v in step.pairs.items()})
        solver = ChainSolver(1 - 1 / min(_INVASION_YEARS * step.steps_per_year, _MOST_STEPS))
        chain = lumped(step.chain, held, one_hot(others, len(held)))
        return solver.solve(chain, step.state_means(growth)[held], 1e-6)

    def _log_growth(self, name: str, pairs: Mapping[str, Array]) -> Array:
        """Return the mean yearly change in the log of the distance from the bottom, if it lives."""
        spec = self.loop.spec
        bottom = spec.states[name][0]
        now = pairs[name] - bottom
        if spec.continuous:
            drift, volatility = spec.scope.compute([spec.drift[name], spec.volatility[name]], pairs)
            return drift / now - (volatility / now) ** 2 / 2
        (after,), weights = values_at_nodes(spec, [spec.next[name]], pairs, self.loop.integration)
        ratio = (after - bottom) / now[:, None]
        return (weights * np.log(np.where(ratio > 0, ratio, 1))).sum(axis=1)

    def _layer(self, name: str, index: int) -> Array:
        """Return the chain's states in which one variable is at this point of its grid."""
        grid = self.loop.spec.states[name]
        return np.flatnonzero(self.loop.points[name] == grid[min(index, len(grid) - 1)])

    def _stride(self, name: str) -> int:
        later = list(self.loop.spec.states.items())[list(self.loop.spec.states).index(name) + 1 :]
        return size_of(dict(later))


def variables_absorbed_at_minimum(loop: ClosedLoop) -> list[str]:
    """Return the continuous states whose lowest grid point can absorb, such as a stock of 0."""
    grids, found = loop.spec.states, []
    ended = np.broadcast_to(loop.ended, len(loop.step().rewards))
    ended = ended.reshape(-1, *shape_of(grids))
    for axis, (name, grid) in enumerate(grids.items(), 1):
        # A price that stops only because the stock is gone is not held by its own bottom.
        anyway = np.broadcast_to(ended.all(axis=axis, keepdims=True), ended.shape).ravel()
        free = (loop.points[name] > grid[0]) | anyway
        if not is_choice(grid) and not can_reach(loop.step().chain, free).all():
            found.append(name)
    return found


def _refined(spec: Specification, bottoms: Sequence[str], levels: Levels) -> Specification | None:
    """Return the specification on the grids for risk; None if they are its own."""
    lowest = (_FLOOR,) if spec.continuous else (_RARE, _FLOOR)
    ratio = _affordable_ratio(spec.states, bottoms, lowest)
    states = _toward_bottom(spec.states, bottoms, ratio, lowest)
    for name, level in levels.items():
        if not is_choice(grid := states[name]) and grid[0] < level <= grid[-1]:
            states[name] = _with_level(grid, level, spec.continuous)
    if all(np.array_equal(states[name], grid) for name, grid in spec.states.items()):
        return None
    # A small stock must not be lost on the way either, by its escapement or its quota.
    ends = [spec.states[name][0] for name in bottoms]
    post = [n for n, grid in spec.post_decision.items() if not is_choice(grid) and grid[0] in ends]
    quotas = [n for n in spec.implementation if ends and spec.actions[n][0] == 0]
    return dataclasses.replace(
        spec,
        states=states,
        post_decision=_toward_bottom(spec.post_decision, post, ratio, _PARTS),
        actions=_toward_bottom(spec.actions, quotas, ratio, _PARTS),
    )


def _affordable_ratio(grids: Grids, bottoms: Sequence[str], lowest: Sequence[float]) -> float:
    """Return the smallest ratio of neighbouring distances that does not add too many states."""
    most = max(_AFFORDABLE * size_of(grids), _ALWAYS_AFFORDABLE)
    fitting = (r for r in _RATIOS if size_of(_toward_bottom(grids, bottoms, r, lowest)) <= most)
    return next(fitting, _RATIOS[-1])


def _raised(grid: Array, refined: Array) -> Array:
    """Return a refined grid with its points in the lowest cell moved up, but for the rare one."""
    movable = (refined > refined[1]) & (refined < grid[1])
    halvings = np.arange(np.count_nonzero(movable), 0, -1.0)
    closer = grid[0] + (grid[1] - grid[0]) / _SHALLOW_RATIO**halvings
    raised = refined.copy()
    raised[movable] = np.maximum(closer, refined[movable])
    return raised


def _toward_bottom(
    grids: Grids, names: Sequence[str], ratio: float, lowest: Sequence[float]
) -> dict[str, Array]:
    """Add points to some grids until no distance from the bottom is `ratio` times the last."""
    refined = dict(grids)
    for name in names:
        if len(grid := grids[name]) < 2:
            continue
        offsets = grid[1:] - grid[0]
        floor = min(lowest[-1] * offsets[-1], offsets[0] / 4)
        added = [floor * share / lowest[-1] for share in lowest]
        deep = _DEEP * offsets[-1]
        ends = [floor, *[deep] * int(floor < deep < offsets[0] / 2), *offsets]
        for low, high in itertools.pairwise(ends):
            most = max(ratio, _DEEP_RATIO) if high <= deep else ratio
            if (pieces := math.ceil(math.log(high / low, most) - 1e-9)) > 1:
                added += list(np.geomspace(low, high, pieces + 1)[1:-1])
        added += ends[1 : -len(offsets)]
        refined[name] = np.union1d(grid, grid[0] + np.array(added))
    return refined


def _with_level(grid: Array, level: float, continuous: bool) -> Array:
    """Put a point on the level; in discrete time, where states jump, one just under it too."""
    if not continuous:
        return np.union1d(grid, [level - 1e-7 * (level - grid[0]), level])
    # A very short cell would make the jump rates huge, so a point that is near gives way.
    above = int(np.searchsorted(grid, level))
    near = np.abs(grid - level) < (grid[above] - grid[above - 1]) / 3
    near[[0, -1]] = False
    return np.union1d(grid[~near], [level])
