"""A fixed suite of tasks for robust RL, and the scores of any policy on them.

A task is never changed. Any change to its model, data size, set or baseline makes a new version.
"""

import hashlib
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from planners.baselines import training
from planners.baselines.rules import best_base_stock
from planners.estimation.samples import estimate
from planners.evaluation.compare.pipeline import compare
from planners.evaluation.exact import optimum
from planners.evaluation.rollout.pipeline import rollout
from planners.sets.parametric import ParametricSet
from planners.simulation.demands import quantiles
from planners.simulation.rule import Rule
from planners.simulation.search import search
from planners.solver.criteria import criterion_for
from planners.solver.solve import solve
from prmdp_gym import Family, Inventory, admission_queue, car_rental, checks, newsvendor
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.problems.inventory import Newsvendor

_DISCOUNT = 0.95
_ALPHA = 0.05
_SIMULATION: dict[str, Any] = {"episodes": 400, "warm_up": 200, "horizon": 500, "seed": 0}
_LEVELS = range(20, 61)  # of plain base stock at lead time 6
LEAST_GAP = 1e-4  # if the baseline is closer than this to the best, a share is rounding error


class _Definition(NamedTuple):
    build: Callable[[], Any]
    theta: Any
    n: int  # samples, in total or per state-action pair
    per_pair: bool  # if True the task uses the paper's Wald set, otherwise the likelihood set


_PAPER: dict[str, Any] = {"price": 10, "cost": 5, "holding_cost": 1, "stockout_cost": 5}
_QUEUE: dict[str, Any] = {"fee": 10, "waiting_cost": 2, "reservation_cost": 1, "rejection_cost": 1}
_ZIPKIN: dict[str, Any] = {"holding_cost": 1, "shortage_cost": 9, "max_order": 20}
_RENTAL_RATES = {"rentals_1": 3.0, "rentals_2": 4.0, "returns_1": 3.0, "returns_2": 2.0}
_shop = partial(newsvendor, **_PAPER)
_TASKS = {
    "binomial-v1": _Definition(partial(_shop, 14, "binomial"), 0.5, 10, True),
    "poisson-v1": _Definition(partial(_shop, 14, "poisson"), 6.0, 10, True),
    "overdispersed-v1": _Definition(partial(_shop, 14, "negative-binomial"), (6.0, 0.5), 20, False),
    "shelf-life-v1": _Definition(partial(_shop, 8, "poisson", shelf_life=2), 4.0, 10, False),
    "queue-v1": _Definition(partial(admission_queue, 12, servers=3, **_QUEUE), 3.0, 10, False),
    "lead-time-6-v1": _Definition(partial(Inventory, lead_time=6, **_ZIPKIN), 5.0, 100, False),
    "car-rental-v1": _Definition(car_rental, _RENTAL_RATES, 10, False),
}
AGENT_STEPS = {"lead-time-6-v1": 300_000}  # where `train_agent`'s default is too few


def task_names() -> tuple[str, ...]:
    """The suite's tasks.

    Returns:
        Their names, each of which ends in its version.

    Example:
        >>> import planners
        >>> planners.baselines.task_names()[:2]
        ('binomial-v1', 'poisson-v1')
    """
    return tuple(_TASKS)


def task_env(name: str, seed: int, render_mode: str | None = None) -> gym.Env[Any, Any]:
    """The entry point in the spec of a task's environment. Stored specs refer to it by name."""
    task = Task(name, seed)
    return training.environment(task.mdp, task.fit.theta, render_mode).unwrapped


class Task:
    """A task of the suite, with the generated data of one seed.

    Args:
        name: One of `task_names()`.
        seed: The seed and the name determine the data, whatever the version of NumPy.

    Attributes:
        mdp: The model, or an Inventory.
        theta: The true parameter. It is for scoring, so a method must not use it.
        samples: The data: (n,), or (states, actions, n), or a dict of (n,) by event.
        fit: The Estimate from the samples.
        ambiguity: The 95% confidence set around `fit`.
        criterion: `discount=` or `average=`, as a dict of arguments.

    Raises:
        ValueError: If there is no such task, or the seed is not a count.

    Example:
        >>> import planners
        >>> task = planners.baselines.Task("poisson-v1", seed=0)
        >>> plan = planners.solve(task.mdp, task.ambiguity, **task.criterion)
        >>> round(task.score(plan)["worst_share"], 3)
        1.0
    """

    def __init__(self, name: str, seed: int = 0) -> None:
        self.name, self.seed = checks.choice("task", name, _TASKS), checks.integer("seed", seed)
        build, self.theta, n, self._per_pair = _TASKS[name]
        self.mdp = build()
        self._simulated = isinstance(self.mdp, Inventory)
        shape = (*self.mdp.allowed.shape, n) if self._per_pair else (n,)
        self.samples: Any
        if isinstance(self.mdp, EventMDP):
            self.theta = dict(self.theta)
            self.samples = {
                event: _data(f"{name}/{self.seed}/{event}", family, self.theta[event], shape)
                for event, family, *_ in self.mdp.stages.stages
            }
        else:
            self.samples = _data(f"{name}/{self.seed}", self.mdp.family, self.theta, shape)
        self.fit = estimate(self.mdp, self.samples)
        self.ambiguity = ParametricSet(self.fit, _ALPHA, "wald" if self._per_pair else "likelihood")
        self.criterion: dict[str, Any] = (
            {"average": True} if self._simulated else {"discount": _DISCOUNT}
        )

    def make_env(self) -> gym.Env[Any, Any]:
        """Make a training environment with the estimated parameter and episodes of 100 periods.

        Its `spec` names the task and the seed, so it can be recreated from a recorded data set.
        """
        env = training.environment(self.mdp, self.fit.theta)
        env.unwrapped.spec = EnvSpec(
            f"prmdp/{self.name}",
            entry_point="planners.baselines.suite:task_env",
            order_enforce=False,
            disable_env_checker=True,
            kwargs={"name": self.name, "seed": self.seed},
        )
        return env

    def score(self, policy: Any, deterministic: bool = True) -> dict[str, Any]:
        """Score one policy, of any kind that `compare` accepts.

        A share is a normalised score: 0 for a baseline policy and 1 for the best policy. It may be
        negative.

        On a tabular task, the best policy is the robust optimum for `worst_share`, and the optimum
        at the true parameter for `true_share`. The baseline is the uniformly random policy, except
        that `worst_share` uses the nominal plan if the task has an estimate per state-action pair.

        On the Inventory task the values are simulated. The best policy is then the rule from
        `search`, which can be beaten. The baseline is a plain base-stock rule, tuned at the
        estimate for `worst_share` and at the true parameter for `true_share`.

        Args:
            policy: The policy.
            deterministic: False evaluates an agent as a stochastic policy.

        Returns:
            `worst_case`, `true_value`, `worst_share`, `true_share` and `judged`, as a dict.
            A share is None if the baseline is as good as the best.

        Raises:
            ValueError: If the policy does not fit the task.
        """
        row = self._judge(policy, deterministic)
        scores = {key: row[key] for key in ("worst_case", "true_value", "judged")}
        for measure, share in ("worst_case", "worst_share"), ("true_value", "true_share"):
            baseline, best = self.scales[measure]
            gap = best - baseline
            scores[share] = (row[measure] - baseline) / gap if gap > LEAST_GAP else None
        return scores

    @cached_property
    def scales(self) -> dict[str, tuple[float, float]]:
        """The baseline's value and the best value, for each of `worst_case` and `true_value`."""
        if self._simulated:
            worst_baseline = self.planned("base stock")
            true_baseline = self._base_stock(self.theta)
            best: Any = search(self.mdp, self.theta, **self.criterion)
        else:
            true_baseline = self.mdp.allowed / self.mdp.allowed.sum(axis=1, keepdims=True)
            worst_baseline = self.planned("nominal") if self._per_pair else true_baseline
            best = optimum(self.mdp, self.theta, criterion_for(self.mdp, **self.criterion))
        ends = {
            "worst_case": (worst_baseline, self.planned("robust")),
            "true_value": (true_baseline, best),
        }
        return {
            measure: (self._judge(low)[measure], self._judge(high)[measure])
            for measure, (low, high) in ends.items()
        }

    @property
    def planners(self) -> tuple[str, ...]:
        """The names that `planned` takes."""
        orders = isinstance(self.mdp, Newsvendor | Inventory)
        return ("robust", "nominal", "base stock") if orders else ("robust", "nominal")

    def planned(self, name: str) -> Any:
        """The "robust" or the "nominal" policy, or the best "base stock" rule at the estimate."""
        if checks.choice("name", name, self.planners) == "base stock":
            return self._base_stock(self.fit)
        planner: Any = search if self._simulated else solve
        return planner(self.mdp, self.ambiguity if name == "robust" else self.fit, **self.criterion)

    def __repr__(self) -> str:
        return f"Task({self.name!r}, seed={self.seed})"

    def _base_stock(self, theta: Any) -> Any:
        if not self._simulated:
            return best_base_stock(self.mdp, theta, **self.criterion)

        def value(rule: Rule) -> float:
            options: dict[str, Any] = _SIMULATION | {"seed": 1}  # not the demands that scores use
            return rollout(self.mdp, rule, under=theta, **self.criterion, **options).mean

        return max((Rule(self.mdp, level) for level in _LEVELS), key=value)

    def _judge(self, policy: Any, deterministic: bool = True) -> dict[str, Any]:
        options = self.criterion | (_SIMULATION if self._simulated else {})
        options |= {"members": 2, "deterministic": deterministic}  # the sampled mean is not scored
        return compare(self.mdp, {"policy": policy}, self.theta, self.ambiguity, **options)[
            "policy"
        ]


def _data(key: str, family: Family, theta: Any, shape: tuple[int, ...]) -> IntArray:
    """Generated counts, which depend on the key alone."""
    return quantiles(family, np.asarray(theta), _uniforms(key, shape)).astype(int)


def _uniforms(key: str, shape: tuple[int, ...]) -> FloatArray:
    """Numbers in (0, 1) from the SHAKE-256 hash of a key, 32 bits each."""
    stream = hashlib.shake_256(key.encode()).digest(4 * int(np.prod(shape)))
    return (np.frombuffer(stream, ">u4").reshape(shape) + 0.5) / 2**32
