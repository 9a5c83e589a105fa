"""Tabular Q-learning with epsilon-greedy exploration.

Each random number is a hash of (seed, step, use), as in `rollouts`. So the result does not depend
on how the steps are divided among calls.
"""

from typing import NamedTuple

import numpy as np

from planners.kernels.jit import inlined, lean_kernel
from planners.kernels.rollouts import Draws, invert, transition, uniform
from planners.kernels.tables import Layout
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_LEAST_EXPLORATION = 0.1


class TrainingEnv(NamedTuple):
    """The environment. Its allowed pairs are listed state by state."""

    first_pair: IntArray  # (states + 1,)
    action: IntArray  # (pairs,)
    slot: IntArray  # (pairs,): which distribution of a member the pair draws from
    over: BoolArray  # (states + 1,): True for terminal states, and for the end of an episode
    initial_below: FloatArray  # (states,): the cumulative distribution of the first state
    episode_length: int
    events: int  # per period; each event after the first is a step from a one-action state


class Learner(NamedTuple):
    """The agent's settings, and the arrays that change as it learns."""

    gamma: float
    steps: int  # in the whole training
    key: int
    q: FloatArray  # (pairs,)
    visits: IntArray  # (pairs,)
    position: IntArray  # the state, the steps left in this episode, and the episodes begun


@inlined
def _greedy_pair(q: FloatArray, first: int, last: int) -> int:
    """The first of the pairs `first:last` with the highest Q-value."""
    best, highest = first, q[np.uint64(first)]
    for pair in range(first + 1, last):
        value = q[np.uint64(pair)]
        best = pair if value > highest else best
        highest = max(value, highest)
    return best


@lean_kernel
def learn(
    first: int,
    last: int,
    offset: int,
    layout: Layout,
    env: TrainingEnv,
    draws: Draws,
    agent: Learner,
) -> None:
    """Take the steps `offset + first` to `offset + last`. Episodes cycle through the members.

    Exploration falls linearly from 1 to 0.1 over the training. The n-th update of a pair has the
    step size 1 / (1 + (1 - gamma) (n - 1)). That converges at a rate polynomial in the effective
    horizon 1 / (1 - gamma), whereas 1 / n needs a time exponential in it.
    """
    q, first_pair = agent.q, env.first_pair
    state, left, episodes = agent.position[0], agent.position[1], agent.position[2]
    member = episodes % len(draws.start)
    for step in range(offset + first, offset + last):
        if left == 0 or env.over[state]:
            state = invert(env.initial_below, 0, len(first_pair) - 1, uniform(agent.key, 3 * step))
            left, episodes = env.episode_length, episodes + 1
            member = episodes % len(draws.start)
            if env.over[state]:
                continue

        exploration = 1 - (1 - _LEAST_EXPLORATION) * step / agent.steps
        u, choices = uniform(agent.key, 3 * step + 1), first_pair[state + 1] - first_pair[state]
        if u < exploration:  # u / exploration is then uniform again
            pair = first_pair[state] + min(int(u / exploration * choices), choices - 1)
        else:
            pair = _greedy_pair(q, first_pair[state], first_pair[state + 1])

        u = uniform(agent.key, 3 * step + 2)
        slot, action = env.slot[pair], env.action[pair]
        _, state, target = transition(layout, draws, member, slot, state, action, u)
        for event in range(1, 1 if env.over[state] else env.events):
            u, slot = uniform(agent.key + event, 3 * step + 2), env.slot[first_pair[state]]
            _, state, reward = transition(layout, draws, member, slot, state, 0, u)
            target += reward
        if not env.over[state]:
            target += agent.gamma * q[_greedy_pair(q, first_pair[state], first_pair[state + 1])]
        q[pair] += (target - q[pair]) / (1 + (1 - agent.gamma) * agent.visits[pair])
        agent.visits[pair] += 1
        left -= 1
    agent.position[0], agent.position[1], agent.position[2] = state, left, episodes
