"""The exact value of a policy under one law: discounted, in total, or per period."""

import numpy as np

from planners.chains.chain import UNLIKELY, Computed, chain_of
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.laws import Law


def discounted(law: Law, policy: FloatArray, discount: float) -> FloatArray:
    """(states,): the expected discounted sum of rewards."""
    rewards, chain = chain_of(law, policy)
    return chain.discounted(rewards, discount)


def reward_sizes(law: Law, policy: FloatArray) -> FloatArray:
    """(states,): the expected absolute value of the next reward."""
    states, actions = np.nonzero(policy)
    weights, sizes = policy[states, actions], np.zeros(len(policy))
    for step in law.steps(states, actions):
        size = weights[step.pair] * step.probability * np.abs(step.reward)
        sizes += np.bincount(states[step.pair], size, len(sizes))
    return sizes


def may_earn(law: Law, policy: FloatArray) -> BoolArray:
    """(states,): whether a nonzero reward can follow, with a probability above rounding error."""
    states, actions = np.nonzero(policy)
    paying = np.zeros(len(policy), bool)
    for step in law.steps(states, actions):
        chance = policy[states, actions][step.pair] * step.probability
        paying[states[step.pair[(chance > UNLIKELY) & (step.reward != 0)]]] = True
    return chain_of(law, policy)[1].without_unlikely().reaches(paying)


def totals(law: Law, policy: FloatArray) -> Computed:
    """The total reward: inf where rewards never stop, and NaN where they may go on for ever."""
    rewards, chain = chain_of(law, policy)
    sizes = reward_sizes(law, policy)
    live = chain.reaches((rewards != 0) & (sizes > 0))
    endless = live.copy()
    endless[live] = chain.among(live).never_ends()
    doubtful = chain.reaches(endless)
    finite = live & ~doubtful
    values = np.where(endless, np.inf, np.where(doubtful, np.nan, 0.0))
    error, rewards = np.zeros(len(values)), np.where(sizes > 0, rewards, 0.0)
    reward_error = _reward_error(law, policy) * (sizes > 0)
    values[finite], error[finite] = chain.among(finite).total(rewards[finite], reward_error[finite])
    return Computed(values, error)


def gains(law: Law, policy: FloatArray) -> Computed:
    """The long-run reward per period."""
    rewards, chain = chain_of(law, policy)
    return chain.gain(rewards, _reward_error(law, policy))


def _reward_error(law: Law, policy: FloatArray) -> FloatArray:
    """(states,): a bound on the rounding in the expected reward."""
    mdp = law.mdp
    by_row = np.maximum.reduceat(np.abs(mdp.outcome_reward), mdp.row_start[:-1])
    by_row += mdp.width * np.abs(mdp.tail_reward)
    size = (policy * (np.abs(mdp.action_reward) + by_row[mdp.post_state])).sum(axis=1)
    return 2 * (mdp.width + 2) * np.finfo(float).eps * size
