"""Sets of distributions within a divergence of the nominal ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from planners.backends import lazily
from planners.core.backend import BackendFactory
from planners.core.context import SolverContext
from planners.core.nature import Nature
from planners.estimation.estimates import Estimate, parametric
from planners.estimation.region import chi2_radius
from planners.kernels.projections import DIVERGENCES
from planners.nature.ball import NEXT_TO_NOTHING, Ball
from planners.nature.divergence import DivergenceNature
from planners.nature.fixed import FixedNature
from planners.sets.nominal import NominalSet
from planners.sets.protocol import NARROWEST, AmbiguitySet, Members
from prmdp_gym import TabularMDP, checks
from prmdp_gym.arrays import FloatArray, IntArray, Seed, frozen
from prmdp_gym.models.laws import Law, TableLaw
from prmdp_gym.models.mdp import MDP

_CENSORED = (
    "The radius counts a censored sample as a full one, so the set may miss its confidence level. "
    "A ParametricSet allows for censoring."
)


@dataclass(frozen=True, eq=False)
class DivergenceSet(AmbiguitySet):
    """All distributions near the nominal ones, whatever their family.

    Nature can use any outcome whose nominal probability is above 0, however small, and no other.
    For a state-action pair with no samples, it may pick any distribution of those outcomes,
    whatever the radius.

    The distributions are over the model's outcomes, and not over next states. This matters when
    outcomes with the same next state differ in reward, as they do with a `shortage_cost`. An
    infinite tail, such as all demands from the capacity on, is one outcome. Nature may change its
    probability, but its reward stays at its mean under the nominal distribution. Raise the capacity
    or `max_outcome` to give nature more of the tail.

    Args:
        estimate: The nominal parameter. A TabularMDP needs none.
        alpha: The significance level: 0.05 gives a 95% confidence set. It sets the radius.
        divergence: "chi2" (the modified chi-squared), "kl", "burg" or "l1".
        radius: The radius itself, which overrides `alpha`. "l1" and a TabularMDP need it. An
            sa-rectangular set also takes (states, actions), a radius for each pair. A pair whose
            radius is 0 keeps its nominal distribution.
        rectangularity: "s" if a state's actions share the radius, "sa" if each has its own.
            The default is "sa" for a pooled estimate or a radius for each pair, else "s".
        scale: A factor on the set's width, set by `shrunk`. The radius is multiplied by its square
            or, for "l1", by the factor itself.

    Raises:
        ValueError: If an argument is invalid, or a radius is needed and not given.

    Example:
        Nature moves a probability of 0.1 from the outcome that pays 10 to the one that pays 0.

        >>> import planners, prmdp_gym
        >>> coin = prmdp_gym.TabularMDP([[[0.5, 0.5]]] * 2, [[[0, 10]]] * 2)
        >>> ambiguity = planners.DivergenceSet(radius=0.2, divergence="l1")
        >>> planners.solve(coin, ambiguity, discount=0).values.round(4)
        array([4., 4.])
    """

    estimate: Estimate | None = None
    alpha: float = 0.05
    divergence: str = "chi2"
    radius: Any = None
    rectangularity: str | None = None
    scale: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.estimate, Estimate | None):
            raise ValueError(f"estimate must be an Estimate or None, got {self.estimate!r}")
        object.__setattr__(self, "alpha", checks.fraction("alpha", self.alpha))
        checks.choice("divergence", self.divergence, DIVERGENCES)
        if self.radius is not None:
            object.__setattr__(self, "radius", _checked_radius(self.radius))
        elif self.divergence == "l1" or self.estimate is None:
            reason = "there is no estimate" if self.estimate is None else "the divergence is 'l1'"
            raise ValueError(f"radius is needed, since {reason}; got radius=None")
        object.__setattr__(self, "scale", checks.number("scale", self.scale, NARROWEST, 1))
        per_pair = np.ndim(self.radius) > 0
        if self.rectangularity is None:
            pooled = self.estimate is not None and self.estimate.pooled
            object.__setattr__(self, "rectangularity", "sa" if pooled or per_pair else "s")
        checks.choice("rectangularity", self.rectangularity, ("s", "sa"))
        if per_pair and self.rectangularity == "s":
            raise ValueError(
                "a radius for each pair needs rectangularity='sa'; with 's' a state's actions "
                "share one radius"
            )

    def nominal(self, mdp: MDP) -> Law:
        """The outcome probabilities at the estimate, or a tabular model's own."""
        if self.estimate is not None:
            return self.estimate.law(mdp)
        if not isinstance(mdp, TabularMDP):
            raise ValueError(f"a DivergenceSet for {mdp!r} needs an estimate, got estimate=None")
        return mdp.law()

    def shrunk(self, caution: float) -> AmbiguitySet:
        """The set with its radius times `caution` squared or, for "l1", times `caution`.

        The other divergences are quadratic near the centre, so in each case the set becomes about
        `caution` times as wide. A pair with no samples stays free at any caution above 0. A caution
        below 1e-6 counts as 0.
        """
        scale = self.scale * checks.number("caution", caution, 0, 1)
        if scale >= NARROWEST:
            return replace(self, scale=scale)
        return super().shrunk(0) if self.estimate is None else NominalSet(self.estimate)

    def ball(self, mdp: MDP) -> Ball:
        """Convert the set to arrays for one model."""
        fit, shape = self.estimate, mdp.allowed.shape
        nominal = self.nominal(mdp)
        s_rectangular = self.rectangularity == "s"
        groups = np.zeros(shape[0], int) if fit is None else fit.groups(mdp)
        if fit is None or self.radius is not None:
            weight = np.ones(shape) if fit is None else (~fit.unseen(mdp)).astype(float)
            least = 0.0 if weight.all() else NEXT_TO_NOTHING
            radius = np.full(shape[0], max(np.max(self.radius), least))
            if np.ndim(self.radius) and checks.shaped("radius", self.radius, shape).any():
                weight = weight / np.maximum(self.radius, NEXT_TO_NOTHING)
                radius = np.ones(shape[0])
                groups = None  # pairs that share a distribution need not share its worst case
        else:
            # These weights make the data's divergence from the truth asymptotically chi-squared.
            weight = fit.sample_sizes(mdp).astype(float) * (
                1.0 if self.divergence == "chi2" else 2.0
            )
            seen = (mdp.allowed & (weight > 0)).sum(axis=1)
            sharing = seen if s_rectangular else np.ones_like(seen)
            radius = chi2_radius(parametric(mdp).family.dimension * sharing, self.alpha)
        radius = radius * self.scale ** (1 if self.divergence == "l1" else 2)
        return Ball(nominal, self.divergence, s_rectangular, weight, radius, groups)

    def nature(self, context: SolverContext) -> Nature:
        """Build the adversary for one solve."""
        ball = self.ball(context.mdp)
        data = None if self.estimate is None else self.estimate.data
        if self.radius is None and data is not None and data.censored.any():
            context.note(_CENSORED)
        if not ball.radius.any():
            return FixedNature(context, ball.nominal.tabulated(), groups=ball.groups)
        return DivergenceNature(context, ball)

    def backends(self, mdp: MDP) -> Mapping[str, BackendFactory]:
        """The methods "nbs" and "qp"."""
        zero_radius = self.radius is not None and not np.any(self.radius)
        if zero_radius and not self.ball(mdp).radius.any():  # a pair with no samples stays free
            return dict.fromkeys(("nbs", "qp"), lazily("nominal"))
        return {"nbs": lazily("nbs"), "qp": lazily("qp")}

    def cut_costs(self, mdp: MDP, states: IntArray, actions: IntArray) -> FloatArray:
        """Each outcome's probability, divided by the most probability that nature can remove."""
        ball, (_, lengths) = self.ball(mdp), mdp.entries(states, actions)
        mass = ball.nominal.rows(states, actions).joined(lengths)
        weight = ball.weight[states, actions]
        radius = ball.radius[states] / np.maximum(weight, NEXT_TO_NOTHING**2)
        removable = {
            "l1": radius / 2,
            "chi2": radius / (1 + radius),
            "kl": -np.expm1(-radius),
            "burg": (weight == 0) * 1.0,  # cutting anything takes an infinite divergence
        }[self.divergence]
        return mass / np.repeat(np.maximum(removable, 1e-307), lengths)

    def draw_members(
        self, mdp: MDP, count: int, rng: np.random.Generator, states: IntArray, actions: IntArray
    ) -> Members:
        """Draw `count` members, each with a separate distribution for every allowed pair."""
        rows, listed = self.ball(mdp).draw(count, rng)
        lengths = np.diff(mdp.row_start)[mdp.post_state.ravel()[listed]]
        return Members(np.searchsorted(listed, states * mdp.n_actions + actions), rows, lengths)

    def draw(self, mdp: MDP, seed: Seed = None) -> Law:
        """One member, in the form that `env.reset(options={"theta": ...})` takes.

        Each nominal probability is multiplied by a log-normal factor. The row is normalised, and
        pulled back towards the nominal one until it fits a uniformly drawn share of the radius.
        """
        rows, listed = self.ball(mdp).draw(1, np.random.default_rng(seed))
        return TableLaw(mdp, listed, rows)


def _checked_radius(radius: Any) -> float | FloatArray:
    """One radius, or a copy of a table of them."""
    if not isinstance(radius, list | tuple) and not getattr(radius, "ndim", 0):
        return checks.number("radius", radius, low=0)
    checks.same_order({"radius": radius})
    table = checks.floats("radius", radius)
    if table.ndim != 2 or not table.size:
        raise ValueError(f"radius must be a number or (states, actions), got shape {table.shape}")
    checks.everywhere("radius", table, table >= 0, "at least 0")
    return frozen(table)
