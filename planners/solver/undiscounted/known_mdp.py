"""The ordinary MDP given by a model and one law, stored for exact policy iteration."""

from functools import cached_property

import numpy as np

from planners.chains import linear
from planners.chains.chain import NEGLIGIBLE, Chain
from planners.chains.graphs import Successors
from planners.core.context import EPSILON
from planners.kernels.tables import layout_of
from planners.nature.distributions import distributions_of
from planners.solver.undiscounted.structure import EpisodeGraph
from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, offsets, ranges
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP


class KnownMDP:
    """A law's transitions, without those of probability 0.

    Every state has an extra action, numbered `stop`, which ends the episode. So the arrays of this
    class have the shape (states, actions + 1).

    Attributes:
        mdp: A model that lists only the possible transitions.
        rewards: The expected reward of each pair.
        reward_error: A bound on the rounding in `rewards`.
        rounding: A bound on the relative rounding error of an expectation over one row.
    """

    def __init__(self, law: Law, groups: IntArray | None = None) -> None:
        from scipy import sparse

        self.mdp, probability = _possible_part(law, groups)
        mdp, size = self.mdp, self.mdp.n_states
        self.stop, self.rounding = mdp.n_actions, 2 * (mdp.width + 2) * EPSILON
        successors = np.append(layout_of(mdp).next_state, size)
        starts = np.append(mdp.row_start, len(successors))
        self._rows = sparse.csr_array((np.append(probability, 1.0), successors, starts))
        self._row_of = np.column_stack([mdp.post_state, np.full(size, len(starts) - 2)])

        def mean(by_entry: FloatArray) -> FloatArray:
            return np.add.reduceat(probability * by_entry, mdp.row_start[:-1])[mdp.post_state]

        self.episodes = EpisodeGraph(mdp)
        is_certain = self.episodes.least == self.episodes.most
        rewards = mdp.action_reward + mean(mdp.outcome_reward)
        sizes = np.abs(mdp.action_reward) + mean(np.abs(mdp.outcome_reward))
        self.rewards = with_stop(np.where(is_certain, self.episodes.least, rewards), 0.0)
        self.reward_error = with_stop(np.where(is_certain, 0.0, self.rounding * sizes), 0.0)

    def chain(self, actions: IntArray) -> Chain:
        """The chain of a deterministic policy."""
        size = len(actions)
        rows = self._rows[self._row_of[np.arange(size), actions]]
        transitions, ends = rows[:, :size], rows @ np.append(np.zeros(size), 1.0)
        return Chain(transitions.toarray() if size <= linear.DENSE_STATES else transitions, ends)

    def mean(self, values: FloatArray) -> FloatArray:
        """The expected value of the next state."""
        return (self._rows @ np.append(values, 0.0))[self._row_of]

    def change(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The expected change in value over one period, and a bound on its rounding.

        The change is a sum of differences, so it is exactly 0 where the values are equal.
        """
        rows, extended = self._rows, np.append(values, 0.0)
        base = extended[self._likeliest]
        terms = rows.data * (extended[rows.indices] - np.repeat(base, np.diff(rows.indptr)))
        to_base = base[self._row_of] - values[:, None]
        change = to_base + np.add.reduceat(terms, rows.indptr[:-1])[self._row_of]
        size = np.abs(to_base) + np.add.reduceat(np.abs(terms), rows.indptr[:-1])[self._row_of]
        return change, self.rounding * size

    def towards(self, targets: BoolArray, played: BoolArray) -> IntArray:
        """(states,): an action from `played` that leads towards a target or the episode's end."""
        steps, useful = Successors(self.mdp, played).progress(targets)
        remaining = self.mean(np.minimum(steps, len(steps) + 1))
        return np.where(with_stop(useful, False), remaining, np.inf).argmin(axis=1)

    @cached_property
    def _likeliest(self) -> IntArray:
        """(rows,): the likeliest next state."""
        rows = self._rows
        order = np.lexsort((-rows.data, np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))))
        return rows.indices[order[rows.indptr[:-1]]]


def with_stop(by_pair: np.ndarray, stop: np.ndarray | float) -> np.ndarray:
    """A (states, actions) array, with one more column for the action that stops."""
    return np.column_stack([by_pair, np.broadcast_to(stop, len(by_pair))])


def _possible_part(law: Law, groups: IntArray | None) -> tuple[MDP, FloatArray]:
    """Build a model of the law's possible transitions, and return it with their probabilities.

    The model has one row per distinct distribution. The expected reward of a row's tail is added to
    the row's last outcome.
    """
    mdp, rows = law.mdp, distributions_of(law, groups)
    lengths = np.diff(mdp.row_start)[rows.row]
    checks.model_memory("the table of one member", 80.0 * lengths.sum())
    entries = ranges(mdp.row_start[rows.row], lengths)
    probability, reward = rows.probability[ranges(rows.start, lengths)], mdp.outcome_reward[entries]
    reward[np.cumsum(lengths) - 1] += rows.tail_payoff
    possible = probability > NEGLIGIBLE
    part = MDP(
        action_reward=mdp.action_reward,
        post_state=rows.of_pair,
        row_start=offsets(np.add.reduceat(possible, offsets(lengths)[:-1], dtype=np.int64)),
        next_state=mdp.next_state[entries[possible]],
        outcome_reward=reward[possible],
        allowed=mdp.allowed,
        ends=None if mdp.ends is None else mdp.ends[entries[possible]],
        terminal=mdp.terminal,
    )
    return part, probability[possible]
