"""A finite Markov decision process."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from fishmdp.mdp.transitions.base import Transitions
from fishmdp.mdp.transitions.from_arrays import Matrix, from_matrices
from fishmdp.mdp.transitions.sparse import stack
from fishmdp.mdp.transitions.sparse_indices import check_indices
from fishmdp.support.checks import number, numbers_of
from fishmdp.support.errors import FishMDPError, ModelError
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
    transitions : sequence of matrices
        One states x states matrix per action, dense or of any sparse class; or another MDP's
        ``transitions``, which are then shared. Rows must sum to 1 within 1e-5.
    rewards : array_like
        States x actions, with ``-inf`` where an action is not allowed.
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
    """

    def __init__(self, transitions: Iterable[Matrix], rewards: Matrix, discount: float) -> None:
        rewards = _as_table(rewards)
        if not isinstance(transitions, Transitions):
            transitions = from_matrices(transitions, rewards != -np.inf)
        self._assemble(transitions, _checked(transitions, rewards), discount)

    def _assemble(self, transitions: Transitions, rewards: Array, discount: float) -> None:
        rewards.flags.writeable = False
        self.transitions, self.rewards = transitions, rewards
        self.discount = number("discount", discount, 0, 1)
        self.from_cache = False
        self._terms = Terms()

    def __repr__(self) -> str:
        states, actions = self.rewards.shape
        return f"<MDP: {states} states, {actions} actions, discount {self.discount:.8g}>"

    def with_rewards(self, rewards: Matrix) -> MDP:
        """Return an MDP with the same transitions, discount and horizon, and other rewards.

        Parameters
        ----------
        rewards : array_like
            States x actions, per transition, with ``-inf`` where an action is not allowed.

        Returns
        -------
        MDP
        """
        other = copy.copy(self)
        other.rewards = _checked(self.transitions, _as_table(rewards))
        other.rewards.flags.writeable = False
        set_terms(other, model=None)  # its reward formula no longer describes this MDP
        return other

    def to_mdptoolbox(self) -> tuple[list[Sparse], Array]:
        """Return the transitions and rewards as pymdptoolbox takes them.

        It knows no forbidden actions, so each becomes a copy of an allowed one that pays less.
        That leaves the value and the optimal policies as they are.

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


def checked_mdp(transitions: Transitions, rewards: Array, discount: float) -> MDP:
    """Wrap parts that the builder has checked, without copying the rewards."""
    mdp = MDP.__new__(MDP)
    mdp._assemble(transitions, rewards, discount)  # noqa: SLF001
    return mdp


def terms_of(mdp: MDP) -> Terms:
    """Return an MDP's horizon, terminal value and model."""
    return mdp._terms  # noqa: SLF001  (the one way in)


def set_terms(mdp: MDP, **changes: Any) -> None:
    """Change fields of an MDP's `Terms`."""
    mdp._terms = dataclasses.replace(terms_of(mdp), **changes)  # noqa: SLF001


def _as_table(rewards: Matrix) -> Array:
    if sparse.issparse(rewards) and rewards.ndim == 2:
        check_indices("rewards", rewards)
    return numbers_of("rewards", rewards.toarray() if sparse.issparse(rewards) else rewards)


def _checked(transitions: Transitions, rewards: Array) -> Array:
    space, shape = transitions.space, (transitions.n_states, transitions.n_actions)
    if rewards.shape != shape:
        raise ModelError(
            f"rewards has shape {rewards.shape}; give states x actions, which here is {shape}"
        )
    best = rewards.max(axis=1)
    if (bad := np.flatnonzero(~np.isfinite(best))).size:
        state = int(bad[0])
        if best[state] == -np.inf:
            raise ModelError(
                f"rewards: {space.name_state(state)} has no allowed action; give one of its "
                "actions a finite reward"
            )
        action = int(rewards[state].argmax())
        raise ModelError(
            f"rewards: the reward is {str(best[state]).replace('nan', 'NaN')} at "
            f"{space.name_pair(state, action)}; give a finite number, or -inf to forbid the action"
        )
    gaps = transitions.gaps()
    if gaps is not None and (open_ := np.argwhere(gaps & (rewards > -np.inf))).size:
        raise ModelError(
            f"rewards: {space.name_pair(*open_[0])} have no transition probabilities; "
            "keep their reward at -inf"
        )
    return rewards
