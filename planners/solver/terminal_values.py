"""Terminal values: the reward received when the horizon ends, or on reaching a terminal state."""

import warnings
from typing import Any

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.mdp import MDP

_SAME = 1e-5  # a terminal value this close to a state's payoff counts as equal to it


def check_terminal_values(mdp: MDP, values: Any) -> FloatArray:
    """Validate terminal values, and return them with shape (states,).

    A single number applies to all states that are not terminal.
    """
    if values is None:
        return np.zeros(mdp.n_states)
    checks.same_order({"terminal_values": values}, mdp.states)
    array = checks.shaped(
        "terminal_values", checks.floats("terminal_values", values), (), (mdp.n_states,)
    )
    if not array.ndim:
        return np.where(mdp.terminal, 0.0, array)
    _warn_of_two_payoffs(mdp, array)
    return array.copy()


def reading_notes(mdp: MDP, final: FloatArray) -> list[str]:
    """Notes on how these terminal values were interpreted."""
    notes = []
    if final[mdp.terminal].any():
        notes.append(
            "The terminal value of a terminal state is earned once, on reaching it, even before "
            "the horizon ends. Set it to 0 if an episode that has ended earns nothing."
        )
    if mdp.ends is not None and final[mdp.next_state[mdp.ends]].any():
        notes.append("No terminal value is earned after a transition that itself ends the episode.")
    return notes


def _warn_of_two_payoffs(mdp: MDP, final: FloatArray) -> None:
    """Warn if a state ends the episode with a reward that differs from its terminal value."""
    if mdp.ends is None or not hasattr(mdp, "next_state"):  # event models have no `next_state`
        return
    row_ends = np.logical_and.reduceat(mdp.ends, mdp.row_start[:-1])
    closing = row_ends[mdp.post_state].all(axis=1)
    first = mdp.row_start[mdp.post_state]
    closing &= mdp.next_state[first[:, 0]] == np.arange(mdp.n_states)
    payoff = (mdp.action_reward + mdp.outcome_reward[first]).max(axis=1)
    clash = closing & (final != 0) & ~np.isclose(final, payoff, rtol=_SAME, atol=_SAME)
    if clash.any():
        state = int(clash.argmax())
        warnings.warn(
            f"state {mdp.states[state]!r} ends the episode with a reward of {payoff[state]:g}, so "
            f"its terminal value of {final[state]:g} is earned only if the horizon ends there. To "
            "earn it in place of that reward, build the model with terminal_rewards='ignored'",
            stacklevel=5,
        )
