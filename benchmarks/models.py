"""Generated tables of several shapes."""

import itertools

import numpy as np
from scipy import ndimage, sparse

from prmdp_gym import TabularMDP


def random_model(states: int, actions: int = 5, successors: int = 10) -> TabularMDP:
    rng, pairs = np.random.default_rng(0), states * actions
    probability = rng.dirichlet(np.ones(successors), pairs).ravel()
    pattern = rng.integers(states, size=len(probability)), successors * np.arange(pairs + 1)
    moves = sparse.csr_array((probability, *pattern), (pairs, states))
    return TabularMDP(moves, rng.random((states, actions)))


def slippery_grid(side: int) -> TabularMDP:
    """A step costs 1, and goes to either side one time in ten. The last corner absorbs."""
    state = np.arange(side * side)
    row, column = np.divmod(state, side)
    ways = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)]).T
    rows, columns = (np.stack([row, column])[..., None] + ways[:, None]).clip(0, side - 1)
    reached = rows * side + columns
    reached[-1] = state[-1]
    successor = np.stack([np.roll(reached, turn, axis=1) for turn in (0, 1, -1)], axis=-1).ravel()
    pattern = successor, 3 * np.arange(reached.size + 1)
    moves = sparse.csr_array((np.tile([0.8, 0.1, 0.1], reached.size), *pattern))
    rewards = np.full(reached.shape, -1.0)
    rewards[-1] = 0
    return TabularMDP(moves, rewards)


def long_chain(states: int) -> TabularMDP:
    """Swim against a current to a far reward, or drift back to a small one."""
    state = np.arange(states)
    back, on = (state - 1).clip(0), (state + 1).clip(max=states - 1)
    successor = np.column_stack([back, back, state, on]).ravel()
    pairs = np.repeat(np.arange(2 * states), np.tile([1, 3], states))
    moves = sparse.csr_array((np.tile([1, 0.1, 0.3, 0.6], states), (pairs, successor)))
    rewards = np.zeros((states, 2))
    rewards[0, 0], rewards[-1, 1] = 0.005, 1
    return TabularMDP(moves, rewards)


def maze(side: int = 70, seed: int = 0) -> TabularMDP:
    """A slippery grid in which a fifth of the cells are walls, and 3% are traps.

    A step costs 1. A trap costs 100, and leads back to the start. The last corner absorbs.
    """
    draws = np.random.default_rng(seed).random((side, side))
    is_wall, is_trap = draws < 0.2, draws > 0.97
    for corner in np.s_[:3, :3], np.s_[-3:, -3:]:
        is_wall[corner] = is_trap[corner] = False
    regions, _ = ndimage.label(~is_wall)
    cells = [tuple(cell) for cell in np.argwhere(regions == regions[-1, -1]).tolist()]
    number = {cell: state for state, cell in enumerate(cells)}
    goal, directions = len(cells) - 1, [(0, 1), (1, 0), (0, -1), (-1, 0)]

    moves = sparse.dok_array((4 * len(cells), len(cells)))
    rewards = np.zeros((len(cells), 4))
    for state, (row, column) in enumerate(cells):
        for action in range(4):
            pair = 4 * state + action
            if state == goal:
                moves[pair, goal] = 1
            elif is_trap[row, column]:
                moves[pair, 0], rewards[state, action] = 1, -100
            else:
                rewards[state, action] = -1
                for turn, chance in (0, 0.8), (1, 0.1), (-1, 0.1):
                    down, right = directions[(action + turn) % 4]
                    moves[pair, number.get((row + down, column + right), state)] += chance
    return TabularMDP(moves.tocsr(), rewards)


def mountain_car(side: int = 100) -> TabularMDP:
    """Gymnasium's mountain car on a grid, with a step spread over the four nearest points.

    A step costs 1, and the last state is the goal.
    """
    positions, speeds = np.linspace(-1.2, 0.5, side), np.linspace(-0.07, 0.07, side)
    position, speed, push = np.meshgrid(positions, speeds, [-1, 0, 1], indexing="ij")
    speed = np.clip(speed + 0.001 * push - 0.0025 * np.cos(3 * position), -0.07, 0.07).ravel()
    position = position.ravel() + speed
    speed[position <= -1.2] = 0
    goal, pairs = side * side, np.arange(len(speed))

    def neighbours(value: np.ndarray, grid: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        index = np.interp(value, grid, np.arange(side))
        below = np.minimum(index.astype(int), side - 2)
        return [(below, below + 1 - index), (below + 1, index - below)]

    shape = len(pairs) + 3, goal + 1
    moves = sparse.csr_array((np.ones(3), (len(pairs) + np.arange(3), [goal] * 3)), shape)
    for (i, one), (j, other) in itertools.product(
        neighbours(position, positions), neighbours(speed, speeds)
    ):
        reached = np.where(position >= 0.5, goal, i * side + j)
        moves += sparse.csr_array((one * other, (pairs, reached)), shape)
    return TabularMDP(moves, np.append(np.full((goal, 3), -1.0), np.zeros((1, 3)), axis=0))


def stockroom(levels: int = 200) -> TabularMDP:
    """An inventory with a fixed cost per order and a wide demand. Its long rows repeat."""
    stock, order = np.arange(levels)[:, None], np.arange(3 * levels // 8)
    demand = np.arange(levels)
    chance = np.exp(-0.5 * ((demand - 0.375 * levels) / (0.15 * levels)) ** 2)
    chance /= chance.sum()
    left = (stock - demand).clip(0)  # by the stock after ordering
    after_sales = sparse.csr_array(
        (np.tile(chance, levels), (np.repeat(stock, levels), left.ravel())), (levels, levels)
    )
    margin = (1.6 * (stock - left) - 0.1 * left) @ chance
    filled = (stock + order).clip(max=levels - 1)
    rewards = np.where(stock + order < levels, margin[filled] - order - 6 * (order > 0), -np.inf)
    return TabularMDP(after_sales[filled.ravel()], rewards)


def random_graph(states: int = 20_000, actions: int = 4) -> TabularMDP:
    """Each action leads to one random state, so no policy's chain mixes."""
    return random_model(states, actions, successors=1)


def tandem_queue(room: int = 60) -> TabularMDP:
    """Jobs pass through two queues in turn. Each server can be made faster, at a cost."""
    first, second = (axis.ravel() for axis in np.indices((room, room)))

    def move(to_first: np.ndarray, to_second: np.ndarray) -> sparse.csr_array:
        is_inside = (np.minimum(to_first, to_second) >= 0) & (
            np.maximum(to_first, to_second) < room
        )
        reached = np.where(is_inside, to_first * room + to_second, first * room + second)
        return sparse.eye_array(room * room, format="csr")[reached]

    events = move(first + 1, second), move(first - 1, second + 1), move(first, second - 1)
    moves, rewards = [], []
    for is_fast in itertools.product((0, 1), repeat=2):
        rates = 0.28, *(0.22 + 0.12 * np.array(is_fast))
        idle = (1 - sum(rates)) * move(first, second)
        moves.append(sum((rate * event for rate, event in zip(rates, events, strict=True)), idle))
        rewards.append(-0.1 * first - 0.15 * second - 2 * sum(is_fast))
    return TabularMDP(moves, np.transpose(rewards))
