"""Training stable-baselines3 agents, with settings that are tuned for these models."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

from planners.baselines import training
from planners.baselines.extra import require_rl
from planners.display import progress
from prmdp_gym import Inventory, checks
from prmdp_gym.models.mdp import MDP

ALGORITHMS = ("ppo", "a2c", "dqn")

_STEPS = {"ppo": 120_000, "a2c": 200_000, "dqn": 160_000}
_COPIES = 16
_CHECKPOINTS = 20
_STAND_IN_GAMMA = 0.99  # with 1, values can grow without bound, and looping ties with ending
_SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": {
        "learning_rate": 2e-3,
        "n_steps": 128,
        "batch_size": 512,
        "n_epochs": 6,
        "gae_lambda": 0.6,
        "ent_coef": 0.02,
    },
    "a2c": {"learning_rate": 2e-3, "n_steps": 16, "gae_lambda": 0.6, "ent_coef": 0.02},
    "dqn": {
        "learning_rate": 2e-3,
        "buffer_size": 200_000,
        "learning_starts": 2000,
        "batch_size": 512,
        "train_freq": 2,
        "target_update_interval": 2000,
        "exploration_fraction": 0.4,
        "exploration_final_eps": 0.15,
    },
}


def train_agent(
    mdp: MDP | Inventory,
    algorithm: str,
    under: Any = None,
    *,
    discount: float | None = None,
    steps: int | None = None,
    seed: int = 0,
    average: bool = False,
    adversary: bool = False,
    **settings: Any,
) -> Any:
    """Train PPO, A2C or DQN on a model, and return the stable-baselines3 model.

    The model gains two attributes: `seconds`, and `learning_curve`, whose rows are the steps so
    far and the exact value at the estimate. The curve is only a record; the agent never sees it.

    On an Inventory that value is simulated. The agent's network scales the counts itself, so it
    takes the observations of `RobustInventory-v0` as they are, also after it is saved and loaded.

    These algorithms need a discount. So for total and average reward the agent trains with a gamma
    of 0.99, or the `gamma=` that you pass, and only the curve is of the criterion itself. A total
    reward is NaN while the agent may never end its episode.

    Args:
        mdp: The model, or an Inventory with a `max_order` of up to 10,000.
        algorithm: "ppo", "a2c" or "dqn".
        under: A parameter or an Estimate to train at, or a set to draw from at each reset.
        discount: The agent's gamma, or 1 for the total reward of an episode.
        steps: Environment steps. The default suits a model of some tens of states.
        seed: Fixes the training.
        average: True for the long-run reward a period, with no discount.
        adversary: True to train against the worst member of the set `under`, as `Adversary`
            finds it. The model then also has `worst_case_curve`, that callback's `history`.
        settings: Further arguments for the algorithm's constructor.

    Returns:
        The trained model.

    Raises:
        ValueError: If an argument is invalid, or `discount` is 1 and episodes cannot end.
        ImportError: If stable-baselines3 is not installed.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> agent = planners.baselines.train_agent(mdp, "a2c", 2.0, discount=0.9, steps=256)
        >>> planners.policy_table(agent, mdp).shape
        (5, 5)
    """
    algorithm = checks.choice("algorithm", algorithm, ALGORITHMS)
    if isinstance(mdp, Inventory):
        setup = training.on_inventory(mdp, under, discount, average, seed)
    else:
        setup = training.on_model(mdp, under, discount, average, seed)
    gamma = setup.discount if setup.discount < 1 else settings.pop("gamma", _STAND_IN_GAMMA)
    steps = _STEPS[algorithm] if steps is None else checks.integer("steps", steps, low=1)
    require_rl()
    import stable_baselines3
    import torch
    from stable_baselines3.common.callbacks import ConvertCallback
    from stable_baselines3.common.vec_env import DummyVecEnv

    from planners.baselines.adversary import Adversary

    nature = [Adversary(under)] if checks.flag("adversary", adversary) else []
    began = time.perf_counter()
    centre, spread = setup.reward_units

    def make() -> gym.Env[Any, Any]:
        env = setup.make()
        return gym.wrappers.TransformReward(env, lambda reward: (float(reward) - centre) / spread)

    chosen = _settings(algorithm, setup, settings)
    model = getattr(stable_baselines3, algorithm.upper())(
        "MlpPolicy", DummyVecEnv([make] * _COPIES), gamma=gamma, seed=seed, **chosen
    )
    if setup.features is not None:
        model.observed_features = setup.features  # saved with it, unlike its environment
    if setup.logits is not None and hasattr(model.policy, "action_net"):  # DQN has no logits
        model.policy.action_net.bias.data[:] = torch.as_tensor(setup.logits)
    curve: list[tuple[int, float]] = []
    values: dict[int, float] = {}
    threads, judging = torch.get_num_threads(), 0.0

    def record(*_: Any, final: bool = False) -> bool:
        nonlocal judging
        if final or model.num_timesteps >= len(curve) * steps / _CHECKPOINTS:
            judging -= time.perf_counter()
            updates = model._n_updates  # the policy changes only with these
            if updates not in values:
                values[updates] = setup.value(model)
            value = values[updates]
            curve.append((model.num_timesteps, value))
            say(f"{algorithm}: step {model.num_timesteps:,} of {steps:,}, value {value:.5g}")
            judging += time.perf_counter()
        return True

    torch.set_num_threads(1)  # networks this small are slower on more
    try:
        with progress.status(None) as say:
            model.learn(steps, callback=[ConvertCallback(record), *nature])
            record(final=True)
    finally:
        torch.set_num_threads(threads)
    model.seconds = time.perf_counter() - began - judging
    model.learning_curve = np.array(curve)
    if nature:
        model.worst_case_curve = nature[0].history
    return model


def _settings(algorithm: str, setup: training.Training, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the algorithm's constructor. The user's override the tuned ones."""
    rate = _SETTINGS[algorithm]["learning_rate"]
    ours: dict[str, Any] = _SETTINGS[algorithm] | {
        "learning_rate": lambda left: rate * max(left, 0.01),
        "device": "cpu",
    }
    if "gae_lambda" in ours:  # an advantage must reach as far as the action's effect
        ours["gae_lambda"] = max(ours["gae_lambda"], 1 - 0.5 / setup.delay)
    chosen: dict[str, Any] = ours | given
    network = chosen.get("policy_kwargs") or {}
    if setup.scaling is not None and "features_extractor_class" not in network:
        from planners.baselines.features import ScaledCounts

        chosen["policy_kwargs"] = network | {
            "features_extractor_class": ScaledCounts,
            "features_extractor_kwargs": setup.scaling,
        }
    return chosen
