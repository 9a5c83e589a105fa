"""Maximal end components: the largest sets of states in which play can stay for ever."""

from typing import NamedTuple

import numpy as np

from planners.chains import graphs
from planners.kernels import components
from planners.kernels.tables import layout_of
from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, offsets
from prmdp_gym.models.mdp import MDP

_SLACK = 1e-9  # rounding must not reject moves whose cut costs add up to exactly 1


class Moves(NamedTuple):
    """The transitions that a model lists for some pairs. The episode's end is an extra state."""

    states: IntArray  # (pairs,)
    actions: IntArray  # (pairs,)
    pair: IntArray  # (moves,)
    next_state: IntArray  # (moves,)
    least_reward: FloatArray  # (moves,): -inf for a tail that can cost any amount
    is_free: BoolArray  # (moves,): whether the reward is exactly 0

    @property
    def state(self) -> IntArray:
        """(moves,): where each move begins."""
        return self.states[self.pair]


class Components(NamedTuple):
    """Disjoint end components."""

    label: IntArray  # (states,): equal within a component, and -1 outside all of them
    inside: BoolArray  # (states, actions): the pairs that stay within their state's component


def moves_of(mdp: MDP, played: BoolArray) -> Moves:
    """The listed transitions of the pairs that are `played`."""
    states, actions = np.nonzero(played)
    count = np.diff(mdp.row_start)[mdp.post_state[states, actions]].sum()
    checks.model_memory("the graph of this model", 100.0 * count)
    entries, lengths = mdp.entries(states, actions)
    reward = mdp.outcome_reward[entries] + np.repeat(mdp.action_reward[states, actions], lengths)
    last, tail = np.cumsum(lengths) - 1, mdp.tail_reward[mdp.post_state[states, actions]]
    is_free = reward == 0
    is_free[last[tail != 0]] = False
    reward[last[tail < 0]] = -np.inf
    pair = np.repeat(np.arange(len(states)), lengths)
    return Moves(states, actions, pair, layout_of(mdp).next_state[entries], reward, is_free)


def of_player(mdp: MDP, played: BoolArray) -> Components:
    """The end components in which the agent can stay for ever, using only the `played` pairs."""
    moves = moves_of(mdp, played)
    return _components(mdp, moves, np.ones(len(moves.pair), bool), np.inf, needs_every_pair=False)


def of_nature(mdp: MDP, moves: Moves, usable: BoolArray, cut_cost: FloatArray | float) -> IntArray:
    """Label the components in which nature can keep a policy for ever, using `usable` moves.

    Nature can remove any set of a pair's moves whose `cut_cost` adds up to at most 1.
    """
    return _components(mdp, moves, usable, cut_cost, needs_every_pair=True).label


def _components(
    mdp: MDP, moves: Moves, usable: BoolArray, cost: FloatArray | float, needs_every_pair: bool
) -> Components:
    """Remove the moves that leave a strongly connected component, until none is left."""
    from scipy import sparse
    from scipy.sparse import csgraph

    size, pairs = mdp.n_states, len(moves.states)
    label, inside = np.full(size, -1), np.zeros(mdp.allowed.shape, bool)
    if not usable.any():
        return Components(label, inside)
    source, target = moves.state, moves.next_state.astype(np.int64)
    onward = np.flatnonzero((source != target) & (target < size))
    if needs_every_pair:
        weight, lives = np.ones(pairs, np.int64), np.ones(size, np.int64)
    else:  # a state with only self-loops left cannot belong to a larger component
        weight = np.minimum(np.bincount(moves.pair[onward], minlength=pairs), 1)
        lives = np.bincount(moves.states[weight > 0], minlength=size)
    graph = components.Pruning(
        incoming_start=offsets(np.bincount(target[onward], minlength=size)),
        incoming=onward[np.argsort(target[onward], kind="stable")],
        pair=moves.pair,
        state=np.ascontiguousarray(moves.states),
        cost=np.full(len(source), cost, float),
        weight=weight,
        removed=np.zeros(len(source), bool),
        budget=np.full(pairs, 1 + _SLACK),
        moves_left=np.bincount(moves.pair),
        lives=lives,
    )
    leaving = np.flatnonzero(~usable | (target == size))
    while True:
        components.prune(graph, np.append(leaving, onward), len(leaving))
        kept = np.flatnonzero(~graph.removed & (graph.moves_left[moves.pair] > 0))
        edges = sparse.csr_array((np.ones(len(kept)), (source[kept], target[kept])), (size, size))
        _, component = csgraph.connected_components(graphs.narrow(edges), connection="strong")
        leaving = kept[component[source[kept]] != component[target[kept]]]
        if not len(leaving):
            break
    stays = (graph.moves_left > 0) & ((lives > 0)[moves.states] | (not needs_every_pair))
    inside[moves.states[stays], moves.actions[stays]] = True
    return Components(np.where(inside.any(axis=1), component, label), inside)
