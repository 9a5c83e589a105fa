"""The exact value of a policy under one law: discounted, in total, or per period."""

import numpy as np

from planners.chains import elimination
from planners.chains.chain import UNLIKELY, chain_of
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
    """(states,): whether a reward other than 0 can follow, by a chance above rounding."""
    states, actions = np.nonzero(policy)
    paying = np.zeros(len(policy), bool)
    for step in law.steps(states, actions):
        chance = policy[states, actions][step.pair] * step.probability
        paying[states[step.pair[(chance > UNLIKELY) & (step.reward != 0)]]] = True
    return chain_of(law, policy)[1].without_unlikely().reaches(paying)


def totals(
    law: Law, policy: FloatArray, absolute: bool = False, eliminate: bool = False
) -> FloatArray:
    """(states,): the total reward; infinite where rewards never stop, NaN where they may not.

    If `absolute`, each reward counts by its absolute value. If `eliminate`, the solve is by
    `elimination` however quick the chain, and may raise its TooDenseError.
    """
    rewards, chain = chain_of(law, policy)
    sizes = reward_sizes(law, policy)
    rewards = sizes if absolute else rewards
    live = chain.reaches((rewards != 0) & (sizes > 0))
    endless = live.copy()
    endless[live] = chain.among(live).never_ends()
    doubtful = chain.reaches(endless)
    finite = live & ~doubtful
    values = np.where(endless, np.inf, np.where(doubtful, np.nan, 0.0))
    if eliminate and finite.any():
        values[finite] = elimination.totals(*chain.among(finite), rewards[finite, None])[:, 0]
    else:
        values[finite] = chain.among(finite).total(rewards[finite])
    return values


def gains(law: Law, policy: FloatArray) -> FloatArray:
    """(states,): the long-run reward a period."""
    rewards, chain = chain_of(law, policy)
    return chain.gain(rewards)
