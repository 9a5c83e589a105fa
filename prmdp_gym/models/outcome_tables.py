"""Validate and prepare the arrays from which a `ParametricMDP` is built."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.families import Family
from prmdp_gym.models import payoffs
from prmdp_gym.models.reports import report_for


class OutcomeTables(NamedTuple):
    """Tables with a row for each post-decision state. No method modifies them in place."""

    action_reward: FloatArray  # (states, actions)
    post_state: IntArray  # (states, actions)
    next_state: IntArray  # (rows, outcomes)
    outcome_reward: FloatArray  # (rows, outcomes)
    tail_reward: FloatArray  # (rows,)
    supply: IntArray | None  # (rows,)
    ends: BoolArray | None = None  # (rows,)

    @classmethod
    def checked(
        cls,
        action_reward: ArrayLike,
        post_state: ArrayLike,
        next_state: ArrayLike,
        outcome_reward: ArrayLike,
        tail_reward: ArrayLike,
        supply: ArrayLike | None,
    ) -> "OutcomeTables":
        """Validate the user's tables. Raises ValueError if they are inconsistent."""
        successors = checks.counts("next_state", next_state)
        if successors.ndim != 2 or not successors.size:
            raise ValueError(f"next_state must have shape (rows, outcomes), got {successors.shape}")
        action_rewards = checks.rewards("action_reward", action_reward)
        if action_rewards.ndim != 2 or not action_rewards.size:
            raise ValueError(
                f"action_reward must have shape (states, actions), got {action_rewards.shape}"
            )
        rows = len(successors)
        post = checks.counts("post_state", post_state, rows - 1)
        outcome_rewards = checks.rewards("outcome_reward", outcome_reward)
        tail = checks.shaped("tail_reward", checks.floats("tail_reward", tail_reward), (), (rows,))
        if supply is not None:
            supply = checks.shaped("supply", checks.counts("supply", supply), (rows,))
        return cls(
            action_rewards,
            checks.shaped("post_state", post, action_rewards.shape).astype(np.int64, copy=False),
            successors,
            checks.shaped("outcome_reward", outcome_rewards, successors.shape),
            np.broadcast_to(tail, rows),
            supply,
        )

    def forbidden(self, family: Family) -> BoolArray:
        """(states, actions): the pairs that can earn -inf."""
        possible = int(min(family.max_outcome + 1, self.next_state.shape[1]))
        rows = np.isneginf(self.outcome_reward[:, :possible].min(axis=1))
        return np.isneginf(self.action_reward) | rows[self.post_state]

    def finite(self) -> "OutcomeTables":
        """The tables with 0 in place of each reward of -inf."""
        action_rewards, outcome_rewards = (
            np.nan_to_num(table, neginf=0.0) if table.min() == -np.inf else table
            for table in (self.action_reward, self.outcome_reward)
        )
        return self._replace(action_reward=action_rewards, outcome_reward=outcome_rewards)

    def with_absorbing_terminals(
        self, terminal: BoolArray, allowed: BoolArray, reading: str, labels: Sequence[Hashable]
    ) -> tuple["OutcomeTables", BoolArray, list[str]]:
        """Make terminal states absorbing.

        Returns the new tables, a mask of the terminal states that earn their rewards, and notes.
        """
        checks.choice("terminal_rewards", reading, payoffs.READINGS)
        states, paying = np.flatnonzero(terminal), np.zeros_like(terminal)
        if not len(states):
            return self, paying, []
        least = self.outcome_reward.min(axis=1) + np.minimum(self.tail_reward, 0)
        greatest = self.outcome_reward.max(axis=1) + np.maximum(self.tail_reward, 0)
        low, high = (self.action_reward + bound[self.post_state] for bound in (least, greatest))
        found = payoffs.reward_range(states, low[states], high[states], allowed[states])
        others = low[allowed & ~terminal[:, None]]
        paying[states], notes = payoffs.paying_states(found, others, reading, labels)

        leaves = (self.next_state[self.post_state[states]] != states[:, None, None]).any(axis=2)
        rewarded = (low[states] != 0) | (high[states] != 0)
        absorbing = ~((leaves | rewarded) & allowed[states]).any(axis=1) & allowed[states].any(
            axis=1
        )
        return self._with_loops(states[~absorbing], paying), paying, notes

    def _with_loops(self, states: IntArray, paying: BoolArray) -> "OutcomeTables":
        """Give each action of these states a new row, since other pairs may share its old one."""
        if not len(states):
            return self
        (rows, outcomes), actions = self.next_state.shape, self.post_state.shape[1]
        old, owner = self.post_state[states].ravel(), np.repeat(states, actions)
        post_state, action_reward = self.post_state.copy(), self.action_reward.copy()
        post_state[states] = rows + np.arange(len(old)).reshape(-1, actions)
        action_reward[states[~paying[states]]] = 0
        pays = paying[owner]
        return OutcomeTables(
            action_reward,
            post_state,
            np.vstack([self.next_state, np.repeat(owner[:, None], outcomes, axis=1)]),
            np.vstack([self.outcome_reward, self.outcome_reward[old] * pays[:, None]]),
            np.append(self.tail_reward, self.tail_reward[old] * pays),
            None if self.supply is None else np.append(self.supply, self.supply[old]),
            np.append(np.zeros(rows, bool), pays),
        )

    def stored(self) -> dict[str, Any]:
        """The tables as arguments of `MDP`."""
        rows, outcomes = self.next_state.shape
        tables = self._asdict()
        report = report_for(tables.pop("supply"))
        return tables | {
            "report": report,
            "row_start": np.arange(rows + 1) * outcomes,
            "next_state": self.next_state.ravel(),
            "outcome_reward": self.outcome_reward.ravel(),
            "ends": None if self.ends is None else np.repeat(self.ends, outcomes),
        }
