"""The inner loop of the search for end components: propagate the removal of moves."""

from typing import NamedTuple

from planners.kernels.jit import lean_kernel
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray


class Pruning(NamedTuple):
    """A graph of states, state-action pairs and moves, and how much of it remains."""

    incoming_start: IntArray  # (states + 1,)
    incoming: IntArray  # the moves that lead to each state from another state
    pair: IntArray  # (moves,)
    state: IntArray  # (pairs,)
    cost: FloatArray  # (moves,): the share of its pair's budget that removing a move takes
    weight: IntArray  # (pairs,): 1 if losing the pair costs its state a life, else 0
    removed: BoolArray  # (moves,)
    budget: FloatArray  # (pairs,)
    moves_left: IntArray  # (pairs,), and 0 once the pair is lost
    lives: IntArray  # (states,): a state is lost when this reaches 0


@lean_kernel
def prune(graph: Pruning, stack: IntArray, size: int) -> None:
    """Remove the first `size` moves of `stack`, which needs room for every other move as well.

    A pair is lost when it exceeds its budget or has no move left. A state is lost when its `lives`
    reach 0, and the moves into it are then removed too. Each state is lost at most once, so the
    loop ends.
    """
    while size > 0:
        size -= 1
        move = stack[size]
        pair = graph.pair[move]
        if graph.removed[move] or graph.moves_left[pair] == 0:
            continue
        graph.removed[move] = True
        graph.budget[pair] -= graph.cost[move]
        graph.moves_left[pair] = graph.moves_left[pair] - 1 if graph.budget[pair] >= 0 else 0
        if graph.moves_left[pair] == 0 and graph.weight[pair]:
            state = graph.state[pair]
            graph.lives[state] -= 1
            if graph.lives[state] == 0:
                for i in range(graph.incoming_start[state], graph.incoming_start[state + 1]):
                    stack[size] = graph.incoming[i]
                    size += 1
