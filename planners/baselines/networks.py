"""Training stable-baselines3 agents, with settings that are tuned for these models."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

from planners.baselines import training
from planners.baselines.extra import require_rl
from planners.display import progress
from planners.sets.protocol import AmbiguitySet

ALGORITHMS = ("ppo", "a2c", "dqn")

_STEPS = {"ppo": 120_000, "a2c": 200_000, "dqn": 160_000}
_COPIES = 16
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


def train(
    algorithm: str,
    setup: training.Training,
    steps: int | None,
    seed: int,
    settings: dict[str, Any],
    against: AmbiguitySet | None = None,
    strict: bool = False,
) -> Any:
    """Train a model, against the worst member of the set `against` if there is one.

    stable-baselines3 finishes its last rollout even if that exceeds `steps`. With `strict`, such a
    rollout is abandoned, and the model learns nothing from it.
    """
    steps = steps or _STEPS[algorithm]
    gamma = training.gamma_for(setup.discount, settings)
    require_rl()
    import stable_baselines3
    import torch
    from stable_baselines3.common.callbacks import ConvertCallback
    from stable_baselines3.common.vec_env import DummyVecEnv

    from planners.baselines.adversary import Adversary

    nature = [] if against is None else [Adversary(against)]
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
        model.observed_features = setup.features  # saved with the model; its env is not
    if setup.logits is not None and hasattr(model.policy, "action_net"):  # DQN has no logits
        model.policy.action_net.bias.data[:] = torch.as_tensor(setup.logits)
    curve: list[tuple[int, float]] = []
    values: dict[int, float] = {}
    threads, judging = torch.get_num_threads(), 0.0

    def record(*_: Any, final: bool = False) -> bool:
        nonlocal judging
        if final or model.num_timesteps >= len(curve) * steps / training.CHECKPOINTS:
            judging -= time.perf_counter()
            updates = model._n_updates  # the policy changes only in an update
            if updates not in values:
                values[updates] = setup.value(model)
            value = values[updates]
            curve.append((model.num_timesteps, value))
            say(f"{algorithm}: step {model.num_timesteps:,} of {steps:,}, value {value:.5g}")
            judging += time.perf_counter()
        return not strict or model.num_timesteps <= steps

    torch.set_num_threads(1)  # networks this small are slower on more threads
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
    """The arguments of the algorithm's constructor. `given` overrides the tuned settings."""
    rate = _SETTINGS[algorithm]["learning_rate"]
    tuned: dict[str, Any] = _SETTINGS[algorithm] | {
        "learning_rate": lambda left: rate * max(left, 0.01),
        "device": "cpu",
    }
    if "gae_lambda" in tuned:  # an advantage must reach as far as the action's effect
        tuned["gae_lambda"] = max(tuned["gae_lambda"], 1 - 0.5 / setup.delay)
    chosen: dict[str, Any] = tuned | given
    network = chosen.get("policy_kwargs") or {}
    if setup.scaling is not None and "features_extractor_class" not in network:
        from planners.baselines.features import ScaledCounts

        chosen["policy_kwargs"] = network | {
            "features_extractor_class": ScaledCounts,
            "features_extractor_kwargs": setup.scaling,
        }
    return chosen
