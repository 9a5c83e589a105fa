"""A stable-baselines3 callback that makes an agent train against the worst member of a set."""

from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from planners.agents import layers, stacks
from planners.agents.asking import NoTableError
from planners.agents.policies import policy_table
from planners.baselines.extra import has_rl, require_rl
from planners.baselines.training import short_schedule
from planners.evaluation.exact import worst_case
from planners.evaluation.rollout.inventory_policies import choose_mode
from planners.evaluation.rollout.inventory_simulator import InventorySimulator
from planners.sets.protocol import AmbiguitySet
from planners.simulation.members import edge_members
from planners.solver.criteria import criterion_for
from prmdp_gym import Inventory, checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.envs import hooks
from prmdp_gym.envs.wrappers import base_env
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.mdp import MDP

if TYPE_CHECKING or has_rl():
    from stable_baselines3.common.callbacks import BaseCallback
else:  # `Adversary` can still be imported, and reports the missing package when it is created
    BaseCallback = object

_EVERY_EXACT = 2000  # steps between responses
_EVERY_SIMULATED = 10_000
_EPISODES = 16  # simulated under each member of an Inventory's set
_TOLERANCE = 1e-3  # on a best response's value, relative to the model's reward scale
_TABLES = (
    "allowed", "post_state", "row_start", "next_state", "action_reward", "outcome_reward",
    "tail_reward", "terminal", "ends",
)  # fmt: skip


class Adversary(BaseCallback):
    """A stable-baselines3 callback that trains an agent against the worst member of a set.

    Between rollouts, the callback finds nature's best response to the agent's action probabilities,
    and imposes that member on every copy of the environment. It uses the environment's model, with
    the model's own rewards, and the agent's gamma as the discount. When training ends, the
    environments return to their own parameter. Evaluate the agent with `deterministic=False`.

    On a tabular model, `worst_case` computes the response. On an Inventory, the members that
    `compare` tries are simulated, and the worst one is chosen.

    It works with PPO, A2C, DQN, MaskablePPO and SBX's PPO, through wrappers, and in a `DummyVecEnv`
    or a `SubprocVecEnv`. It overrides `SampledParameter`. A DQN is evaluated at its current
    exploration rate, and as uniformly random before `learning_starts`.

    Pass the callback directly to `learn`, alone or in a list. It cannot be the child of
    `EveryNTimesteps` or `EvalCallback`, which do not tell a child when a rollout starts or training
    ends. If training is interrupted, restore the environments' own parameter with
    `agent.get_env().env_method("impose", None)`.

    Args:
        ambiguity: Any set that fits the model. An Inventory takes a ParametricSet.
        every: The minimum number of steps between two responses, over all copies. By default it
            is 2,000, and on an Inventory 10,000.

    Raises:
        ValueError: If an argument is invalid. Also during training, if the environments do not all
            share one prmdp_gym model, a wrapper sets the parameter, the agent is recurrent, the
            agent observes more than the state of a tabular model, or a parent callback does not
            forward events.
        ImportError: If stable-baselines3 is not installed.

    Example:
        >>> import planners, prmdp_gym
        >>> from stable_baselines3 import A2C
        >>> env = prmdp_gym.ModelEnv(prmdp_gym.newsvendor(4, "poisson"))
        >>> ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=20))
        >>> adversary = planners.baselines.Adversary(ambiguity, every=50)
        >>> agent = A2C("MlpPolicy", env, gamma=0.9, device="cpu").learn(100, callback=adversary)
        >>> adversary.history[:, 0]
        array([  0.,  50., 100.])
    """

    def __init__(self, ambiguity: AmbiguitySet, *, every: int | None = None) -> None:
        require_rl()
        super().__init__()
        if not isinstance(ambiguity, AmbiguitySet):
            raise ValueError(
                f"an adversary needs a ParametricSet or another set, got {ambiguity!r}"
            )
        self.ambiguity = ambiguity
        self.every = None if every is None else checks.integer("every", every, low=1)
        self._history: list[tuple[int, float]] = []
        self._playing = False  # whether a member is imposed in this run of training

    @property
    def history(self) -> FloatArray:
        """(responses, 2): the steps so far, and the agent's value under nature's response.

        The last row is for the trained agent. The value is from the initial state, and is also
        logged as `adversary/worst_case`. It is not a guarantee; `worst_case` gives one.
        """
        return np.array(self._history, float).reshape(-1, 2)

    def _init_callback(self) -> None:
        self._playing = False
        if self.parent is not None and not _can_forward_events(self.parent):
            self._refuse_parent()

    def _on_training_start(self) -> None:
        model = _common_model(self.training_env)
        if isinstance(model, Inventory):
            self._best_response, usual = partial(_simulated_response, model), _EVERY_SIMULATED
        else:
            self._best_response, usual = partial(_exact_response, model), _EVERY_EXACT
        self._interval = self.every or usual

    def _on_rollout_start(self) -> None:
        if not self._playing:
            self.training_env.env_method("impose", self._respond_in_training())
            self._playing = True
        elif self.model.num_timesteps >= self._history[-1][0] + self._interval:
            self._replace_member(self._respond_in_training())

    def _on_step(self) -> bool:
        if not self._playing:  # no rollout was announced
            self._refuse_parent()
        return True

    def _on_training_end(self) -> None:
        if self._playing:
            self._replace_member(None)
        self._respond()

    def _refuse_parent(self) -> NoReturn:
        self.parent = None  # so that the same object can then be passed as advised
        raise ValueError(
            "the adversary is the child of a callback that does not tell it when a rollout starts "
            "or training ends, as EveryNTimesteps and EvalCallback do not; pass it to learn "
            "itself, as in callback=[adversary, other], and set its interval with every="
        )

    def _replace_member(self, member: Any) -> None:
        if not all(self.training_env.env_method("impose", member)):
            self.training_env.env_method("impose", None)
            raise ValueError(
                "a wrapper or another callback has set the environment's parameter, so the "
                "adversary's was not played; train with only one of them"
            )

    def _respond_in_training(self) -> Any:
        """Call `_respond`, with a DQN's exploration rate set to its value in the next rollout."""
        with ExitStack() as undo:
            if hasattr(self.model, "exploration_schedule"):
                layers.patch(undo, self.model, exploration_rate=_exploration_rate(self.model))
            return self._respond()

    def _respond(self) -> Any:
        """Find the worst member for the current policy, and record the value in the history."""
        member, value = self._best_response(self.model, self.ambiguity)
        self._history.append((self.model.num_timesteps, value))
        self.logger.record("adversary/worst_case", value)
        return member


def _can_forward_events(parent: Any) -> bool:
    """Whether a callback handles the events that EventCallback does not pass to its child."""
    return all(
        any(getattr(type(parent), name, None) is not getattr(BaseCallback, name) for name in names)
        for names in (
            ("on_rollout_start", "_on_rollout_start"),
            ("on_training_end", "_on_training_end"),
        )
    )


def _exploration_rate(agent: Any) -> float:
    """The probability that a DQN in training acts at random.

    The agent's own `exploration_rate` is set only after a step, and ignores the random warm-up.
    """
    if agent.num_timesteps < agent.learning_starts:
        return 1.0
    return float(agent.exploration_schedule(1 - agent.num_timesteps / agent._total_timesteps))


def _exact_response(mdp: MDP, agent: Any, ambiguity: AmbiguitySet) -> tuple[Any, float]:
    try:
        table = policy_table(agent, agent.get_env(), deterministic=False)
    except NoTableError as error:
        raise ValueError(
            f"the adversary needs a policy that depends on the state alone, but {error.cause}"
        ) from None
    tol = _TOLERANCE * (mdp.reward_scale or 1)
    worst = worst_case(mdp, table, ambiguity, discount=agent.gamma, tol=tol, threads=1)
    member = worst.worst_laws[0] if worst.theta is None else worst.theta
    return member, float(mdp.initial @ worst.values)


def _simulated_response(
    inventory: Inventory, agent: Any, ambiguity: AmbiguitySet
) -> tuple[Any, float]:
    if agent.gamma >= 1:
        raise ValueError("an Inventory's episodes never end, so the agent needs a gamma below 1")
    members = edge_members(ambiguity, inventory)
    seeds = np.random.SeedSequence(0)  # the same demands each time, so the history is smooth
    schedule = short_schedule(criterion_for(None, agent.gamma))
    simulator = InventorySimulator(inventory, choose_mode(agent, inventory, seeds), schedule)
    values = simulator.member_values(members, _EPISODES, seeds)
    return members[values.argmin()], float(values.min())


def _common_model(envs: Any) -> MDP | Inventory:
    """The model that all copies of a VecEnv play."""
    stacks.unpack(envs)  # refuses a VecEnv whose copies cannot be reached
    models: list[MDP | Inventory] = []
    for env in stacks.every_copy(envs):
        models.append(hooks.model_of(base_env(env)))
        if "WorstCaseParameter" in layers.kinds(env):
            raise ValueError(
                "WorstCaseParameter would overrule the adversary; train with only one of them"
            )
    if not all(_same(models[0], other) for other in models[1:]):
        raise ValueError(
            "the adversary responds on one model, but the copies of the environment have "
            "different ones; build them all alike"
        )
    return models[0]


def _families(mdp: EventMDP) -> list[tuple[str, Any]]:
    stages = mdp.stages.stages
    return [(repr(each.family), each.sizes is not None and each.sizes.tolist()) for each in stages]


def _same(one: Any, other: Any) -> bool:
    """Whether two models have the same dynamics and rewards."""
    if isinstance(one, EventMDP) or isinstance(other, EventMDP):
        return (
            repr(one) == repr(other)
            and _families(one) == _families(other)
            and _same(one.stages, other.stages)
        )
    if repr(getattr(one, "family", None)) != repr(getattr(other, "family", None)):
        return False
    if isinstance(one, Inventory) or isinstance(other, Inventory):
        return repr(one) == repr(other)
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in _TABLES)
