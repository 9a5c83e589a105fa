"""Nature: for each kind of set, her best reply to a policy, with a proven lower bound."""

import numpy as np

from planners.estimation.estimates import Estimate
from planners.nature.divergence import DivergenceNature
from planners.nature.fixed import FixedNature
from planners.nature.pair_curves import PairCurveNature
from planners.nature.pair_surfaces import PairSurfaceNature
from planners.nature.pooled import PooledNature
from planners.nature.protocol import Nature
from planners.sets import DivergenceSet, ParametricSet
from planners.solver.context import SolverContext
from prmdp_gym import TabularMDP


def nature_for(context: SolverContext, ambiguity: object) -> Nature:
    """The nature of a set, of an estimate, or of a tabular model's own tables."""
    mdp = context.mdp
    if isinstance(ambiguity, ParametricSet):
        region = ambiguity.region(mdp)
        context.notes.extend(region.notes)
        if region.groups is not None:
            return PooledNature(context, region)
        return (PairSurfaceNature if region.family.shape else PairCurveNature)(context, region)
    if isinstance(ambiguity, DivergenceSet):
        ball = ambiguity.ball(mdp)
        context.notes.extend(ball.notes)
        if not ball.radius.any():
            return FixedNature(context, ball.nominal, ball.groups)
        return DivergenceNature(context, ball)
    if isinstance(ambiguity, Estimate):
        law = ambiguity.law(mdp)
        if not np.all(ambiguity.n) and (unseen := int(ambiguity.unseen(mdp).sum())):
            context.note(
                f"{unseen} of the state-action pairs have no samples, so their parameter is a "
                "guess, by default the middle of the bounds. An ambiguity set leaves them free."
            )
        return FixedNature(context, law, ambiguity.groups(mdp))
    if ambiguity is None and isinstance(mdp, TabularMDP):
        return FixedNature(context, mdp.law(), None)
    raise ValueError(
        "ambiguity must be a ParametricSet, a DivergenceSet or an Estimate, such as "
        f"Estimate(theta, n), got {ambiguity!r}"
    )
