"""Nature in an s-rectangular parametric set: one parameter per pair, one radius per state."""

import numpy as np

from planners.core.context import SolverContext
from planners.core.nature import BestResponse
from planners.estimation.region import Region
from planners.kernels import branch_and_bound
from planners.kernels.curves import Curves
from planners.nature.interpolation import distances
from planners.nature.interpolation.curve_table import CurveTable
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law


class PairCurveNature:
    """Nature for a one-parameter family with an estimate for each pair: see `branch_and_bound`."""

    def __init__(self, context: SolverContext, region: Region) -> None:
        self.context, self.region = context, region
        mdp = region.mdp
        self.table = CurveTable(context, mdp, region.low.min(), region.high.max(), cells=4)
        self.distances, error = distances.per_pair(region)
        self._widening = 2 * error * mdp.n_actions
        self.radius = region.state_radius + self._widening
        if error:
            context.note(
                f"The likelihoods were interpolated, with a measured error of {error:.1e}; "
                "the radius was widened to allow for it."
            )
        self.centre = region.centre.reshape(mdp.allowed.shape)
        lower, upper, multiplier = np.zeros((3, mdp.n_states))
        self._found = branch_and_bound.Responses(lower, upper, self.centre.copy(), multiplier)
        self._rows = np.arange(len(mdp.row_start) - 1)
        self._latest: tuple[bytes, Curves] | None = None

    def curves(self, values: FloatArray) -> Curves:
        """Every row's expected payoff as a function of theta. The latest result is cached."""
        key = values.tobytes()
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self.table.curves(self.context.future(values), self._rows)
        return self._latest[1]

    def warm_start(self, theta: FloatArray, multiplier: FloatArray) -> None:
        """Start the next searches from these parameters and multipliers."""
        np.copyto(self._found.theta, theta)
        np.copyto(self._found.multiplier, multiplier)

    def parameters(self, policy: FloatArray, states: int | slice = slice(None)) -> FloatArray:
        """The latest parameters of the played pairs, and the estimate for the others."""
        return np.where(policy[states] > 0, self._found.theta[states], self.centre[states])

    def member(self, policy: FloatArray) -> Law:
        """The member of the set given by `parameters(policy)`."""
        theta = self.parameters(policy)
        return self.region.law(self._stepped_back(theta) if self._widening else theta)

    def _stepped_back(self, theta: FloatArray) -> FloatArray:
        """Move a member of the widened set slightly, so that it lies in the original set."""
        region = self.region
        step = (self.centre - theta) * (2 * self._widening / self.radius[:, None])
        inward = np.clip((theta + step).ravel(), region.low, region.high)
        outward = np.clip((theta - step).ravel(), region.low, region.high)
        # Near a second peak of the likelihood, the distance decreases away from the estimate.
        pairs = np.flatnonzero(step)
        pairs = pairs[region.distance.slot[pairs] >= 0]
        if len(pairs):
            distance = region.distance(pairs, np.column_stack([inward[pairs], outward[pairs]]))
            better_outward = pairs[distance.argmin(axis=1) == 1]
            inward[better_outward] = outward[better_outward]
        return inward.reshape(theta.shape)

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        states, actions = policy.shape
        arguments = self._arguments(values, policy, accuracy, node_limit)
        self.context.run(branch_and_bound.sweep, states, 100.0 * actions * node_limit, *arguments)
        error, out = self.table.error(values), self._found
        return BestResponse(
            out.lower - error, out.upper.copy(), accuracy + error, lambda: self.member(policy)
        )

    def bound_in_state(
        self, s: int, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> float:
        """One state's lower bound, ignoring interpolation error. `parameters` gives its member."""
        branch_and_bound.sweep(s, s + 1, *self._arguments(values, policy, accuracy, node_limit))
        return float(self._found.lower[s])

    def _arguments(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> tuple:
        known = self.context.layout, self.curves(values), self.distances, self.radius
        return *known, policy, accuracy, node_limit, self._found
