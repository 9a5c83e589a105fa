"""The reward over a fixed number of periods, by backward induction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planners.chains.chain import chain_of
from planners.core.backend import SolverBackend
from planners.core.schedule import Schedule
from planners.solver.criterion import (
    Certificate,
    Criterion,
    Solution,
    SolverTask,
    in_period,
)
from planners.solver.terminal_values import reading_notes
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP


@dataclass(frozen=True, eq=False)
class FiniteHorizon(Criterion):
    """The expected discounted reward over `horizon` periods, plus the terminal values."""

    discount: float
    horizon: int
    terminal_values: FloatArray | None  # None only where there is no model
    average = False

    @property
    def error_weight(self) -> float:
        return self.horizon

    def schedule(self, counted: int, warm_up: int, tail: float) -> Schedule:
        return Schedule(self.discount, self.horizon)

    def notes(self, mdp: MDP) -> list[str]:
        return reading_notes(mdp, self._final)

    def optimise(
        self, task: SolverTask, backend: SolverBackend, start: FloatArray, max_iterations: int
    ) -> Solution:
        """Backward induction: one update per period, from the last to the first."""
        mdp = task.context.mdp
        values, error = self._final, 0.0
        policies = np.empty((self.horizon, *mdp.allowed.shape))
        proven_laws = []
        for period in reversed(range(self.horizon)):
            task.say(f"period {period + 1} of {self.horizon}")
            update = backend.update(values, task.context.attainable_accuracy(values))
            values = self._with_payoffs(mdp, update.values)
            policies[period] = update.policy
            error = self.discount * error + update.error
            if update.certified and update.law is not None:
                proven_laws.append(update.law())
        if len(proven_laws) == self.horizon:
            guarantee = self._with_payoffs(mdp, values - error)
            certificate = Certificate(guarantee, tuple(reversed(proven_laws)))
        else:
            certificate = self.certify(task, policies)
        return Solution(
            values,
            policies,
            certificate,
            iterations=self.horizon,
            error_bound=error,
            error_weight=self.error_weight,
            iterate=values,
        )

    def certify(self, task: SolverTask, tables: FloatArray) -> Certificate:
        """Bound the worst case by backward induction on nature's best responses."""
        context, mdp = task.context, task.context.mdp
        checks.memory(
            f"a worst case with horizon={self.horizon}",
            16.0 * self.horizon * (mdp.allowed.size + 60),
            checks.SHORTER_HORIZON,
        )
        guarantee, laws = self._final, []
        for period in reversed(range(self.horizon)):
            task.say(f"guarantee, period {period + 1} of {self.horizon}")
            accuracy = 4 * context.attainable_accuracy(guarantee)
            policy = in_period(tables, period)
            response = task.nature.best_response(guarantee, policy, accuracy, task.node_limit)
            guarantee = self._with_payoffs(mdp, response.lower)
            laws.append(response.law())
        return Certificate(guarantee, tuple(reversed(laws)))

    def evaluate(self, tables: FloatArray, laws: Sequence[Law]) -> FloatArray:
        values = self._final
        stationary = len(tables) == len(laws) == 1
        for period in reversed(range(self.horizon)):
            if period == self.horizon - 1 or not stationary:
                law, policy = in_period(laws, period), in_period(tables, period)
                rewards, (transitions, _) = chain_of(law, policy)
            values = self._with_payoffs(law.mdp, rewards + self.discount * (transitions @ values))
        return values

    @property
    def _final(self) -> FloatArray:
        assert self.terminal_values is not None
        return self.terminal_values

    def _with_payoffs(self, mdp: MDP, values: FloatArray) -> FloatArray:
        """Replace the value of each terminal state by its terminal value."""
        return np.where(mdp.terminal, self._final, values)
