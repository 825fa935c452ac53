"""A finite Markov decision process."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from fishmdp.mdp.rewards import reward_table
from fishmdp.mdp.transitions.base import Transitions
from fishmdp.mdp.transitions.from_arrays import Matrix, from_matrices
from fishmdp.mdp.transitions.sparse import stack
from fishmdp.support.checks import number
from fishmdp.support.errors import FishMDPError
from fishmdp.support.types import Array, Sparse


@dataclasses.dataclass(frozen=True)
class Terms:
    """What an MDP carries beside its public attributes."""

    horizon: int | None = None
    terminal: Array | None = None  # each state's value at the horizon
    model: Any = None  # the Model or Diffusion, which a higher layer defines
    integration: Any = None  # how the model's shocks were integrated


class MDP:
    """A finite Markov decision process, from `build` or from arrays.

    Parameters
    ----------
    transitions : sequence or dict of matrices
        One states x states matrix per action: dense, sparse or a frame. Or another MDP's
        ``transitions``, which are then shared. Rows must sum to 1 within 1e-5.
    rewards : array_like
        States x actions, with ``-inf`` or a mask where an action is not allowed. Or one for each
        state; or actions x states x next states, which are averaged over the next state.
    discount : float
        The discount factor, from 0 to 1.

    Attributes
    ----------
    transitions : sequence of scipy.sparse.csr_array
        Indexing multiplies out the matrix of one action.
    rewards : numpy.ndarray
    discount : float
    from_cache : bool
        Whether `build` found every factor in the cache.

    Notes
    -----
    The states are in the order of the first frame's rows, and the actions in that of a dict's
    keys. Any axis with the same labels is put in that order; all others go by position.

    A new value of `transitions`, `rewards` or `discount` is checked like the first. The MDP is then
    no longer its model's, and its solutions have no ``model``.
    """

    transitions: Transitions
    rewards: Array
    discount: float

    def __init__(self, transitions: Iterable[Matrix], rewards: Matrix, discount: float) -> None:
        transitions = from_matrices(transitions)
        rewards = reward_table(transitions, rewards)
        self._assemble(transitions, rewards, discount, Terms(), from_cache=False)

    def _assemble(
        self,
        transitions: Transitions,
        rewards: Array,
        discount: float,
        terms: Terms,
        from_cache: bool,
    ) -> None:
        rewards.flags.writeable = False
        discount = number("discount", discount, 0, 1)
        vars(self).update(transitions=transitions, rewards=rewards, discount=discount)
        self.from_cache = from_cache
        self._terms = terms

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "transitions":
            value = from_matrices(value)
            reward_table(value, self.rewards)
            changed = value is not self.transitions
        elif name == "rewards":
            value, changed = reward_table(self.transitions, value), True
        elif name == "discount":
            value = number("discount", value, 0, 1)
            changed = value != self.discount
        else:
            changed = False
        super().__setattr__(name, value)
        if changed:  # the model's formulas no longer describe this MDP
            self._terms = dataclasses.replace(self._terms, model=None)

    def __repr__(self) -> str:
        states, actions = self.rewards.shape
        return f"<MDP: {states} states, {actions} actions, discount {self.discount:.8g}>"

    def with_rewards(self, rewards: Matrix) -> MDP:
        """Return an MDP with the same transitions, discount and horizon, and other rewards.

        Parameters
        ----------
        rewards : array_like
            Per transition, in any form that `MDP` takes.

        Returns
        -------
        MDP
        """
        other = copy.copy(self)
        other.rewards = rewards
        return other

    def to_mdptoolbox(self) -> tuple[list[Sparse], Array]:
        """Return the transitions and rewards as pymdptoolbox takes them.

        It knows no forbidden actions, so each becomes a copy of an allowed one that pays less.
        That leaves the value and the optimal policies as they are. Its ``ValueIterationGS`` needs
        dense matrices: ``[matrix.toarray() for matrix in transitions]``.

        Returns
        -------
        transitions : list of scipy.sparse.csr_matrix
        rewards : numpy.ndarray
        """
        allowed = self.rewards > -np.inf
        states = np.arange(len(allowed))
        fallback = self.rewards.argmax(axis=1)
        copied = self.transitions.chain(fallback).matrix
        matrices = []
        for action, matrix in enumerate(self.transitions):
            rows = stack([matrix, copied])[
                np.where(allowed[:, action], states, states + len(states))
            ]
            rows.sum_duplicates()
            for _ in range(2):  # it wants sums within 2.2e-15, which one pass can miss
                rows.data /= np.repeat(rows.sum(axis=1), np.diff(rows.indptr))
            matrices.append(sparse.csr_matrix(rows))
        penalty = np.abs(self.rewards[allowed]).max() or 1.0
        worse = self.rewards[states, fallback] - penalty
        return matrices, np.where(allowed, self.rewards, worse[:, None])

    def to_quantecon(self) -> Any:
        """Return this MDP in QuantEcon's sparse state-action form.

        Returns
        -------
        quantecon.markov.DiscreteDP
        """
        try:
            from quantecon.markov import DiscreteDP
        except ImportError:
            raise FishMDPError("QuantEcon is not installed; run: pip install quantecon") from None
        states, actions = np.nonzero(self.rewards > -np.inf)
        rows = stack(list(self.transitions))[actions * len(self.rewards) + states]
        return DiscreteDP(
            self.rewards[states, actions], sparse.csr_matrix(rows), self.discount, states, actions
        )


def checked_mdp(
    transitions: Transitions,
    rewards: Array,
    discount: float,
    terms: Terms = Terms(),
    from_cache: bool = False,
) -> MDP:
    """Make an MDP of parts that are checked already, without copying the rewards.

    `rewards` is states x actions, with ``-inf`` where an action is not allowed.
    """
    mdp = MDP.__new__(MDP)
    mdp._assemble(transitions, rewards, discount, terms, from_cache)  # noqa: SLF001
    return mdp


def terms_of(mdp: MDP) -> Terms:
    """Return an MDP's horizon, terminal value and model."""
    return mdp._terms  # noqa: SLF001  (the one way in)
