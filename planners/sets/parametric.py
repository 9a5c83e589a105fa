"""Confidence sets for the parameter."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planners.estimation.estimates import Estimate
from planners.estimation.region import Region
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, Seed
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP


@dataclass(frozen=True, eq=False)
class ParametricSet:
    """The parameters that the data do not rule out.

    A per-pair estimate gives the paper's s-rectangular set: in each state, the distances of the
    allowed actions share one chi-squared radius. A pooled estimate gives one confidence region,
    from which nature picks anew for each state and action.

    Args:
        estimate: The centre of the set.
        alpha: One less the confidence level. Per pair, it holds for each state on its own.
        kind: "wald" for the paper's ellipsoid, or "likelihood" for the likelihood-ratio region,
            which is the more accurate on few samples. An estimate on the boundary, such as a
            rate of 0, always uses the likelihood ratio.
    """

    estimate: Estimate
    alpha: float = 0.05
    kind: str = "wald"
    _latest: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.estimate, Estimate):
            raise ValueError(f"estimate must be an Estimate, got {self.estimate!r}")
        object.__setattr__(self, "alpha", checks.fraction("alpha", self.alpha))
        checks.choice("kind", self.kind, ("wald", "likelihood"))

    def region(self, mdp: MDP) -> Region:
        """The set as planners see it. That of the latest model is kept."""
        region = self._latest.get("region")
        if region is None or region.mdp is not mdp:
            region = self._latest["region"] = Region(mdp, self.estimate, self.alpha, self.kind)
        return region

    def contains(self, mdp: MDP, theta: ArrayLike) -> bool:
        """Whether `theta`, one parameter or one for each pair, lies in the set."""
        region = self.region(mdp)
        return region.contains(region.mdp.check_theta(theta))

    def sample(self, mdp: MDP, count: int, seed: Seed = None) -> FloatArray:
        """`count` parameters from the set, along a new first axis.

        A pooled parameter is uniform on its region. Per pair, each state has a uniform point of
        the unit ball, stretched along each axis to the ends of the set and drawn back if that
        leaves it. For a Wald set within the family's bounds this is uniform on the ellipsoid.
        """
        region, count = self.region(mdp), checks.integer("count", count, low=1)
        checks.memory(f"a sample with count={count}", 64.0 * count * region.nominal.theta.size)
        return region.draw(count, np.random.default_rng(seed))

    def draw(self, mdp: MDP, seed: Seed = None) -> Law:
        """One member, in the form that `env.reset(options={"theta": ...})` takes."""
        return self.region(mdp).law(np.asarray(self.sample(mdp, 1, seed)[0]))
