"""Render the latest period as a line of text or as a bar chart."""

import numpy as np
from numpy.typing import NDArray

from prmdp_gym.arrays import FloatArray
from prmdp_gym.envs import shops
from prmdp_gym.models.mdp import MDP
from prmdp_gym.problems.inventory import Inventory

Period = tuple[int, float, float]  # the action played, the outcome and the reward

_COLOURS = ((0, 114, 178), (0, 158, 115), (213, 94, 0))  # state, action, outcome
_OWED = (204, 121, 167)
_WIDTH, _BAR, _MARGIN = 320, 32, 16
_CHART = 208, 608  # the height and width of an inventory's bars, within the margin


def text(mdp: MDP, state: int, last: Period | None) -> str:
    """The state reached, and what led to it."""
    names = mdp.report.labels
    line = f"{names[0]} {mdp.states[state]!r}"
    if last is not None:
        action, x, reward = last
        counts = mdp.report.info(0, x) if mdp.report.shape else {names[2]: x}
        drawn = ", ".join(f"{name} {count:g}" for name, count in counts.items())
        line += f" after {names[1]} {mdp.actions[action]!r}, {drawn}, reward {reward:g}"
    return line + "\n"


def picture(mdp: MDP, state: int, last: Period | None) -> NDArray[np.uint8]:
    """Bars for the state (blue), the action (green) and each random count (orange)."""
    action, x, _ = last or (0, 0, 0)
    bars = [(state, mdp.n_states), (action, mdp.n_actions)]
    bars += [(count, mdp.width) for count in np.broadcast_to(x, mdp.report.shape or 1).tolist()]
    image = np.full((len(bars) * (_BAR + _MARGIN) + _MARGIN, _WIDTH, 3), 255, np.uint8)
    for i, (value, size) in enumerate(bars):
        top = _MARGIN + i * (_BAR + _MARGIN)
        track = image[top : top + _BAR, _MARGIN:-_MARGIN]
        track[:] = 230
        track[:, : round(track.shape[1] * value / max(size - 1, 1))] = _COLOURS[min(i, 2)]
    return image


def inventory_text(inventory: Inventory, state: FloatArray, last: Period | None) -> str:
    """The stock and the deliveries that are due, and what led to them."""
    stock, due, place = (part.astype(np.int64).tolist() for part in shops.parts(inventory, state))
    line = f"stock {stock if inventory.shelf_life else stock[0]}"
    if due:
        line += f", due {due}"
    if inventory.cycle > 1:
        line += f", place {place[0]} in a cycle of {inventory.cycle}"
    if last is not None:
        order, demand, reward = last
        line += f" after order {order}, demand {demand}, reward {reward:zg}"
    return line + "\n"


def inventory_picture(
    inventory: Inventory, state: FloatArray, last: Period | None
) -> NDArray[np.uint8]:
    """Draw the inventory as bars on a common scale, with goods flowing from right to left.

    From the left, the bars are the last demand (orange), the stock from oldest to freshest (blue;
    pink if owed), and the deliveries from next to last (green). The grey bar behind each one shows
    `max_order`.
    """
    stock, due, _ = shops.parts(inventory, state)
    blue, green, orange = _COLOURS
    units = np.abs([last[1] if last else 0, *stock[::-1], *due])
    colours = [orange, *(_OWED if each < 0 else blue for each in stock[::-1]), *[green] * len(due)]

    height, width = _CHART
    pixels_per_unit = height / max(units.max(), inventory.max_order, 1)
    edges = np.linspace(0, width, len(units) + 1).round().astype(int)
    image = np.full((height + 2 * _MARGIN, width + 2 * _MARGIN, 3), 255, np.uint8)
    chart = image[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN][::-1]  # row 0 is the lowest
    for left, right, count, colour in zip(edges, edges[1:], units, colours, strict=False):
        gap = (right - left) // 5
        bar = chart[:, left + gap // 2 : right - (gap + 1) // 2]
        bar[: round(inventory.max_order * pixels_per_unit)] = 230
        bar[: round(count * pixels_per_unit)] = colour
    return image
