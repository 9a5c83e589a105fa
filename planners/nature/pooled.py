"""Nature with one confidence region, from which she picks anew for each pair."""

import numpy as np

from planners.estimation.region import Region
from planners.kernels.tables import Basis
from planners.nature.distributions import shared_rows
from planners.nature.interpolation import curve_table
from planners.nature.protocol import BestResponse
from planners.nature.searches import IntervalSearch, RegionSearch
from planners.solver.context import SolverContext
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.laws import Law

_MAX_PROBES = 12


class PooledNature:
    """Keeps bounds on the worst value of each lottery, and tightens only those that are asked for.

    A few parameters of each region, its probes, give every lottery an upper bound cheaply.
    """

    def __init__(self, context: SolverContext, region: Region) -> None:
        assert region.groups is not None
        self.context, self.region = context, region
        self.of_pair, self._row, self._group = shared_rows(region.mdp, region.groups)
        search = RegionSearch if region.family.shape else IntervalSearch
        self._members = {g: (self._group == g).nonzero()[0] for g in set(region.groups.tolist())}
        self._searches = {g: search(context, region, g) for g in self._members}
        self._few = len(self._row) <= search.FEW
        self._probes = {
            g: self._prepared(s.probes) for g, s in self._searches.items() if not self._few
        }
        self.lower, self.upper = np.empty((2, len(self._row)))
        self.theta = region.centre[self._group]

    def begin(self, values: FloatArray, accuracy: float) -> None:
        """Bound every lottery anew. If there are few, settling all is quicker than probing."""
        if self._few:
            self.settle(values, np.arange(len(self._row)), accuracy)
        else:
            self.lower[:] = -np.inf
            self._probe(values)

    def _probe(self, values: FloatArray) -> None:
        """Set the upper bounds of the lotteries that are not settled."""
        future = self.context.future(values)
        for group, members in self._members.items():
            probes, basis = self._probes[group]
            members = members[np.isinf(self.lower[members])]
            worth = curve_table.apply(self.context, basis, future, self._row[members])
            best = worth.argmin(axis=1)
            self.upper[members], self.theta[members] = (
                worth[np.arange(len(best)), best],
                probes[best],
            )

    def settle(self, values: FloatArray, lotteries: IntArray, accuracy: float) -> None:
        """Find the minimum of these lotteries."""
        for group, search in self._searches.items():
            if len(chosen := lotteries[self._group[lotteries] == group]):
                found = search.minima(values, self._row[chosen], accuracy)
                self.lower[chosen], self.upper[chosen], self.theta[chosen] = found

    def learn(self, values: FloatArray, lotteries: IntArray) -> None:
        """Add the worst parameters of some of these lotteries to the probes, and probe again."""
        for group, search in self._searches.items():
            if len(chosen := lotteries[self._group[lotteries] == group]):
                latest = self.theta[chosen[:: len(chosen) // 4 + 1]]
                earlier = self._probes[group][0][len(search.probes) :]
                probes = np.concatenate([search.probes, latest, earlier])[:_MAX_PROBES]
                self._probes[group] = self._prepared(probes)
        self._probe(values)

    def member(self) -> Law:
        return self.region.law(self.theta[self.of_pair])

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        states, actions = np.nonzero(policy)
        played = self.of_pair[states, actions]
        self.begin(values, accuracy)
        self.settle(values, np.unique(played[np.isinf(self.lower[played])]), accuracy)
        reward, weight = self.region.mdp.action_reward[states, actions], policy[states, actions]
        lower, upper = (
            np.bincount(states, weight * (reward + b[played])).astype(float)
            for b in (self.lower, self.upper)
        )
        return BestResponse(lower, upper, float((upper - lower).max()), self.member)

    def _prepared(self, probes: FloatArray) -> tuple[FloatArray, Basis]:
        return probes, curve_table.as_basis(curve_table.outcome_weights(self.region.mdp, probes))
