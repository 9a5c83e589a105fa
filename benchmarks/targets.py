"""Single figures, each timed in turn with its peer."""

import itertools
from collections.abc import Iterator
from functools import partial

import gymnasium as gym
import numpy as np
from scipy import sparse

import planners
from benchmarks.planning import Case, plan, problem, quantecon
from benchmarks.timing import apart, duration, fastest, require
from planners import DivergenceSet, Estimate, ParametricSet, solve
from prmdp_gym import TabularMDP, newsvendor

Rows = Iterator[tuple[str, str, str]]  # the case, the goal, and what was measured

VARIANTS = list(itertools.product(("binomial", "poisson"), (0.5, 0.99)))


def spread(ratios: list[float]) -> str:
    return f"{min(ratios):.1f} to {max(ratios):.1f} times"


def against_peers() -> Rows:
    from benchmarks import peers

    for capacity in 14, 100, 300:
        slower, faster, times = [], [], []
        for family, discount in VARIANTS:
            mdp, fit = problem(case := Case(capacity, "N = 50", family, discount))
            theirs, building = quantecon(case, fit)
            robust, nominal = (partial(plan, m, mdp, fit, discount, 1) for m in ("pbs", "nominal"))
            require(np.abs(nominal().values - theirs().v) < 1e-5, "nominal and QuantEcon")
            require(robust().values <= theirs().v + 1e-5, "PBS and QuantEcon")
            pbs, ours, alone = fastest(robust, nominal, theirs, budget=2)
            slower.append(pbs / alone)
            faster.append((alone + building) / ours)
            times.append(pbs)
        measured = f"{spread(slower)} ({duration(min(times))} to {duration(max(times))})"
        yield (
            f"PBS per pair, N = 50, C = {capacity}, over QuantEcon's solve alone",
            "at most 8 times",
            measured,
        )
        yield (
            "The same PBS, discount 0.99 over 0.5",
            "at most 2 times",
            spread([times[1] / times[0], times[3] / times[2]]),
        )
        if capacity >= 100:
            yield (
                f"QuantEcon with its tables, over our nominal solve, C = {capacity}",
                "at least 10 times",
                spread(faster),
            )

    mdp, fit = problem(Case(14, "N = 50", "binomial", 0.5))
    ours_, printed = partial(plan, "pbs", mdp, fit, 0.5, 1), []
    (slow,) = fastest(lambda: printed.append(peers.PrintedPBS(14, fit.theta, 50, 0.5).solve()))
    require(np.abs(ours_().values - printed[0]) < 1e-5, "PBS and the paper's PBS")
    (quick,) = fastest(ours_, budget=3)
    yield (
        "The paper's PBS as printed, over ours, C = 14",
        "at least 10,000 times",
        f"{slow / quick:,.0f} times ({duration(slow)})",
    )


def large() -> Rows:
    pairs, peak = apart(_thousand, "N = 50")
    one = [pair[0] for pair in pairs]
    yield (
        "PBS per pair, N = 50, C = 1000",
        "under 4 s and 500 MB",
        f"{duration(min(one))} to {duration(max(one))}, {peak:.0f} MB",
    )
    yield "The same, one thread over two", "at least 1.6 times", spread([a / b for a, b in pairs])
    yield (
        "PBS pooled, C = 1000",
        "under 0.3 s",
        f"at most {duration(max(pair[0] for pair in _thousand('pooled')))}",
    )
    l1 = DivergenceSet(Estimate(0.5, 1), divergence="l1", radius=0.2, rectangularity="s")
    (seconds,) = fastest(partial(solve, newsvendor(100), l1, discount=0.95, threads=1), budget=3)
    yield "NBS, s-rectangular L1, C = 100, discount 0.95", "under 0.1 s", duration(seconds)
    mdp, fit = problem(Case(14, "N = 10", "poisson", 0.5))
    (seconds,) = fastest(
        partial(solve, mdp, ParametricSet(fit), discount=0.5, method="cs", grid=10), budget=2
    )
    yield "CS, C = 14, M = 10", "under 10 s", duration(seconds)
    for name, goal, function in (
        ("Lead time 3, 10,044 states, pooled, discount 0.99", "under 10 s and 1 GB", _lead_time),
        (
            "Sparse, 100,000 states x 10 x 10, s-rectangular L1, discount 0.95",
            "under 30 s and 1 GB",
            _sparse,
        ),
    ):
        seconds, peak = apart(function)
        yield name, goal, f"{duration(seconds)}, {peak:.0f} MB"


def _thousand(data: str) -> list[list[float]]:
    plan("pbs", *problem(Case(14, data, "poisson", 0.99)), 0.99, 1)
    problems = ((*problem(Case(1000, data, *variant)), variant[1]) for variant in VARIANTS)
    return [
        fastest(
            *(partial(plan, "pbs", *own, t) for t in (1, 2)), budget=5 if data != "pooled" else 0.5
        )
        for own in problems
    ]


def _lead_time() -> float:
    def work(lead_time: int) -> None:
        mdp = newsvendor(
            30,
            "poisson",
            price=0,
            cost=0,
            stockout_cost=0,
            shortage_cost=4,
            lead_time=lead_time,
            max_order=17,
        )
        require(
            solve(mdp, ParametricSet(Estimate(5, 50)), discount=0.99, threads=1).converged,
            "lead time",
        )

    work(2)
    return fastest(partial(work, 3))[0]


def _sparse() -> float:
    def work(states: int) -> None:
        rng, pairs = np.random.default_rng(0), 10 * states
        parts = (
            rng.dirichlet(np.ones(10), pairs).ravel(),
            rng.integers(states, size=10 * pairs, dtype=np.int32),
        )
        table = sparse.csr_array(
            (*parts, np.arange(pairs + 1, dtype=np.int32) * 10), (pairs, states)
        )
        mdp = TabularMDP(table, rng.normal(size=(states, 10)))
        require(
            solve(
                mdp, DivergenceSet(radius=0.1, divergence="l1"), discount=0.95, threads=1
            ).converged,
            "sparse",
        )

    work(100)
    return fastest(partial(work, 100_000))[0]


def simulation() -> Rows:
    env, lake = gym.make("RobustNewsvendor-v0"), gym.make("FrozenLake-v1")
    mdp = env.unwrapped.mdp  # type: ignore[attr-defined]
    actions = solve(mdp, Estimate(0.5, 1), discount=0.95).policy.argmax(axis=1)
    orders = actions.tolist()

    def loop(episodes: int = 20) -> list[float]:
        returns = []
        for seed in range(episodes):
            (stock, _), total = env.reset(seed=seed), 0.0
            for period in range(100):
                stock, reward, *_ = env.step(orders[stock])
                total += 0.95**period * float(reward)
            returns.append(total)
        return returns

    compiled = partial(planners.rollout, env, actions, discount=0.95, horizon=100, threads=1)
    returns = loop(400)
    require(
        abs(np.mean(returns) - compiled().mean) < 4 * np.std(returns) / 20, "rollout and env.step"
    )
    slow, quick = fastest(loop, compiled, budget=2)
    yield (
        "A loop over `env.step`, over `rollout`",
        "at least 100 times",
        f"{slow / 20 / (quick / 1e4):.0f} times ({duration(quick / 1e6)} a step)",
    )

    def steps(one: gym.Env | gym.vector.VectorEnv, action: object, count: int) -> None:
        for _ in range(count):
            one.step(action)  # type: ignore[arg-type]

    lake.reset(seed=0)
    ours, theirs = fastest(*(partial(steps, one, 1, 1000) for one in (env, lake)), budget=2)
    yield (
        "One `env.step`",
        "no slower than FrozenLake",
        f"{duration(ours / 1e3)}, against {duration(theirs / 1e3)}",
    )
    vectors = [
        gym.make_vec("RobustNewsvendor-v0", 1024, mode) for mode in ("vector_entry_point", "sync")
    ]
    for vector in vectors:
        vector.reset(seed=0)
    ours, theirs = fastest(
        *(partial(steps, one, np.full(1024, 7), 10) for one in vectors), budget=2
    )
    yield (
        "SyncVectorEnv over the native vector env, 1,024 envs",
        "at least 20 times",
        f"{theirs / ours:.0f} times",
    )
