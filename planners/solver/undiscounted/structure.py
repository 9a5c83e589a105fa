"""Facts about the total reward that follow from a model's graph and the signs of its rewards."""

from functools import cached_property

import numpy as np

from planners.chains import components
from planners.chains.components import Components
from planners.chains.graphs import Successors
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.mdp import MDP


class EpisodeGraph:
    """The transition graph of the state-action pairs in `played` (by default, all allowed pairs).

    Attributes:
        least: (states, actions), the least reward of each pair.
        most: (states, actions), the greatest reward of each pair. `least` or `most` is infinite if
            the reward of the pair's tail is unbounded.
    """

    def __init__(self, mdp: MDP, played: BoolArray | None = None) -> None:
        self.mdp, self.played = mdp, mdp.allowed if played is None else played
        self.successors = Successors(mdp, self.played)
        self.least = self._extreme(np.minimum, mdp.tail_reward < 0, -np.inf)
        self.most = self._extreme(np.maximum, mdp.tail_reward > 0, np.inf)

    @cached_property
    def may_lose(self) -> BoolArray:
        """(states,): whether a negative reward can follow."""
        return self._leads_to(self.least < 0)

    @cached_property
    def may_earn(self) -> BoolArray:
        """(states,): whether any reward other than 0 can follow."""
        return self.may_lose | self._leads_to(self.most > 0)

    @cached_property
    def over(self) -> BoolArray:
        """(states,): whether the episode has ended, or can neither end nor earn anything more."""
        quiet = ~self.may_earn & ~self.mdp.terminal
        if quiet.any():
            quiet &= ~self.successors.reaches(self.mdp.terminal, or_the_end=True)
        return self.mdp.terminal | quiet

    @cached_property
    def can_end(self) -> BoolArray:
        """(states,): whether the episode can end, or reach a state that is `over`."""
        return self.successors.reaches(self.over, or_the_end=True)

    @cached_property
    def idling(self) -> Components:
        """The end components with no reward, leaving out the states that are `over`."""
        return self._staying((self.least == 0) & (self.most == 0))

    @cached_property
    def never_losing(self) -> Components:
        """The end components with no negative reward and at least one positive reward."""
        earning = self.played & (self.least >= 0) & (self.most > 0)
        label, inside = self._staying((self.least >= 0) & earning.any())
        earns = np.isin(label, label[(inside & earning).any(axis=1)])
        return Components(np.where(earns, label, -1), inside & earns[:, None])

    def ends_under(self, policy: FloatArray) -> BoolArray:
        """(states,): like `can_end`, but using only the actions that `policy` plays."""
        return Successors(self.mdp, policy > 0).reaches(self.over, or_the_end=True)

    def _staying(self, pairs: BoolArray) -> Components:
        return components.of_player(self.mdp, pairs & self.played & ~self.over[:, None])

    def _leads_to(self, pairs: BoolArray) -> BoolArray:
        at_once = np.asarray((pairs & self.played).any(axis=1))
        return at_once if (at_once | self.mdp.terminal).all() else self.successors.reaches(at_once)

    def _extreme(self, pick: np.ufunc, is_unbounded: BoolArray, bound: float) -> FloatArray:
        mdp = self.mdp
        by_row = np.where(
            is_unbounded, bound, pick.reduceat(mdp.outcome_reward, mdp.row_start[:-1])
        )
        return mdp.action_reward + by_row[mdp.post_state]
