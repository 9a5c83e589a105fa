"""Nature in a divergence set."""

from functools import cached_property

import numpy as np

from planners.core.context import SolverContext
from planners.core.nature import BestResponse
from planners.kernels import jit, nbs
from planners.kernels.projections import DIVERGENCES
from planners.kernels.tables import Distributions, Layout
from planners.nature.ball import Ball
from planners.nature.distributions import distinct_rows, expected_payoffs, repeats_of
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, frozen, offsets
from prmdp_gym.models.laws import Law, Rows, TableLaw
from prmdp_gym.models.repeated_rows import RepeatedRows


class DivergenceNature:
    """Projects the nominal distributions onto a divergence ball; see `kernels.nbs`."""

    def __init__(self, context: SolverContext, ball: Ball) -> None:
        self.context, self.ball = context, ball
        shape = context.mdp.allowed.shape
        checks.model_memory(
            "the work space of a state", 16.0 * shape[1] * context.mdp.width * context.threads
        )
        self._weight, self._radius = frozen(ball.weight), frozen(ball.radius)
        lower, upper, multiplier, drop = np.zeros((4, shape[0]))
        self.result = nbs.DivergenceBounds(lower, upper, np.zeros(shape), multiplier, drop)
        self._cost = 30.0 * shape[1] * context.mdp.width  # of a state, in nanoseconds

    @cached_property
    def repeats(self) -> RepeatedRows | None:
        """The model's repeated rows, or None if an sa-rectangular set's radii vary by pair."""
        ball, mdp = self.ball, self.context.mdp
        repeats = repeats_of(self.context, ball.nominal)
        if repeats is None or ball.s_rectangular:
            return repeats
        is_uniform = not (np.ptp(ball.weight[mdp.allowed]) or np.ptp(ball.radius))
        return repeats if is_uniform else None

    @cached_property
    def distinct(self) -> tuple[Layout, Distributions]:
        return distinct_rows(self.context, self.ball.nominal, self.ball.groups, self.repeats)

    @property
    def distributions(self) -> Distributions:
        return self.distinct[1]

    def game(self, values: FloatArray) -> nbs.Game:
        """Set up the one-period game in which the next states are worth `values`."""
        context, future = self.context, self.context.future(values)
        expected = expected_payoffs(context, self.distributions, future)
        kind = DIVERGENCES.index(self.ball.divergence)
        return nbs.Game(
            *self.distinct,
            future,
            expected,
            kind,
            self._weight,
            self._radius,
            context.mdp.width,
        )

    def play(
        self, game: nbs.Game, policy: FloatArray, accuracy: float, choose: bool
    ) -> nbs.DivergenceBounds:
        """Write the best policy into `policy` if `choose`; otherwise find its worst case."""
        states, out = len(policy), self.result
        if self.ball.s_rectangular:
            kernel = nbs.s_rectangular_sweep if choose else nbs.s_rectangular_response
            self.context.run(kernel, states, self._cost, game, accuracy, policy, out)
        else:
            known = np.full((len(game.expected), 2), np.nan)  # each distribution's bounds
            # Threads would race to solve a shared distribution, making the rounding unpredictable.
            shared = len(known) < self.context.mdp.allowed.sum()
            threads = 1 if shared else self.context.threads
            arguments = game, accuracy, choose, known, policy, out
            self.context._work.total += 30.0 * len(known) * self.context.mdp.width
            jit.run(nbs.sa_rectangular_sweep, states, self._cost, threads, *arguments)
        return out

    def member(self, game: nbs.Game, policy: FloatArray) -> Law:
        """Nature's latest choice for the played pairs, and the nominal law for the others."""
        context, mdp = self.context, self.context.mdp
        states, actions = np.nonzero(policy)
        chosen = self.distributions.of_pair[states, actions].astype(np.int64)
        starts = offsets(np.diff(mdp.row_start)[self.distributions.row[chosen]])
        checks.model_memory("the worst-case table", 8.0 * starts[-1])
        table = np.empty(starts[-1])
        levels = self.result.level[states, actions]
        context.run(
            nbs.members, len(chosen), 30.0 * context.mdp.width, game, chosen, levels, starts, table
        )
        rows = Rows(starts[:-1], table, self.ball.nominal.rows(states, actions).excess)
        return TableLaw(mdp, states * mdp.n_actions + actions, rows, self.ball.nominal)

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        game = self.game(values)
        rounding = self.context.rounding(values)
        out = self.play(game, policy, accuracy, choose=False)
        error = float((out.upper - out.lower).max()) + rounding
        return BestResponse(
            out.lower - rounding, out.upper.copy(), error, lambda: self.member(game, policy)
        )
