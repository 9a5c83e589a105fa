"""What is earned when the horizon ends."""

from typing import Any

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.mdp import MDP


def check_terminal_values(mdp: MDP, values: Any, horizon: int | None) -> FloatArray:
    """(states,): what is earned in the state in which the horizon ends."""
    if values is None:
        return np.zeros(mdp.n_states)
    if horizon is None:
        raise ValueError("terminal_values needs a horizon, got horizon=None")
    array = checks.shaped(
        "terminal_values", checks.floats("terminal_values", values), (), (mdp.n_states,)
    )
    return np.where(mdp.terminal, 0.0, array)  # an episode that has ended earns nothing more
