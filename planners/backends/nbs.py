"""Non-parametric bisection search: max-min over a divergence set. See `kernels.nbs`."""

from functools import partial

import numpy as np

from planners.core.backend import Problem, SolverBackend, Update, required_nature
from planners.core.context import SolverContext
from planners.kernels import l1
from planners.nature.ball import Ball
from planners.nature.distributions import expected_rewards, played_member
from planners.nature.divergence import DivergenceNature
from prmdp_gym import TabularMDP
from prmdp_gym.arrays import FloatArray, frozen

_SHORT = 64  # with more outcomes or actions, bisection is faster than visiting every breakpoint


class NBS(SolverBackend):
    """The max-min update over a divergence set. It needs no separate certificate."""

    def __init__(self, nature: DivergenceNature) -> None:
        self._nature = nature
        self._policy = np.zeros(nature.context.mdp.allowed.shape)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, policy = self._nature, self._policy
        game = nature.game(values)
        out = nature.play(game, policy, accuracy, choose=True)
        error = float(np.abs(out.upper - out.lower).max()) + nature.context.rounding(values)
        return Update(
            out.upper.copy(), policy, error, lambda: nature.member(game, policy), certified=True
        )


class ExactL1(SolverBackend):
    """The exact max-min update over an L1 set, for a table with short rows. See `kernels.l1`."""

    def __init__(self, context: SolverContext, mdp: TabularMDP, ball: Ball) -> None:
        self._context, self._nominal = context, ball.nominal
        rewards = expected_rewards(context, mdp.probability)
        limits = frozen(ball.weight), frozen(ball.radius), ball.s_rectangular
        self._ball = l1.L1Set(mdp.probability, rewards, *limits)
        self._policy, self._member = np.zeros(rewards.shape), np.empty(len(mdp.probability))

    def update(self, values: FloatArray, accuracy: float) -> Update:
        context, policy, member = self._context, self._policy, self._member
        best, cost = np.empty(len(values)), 30 + 4 * len(member) / len(values)
        known = context.layout, self._ball, context.future(values)
        context.run(l1.sweep, len(values), cost, *known, best, policy, member)
        sharing = context.mdp.n_actions if self._ball.s_rectangular else 1
        error = (1 + sharing) * context.rounding(values)  # each breakpoint adds rounding error
        worst = partial(played_member, context, policy, member, self._nominal)
        return Update(best, policy, error, worst, certified=True)


def make(problem: Problem) -> SolverBackend:
    """Use `ExactL1` where it applies, and otherwise `NBS`."""
    nature = required_nature(problem, "a DivergenceSet", DivergenceNature)
    mdp, ball = problem.mdp, nature.ball
    is_short = mdp.width <= _SHORT and (mdp.n_actions <= _SHORT or not ball.s_rectangular)
    if isinstance(mdp, TabularMDP) and ball.divergence == "l1" and is_short and not nature.repeats:
        return ExactL1(problem.context, mdp, ball)
    return NBS(nature)
