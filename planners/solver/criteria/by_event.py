"""Restate a criterion for a model with several random events per period.

With k events, a period is k steps of the model's `Stages`. Each criterion is then the same kind of
criterion over those steps, once the rewards of each event are multiplied by a constant:

- A discount g becomes g ** (1 / k) per step, and the weights undo that within a period.
- A horizon becomes k times as long.
- An average per period is an average per step, of rewards that are k times as large.
"""

from collections.abc import Sequence

import numpy as np

from planners.core.backend import SolverBackend
from planners.core.schedule import Schedule
from planners.solver.criteria.average_reward import AverageReward
from planners.solver.criteria.discounted import Discounted
from planners.solver.criteria.finite_horizon import FiniteHorizon
from planners.solver.criteria.total_reward import TotalReward
from planners.solver.criterion import Certificate, Criterion, Solution, SolverTask
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.event_mdp import EventLaw, EventMDP
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP


class EventCriterion(Criterion):
    """Converts the criterion `per_period` into an equivalent one with one step per event.

    Attributes:
        model: The tables, with one step per event and with weighted rewards.
        per_step: The criterion that gives the same values on `model`.
    """

    def __init__(self, per_period: Criterion, mdp: EventMDP) -> None:
        self._per_period, self._mdp, self._events = per_period, mdp, len(mdp.interims)
        self.discount, self.horizon = per_period.discount, per_period.horizon
        self.terminal_values, self.average = per_period.terminal_values, per_period.average
        events = self._events
        discount, weights = mdp.step_discount(self.discount)
        self.per_step = per_period
        if not self.discount:  # only the first period counts
            self.per_step = FiniteHorizon(1.0, events, np.zeros(mdp.stages.n_states))
        elif self.horizon is not None:
            final = self.step_values(self.terminal_values)
            self.per_step = FiniteHorizon(discount, events * self.horizon, final)
        elif isinstance(per_period, AverageReward):
            weights *= events
        elif isinstance(per_period, Discounted):
            self.per_step = Discounted(min(discount, np.nextafter(1, 0)))
        elif not isinstance(per_period, TotalReward):
            raise NotImplementedError(f"{per_period!r} has no form with one step per event")
        self.model = mdp.stages.weighted(weights)

    @property
    def error_weight(self) -> float:
        return self.per_step.error_weight

    def notes(self, mdp: MDP) -> list[str]:
        return self.per_step.notes(self.model)

    def optimise(
        self, task: SolverTask, backend: SolverBackend, start: FloatArray, max_iterations: int
    ) -> Solution:
        """Call `per_step.optimise`. The task and the result refer to `model`."""
        return self.per_step.optimise(task, backend, start, max_iterations)

    def certify(self, task: SolverTask, tables: FloatArray) -> Certificate:
        """Call `per_step.certify`. The task and the result refer to `model`."""
        return self.per_step.certify(task, tables)

    def evaluate(self, tables: FloatArray, laws: Sequence[Law]) -> FloatArray:
        by_step = self._mdp.step_laws(laws, self.model)
        return self.period_values(self.per_step.evaluate(self.step_tables(tables), by_step))

    def value_from_start(self, tables: FloatArray, law: Law) -> float:
        return self.per_step.value_from_start(self.step_tables(tables), law.on(self.model))

    def schedule(self, counted: int, warm_up: int, tail: float) -> Schedule:
        return self._per_period.schedule(counted, warm_up, tail)

    def check_episodes_can_end(self, mdp: MDP, starts: BoolArray) -> None:
        self.per_step.check_episodes_can_end(self.model, self.step_values(starts) > 0)

    def finished_states(self, mdp: MDP, policy: FloatArray | None, law: Law | None) -> BoolArray:
        policy = None if policy is None else self.step_tables(policy[None])[0]
        finished = self.per_step.finished_states(self.model, policy, law and law.on(self.model))
        return finished[: self._mdp.n_states]

    def step_values(self, values: np.ndarray | None) -> FloatArray:
        """Pad the values of the original states with a 0 for each state between events."""
        padded = np.zeros(self._mdp.stages.n_states)
        padded[: self._mdp.n_states] = 0 if values is None else values
        return padded

    def step_tables(self, tables: FloatArray) -> FloatArray:
        return self._mdp.step_tables(tables)

    def period_values(self, values: FloatArray) -> FloatArray:
        values = values[: self._mdp.n_states].copy()
        if not self.discount and self.terminal_values is not None:
            values[self._mdp.terminal] = self.terminal_values[self._mdp.terminal]
        return values

    def period_policy(self, policy: FloatArray) -> FloatArray:
        """Extract the decisions at the start of each period from a policy of `model`."""
        tables = policy.reshape(-1, *policy.shape[-2:])[:: self._events, : self._mdp.n_states]
        if self.horizon is None:
            return tables[0].copy()
        return np.broadcast_to(tables, (self.horizon, *tables.shape[1:])).copy()

    def period_laws(self, laws: Sequence[Law]) -> tuple[Law, ...]:
        """Merge per-step laws into per-period laws, taking each event's parameter from its step."""
        names, stages = list(self._mdp.interims), self._mdp.stages
        thetas: list = [law.theta for law in laws] * (len(names) if len(laws) == 1 else 1)
        found = [
            EventLaw(
                self._mdp,
                stages.law({name: thetas[step + i][name] for i, name in enumerate(names)}),
            )
            for step in range(0, len(thetas), len(names))
        ]
        return tuple(found * ((self.horizon or 1) // len(found)))
