"""Confidence sets for the parameter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planners.backends import lazily
from planners.core.backend import BackendFactory
from planners.core.context import SolverContext
from planners.core.nature import Nature
from planners.estimation.estimates import Estimate, parametric
from planners.estimation.region import Region, draw_parameters
from planners.nature.pair_curves import PairCurveNature
from planners.nature.pair_surfaces import PairSurfaceNature
from planners.nature.pooled import PooledNature
from planners.sets.events import EventRegions
from planners.sets.nominal import NominalSet
from planners.sets.protocol import NARROWEST, AmbiguitySet, Members
from prmdp_gym import Inventory, checks, families
from prmdp_gym.arrays import FloatArray, IntArray, Seed
from prmdp_gym.models.batches import LawBatch, ParameterBatch
from prmdp_gym.models.laws import Law, family_rows, simulation_rows
from prmdp_gym.models.mdp import MDP


@dataclass(frozen=True, eq=False)
class ParametricSet(AmbiguitySet):
    """The parameters that the data do not rule out.

    A per-pair estimate gives the paper's s-rectangular set: in each state, the distances of the
    allowed actions share one chi-squared radius. A pooled estimate gives one confidence region,
    from which nature picks separately for each state and action.

    With k events per period, each event has a pooled region at level alpha / k. Nature picks from
    it separately for each interim label (the situation just before the event).

    Unusual data are handled as follows:

    - An estimate on the boundary, such as a rate of 0, always uses the likelihood ratio, since its
      Wald set would be a single point. So does an estimate whose information is not positive, and
      the Plan then has a note.
    - With censored samples, the Wald distance uses the observed information. For the negative
      binomial it uses only the diagonal, with a note if censoring correlates the two estimates.
      Other families use the whole matrix.
    - If the likelihood has several peaks, the likelihood region can have several parts. A Wald set
      surrounds only the highest peak, with a note if another fits nearly as well.
    - A negative binomial region is cut off at 100 * (1 + the estimate) in each parameter, with a
      note. Only data that are nearly all 0, or heavily censored, reach that far. For other
      families, a region that the data leave unbounded is refused.

    Args:
        estimate: The centre of the set.
        alpha: The significance level: 0.05 gives a 95% confidence set. With a per-pair estimate,
            that level holds for each state separately.
        kind: "wald" for the paper's ellipsoid, or "likelihood" for the likelihood-ratio region,
            which is the more accurate on few samples.
        scale: A factor on the set's width, set by `shrunk`. The radius is scaled by its square.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(10, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(4.0, n=25))
        >>> ambiguity.contains(mdp, 4.7), ambiguity.contains(mdp, 4.9)
        (True, False)
    """

    estimate: Estimate
    alpha: float = 0.05
    kind: str = "wald"
    scale: float = field(default=1.0, kw_only=True)
    _latest: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def __new__(cls, estimate: Any = None, *args: Any, **kwargs: Any) -> Any:
        if cls is ParametricSet and isinstance(getattr(estimate, "theta", None), dict):
            return super().__new__(EventSet)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if not isinstance(self.estimate, Estimate):
            raise ValueError(f"estimate must be an Estimate, got {self.estimate!r}")
        object.__setattr__(self, "alpha", checks.fraction("alpha", self.alpha))
        checks.choice("kind", self.kind, ("wald", "likelihood"))
        object.__setattr__(self, "scale", checks.number("scale", self.scale, NARROWEST, 1))

    def region(self, mdp: MDP | Inventory) -> Region:
        """The confidence region on a model. It is cached for the latest model."""
        if isinstance(mdp, Inventory):
            mdp = self.estimate.seasonal(mdp).demand_model
        region = self._latest.get("region")
        if region is None or region.mdp is not mdp:
            region = Region(mdp, self.estimate, self.alpha, self.kind, self.scale)
            self._latest["region"] = region
        return region

    def contains(self, mdp: MDP | Inventory, theta: ArrayLike) -> bool:
        """Whether `theta`, one parameter or one for each pair, lies in the set.

        Raises:
            ValueError: If `theta` or the estimate does not fit the model.
        """
        region = self.region(mdp)
        if isinstance(mdp, Inventory):
            theta = self.estimate.seasonal(mdp).check_theta(theta)[:, None]
        return region.contains(region.mdp.check_theta(theta))

    def sample(self, mdp: MDP | Inventory, count: int, seed: Seed = None) -> FloatArray:
        """Draw `count` parameters from the set, stacked along a new first axis.

        A pooled parameter is uniform on its region. With a per-pair estimate, each state draws a
        uniform point of the unit ball. The point is stretched along each axis to the extent of the
        set, and pulled towards the centre if it lands outside. For a Wald set within the family's
        bounds, the result is uniform on the ellipsoid.
        """
        region, count = self.region(mdp), checks.integer("count", count, low=1)
        checks.memory(f"a sample with count={count}", 64.0 * count * region.nominal.theta.size)
        drawn = draw_parameters(region, count, np.random.default_rng(seed))
        by_season = isinstance(mdp, Inventory) and self.estimate.state_groups is not None
        return drawn[:, :, 0] if by_season else drawn

    def draw(self, mdp: MDP | Inventory, seed: Seed = None) -> Law:
        """One member, in the form that `env.reset(options={"theta": ...})` takes."""
        region = self.region(mdp)
        return region.law(np.asarray(self.sample(region.mdp, 1, seed)[0]))

    def nominal(self, mdp: MDP) -> Law:
        """The model's outcome probabilities at the estimate."""
        return self.estimate.law(mdp)

    def shrunk(self, caution: float) -> AmbiguitySet:
        """The set with its radius times `caution` squared, so about `caution` times as wide.

        For a pair with no samples, each bound's distance from the centre is multiplied by
        `caution`. A caution below 1e-6 counts as 0.
        """
        scale = self.scale * checks.number("caution", caution, 0, 1)
        return replace(self, scale=scale) if scale >= NARROWEST else NominalSet(self.estimate)

    def nature(self, context: SolverContext) -> Nature:
        """Build the adversary for one solve."""
        region = self.region(context.mdp)
        context.notes.extend(region.notes)
        if self.estimate.pooled:
            return PooledNature(context, region)
        if region.family.dimension == 2:
            return PairSurfaceNature(context, region)
        return PairCurveNature(context, region)

    def backends(self, mdp: MDP) -> Mapping[str, BackendFactory]:
        """The methods "pbs", "lp", "cs" and "exact"; "cs" and "lp" for two parameters per pair."""
        lp, cs = lazily("lp"), lazily("cs")
        if self._has_two_parameters_per_pair(mdp):
            return {"cs": cs, "lp": lp}
        if self.estimate.pooled:  # each pair may use the whole region, so PBS is exact
            return {"pbs": lazily("pooled"), "lp": lp, "cs": cs, "exact": lazily("pooled")}
        return {"pbs": lazily("pbs"), "lp": lp, "cs": cs, "exact": lazily("exact")}

    def cut_costs(self, mdp: MDP, states: IntArray, actions: IntArray) -> FloatArray:
        """A built-in family can cut an outcome only at an end of the region, such as rate 0."""
        region = self.region(mdp)
        if not families.is_built_in(region.family):
            return super().cut_costs(mdp, states, actions)
        index, (_, lengths) = region.parameter_of(states, actions), mdp.entries(states, actions)
        low, high = (
            family_rows(region.family, end[index], mdp.width).joined(lengths)
            for end in (region.low, region.high)
        )
        return np.where((low > 0) & (high > 0), np.inf, 0.0)

    def describe(self, mdp: MDP) -> str:
        if self._has_two_parameters_per_pair(mdp):
            return "a per-pair ParametricSet of a two-parameter family"
        return "a ParametricSet"

    def gap_remedy(self, mdp: MDP) -> str:
        if self._has_two_parameters_per_pair(mdp):
            return "a finer grid narrows the gap"
        return "method='exact' closes the gap"

    def member_size(self, mdp: MDP) -> int:
        if self.estimate.pooled:
            return 4 * mdp.width + 8 * self.region(mdp).nominal.theta.size
        return super().member_size(mdp)

    def draw_members(
        self, mdp: MDP, count: int, rng: np.random.Generator, states: IntArray, actions: IntArray
    ) -> Members:
        """Pairs that share a parameter share a slot."""
        region, family = self.region(mdp), parametric(mdp).family
        parameters = region.parameter_of(states, actions)
        _, example, slot = np.unique(parameters, return_index=True, return_inverse=True)
        theta = draw_parameters(region, count, rng)
        if theta.ndim > 1 + len(family.shape):
            theta = theta[:, states[example], actions[example]]
        rows, lengths = simulation_rows(family, theta.reshape(-1, *family.shape), mdp.width)
        return Members(slot, rows, lengths[: len(example)])

    def _draw_batch(self, mdp: MDP, count: int, rng: np.random.Generator) -> LawBatch:
        return ParameterBatch(self.sample(mdp, count, rng), parametric(mdp).family)

    def _has_two_parameters_per_pair(self, mdp: MDP) -> bool:
        return not self.estimate.pooled and parametric(mdp).family.dimension == 2


# So that help() shows the real arguments, which `__new__` only passes on.
ParametricSet.__new__.__wrapped__ = ParametricSet.__init__  # type: ignore[attr-defined]


class EventSet(EventRegions, ParametricSet):
    """The class that `ParametricSet(...)` returns for an estimate with one parameter per event."""
