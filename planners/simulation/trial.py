"""The demands on which rules are compared, and the score that a rule gets on them."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from planners.kernels import inventory as kernels
from planners.kernels import jit
from planners.kernels.inventory import Episode
from planners.simulation.rule import Rule, work
from prmdp_gym import Inventory
from prmdp_gym.arrays import FloatArray, IntArray


@dataclass(eq=False)
class Trial:
    """Fixed demands for each member of a set, on which rules are scored.

    A rule's score is its mean reward per episode under its worst member.

    Attributes:
        inventory: The shop. Its own demand distribution is ignored.
        start: The initial state, warm-up, discount and resale value of an episode.
        demands: (members, episodes, periods). Member 0 is the estimate.
        service_level: The fraction of member 0's demand that must be served. A rule that serves
            less scores below any that serves enough.
        threads: The number of threads. Results do not depend on it.
    """

    inventory: Inventory
    start: Episode
    demands: FloatArray
    service_level: float = 0.0
    threads: int = 1
    _order: IntArray = field(init=False)  # members, sorted by how often each was the worst

    def __post_init__(self) -> None:
        self.demands = np.ascontiguousarray(self.demands, float)
        self._order = np.arange(len(self.demands))

    def best(
        self, rules: FloatArray, projects: bool, to_beat: float = -np.inf
    ) -> tuple[int, float]:
        """The index and the score of the best of `rules`.

        A rule is dismissed as soon as one member shows that it cannot win. So a returned score of
        `to_beat` or less says only that no rule beats that.
        """
        found = self._scores(rules, projects, to_beat)
        if len(self._order) > 1:
            self._order = np.argsort(-np.bincount(found.argmin(axis=1), minlength=len(self._order)))
        scores = found.min(axis=1)
        winner = int(scores.argmax())
        return winner, float(scores[winner])

    def by_member(self, rule: Rule) -> FloatArray:
        """(members,): a rule's mean reward per episode under each member."""
        return self._scores(rule.table[None], rule.projects, -np.inf)[0]

    def score(self, rule: Rule) -> float:
        """A rule's mean reward per episode under its worst member."""
        return float(self.by_member(rule).min())

    def shortened(self, share: float) -> Self:
        """Return a copy that keeps only the fraction `share` of the episodes."""
        return replace(
            self, demands=self.demands[:, : max(round(share * self.demands.shape[1]), 1)]
        )

    def _scores(self, rules: FloatArray, projects: bool, to_beat: float) -> FloatArray:
        found = np.full((len(rules), len(self.demands)), np.inf)
        cost = work(self.inventory, projects, self.demands[0].size)
        known = self.inventory.shop, rules, projects, self.start, self.demands
        limits = self._order, float(to_beat), float(self.service_level)
        jit.run(kernels.scores, len(rules), cost, self.threads, *known, *limits, found)
        return found
