"""Sets of distributions within a divergence of the nominal ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from planners.backends import lazily
from planners.backends.protocol import BackendFactory
from planners.estimation.estimates import Estimate, parametric
from planners.estimation.region import chi2_radius
from planners.kernels.projections import DIVERGENCES
from planners.nature.ball import Ball
from planners.nature.divergence import DivergenceNature
from planners.nature.fixed import FixedNature
from planners.nature.protocol import Nature
from planners.sets.protocol import AmbiguitySet, Members
from planners.solver.context import SolverContext
from prmdp_gym import TabularMDP, checks
from prmdp_gym.arrays import IntArray, Seed
from prmdp_gym.models.laws import Law, TableLaw
from prmdp_gym.models.mdp import MDP

_NEXT_TO_NOTHING = 1e-24  # stands in for a radius of 0, by which the searches would divide
_CENSORED = (
    "The radius counts a censored sample as a full one, so the set may miss its confidence level. "
    "A ParametricSet allows for censoring."
)


@dataclass(frozen=True, eq=False)
class DivergenceSet(AmbiguitySet):
    """All distributions near the nominal ones, whatever their family.

    Nature keeps to the nominal support. The set is over the model's listed outcomes, so an
    infinite tail is one outcome, whose reward is its mean under the nominal distribution.

    Args:
        estimate: The nominal parameter. A TabularMDP needs none.
        alpha: One less the confidence level, from which the radius follows as in the paper.
        divergence: "chi2" (the modified chi-squared), "kl", "burg" or "l1".
        radius: The radius itself, which overrides `alpha`. "l1" and a TabularMDP need it.
        rectangularity: "s" if a state's actions share the radius, "sa" if each has its own.
            The default is "sa" for a pooled estimate and "s" otherwise.

    Raises:
        ValueError: If an argument is invalid, or a radius is needed and not given.

    Example:
        Nature moves a probability of 0.1 from the reward of 10 to that of 0.

        >>> import planners, prmdp_gym
        >>> coin = prmdp_gym.TabularMDP([[[0.5, 0.5]]] * 2, [[[0, 10]]] * 2)
        >>> ambiguity = planners.DivergenceSet(radius=0.2, divergence="l1")
        >>> planners.solve(coin, ambiguity, discount=0).values.round(4)
        array([4., 4.])
    """

    estimate: Estimate | None = None
    alpha: float = 0.05
    divergence: str = "chi2"
    radius: float | None = None
    rectangularity: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.estimate, Estimate | None):
            raise ValueError(f"estimate must be an Estimate or None, got {self.estimate!r}")
        object.__setattr__(self, "alpha", checks.fraction("alpha", self.alpha))
        checks.choice("divergence", self.divergence, DIVERGENCES)
        if self.radius is not None:
            object.__setattr__(self, "radius", checks.number("radius", self.radius, low=0))
        elif self.divergence == "l1" or self.estimate is None:
            reason = "there is no estimate" if self.estimate is None else "the divergence is 'l1'"
            raise ValueError(f"radius is needed, since {reason}; got radius=None")
        if self.rectangularity is None:
            pooled = self.estimate is not None and self.estimate.pooled
            object.__setattr__(self, "rectangularity", "sa" if pooled else "s")
        checks.choice("rectangularity", self.rectangularity, ("s", "sa"))

    def nominal(self, mdp: MDP) -> Law:
        """The outcome probabilities at the estimate, or a tabular model's own."""
        if self.estimate is not None:
            return self.estimate.law(mdp)
        if not isinstance(mdp, TabularMDP):
            raise ValueError(f"a DivergenceSet for {mdp!r} needs an estimate, got estimate=None")
        return mdp.law()

    def ball(self, mdp: MDP) -> Ball:
        """The set as it applies to a model."""
        fit, nominal, shape = self.estimate, self.nominal(mdp), mdp.allowed.shape
        s_rectangular = self.rectangularity == "s"
        groups = np.zeros(shape[0], int) if fit is None else fit.groups(mdp)
        if fit is None or self.radius is not None:
            weight = np.ones(shape) if fit is None else 1.0 * ~fit.unseen(mdp)
            least = 0.0 if weight.all() else _NEXT_TO_NOTHING
            radius = np.full(shape[0], max(self.radius or 0.0, least))
        else:
            weight = fit.sample_sizes(mdp) * (1.0 if self.divergence == "chi2" else 2.0)
            seen = (mdp.allowed & (weight > 0)).sum(axis=1)
            sharing = seen if s_rectangular else np.ones_like(seen)
            radius = chi2_radius(parametric(mdp).family.dimension * sharing, self.alpha)
        return Ball(nominal, self.divergence, s_rectangular, weight, radius, groups)

    def nature(self, context: SolverContext) -> Nature:
        """The adversary of one solve."""
        ball = self.ball(context.mdp)
        data = None if self.estimate is None else self.estimate.data
        if self.radius is None and data is not None and data.censored.any():
            context.note(_CENSORED)
        if not ball.radius.any():
            return FixedNature(context, ball.nominal.tabulated(), ball.groups)
        return DivergenceNature(context, ball)

    def backends(self, mdp: MDP) -> Mapping[str, BackendFactory]:
        """The methods "nbs" and "qp"."""
        if self.radius == 0 and not self.ball(mdp).radius.any():
            return dict.fromkeys(("nbs", "qp"), lazily("nominal"))
        return {"nbs": lazily("nbs"), "qp": lazily("qp")}

    def draw_members(
        self, mdp: MDP, count: int, rng: np.random.Generator, states: IntArray, actions: IntArray
    ) -> Members:
        """Every allowed pair has a slot."""
        rows, listed = self.ball(mdp).draw(count, rng)
        lengths = np.diff(mdp.row_start)[mdp.post_state.ravel()[listed]]
        return Members(np.searchsorted(listed, states * mdp.n_actions + actions), rows, lengths)

    def draw(self, mdp: MDP, seed: Seed = None) -> Law:
        """One member, in the form that `env.reset(options={"theta": ...})` takes.

        Each nominal probability is multiplied by a log-normal factor. The row is normalised, and
        drawn back towards the nominal one until it fits a uniformly drawn share of the radius.
        """
        rows, listed = self.ball(mdp).draw(1, np.random.default_rng(seed))
        return TableLaw(mdp, listed, rows)
