"""The set of one member, which makes the robust problem the ordinary MDP."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from planners.backends import lazily
from planners.core.backend import BackendFactory
from planners.core.context import SolverContext
from planners.estimation.estimates import Estimate
from planners.nature.fixed import FixedNature
from planners.sets.protocol import AmbiguitySet
from prmdp_gym import TabularMDP
from prmdp_gym.arrays import Seed
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP


@dataclass(frozen=True, eq=False)
class NominalSet(AmbiguitySet):
    """The set that holds only an estimate or, if that is None, a tabular model's probabilities."""

    estimate: Estimate | None
    _fits_events = True

    def nominal(self, mdp: MDP) -> Law:
        return mdp.law() if self.estimate is None else self.estimate.law(mdp)

    def draw(self, mdp: MDP, seed: Seed = None) -> Law:
        return self.nominal(mdp)

    def shrunk(self, caution: float) -> AmbiguitySet:
        return self

    def nature(self, context: SolverContext) -> FixedNature:
        mdp, fit = context.mdp, self.estimate
        law = self.nominal(mdp)
        if fit is None:
            return FixedNature(context, law, groups=None)
        unseen = 0 if np.all(fit.n) else int(fit.unseen(mdp).sum())
        if unseen:
            context.note(
                f"{unseen} of the state-action pairs have no samples, so their parameter is a "
                "guess, by default the middle of the bounds. An ambiguity set leaves them free."
            )
        return FixedNature(context, law, fit.groups(mdp))

    def backends(self, mdp: MDP) -> Mapping[str, BackendFactory]:
        return {"nominal": lazily("nominal")}

    def describe(self, mdp: MDP) -> str:
        return "a problem with no ambiguity set"


def as_set(mdp: MDP, ambiguity: object) -> AmbiguitySet:
    """Convert an `ambiguity` argument to an AmbiguitySet."""
    if isinstance(ambiguity, AmbiguitySet):
        if isinstance(mdp, EventMDP) and not ambiguity._fits_events:
            raise ValueError(
                f"a model with several events takes an Estimate by event, or its ParametricSet, "
                f"got {type(ambiguity).__name__}. Other sets describe a whole period's outcome, "
                "which such a model never tabulates"
            )
        return ambiguity
    if isinstance(ambiguity, Estimate) or (ambiguity is None and isinstance(mdp, TabularMDP)):
        return NominalSet(ambiguity)
    if isinstance(mdp, EventMDP):
        raise ValueError(
            "ambiguity must be an Estimate by event, such as Estimate(theta, n) with a dict theta, "
            f"or its ParametricSet, got {ambiguity!r}"
        )
    raise ValueError(
        "ambiguity must be a ParametricSet, a DivergenceSet, another AmbiguitySet or an Estimate, "
        f"such as Estimate(theta, n), got {ambiguity!r}"
    )
