"""Stalls: groups of states in which nature can hold a policy for ever with no reward.

A step cost would make a stall look endlessly bad, though it earns 0. So a stall is valued as a
whole, at the least of 0 and the payoffs of its exits. That is a lower bound for any group of
states. It is exact if nature can wait there for the exit of her choice.
"""

from typing import NamedTuple

import numpy as np

from planners.chains import graphs
from planners.chains.chain import Chain, chain_of
from planners.kernels.tables import layout_of
from planners.solver.criteria.protocol import SolverTask
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.models.mdp import MDP

_LURE = 1e6  # in largest rewards: how much nature gains by keeping to a group, when she is asked to
_LEAK = 1e-9  # a smaller chance of leaving the group counts as none
_MAX_TRANSITIONS = 200_000_000  # in all those requests


class Moves(NamedTuple):
    """The listed transitions of some pairs. The end of the episode is one more next state."""

    state: IntArray
    next_state: IntArray
    least_reward: FloatArray
    free: BoolArray  # whether the reward is exactly 0


class Stalls(NamedTuple):
    """Groups of states, and their exits: the moves that leave a group or have a reward."""

    group: IntArray  # (states,), and -1 outside every group
    exits: Moves

    def worst_exits(self, values: FloatArray) -> tuple[FloatArray, IntArray]:
        """(states,) each: the value of the state's group, and the next state that gives it."""
        size = len(values)
        payoffs = self.exits.least_reward + np.append(values, 0.0)[self.exits.next_state]
        order = np.argsort(payoffs, kind="stable")
        order = order[payoffs[order] < 0]
        groups, first = np.unique(self.group[self.exits.state[order]], return_index=True)
        least, target = np.zeros(size), np.full(size, size)
        least[groups], target[groups] = payoffs[order[first]], self.exits.next_state[order[first]]
        return least[self.group], target[self.group]

    def rerouted(self, chain: Chain, values: FloatArray) -> Chain:
        """The chain in which every stalled state takes its group's worst exit at once."""
        from scipy import sparse

        size, stalled = len(values), self.group >= 0
        _, target = self.worst_exits(values)
        going = np.flatnonzero(stalled & (target < size))
        jumps = sparse.csr_array((np.ones(len(going)), (going, target[going])), (size, size))
        others = sparse.diags_array(1.0 - stalled) @ sparse.csr_array(chain.transitions)
        return Chain((others + jumps).tocsr(), np.where(stalled, target == size, chain.ends))


def moves_of(mdp: MDP, played: BoolArray) -> Moves:
    """The listed transitions of the pairs that are `played`."""
    states, actions = np.nonzero(played)
    entries, lengths = mdp.entries(states, actions)
    reward = mdp.outcome_reward[entries] + np.repeat(mdp.action_reward[states, actions], lengths)
    last, tail = np.cumsum(lengths) - 1, mdp.tail_reward[mdp.post_state[states, actions]]
    free = reward == 0
    free[last[tail != 0]] = False
    reward[last[tail < 0]] = -np.inf
    return Moves(np.repeat(states, lengths), layout_of(mdp).next_state[entries], reward, free)


def free_cycles(moves: Moves, among: BoolArray) -> IntArray:
    """(states,): a label for each group that moves with no reward can circle, and else -1."""
    from scipy import sparse
    from scipy.sparse import csgraph

    size = len(among)
    kept = moves.free & among[moves.state] & np.append(among, False)[moves.next_state]
    tails, heads = moves.state[kept], moves.next_state[kept]
    graph = graphs.narrow(sparse.csr_array((np.ones(len(tails)), (tails, heads)), (size, size)))
    _, label = csgraph.connected_components(graph, connection="strong")
    circled = label[tails[label[tails] == label[heads]]]
    return np.where(np.isin(label, circled), label, -1)


def find_stalls(task: SolverTask, policy: FloatArray, among: BoolArray) -> Stalls | None:
    """The stalls of a policy among some states, if there are any.

    Nature is asked to keep to each free cycle in turn. The states that she cannot are dropped.
    """
    mdp = task.context.mdp
    moves = moves_of(mdp, policy > 0)
    group, waiting = np.full(mdp.n_states, -1), among.copy()
    for _ in range(_MAX_TRANSITIONS // (len(moves.state) + 10_000)):
        label = free_cycles(moves, waiting)
        if label.max() < 0:
            break
        inside = label == label.max()
        lure = -_LURE * mdp.reward_scale * inside
        accuracy = task.context.attainable_accuracy(lure)
        law = task.nature.best_response(lure, policy, accuracy, 1).law()
        leaks = chain_of(law, policy)[1].among(inside).ends > _LEAK
        if leaks.any():
            waiting[np.flatnonzero(inside)[leaks]] = False
        else:
            group[inside], waiting[inside] = inside.argmax(), False
    if group.max() < 0:
        return None
    own = group[moves.state]
    stays = moves.free & (own == np.append(group, -1)[moves.next_state])
    return Stalls(group, Moves(*(column[(own >= 0) & ~stays] for column in moves)))
