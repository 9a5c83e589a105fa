"""Decide which rewards of terminal states are payoffs, and write notes on the decision.

A payoff is earned once: the agent spends one period in the terminal state, and then the episode
ends. A model stores such a state as an ordinary one whose transitions all end the episode.
"""

import reprlib
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

READINGS = ("auto", "paid", "ignored")


class RewardRange(NamedTuple):
    """The least and the greatest reward in the rows of each terminal state."""

    states: IntArray
    low: FloatArray
    high: FloatArray


def paying_states(
    found: RewardRange, other_rewards: FloatArray, reading: str, labels: Sequence[Hashable]
) -> tuple[BoolArray, list[str]]:
    """Which of `found.states` earn their rewards, and notes that say what was decided.

    Args:
        found: The rewards of the terminal states.
        other_rewards: The rewards of the other states, used to recognise a per-step cost.
        reading: The `terminal_rewards` argument of a model.
        labels: The label of every state.
    """
    checks.choice("terminal_rewards", reading, READINGS)
    rewarded = (found.low != 0) | (found.high != 0)
    if reading != "auto" or not rewarded.any():
        return rewarded & (reading == "paid"), []

    def named(chosen: BoolArray) -> str:
        return reprlib.repr([labels[state] for state in found.states[chosen][:7]])

    remedy = "Pass terminal_rewards='paid' or 'ignored' to say which is meant."
    common = found.low[0]
    if found.low.min() == found.high.max() and 2 * np.sum(other_rewards == common) > len(
        other_rewards
    ):
        cause = f"is {common:g}, as in most states, so it is taken for the reward of a step"
        return np.zeros_like(rewarded), [
            f"The reward of the terminal states {cause} and ignored. {remedy}"
        ]
    paying, notes = rewarded & (found.low == found.high), []
    if paying.any():
        notes.append(
            f"The terminal states {named(paying)} earn their reward once, and then the episode "
            f"ends. {remedy}"
        )
    if (unclear := rewarded & ~paying).any():
        notes.append(
            f"The rewards of the terminal states {named(unclear)} differ by action or by outcome, "
            f"so they are not taken for a payoff and are ignored. {remedy}"
        )
    return paying, notes


def reward_range(
    states: IntArray, low: FloatArray, high: FloatArray, allowed: BoolArray
) -> RewardRange:
    """Each terminal state's reward range over its allowed actions, or 0 if none is allowed."""
    has_action = allowed.any(axis=1)
    least = low.min(axis=1, where=allowed, initial=np.inf)
    greatest = high.max(axis=1, where=allowed, initial=-np.inf)
    return RewardRange(
        states, np.where(has_action, least, 0.0), np.where(has_action, greatest, 0.0)
    )
