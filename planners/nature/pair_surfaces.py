"""Nature with two parameters per pair, and one radius per state."""

import numpy as np

from planners.core.context import SolverContext
from planners.core.nature import BestResponse
from planners.estimation.region import SLACK, Region
from planners.kernels.multiplier import Line, advance, begin, gap, share_over
from planners.nature.interpolation import curve_table
from planners.nature.searches import RegionSearch
from prmdp_gym.arrays import FloatArray, IntArray


class PairSurfaceNature:
    """Bounds the worst case by Lagrangian relaxation alone. The bound is valid but may be loose."""

    def __init__(self, context: SolverContext, region: Region) -> None:
        self.context, self.region = context, region
        self._searches: dict[int, RegionSearch] = {}
        self._multipliers = np.zeros(region.mdp.n_states)

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        theta = self.region.centre.reshape(*policy.shape, 2).copy()
        bounds = np.empty((len(policy), 2))
        for s, row in enumerate(policy):
            actions = np.flatnonzero(row)
            bounds[s], theta[s, actions] = self._respond_in(
                s, actions, row[actions], values, accuracy
            )
        lower, upper = bounds.T + (policy * self.region.mdp.action_reward).sum(axis=1)
        return BestResponse(
            lower, upper, accuracy + self.context.rounding(values), lambda: self.region.law(theta)
        )

    def _respond_in(
        self, s: int, actions: IntArray, weights: FloatArray, values: FloatArray, accuracy: float
    ) -> tuple[tuple[float, float], FloatArray]:
        """One state's lower and upper bounds (without action rewards), and the parameters found."""
        region, radius = self.region, float(self.region.state_radius[s])
        pairs = s * region.mdp.n_actions + actions
        rows = region.mdp.post_state[s, actions].astype(np.int64)

        def line_at(theta: FloatArray, multiplier: float) -> Line:
            basis = curve_table.as_basis(curve_table.outcome_weights(region.mdp, theta))
            payoffs = curve_table.apply(self.context, basis, self.context.future(values), rows)
            used = region.distance(pairs, theta[:, None]).sum()
            return Line(multiplier, float(weights @ payoffs.diagonal()), float(used))

        inside = outside = region.centre[pairs]
        search = begin(line_at(inside, np.inf), float(self._multipliers[s]), radius, accuracy)
        for _ in range(30):
            multiplier = search.multiplier
            found = [  # the multiplier separates the actions, so each is minimised alone
                self._search(pair).minima(
                    values, rows[i : i + 1], accuracy / 4, multiplier / weights[i]
                )
                for i, pair in enumerate(pairs.tolist())
            ]
            theta = np.concatenate([minima.theta for minima in found])
            line = line_at(theta, multiplier)
            if line.used <= radius * (1 + SLACK):
                line = line._replace(used=min(line.used, radius))
                inside = theta
            else:
                outside = theta
            proven = float(weights @ [minima.lower[0] for minima in found])
            error = line.value + multiplier * line.used - proven
            search = advance(search, line, error, radius, accuracy)
            bracket_is_empty = search.over.multiplier >= search.within.multiplier
            if gap(search, radius) <= accuracy or bracket_is_empty:
                break
        self._multipliers[s] = multiplier
        best = search.within
        mixed = inside + share_over(best, search.over, radius) * (outside - inside)
        line = line_at(mixed, multiplier)
        if line.used <= radius and line.value < best.value:
            best, inside = line, mixed
        return (search.bound, best.value), inside

    def _search(self, pair: int) -> RegionSearch:
        if pair not in self._searches:
            self._searches[pair] = RegionSearch(self.context, self.region, pair)
        return self._searches[pair]
