"""An Inventory: how quick its vector env and `search` are, and how good the rules are."""

from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.timing import Rows, apart, duration, fastest, publish, require, table
from planners import Estimate, ParametricSet, Rule, rollout, search, solve, worst_case
from prmdp_gym import Inventory, newsvendor

_ID = "prmdp_gym:RobustInventory-v0"
_MODES = "vector_entry_point", "sync"
_STEPS = 101  # an episode and its autoreset
_LEAD_TIMES = 2, 4, 6, 8, 10
_CAPPED = (  # the best capped base-stock rule, as (level, cap), for each lead time
    ("Poisson", 4, ((17, 5), (26, 5), (34, 5), (43, 5), (57, 4))),
    ("Poisson", 9, ((19, 6), (29, 5), (39, 5), (48, 5), (57, 5))),
    ("Geometric", 9, ((23, 7), (32, 5), (41, 5), (52, 4), (60, 4))),
)
_TABLED: dict[str, dict[str, Any]] = {
    "Lead time 1": {"lead_time": 1},
    "Lead time 3": {"lead_time": 3, "max_order": 9},
    "Lead time 1, order cost 20": {"lead_time": 1, "order_cost": 20},
    "Lead time 1, shelf life 2": {"lead_time": 1, "shelf_life": 2, "max_order": 10},
}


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


def figures() -> Rows:
    ours, theirs = steps_a_second()
    measured = f"{ours / 1e6:.1f} million steps per second"
    yield "`RobustInventory-v0`, 1,024 copies", measured, f"SyncVectorEnv: {theirs:,.0f}"
    for lead_time, mean in (10, 5), (60, 3000):
        seconds, peak = apart(_search, lead_time, mean)
        case = f"Robust `search`, lead time {lead_time}, mean demand {mean:,}"
        yield case, f"{duration(seconds)}, {peak:.0f} MB", ""


def _search(lead_time: int, mean: int) -> float:
    shop = Inventory(holding_cost=1, shortage_cost=9, lead_time=lead_time, max_order=4 * mean)
    call = partial(search, shop, ParametricSet(Estimate(mean, 50)), average=True, threads=1)
    call()
    return fastest(call, budget=3)[0]


def quality(page: Path | None) -> None:
    """How good the rules of `search` are."""
    rows = []
    for name, shortage, rules in _CAPPED:
        demand, theta = ("poisson", 5) if name == "Poisson" else ("negative-binomial", (5, 1))
        cells = []
        for lead_time, (level, cap) in zip(_LEAD_TIMES, rules, strict=True):
            shop = Inventory(demand, holding_cost=1, shortage_cost=shortage, lead_time=lead_time)
            run = partial(rollout, shop, average=True, under=theta, episodes=400, horizon=10_000)
            pair = Rule(shop, level, cap), search(shop, theta, average=True)
            cells.append(" / ".join(f"{-run(rule).mean:.3f}" for rule in pair))
        rows.append([f"{name}, shortage {shortage}", *cells])
    publish(page, "lost sales", table(["Lead time", *_LEAD_TIMES], rows))

    rows, ambiguity = [], ParametricSet(Estimate(5, 12))
    for name, options in _TABLED.items():
        mdp = newsvendor(24, "poisson", stockout_cost=0, **options)
        policy = search(mdp.inventory, ambiguity, discount=0.95).predict(mdp.counts)[0]
        proven = mdp.initial @ worst_case(mdp, policy, ambiguity, discount=0.95).guarantee
        best = mdp.initial @ solve(mdp, ambiguity, discount=0.95).guarantee
        rows.append([name, f"{proven:.1f}", f"{best:.1f}", f"{1 - proven / best:z.1%}"])
    publish(page, "gaps", table(["Shop, holding cost 1", "Rule", "Optimum", "Gap"], rows))
