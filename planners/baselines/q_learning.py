"""Tabular Q-learning: the model-free baseline that needs no torch."""

import itertools
import math
import time
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from planners.baselines import training
from planners.display import progress
from planners.evaluation.rollout.compiled import as_draws
from planners.kernels import jit, q_learning
from planners.kernels.tables import layout_of
from planners.sets.protocol import AmbiguitySet, Members
from planners.solver.criterion import Criterion
from prmdp_gym import checks
from prmdp_gym.arrays import BLOCK, FloatArray, IntArray, offsets
from prmdp_gym.models.event_mdp import by_step
from prmdp_gym.models.mdp import MDP

NAME = "q-learning"
NEEDS_TABLES = "q-learning needs a model with tables, and an Inventory has none"
MAX_STEPS = 10**12

_STEPS = 300_000
_MEMBERS = 50  # drawn at each checkpoint, at most; one per episode would dominate the time


@dataclass(frozen=True, eq=False, repr=False)
class QAgent:
    """The greedy policy of a learned table of Q-values. It observes the number of the state.

    Attributes:
        q_values: (states, actions), with -inf for forbidden actions.
        visits: (states, actions), how often each value was updated. Values that were never updated
            are 0.
        gamma: The discount that it was trained with.
        learning_curve: (checkpoints, 2), the steps so far and the exact value at the estimate.
        seconds: The time that the training took.
    """

    q_values: FloatArray
    visits: IntArray
    gamma: float
    learning_curve: FloatArray
    seconds: float
    exploration_rate = 0.0  # as in DQN: the probability of a random action if not deterministic

    @property
    def observation_space(self) -> gym.spaces.Discrete:
        return gym.spaces.Discrete(self.q_values.shape[0])

    @property
    def action_space(self) -> gym.spaces.Discrete:
        return gym.spaces.Discrete(self.q_values.shape[1])

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """The greedy action for a state or a batch of states, in stable-baselines3's format."""
        states = checks.counts("observation", np.asarray(observation), len(self.q_values) - 1)
        return np.asarray(self.q_values[states.astype(int)].argmax(axis=-1)), None

    def __repr__(self) -> str:
        states, actions = self.q_values.shape
        steps = int(self.learning_curve[-1, 0])
        return f"QAgent({states} states, {actions} actions, trained for {steps:,} steps)"


def train(
    mdp: MDP,
    under: Any,
    criterion: Criterion,
    steps: int | None,
    seed: int,
    settings: dict[str, Any],
) -> QAgent:
    """Train on episodes of 100 periods. The arguments are as for `train_agent`."""
    centre = training.nominal_law(mdp, under, criterion)
    gamma = checks.number("gamma", training.gamma_for(criterion.discount, settings), 0, 1)
    if settings:
        raise ValueError(f"q-learning has no setting {next(iter(settings))!r}; leave it out")
    steps = checks.integer("steps", steps or _STEPS, 1, MAX_STEPS)
    rng = np.random.default_rng(checks.integer("seed", seed))

    model = by_step(mdp)  # its first states are those of `mdp`
    pairs = states, actions = np.nonzero(model.allowed)
    q, visits = np.zeros(len(states)), np.zeros(len(states), np.int64)
    key = int(rng.integers(2**63))
    learner = q_learning.Learner(gamma, steps, key, q, visits, np.zeros(3, np.int64))
    env = q_learning.TrainingEnv(
        first_pair=offsets(model.allowed.sum(axis=1)),
        action=np.ascontiguousarray(actions),
        slot=np.arange(len(states)),
        over=np.append(model.terminal, True),
        initial_below=model.initial.cumsum(),
        episode_length=training.EPISODE,
        events=math.prod(mdp.report.shape),
    )

    def by_pair(values: np.ndarray, forbidden: float) -> np.ndarray:
        table = np.full(model.allowed.shape, forbidden, values.dtype)
        table[pairs] = values
        return table[: mdp.n_states]

    def greedy_value() -> float:
        table = np.zeros((1, *mdp.allowed.shape))
        table[0, np.arange(mdp.n_states), by_pair(q, -np.inf).argmax(axis=1)] = 1
        return criterion.value_from_start(table, centre)

    curve, seconds, draws = [(0, greedy_value())], 0.0, None
    checkpoints = np.unique(np.arange(training.CHECKPOINTS + 1) * steps // training.CHECKPOINTS)
    with progress.status(None) as say:
        for since, until in itertools.pairwise(checkpoints.tolist()):
            began = time.perf_counter()
            if isinstance(under, AmbiguitySet):
                members = _draw_members(model, under, rng)
                env, draws = env._replace(slot=members.slot), as_draws(*members[1:])
            elif draws is None:
                draws = as_draws(*centre.on(model).simulation_rows(*pairs))
            known = since, layout_of(model), env, draws, learner
            jit.run(q_learning.learn, until - since, 50.0 + mdp.n_actions, 1, *known)
            seconds += time.perf_counter() - began
            curve.append((until, greedy_value()))
            say(f"{NAME}: step {until:,} of {steps:,}, value {curve[-1][1]:.5g}")
    return QAgent(by_pair(q, -np.inf), by_pair(visits, 0), gamma, np.array(curve), seconds)


def _draw_members(mdp: MDP, ambiguity: AmbiguitySet, rng: np.random.Generator) -> Members:
    """Draw members of the set. Training episodes cycle through them until the next checkpoint."""
    count = int(np.clip(BLOCK // ambiguity.member_size(mdp), 1, _MEMBERS))
    return ambiguity.draw_members(mdp, count, rng, *np.nonzero(mdp.allowed))
