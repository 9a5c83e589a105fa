"""Nature with one confidence region, from which it picks separately for each pair."""

import numpy as np

from planners.core.context import SolverContext
from planners.core.nature import BestResponse
from planners.estimation.region import Region
from planners.kernels.tables import Basis
from planners.nature.distributions import shared_rows
from planners.nature.interpolation import curve_table
from planners.nature.searches import IntervalSearch, RegionSearch
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.laws import Law

_MAX_CANDIDATES = 12


class PooledNature:
    """Keeps bounds on each distribution's worst payoff, and tightens them only on request.

    Trying a few candidate parameters from each region gives cheap upper bounds for all of them.
    """

    def __init__(self, context: SolverContext, region: Region) -> None:
        assert region.groups is not None
        self.context, self.region = context, region
        self.of_pair, self._row, self._group = shared_rows(region.mdp, region.groups)
        search = RegionSearch if region.family.shape else IntervalSearch
        groups = set(region.groups.tolist())
        self._members = {group: np.flatnonzero(self._group == group) for group in groups}
        self._searches = {group: search(context, region, group) for group in groups}
        self._few = len(self._row) <= search.FEW
        self._candidates: dict[int, tuple[FloatArray, Basis]] = {}
        if not self._few:
            for group in groups:
                self._candidates[group] = self._prepared(self._searches[group].candidates)
        self.lower, self.upper = np.empty((2, len(self._row)))
        self.theta = region.centre[self._group]

    def begin(self, values: FloatArray, accuracy: float) -> None:
        """Reset the bounds for new values. With few distributions, minimise them all at once."""
        if self._few:
            self.minimise(values, np.arange(len(self._row)), accuracy)
        else:
            self.lower[:] = -np.inf
            self._try_candidates(values)

    def _try_candidates(self, values: FloatArray) -> None:
        """Set the upper bounds, from the candidates, where the minimum is not yet known."""
        future = self.context.future(values)
        for group, members in self._members.items():
            candidates, basis = self._candidates[group]
            members = members[np.isinf(self.lower[members])]
            payoffs = curve_table.apply(self.context, basis, future, self._row[members])
            best = payoffs.argmin(axis=1)
            self.upper[members] = payoffs[np.arange(len(best)), best]
            self.theta[members] = candidates[best]

    def minimise(self, values: FloatArray, distributions: IntArray, accuracy: float) -> None:
        """Minimise the expected payoff of each of `distributions` over its region."""
        for group, search in self._searches.items():
            chosen = distributions[self._group[distributions] == group]
            if len(chosen):
                found = search.minima(values, self._row[chosen], accuracy)
                self.lower[chosen], self.upper[chosen], self.theta[chosen] = found

    def add_candidates(self, values: FloatArray, distributions: IntArray) -> None:
        """Add some of these distributions' worst parameters to the candidates, and try them."""
        for group, search in self._searches.items():
            chosen = distributions[self._group[distributions] == group]
            if len(chosen):
                latest = self.theta[chosen[:: len(chosen) // 4 + 1]]  # four at most
                current, _ = self._candidates[group]
                earlier = current[len(search.candidates) :]
                candidates = np.concatenate([search.candidates, latest, earlier])[:_MAX_CANDIDATES]
                self._candidates[group] = self._prepared(candidates)
        self._try_candidates(values)

    def member(self) -> Law:
        """The latest worst parameter of each pair."""
        return self.region.law(self.theta[self.of_pair])

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        states, actions = np.nonzero(policy)
        played = self.of_pair[states, actions]
        self.begin(values, accuracy)
        unknown = played[np.isinf(self.lower[played])]
        self.minimise(values, np.unique(unknown), accuracy)
        reward = self.region.mdp.action_reward[states, actions]
        weight = policy[states, actions]
        lower = np.bincount(states, weight * (reward + self.lower[played])).astype(float)
        upper = np.bincount(states, weight * (reward + self.upper[played])).astype(float)
        return BestResponse(lower, upper, float((upper - lower).max()), self.member)

    def _prepared(self, candidates: FloatArray) -> tuple[FloatArray, Basis]:
        """Candidates, with the basis that gives a row's expected payoff at each."""
        weights = curve_table.outcome_weights(self.region.mdp, candidates)
        return candidates, curve_table.as_basis(weights)
