"""Nature in a divergence set."""

import numpy as np

from planners.kernels import jit, nbs
from planners.nature.ball import DIVERGENCES, Ball
from planners.nature.distributions import expected_payoffs, lotteries_of
from planners.nature.protocol import BestResponse
from planners.solver.context import SolverContext
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, frozen, offsets
from prmdp_gym.models.laws import Law, Rows, TableLaw


class DivergenceNature:
    def __init__(self, context: SolverContext, ball: Ball) -> None:
        self.context, self.ball, shape = context, ball, context.mdp.allowed.shape
        checks.memory(
            "the work space of a state", 16.0 * shape[1] * context.mdp.width * context.threads
        )
        self.lotteries = lotteries_of(ball.nominal, ball.groups)
        self._weight, self._radius = frozen(ball.weight), frozen(ball.radius)
        lower, upper, multiplier, drop = np.zeros((4, shape[0]))
        self.result = nbs.Result(lower, upper, np.zeros(shape), multiplier, drop)
        self._cost = 30.0 * shape[1] * context.mdp.width  # of a state, in nanoseconds

    def game(self, values: FloatArray) -> nbs.Game:
        context, future = self.context, self.context.future(values)
        expected = expected_payoffs(context, self.lotteries, future)
        kind = DIVERGENCES.index(self.ball.divergence)
        return nbs.Game(
            context.layout,
            self.lotteries,
            future,
            expected,
            kind,
            self._weight,
            self._radius,
            context.mdp.width,
        )

    def play(self, game: nbs.Game, policy: FloatArray, accuracy: float, choose: bool) -> nbs.Result:
        """Write the best policy into `policy` if `choose`; otherwise reply to it."""
        states, out = len(policy), self.result
        if self.ball.s_rectangular:
            kernel = nbs.shared_sweep if choose else nbs.shared_reply
            self.context.run(kernel, states, self._cost, game, accuracy, policy, out)
        else:
            known = np.full((len(game.expected), 2), np.nan)
            # Threads would race for shared lotteries, and the winner would decide the rounding.
            threads = self.context.threads if len(known) >= self.context.mdp.allowed.sum() else 1
            jit.run(
                nbs.separate_sweep,
                states,
                self._cost,
                threads,
                game,
                accuracy,
                choose,
                known,
                policy,
                out,
            )
        return out

    def member(self, game: nbs.Game, policy: FloatArray) -> Law:
        """The latest distributions of the played pairs, and the nominal ones for the others."""
        context, mdp = self.context, self.context.mdp
        states, actions = np.nonzero(policy)
        chosen = self.lotteries.of_pair[states, actions].astype(np.int64)
        starts = offsets(np.diff(mdp.row_start)[self.lotteries.row[chosen]])
        checks.memory("the worst-case table", 8.0 * starts[-1])
        table, levels = np.empty(starts[-1]), self.result.level[states, actions]
        context.run(
            nbs.members, len(chosen), 100.0 * context.mdp.width, game, chosen, levels, starts, table
        )
        rows = Rows(starts[:-1], table, self.ball.nominal.rows(states, actions).excess)
        return TableLaw(mdp, states * mdp.n_actions + actions, rows, self.ball.nominal)

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        game, rounding = self.game(values), self.context.rounding(values)
        out = self.play(game, policy, accuracy, choose=False)
        error = float((out.upper - out.lower).max()) + rounding
        return BestResponse(
            out.lower - rounding, out.upper.copy(), error, lambda: self.member(game, policy)
        )
