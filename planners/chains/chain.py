"""The Markov chain of one policy under one law: its reachability and its expected rewards."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from planners.chains import elimination, graphs, linear
from planners.kernels import tables
from prmdp_gym.arrays import BLOCK, BoolArray, FloatArray, IntArray, locked
from prmdp_gym.models.laws import Law

NEGLIGIBLE = 1e-200  # a smaller probability is left out of a chain, as `chain_entries` does
UNLIKELY = 1e-14  # a smaller probability in nature's response may be just rounding error
_SLOW = 1e6  # expected moves to the end; an ordinary solve loses about log10(moves) digits
_TOO_SLOW = 1e9
_HOPELESS = 1e12  # beyond this, an ordinary solve cannot even estimate the number of moves
_ROUNDING = 16 * np.finfo(float).eps  # relative, in one equation
_ELIMINATION_ERROR = 4 * _ROUNDING  # relative, for each state that is eliminated
_SETTLING_PERIODS = 30


class Computed(NamedTuple):
    """Values, and a bound on the rounding error of each."""

    values: FloatArray
    error: FloatArray


class Chain(NamedTuple):
    """A chain whose episodes may end.

    The probability of ending is stored separately, since a small one would be lost to rounding.
    """

    transitions: Any  # (states, states), dense or sparse
    ends: FloatArray  # (states,)

    def among(self, states: BoolArray) -> "Chain":
        """The chain restricted to `states`. Moving to any other state ends the episode."""
        kept = np.flatnonzero(states)
        rows = self.transitions[kept]
        return Chain(rows[:, kept], self.ends[kept] + rows @ (1.0 - states))

    def without_unlikely(self) -> "Chain":
        """Drop the probabilities that are small enough to be rounding error."""
        transitions = self.transitions * (self.transitions > UNLIKELY)
        return Chain(transitions, self.ends * (self.ends > UNLIKELY))

    def reaches(self, targets: BoolArray) -> BoolArray:
        """(states,): whether a target state is reachable."""
        return graphs.reachable(self._graph().T, np.flatnonzero(targets))

    def never_ends(self) -> BoolArray:
        """(states,): whether the episode is sure to go on for ever."""
        return ~self.reaches(self.ends > 0)

    def discounted(self, rewards: FloatArray, discount: float) -> FloatArray:
        """(states,): the expected discounted sum of rewards."""
        return linear.discounted_sum(self.transitions, rewards, discount)

    def total(
        self, rewards: FloatArray, reward_error: FloatArray | float = 0.0, warn: bool = True
    ) -> Computed:
        """The expected sum of rewards, in a chain whose episodes all end.

        With `warn`, warn if episodes are too long for an accurate linear solve and the chain is
        also too large for `elimination`.
        """
        if not (rewards.any() or np.any(reward_error)):
            return Computed(np.zeros(len(rewards)), np.zeros(len(rewards)))
        solved, moves = self._solved(rewards, reward_error)
        if moves < _SLOW:
            return solved
        error_terms = reward_error + _ELIMINATION_ERROR * len(rewards) * np.abs(rewards)
        try:
            both = elimination.totals(
                self.transitions, self.ends, np.column_stack([rewards, error_terms])
            )
            return Computed(both[:, 0], both[:, 1])
        except elimination.TooDenseError:
            if warn and moves > _TOO_SLOW:
                warnings.warn(
                    f"this chain takes over {_TOO_SLOW:.0e} periods to end or to mix, and has too "
                    "many transitions for an accurate solve, so its values may be far off; use a "
                    "discount below 1, or horizon=",
                    RuntimeWarning,
                    stacklevel=2,
                )
            return solved if moves < _HOPELESS else solved._replace(error=solved.error + np.inf)

    def gain(
        self, rewards: FloatArray, reward_error: FloatArray | float = 0.0, warn: bool = True
    ) -> Computed:
        """The long-run reward per period. The chain may be multichain or periodic.

        A closed class's gain is the expected reward between two visits to its home state (see
        `homes`), divided by the expected time between them.
        """
        size, classes = len(rewards), self.classes()
        home, transient = self.homes(classes), classes < 0
        reward_error = np.broadcast_to(reward_error, size)
        away = ~transient
        away[home] = False
        excursion, from_home = self.among(away), self.transitions[home][:, np.flatnonzero(away)]
        earned = excursion.total(rewards[away], reward_error[away], warn)
        time = excursion.total(np.ones(away.sum()), warn=warn)
        periods = 1 + from_home @ time.values
        gain = (rewards[home] + from_home @ earned.values) / periods
        error_terms = reward_error[home] + from_home @ earned.error
        error_terms += np.abs(gain) * (from_home @ time.error) + _ROUNDING * np.abs(rewards[home])

        values, error = np.zeros((2, size))
        index = np.searchsorted(classes[home], classes[~transient])
        values[~transient], error[~transient] = gain[index], (error_terms / periods)[index]
        # A transient state's gain is the expected gain of the class in which it ends up.
        entering = (self.transitions @ values)[transient]
        error_terms = (self.transitions @ (error + _ROUNDING * np.abs(values)))[transient]
        ahead = self.among(transient).total(entering, error_terms, warn)
        values[transient], error[transient] = ahead
        return Computed(values, error)

    def classes(self) -> IntArray:
        """(states,): a label for each closed class, and -1 for the transient states."""
        from scipy.sparse import csgraph

        graph = self._graph()
        _, component = csgraph.connected_components(graph, connection="strong")
        tails, heads = graph.nonzero()
        leaving = np.append(tails[component[tails] != component[heads]], np.flatnonzero(self.ends))
        return np.where(np.isin(component, component[leaving]), -1, component)

    def homes(self, classes: IntArray | None = None) -> IntArray:
        """One frequently visited state of each closed class, in the order of the class labels."""
        classes = self.classes() if classes is None else classes
        visits = (classes >= 0) * 1.0
        for _ in range(_SETTLING_PERIODS):
            visits = (visits + self.transitions.T @ visits) / 2
        order = np.argsort(-visits, kind="stable")
        labels, first = np.unique(classes[order], return_index=True)
        return order[first[labels >= 0]]

    def _solved(self, rewards: FloatArray, reward_error: Any) -> tuple[Computed, float]:
        """The totals from an ordinary linear solve, and the largest expected number of moves.

        The error is at most the largest residual times the expected number of remaining moves.
        """
        from scipy import sparse

        dense = isinstance(self.transitions, np.ndarray)
        diagonal = np.diag if dense else sparse.diags_array
        moving = self.transitions - diagonal(self.transitions.diagonal())
        leaving = np.maximum(moving.sum(axis=1) + self.ends, 1e-300)
        # The discount is within the rounding of a row's sum, but keeps the system nonsingular.
        jumps, discount = diagonal(1 / leaving) @ moving, 1 - 1e-15
        moves = np.abs(linear.discounted_sum(jumps, np.ones(len(rewards)), discount))
        with np.errstate(over="ignore", invalid="ignore"):
            values = linear.discounted_sum(jumps, rewards / leaving, discount)
            residual = np.abs(rewards / leaving + jumps @ values - values) + reward_error / leaving
            error = 2 * moves * (residual.max() + _ROUNDING * np.abs(values).max())
        return Computed(values, error), float(moves.max())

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
