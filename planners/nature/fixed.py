"""Nature with no choice: the ordinary MDP."""

from functools import cached_property

import numpy as np

from planners.kernels.tables import Lotteries
from planners.nature.lotteries import expected_payoffs, lotteries_of
from planners.nature.protocol import Reply
from planners.setting import Setting
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.laws import Law


class FixedNature:
    def __init__(self, setting: Setting, law: Law, groups: IntArray | None) -> None:
        self.setting, self.law, self.groups = setting, law, groups

    @cached_property
    def lotteries(self) -> Lotteries:
        return lotteries_of(self.law, self.groups)

    def expected(self, values: FloatArray) -> FloatArray:
        """(lotteries,): the expected payoff when `values` follow."""
        return expected_payoffs(self.setting, self.lotteries, self.setting.future(values))

    def reply(self, values: FloatArray, policy: FloatArray, accuracy: float, effort: int) -> Reply:
        worth = self.setting.mdp.action_reward + self.expected(values)[self.lotteries.of_pair]
        mean, error = np.einsum("sa,sa->s", policy, worth), self.setting.rounding(values)
        return Reply(mean - error, mean, error, lambda: self.law)
