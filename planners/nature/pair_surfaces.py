"""Nature with two parameters a pair, and one radius a state."""

import numpy as np

from planners.estimation.region import Region
from planners.kernels.multiplier import NO_LINE, Line, ceiling, next_price, share_over
from planners.nature.interpolation import curve_table
from planners.nature.protocol import BestResponse
from planners.nature.searches import RegionSearch
from planners.solver.context import SolverContext
from prmdp_gym.arrays import FloatArray, IntArray


class PairSurfaceNature:
    """Gives the Lagrangian bound, which is proven but can be slack: it does not branch."""

    def __init__(self, context: SolverContext, region: Region) -> None:
        self.context, self.region = context, region
        self._searches: dict[int, RegionSearch] = {}
        self._prices = np.zeros(region.mdp.n_states)

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        theta = self.region.centre.reshape(*policy.shape, 2).copy()
        bounds = np.empty((len(policy), 2))
        for s, row in enumerate(policy):
            actions = np.flatnonzero(row)
            bounds[s], theta[s, actions] = self._reply_in(
                s, actions, row[actions], values, accuracy
            )
        lower, upper = bounds.T + (policy * self.region.mdp.action_reward).sum(axis=1)
        return BestResponse(
            lower, upper, accuracy + self.context.rounding(values), lambda: self.region.law(theta)
        )

    def _reply_in(
        self, s: int, actions: IntArray, weights: FloatArray, values: FloatArray, accuracy: float
    ) -> tuple[tuple[float, float], FloatArray]:
        region, radius = self.region, float(self.region.state_radius[s])
        pairs = s * region.mdp.n_actions + actions
        rows = region.mdp.post_state[s, actions].astype(np.int64)

        def line_at(theta: FloatArray, price: float) -> Line:
            basis = curve_table.as_basis(curve_table.outcome_weights(region.mdp, theta))
            worth = curve_table.apply(self.context, basis, self.context.future(values), rows)
            spent = region.distance(pairs, theta[:, None]).sum()
            return Line(price, float(weights @ worth.diagonal()), float(spent))

        inside = outside = region.centre[pairs]
        within = previous = line_at(inside, np.inf)
        over, bound = NO_LINE, -np.inf
        price = max(float(self._prices[s]), accuracy / (4 * radius))
        for turn in range(30):
            found = [
                self._search(pair).minima(values, rows[i : i + 1], accuracy / 4, price / weights[i])
                for i, pair in enumerate(pairs.tolist())
            ]
            theta = np.concatenate([minima.theta for minima in found])
            bound = max(bound, weights @ [minima.lower[0] for minima in found] - price * radius)
            line = line_at(theta, price)
            if line.spent <= radius * (1 + 1e-9):
                within, inside = line._replace(spent=min(line.spent, radius)), theta
            else:
                over, outside = line, theta
            if ceiling(within, over, radius) - bound <= accuracy or over.price >= within.price:
                break
            price, previous = next_price(within, over, line, previous, radius, accuracy, turn), line
        self._prices[s] = price
        mixed = inside + share_over(within, over, radius) * (outside - inside)
        if (line := line_at(mixed, price)).spent <= radius and line.value < within.value:
            within, inside = line, mixed
        return (bound, within.value), inside

    def _search(self, pair: int) -> RegionSearch:
        if pair not in self._searches:
            self._searches[pair] = RegionSearch(self.context, self.region, pair)
        return self._searches[pair]
