"""The steps a second of `RobustInventory-v0`'s vector env, beside Gymnasium's SyncVectorEnv."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

from benchmarks.timing import fastest, publish, require, table

_ID = "prmdp_gym:RobustInventory-v0"
_MODES = "vector_entry_point", "sync"
_STEPS = 101  # an episode and its autoreset


def steps_a_second(copies: int = 1024, lead_time: int = 10) -> list[float]:
    """Those of the native vector env and of SyncVectorEnv, which must agree on a fixed demand."""
    shop = {"holding_cost": 1, "shortage_cost": 9, "lead_time": lead_time}
    orders = np.random.default_rng(0).integers(10, size=(_STEPS, copies))

    def make(mode: str, **demand: object) -> gym.vector.VectorEnv:
        envs = gym.make_vec(_ID, copies, mode, **shop, **demand)
        envs.reset(seed=0)
        return envs

    def play(envs: gym.vector.VectorEnv) -> list[np.ndarray]:
        return [envs.step(each)[1] for each in orders]

    ours, theirs = (play(make(mode, demand=[0, 0, 0, 0, 1])) for mode in _MODES)
    require(np.array_equal(ours, theirs), "the rewards of the two vector envs")
    seconds = fastest(*(partial(play, make(mode, theta=5.0)) for mode in _MODES), budget=5)
    return [orders.size / each for each in seconds]


def run(copies: int, lead_times: Sequence[int], page: Path | None) -> None:
    """Tabulate them for each lead time."""
    rows = [
        [lead_time, *(f"{rate:,.0f}" for rate in steps_a_second(copies, lead_time))]
        for lead_time in lead_times
    ]
    header = ["Lead time", f"Steps a second, {copies:,} copies", "SyncVectorEnv"]
    publish(page, "inventory-env", table(header, rows))


if __name__ == "__main__":
    run(1024, (0, 10, 90), None)
