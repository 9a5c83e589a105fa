"""Sets of distributions within a divergence of the nominal ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from planners.estimation.estimates import Estimate, parametric
from planners.estimation.region import chi2_radius
from prmdp_gym import TabularMDP, checks
from prmdp_gym.arrays import FloatArray, IntArray, Seed, offsets
from prmdp_gym.models.laws import Law, Rows, TableLaw
from prmdp_gym.models.mdp import MDP

DIVERGENCES = ("chi2", "kl", "burg", "l1")
_NEXT_TO_NOTHING = 1e-24  # stands in for a radius of 0, by which the searches would divide
_CENSORED = (
    "The radius counts a censored sample as a full one, so the set may miss its confidence level. "
    "A ParametricSet allows for censoring."
)


class Ball(NamedTuple):
    """A divergence set, worked out for one model.

    A pair's divergence counts `weight` times against its state's `radius`. The actions of a state
    share that radius if `shared`; otherwise each has all of it. A pair with no samples has weight
    0, which leaves it free over its whole support.
    """

    nominal: Law
    divergence: str
    shared: bool
    weight: FloatArray  # (states, actions)
    radius: FloatArray  # (states,)
    groups: IntArray | None  # (states,): states of a group share their nominal parameter
    notes: tuple[str, ...]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Rows, IntArray]:
        """`count` members, as the rows of all allowed pairs for one member after another."""
        mdp = self.nominal.mdp
        states, actions = np.nonzero(mdp.allowed)
        rows, lengths = self.nominal.rows(states, actions), mdp.entries(states, actions)[1]
        nominal, starts = rows.joined(lengths), offsets(lengths)[:-1]
        tilted = nominal * np.exp(rng.standard_normal((count, len(nominal))))
        tilted /= np.repeat(np.add.reduceat(tilted, starts, axis=1), lengths, axis=1)
        budget = rng.random((count, len(states)))
        if self.shared:  # uniform on the simplex, with one more share that is left unspent
            budget = rng.exponential(size=(count, len(states)))
            totals = np.add.reduceat(budget, offsets(mdp.allowed.sum(axis=1))[:-1], axis=1)
            budget /= (totals + rng.exponential(size=totals.shape))[:, states]
        budget *= self.radius[states]

        def overspent(member: FloatArray) -> FloatArray:
            terms = divergence_terms(self.divergence, member, nominal)
            spent = self.weight[states, actions] * np.add.reduceat(terms, starts, axis=1)
            return np.maximum(spent / np.maximum(budget, 1e-300), 1)

        member = tilted
        # Near the centre a divergence is quadratic. The last pull is linear, and so safe.
        for power in (1,) if self.divergence == "l1" else (0.5, 1):
            pull = np.repeat(overspent(member) ** -power, lengths, axis=1)
            member = nominal + pull * (member - nominal)
        start = (starts + len(nominal) * np.arange(count)[:, None]).ravel()
        return Rows(start, member.ravel(), np.tile(rows.excess, count)), np.flatnonzero(mdp.allowed)


@dataclass(frozen=True, eq=False)
class DivergenceSet:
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

    def ball(self, mdp: MDP) -> Ball:
        """The set as planners see it."""
        fit, shape, shared = self.estimate, mdp.allowed.shape, self.rectangularity == "s"
        if fit is None and not isinstance(mdp, TabularMDP):
            raise ValueError(f"a DivergenceSet for {mdp!r} needs an estimate, got estimate=None")
        nominal = mdp.law() if fit is None else fit.law(mdp)
        groups = np.zeros(shape[0], int) if fit is None else fit.groups(mdp)
        if fit is None or self.radius is not None:
            weight = np.ones(shape) if fit is None else 1.0 * ~fit.unseen(mdp)
            least = 0.0 if weight.all() else _NEXT_TO_NOTHING
            radius = np.full(shape[0], max(self.radius or 0.0, least))
        else:
            weight = fit.sample_sizes(mdp) * (1.0 if self.divergence == "chi2" else 2.0)
            seen = (mdp.allowed & (weight > 0)).sum(axis=1) if shared else np.ones(shape[0], int)
            radius = chi2_radius(parametric(mdp).family.dimension * seen, self.alpha)
        censored = fit is not None and fit.data is not None and fit.data.censored.any()
        notes = (_CENSORED,) if censored and self.radius is None else ()
        return Ball(nominal, self.divergence, shared, weight, radius, groups, notes)

    def draw(self, mdp: MDP, seed: Seed = None) -> Law:
        """One member, in the form that `env.reset(options={"theta": ...})` takes.

        Each nominal probability is multiplied by a log-normal factor. The row is normalised, and
        drawn back towards the nominal one until it fits a uniformly drawn share of the radius.
        """
        rows, listed = self.ball(mdp).draw(1, np.random.default_rng(seed))
        return TableLaw(mdp, listed, rows)


def divergence_terms(name: str, member: FloatArray, nominal: FloatArray) -> FloatArray:
    """Non-negative terms that sum to the divergence of a distribution from the nominal one."""
    if name == "l1":
        return np.abs(member - nominal)
    if name == "chi2":
        return (member - nominal) ** 2 / np.where(nominal > 0, nominal, 1)
    return special.kl_div(member, nominal) if name == "kl" else special.kl_div(nominal, member)
