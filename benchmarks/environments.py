"""The native vector envs: the cost of same-step autoreset and of a parameter for each copy."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.timing import Rows, fastest
from planners import Estimate, ParametricSet
from prmdp_gym import SampledParameter

_COPIES = 1024
_STEPS = 101  # an episode and its autoreset
_PROBLEMS: dict[str, dict[str, Any]] = {
    "RobustNewsvendor-v0": {"demand": "poisson"},
    "RobustInventory-v0": {"holding_cost": 1, "shortage_cost": 9, "lead_time": 10},
}


def cases(name: str) -> dict[str, gym.vector.VectorEnv]:
    """The variants of one environment. The first has one parameter and the default autoreset."""
    make = partial(gym.make_vec, name, _COPIES, theta=5.0, **_PROBLEMS[name])
    by_copy = make()
    by_copy.unwrapped.impose(np.linspace(4, 6, _COPIES))  # type: ignore[attr-defined]
    return {
        "one parameter": make(),
        "same-step autoreset": make(autoreset_mode=gym.vector.AutoresetMode.SAME_STEP),
        "a parameter for each copy": by_copy,
        "`SampledParameter`": SampledParameter(make(), ParametricSet(Estimate(5.0, n=20))),
    }


def figures() -> Rows:
    orders = np.random.default_rng(0).integers(10, size=(_STEPS, _COPIES))

    def play(envs: gym.vector.VectorEnv) -> None:
        for each in orders:
            envs.step(each)

    for name in _PROBLEMS:
        variants = cases(name)
        for envs in variants.values():
            envs.reset(seed=0)
        plain, *others = fastest(*(partial(play, envs) for envs in variants.values()), budget=3)
        for case, seconds in zip(list(variants)[1:], others, strict=True):
            yield (
                f"`{name}`, {_COPIES:,} copies, {case}",
                f"{orders.size / seconds / 1e6:.1f} million steps per second",
                f"one parameter: {orders.size / plain / 1e6:.1f} million",
            )
