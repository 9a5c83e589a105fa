"""A confidence region at a share of its width."""

from planners.estimation.estimates import Estimate
from planners.estimation.region import Region
from prmdp_gym.arrays import FloatArray
from prmdp_gym.families.likelihood import Histogram
from prmdp_gym.models.mdp import MDP


class ScaledRegion(Region):
    """The radius is times `scale` squared. A parameter with no samples has its bounds drawn in."""

    def __init__(self, mdp: MDP, fit: Estimate, alpha: float, kind: str, scale: float) -> None:
        self._scale = scale
        super().__init__(mdp, fit, alpha, kind)
        unseen = self.distance.n == 0
        for bound in self.low, self.high:
            bound[unseen] += (1 - scale) * (self.centre - bound)[unseen]

    def _box(self, data: Histogram | None) -> tuple[FloatArray, FloatArray]:
        """The box follows from the radius, so this is where that is scaled."""
        self.radius = self._scale**2 * self.radius
        if self.groups is None:
            self.state_radius = self._scale**2 * self.state_radius
        return super()._box(data)
