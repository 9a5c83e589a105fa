"""A line of text, or a picture of three bars, for the latest period."""

import numpy as np
from numpy.typing import NDArray

from prmdp_gym.models.mdp import MDP

Period = tuple[int, float, float]  # the action played, the outcome and the reward

_COLOURS = ((0, 114, 178), (0, 158, 115), (213, 94, 0))  # state, action, outcome
_WIDTH, _BAR, _MARGIN = 320, 32, 16


def text(mdp: MDP, state: int, last: Period | None) -> str:
    """The state reached, and what led to it."""
    names = mdp.report.labels
    line = f"{names[0]} {mdp.states[state]!r}"
    if last is not None:
        action, x, reward = last
        line += f" after {names[1]} {mdp.actions[action]!r}, {names[2]} {x:g}, reward {reward:g}"
    return line + "\n"


def picture(mdp: MDP, state: int, last: Period | None) -> NDArray[np.uint8]:
    """Bars for the state (blue), the action (green) and the outcome (orange)."""
    action, x, _ = last or (0, 0, 0)
    sizes = mdp.n_states, mdp.n_actions, mdp.width
    image = np.full((3 * _BAR + 4 * _MARGIN, _WIDTH, 3), 255, np.uint8)
    for i, (value, size) in enumerate(zip((state, action, x), sizes, strict=True)):
        top = _MARGIN + i * (_BAR + _MARGIN)
        track = image[top : top + _BAR, _MARGIN:-_MARGIN]
        track[:] = 230
        track[:, : round(track.shape[1] * value / max(size - 1, 1))] = _COLOURS[i]
    return image
