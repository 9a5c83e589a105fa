"""The Markov chain of one policy under one law: where it can go, and what it earns."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from planners.chains import elimination, graphs, linear
from planners.kernels import tables
from prmdp_gym.arrays import BLOCK, BoolArray, FloatArray, locked
from prmdp_gym.models.laws import Law

UNLIKELY = 1e-14  # a smaller probability in nature's response may be only her rounding
_SLOW = 1e6  # moves to the end. An ordinary solve loses as many digits as their number has
_TOO_SLOW = 1e9
_SETTLING_PERIODS = 30


class Chain(NamedTuple):
    """A chain whose episodes may end.

    The chance of ending is kept apart, since a small one is lost in the rounding of a row's sum.
    """

    transitions: Any  # (states, states), dense or sparse
    ends: FloatArray  # (states,)

    def among(self, states: BoolArray) -> "Chain":
        """The chain of some states. Moving to any other counts as an end."""
        kept = np.flatnonzero(states)
        rows = self.transitions[kept]
        return Chain(rows[:, kept], self.ends[kept] + rows @ (1.0 - states))

    def without_unlikely(self) -> "Chain":
        """The chain without any probability that may be only rounding."""
        transitions = self.transitions * (self.transitions > UNLIKELY)
        return Chain(transitions, self.ends * (self.ends > UNLIKELY))

    def reaches(self, targets: BoolArray) -> BoolArray:
        """(states,): whether one of the target states can follow, now or later."""
        return np.isfinite(graphs.distances(self._graph().T, np.flatnonzero(targets)))

    def never_ends(self) -> BoolArray:
        """(states,): whether the episode is sure to go on for ever."""
        return ~self.reaches(self.ends > 0)

    def discounted(self, rewards: FloatArray, discount: float) -> FloatArray:
        """(states,): the expected discounted sum of rewards."""
        return linear.discounted_sum(self.transitions, rewards, discount)

    def total(self, rewards: FloatArray, warn: bool = True) -> FloatArray:
        """(states,): the expected sum of rewards, in a chain whose episodes all end.

        If `warn`, it warns where the chain is both too slow and too large for an accurate answer.
        """
        if not rewards.any():
            return np.zeros(len(rewards))
        values, moves = self._solved(rewards)
        if moves < _SLOW:
            return values
        try:
            return elimination.totals(self.transitions, self.ends, rewards[:, None])[:, 0]
        except elimination.TooDenseError:
            if warn and moves > _TOO_SLOW:
                warnings.warn(
                    f"this chain takes over {_TOO_SLOW:.0e} periods to end or to mix, and has too "
                    "many transitions for an accurate solve, so its values may be far off; use a "
                    "discount below 1, or horizon=",
                    RuntimeWarning,
                    stacklevel=2,
                )
            return values

    def gain(self, rewards: FloatArray, warn: bool = True) -> FloatArray:
        """(states,): the long-run reward a period, with any closed classes, of any period."""
        from scipy.sparse import csgraph

        graph = self._graph()
        _, component = csgraph.connected_components(graph, connection="strong")
        tails, heads = graph.nonzero()
        leaving = np.append(tails[component[tails] != component[heads]], np.flatnonzero(self.ends))
        recurrent = ~np.isin(component, component[leaving])
        result = np.zeros(len(rewards))
        if recurrent.any():
            closed, classes = self.among(recurrent), component[recurrent]
            result[recurrent] = closed._gain_of_classes(rewards[recurrent], classes, warn)
        # A transient state's gain is the expected gain of the class in which it ends up.
        transient = ~recurrent
        on_entering = (self.transitions @ result)[transient]
        result[transient] = self.among(transient).total(on_entering, warn)
        return result

    def _gain_of_classes(self, rewards: FloatArray, classes: np.ndarray, warn: bool) -> FloatArray:
        """A closed class's gain: the reward between two visits to one state, over the time."""
        visits = np.ones(len(rewards))
        for _ in range(_SETTLING_PERIODS):  # a state that is often visited keeps that time short
            visits = (visits + self.transitions.T @ visits) / 2
        order = np.argsort(-visits, kind="stable")
        _, first = np.unique(classes[order], return_index=True)
        home = order[first]
        away = ~np.isin(np.arange(len(rewards)), home)
        excursion, setting_out = self.among(away), self.transitions[home][:, np.flatnonzero(away)]
        earned = rewards[home] + setting_out @ excursion.total(rewards[away], warn)
        periods = 1 + setting_out @ excursion.total(np.ones(away.sum()), warn)
        return (earned / periods)[np.unique(classes, return_inverse=True)[1]]

    def _solved(self, rewards: FloatArray) -> tuple[FloatArray, float]:
        """The totals by an ordinary solve, and the most moves that are expected before the end."""
        from scipy import sparse

        dense = isinstance(self.transitions, np.ndarray)
        diagonal = np.diag if dense else sparse.diags_array
        moving = self.transitions - diagonal(self.transitions.diagonal())
        leaving = moving.sum(axis=1) + self.ends
        # The discount is within the rounding of a row's sum, but keeps the system regular.
        jumps, discount = diagonal(1 / np.maximum(leaving, 1e-300)) @ moving, 1 - 1e-15
        with np.errstate(over="ignore", invalid="ignore"):
            values = linear.discounted_sum(jumps, rewards / leaving, discount)
        moves = linear.discounted_sum(jumps, np.ones(len(rewards)), discount)
        return values, float(np.abs(moves).max())

    def _graph(self) -> Any:
        from scipy import sparse

        return graphs.narrow(sparse.csr_array(self.transitions > 0))


def chain_of(law: Law, policy: FloatArray) -> tuple[FloatArray, Chain]:
    """The expected reward of each state, and the chain of a policy under a law."""
    mdp, size, layout = law.mdp, len(policy), tables.layout_of(law.mdp)
    states, actions = np.divmod(policy.ravel().nonzero()[0], policy.shape[1])
    rewards, ends, step = np.zeros(size), np.zeros(size), max(BLOCK // mdp.width, 1)
    total: Any = 0
    for first in range(0, len(states), step):
        pairs = states[first : first + step], actions[first : first + step]
        room = len(pairs[0]) * mdp.width
        cells, masses = np.empty(room, np.int64), np.empty(room)
        rows = law.mean_rows(*pairs)
        rows = rows._replace(probability=locked(rows.probability))
        count = tables.chain_entries(layout, *pairs, policy, rows, rewards, ends, cells, masses)
        if size <= linear.DENSE_STATES:
            total += np.bincount(cells[:count], masses[:count], size * size).reshape(size, size)
        else:
            from scipy import sparse

            total += sparse.csr_array(
                (masses[:count], np.divmod(cells[:count], size)), (size, size)
            )
    return rewards, Chain(total, ends)
