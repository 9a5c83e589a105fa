"""Howard's policy iteration for the optimal total reward or gain of an ordinary MDP.

Every policy is evaluated by a linear solve, so the length of an episode does not matter. An action
is changed only if the improvement exceeds a bound on its rounding error.
"""

from typing import NamedTuple

import numpy as np

from planners.chains import components
from planners.solver.undiscounted.known_mdp import KnownMDP, with_stop
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_REFINEMENTS = 2  # extra solves for one policy, when solve error may hide an improvement


class Optimum(NamedTuple):
    """A best policy, with bounds on its value and on the best value."""

    actions: IntArray  # (states,)
    values: FloatArray  # (states,): the policy's values, which may be infinite
    lower: FloatArray  # (states,): a lower bound on `values`, which allows for rounding
    upper: FloatArray  # (states,): bounds the optimum; infinite if the iterations ran out
    iterations: int


def best_total(table: KnownMDP, start: IntArray, limit: int, stalling: BoolArray | None) -> Optimum:
    """The best total reward among policies that end the episode, from a first guess `start`.

    A policy may also stay for ever and earn 0, by playing the state-action pairs in `stalling`. The
    values are -inf where no policy can end the episode or stall, and inf where a policy can collect
    rewards for ever.
    """
    mdp, states = table.mdp, np.arange(len(start))
    stalling = np.zeros(mdp.allowed.shape, bool) if stalling is None else stalling
    over = table.episodes.over
    may_stop = over | stalling.any(axis=1)
    if not (can_stop := table.episodes.successors.reaches(may_stop, or_the_end=True)).all():
        values = np.where(can_stop, np.nan, -np.inf)
        return Optimum(start, values, values, np.full(len(start), np.inf), 0)
    found = _with_stops(table, table.rewards, table.reward_error, may_stop, start, limit)
    staying = np.where(over, start, stalling.argmax(axis=1))
    actions = np.where(found.actions == table.stop, staying, found.actions)
    return found._replace(actions=mdp.played[states, actions])


def best_gain(table: KnownMDP, start: IntArray, limit: int) -> Optimum:
    """The best long-run reward per period from each state, from a first guess `start`.

    Every policy ends up in a maximal end component, and all states of a component have the same
    optimal gain. So the gain of each component is found first. Choosing which component to head for
    is then a total-reward problem, in which stopping in a component pays its gain.
    """
    label, inside = components.of_player(table.mdp, table.mdp.allowed)
    within, is_home = _best_within(table, label, inside, start, limit)
    payoffs = with_stop(np.zeros(inside.shape), within.values)
    first = np.where(is_home, table.stop, np.where(label >= 0, within.actions, start))
    between = _with_stops(table, payoffs, 0 * payoffs, is_home, first, limit)
    stays = np.isin(label, label[between.actions == table.stop])
    below, above = (within.values - within.lower).max(), (within.upper - within.values).max()
    return Optimum(
        np.where(stays, within.actions, between.actions),
        between.values,
        between.lower - below,
        between.upper + above,
        within.iterations + between.iterations,
    )


def _with_stops(
    table: KnownMDP,
    rewards: FloatArray,
    reward_error: FloatArray,
    may_stop: BoolArray,
    start: IntArray,
    limit: int,
) -> Optimum:
    """Maximise the total of `rewards` until the episode ends or the policy stops in `may_stop`.

    Like the simplex method, this stores each pair's advantage over the current values, and solves
    only for the change in the values. It can therefore find a reward that is 1e20 periods away,
    even though that reward changes every value by less than its rounding error.
    """
    states, allowed = np.arange(len(start)), with_stop(table.mdp.allowed, may_stop)
    actions = start
    if (stuck := table.chain(actions).never_ends()).any():
        way_out = np.where(may_stop, table.stop, table.towards(may_stop, table.mdp.allowed))
        actions = np.where(stuck, way_out, actions)

    advantage, noise = rewards.copy(), reward_error.copy()
    iterations = refinements = 0
    while refinements <= _REFINEMENTS and iterations < limit:
        iterations += 1
        step, error = table.chain(actions).total(advantage[states, actions], warn=False)
        change, rounding = table.change(step)
        advantage += change
        noise += rounding + table.rounding * np.abs(advantage)
        lead = np.where(allowed, advantage - noise, -np.inf)
        lead[states, actions] = -np.inf
        if not (lead > 0).any() and not (error > 1e-6 * np.abs(step).max()).any():
            refinements = _REFINEMENTS + 1
            break
        lead -= error[:, None] + table.mean(error)
        better = np.where(lead.max(axis=1) > 0, lead.argmax(axis=1), actions)
        while (chain := table.chain(better)).never_ends().any():
            gain, gain_error = chain.gain(rewards[states, better], reward_error[states, better])
            if (gaining := gain > gain_error).any():
                values = np.where(gaining, np.inf, np.nan)
                return Optimum(better, values, values, np.full(len(start), np.inf), iterations)
            better = np.where(chain.classes() >= 0, actions, better)  # rounding made this loop
        refinements = refinements + 1 if np.array_equal(better, actions) else 0
        actions = better

    chosen = states, actions
    values, error = table.chain(actions).total(rewards[chosen], reward_error[chosen], warn=False)
    upper = values + (error if refinements > _REFINEMENTS else np.inf)
    return Optimum(actions, values, values - error, upper, iterations)


def _best_within(
    table: KnownMDP, label: IntArray, inside: BoolArray, start: IntArray, limit: int
) -> tuple[Optimum, BoolArray]:
    """Find each end component's optimal gain, and a *home* state that its policy keeps visiting.

    The upper bound is the current policy's gain plus the largest advantage of any other action.
    """
    states, recurrent = np.arange(len(start)), label >= 0
    actions = np.where(inside[states, start], start, inside.argmax(axis=1))
    actions[~recurrent] = table.stop
    for iterations in range(1, limit + 1):
        chain, chosen = table.chain(actions), (states, actions)
        gain, error = chain.gain(table.rewards[chosen], table.reward_error[chosen], warn=False)
        # In each component, keep the best closed class and steer the other states towards it.
        homes = chain.homes()
        homes = homes[np.argsort(-gain[homes], kind="stable")]
        homes = homes[np.unique(label[homes], return_index=True)[1]]
        is_home = np.isin(states, homes)
        home_of = np.zeros(len(states) + 1, np.int64)
        home_of[label[homes]] = homes
        gain, error = (np.where(recurrent, each[home_of[label]], 0.0) for each in (gain, error))
        if (astray := recurrent & ~chain.reaches(is_home)).any():
            actions = np.where(astray, table.towards(is_home, inside), actions)

        net = table.rewards - gain[:, None]
        net_error = table.reward_error + error[:, None] + table.rounding * np.abs(net)
        net[:, table.stop] = net_error[:, table.stop] = 0
        until_home = states, np.where(is_home, table.stop, actions)
        excursions = table.chain(until_home[1])
        bias, bias_error = excursions.total(net[until_home], net_error[until_home], warn=False)
        change, rounding = table.change(bias)
        doubt = net_error + rounding + bias_error[:, None] + table.mean(bias_error)
        advantage = np.where(with_stop(inside, False), net + change, -np.inf)
        advantage[states, actions] = -np.inf
        lead = advantage - doubt
        if not (lead > 0).any() or iterations == limit:
            break
        actions = np.where(lead.max(axis=1) > 0, lead.argmax(axis=1), actions)

    room = np.zeros(len(home_of))
    np.maximum.at(room, label, (advantage + doubt).max(axis=1))
    upper = np.minimum(gain + error + room[label], max(table.episodes.most.max(), 0.0))
    return Optimum(actions, gain, gain - error, np.maximum(upper, gain), iterations), is_home
