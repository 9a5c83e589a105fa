"""Single figures, each timed in turn with its peer."""

import itertools
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np

import planners
from benchmarks.models import maze, random_model
from benchmarks.planning import Case, plan, problem, quantecon
from benchmarks.timing import Rows, duration, fastest, require
from planners import DivergenceSet, Estimate, IntervalSet, Plan, solve
from planners.baselines import train_agent
from planners.nature.interpolation import cell_cache
from planners.solver.policy_iteration import Accelerator
from prmdp_gym import TabularMDP

VARIANTS = list(itertools.product(("binomial", "poisson"), (0.5, 0.99)))


def between(seconds: list[float]) -> str:
    return f"{duration(min(seconds))} to {duration(max(seconds))}"


def newsvendors() -> Rows:
    for capacity in 14, 100:
        times = []
        for family, discount in VARIANTS:
            mdp, fit = problem(case := Case(capacity, "N = 50", family, discount))
            theirs = quantecon(case, fit)
            robust, nominal = (partial(plan, m, mdp, fit, discount, 1) for m in ("pbs", "nominal"))
            require(np.abs(nominal().values - theirs().v) < 1e-5, "nominal and QuantEcon")
            require(robust().values <= theirs().v + 1e-5, "PBS and QuantEcon")
            contenders = robust, partial(_without_cached_tables, robust), nominal, theirs
            # Each runs twice in its turn, so that the second run finds the processor's caches warm.
            twice = fastest(*(each for each in contenders for _ in range(2)), budget=2)
            times.append(twice[1::2])
        *ours, peer = np.transpose(times)
        names = "PBS per pair", "The same with no cached table", "Nominal per pair"
        for name, own in zip(names, ours, strict=True):
            ratios = f"{min(own / peer):.1f} to {max(own / peer):.1f}"
            beside = f"{ratios} times QuantEcon's nominal solve"
            yield f"{name}, N = 50, capacity {capacity}", between(own), beside

    problems = ((*problem(Case(1000, "N = 10", *each)), each[1]) for each in VARIANTS)
    one, two = np.transpose(
        [fastest(*(partial(plan, "pbs", *own, t) for t in (1, 2))) for own in problems]
    )
    yield (
        "PBS per pair, N = 10, capacity 1,000",
        f"{between(one)}; on two threads {between(two)}",
        "",
    )


def _without_cached_tables(run: Callable[[], object]) -> None:
    cache, cell_cache.cached = cell_cache.cached, cell_cache._Cache()
    run()
    cell_cache.cached = cache


def mazes() -> Rows:
    mdp = maze(70)
    for radius in 0.2, 0.6:
        ball = DivergenceSet(radius=radius, divergence="l1", rectangularity="sa")
        ours = partial(solve, mdp, ball, discount=0.999, threads=1)
        plain = partial(_with_plain_sweeps, ours)
        require(np.abs(ours().values - plain().values) < 1e-5, "plain sweeps on the maze")
        quick, slow = map(duration, fastest(ours, plain, budget=3))
        yield f"Maze, sa-rectangular L1 of {radius}", quick, f"Our plain value iteration: {slow}"


def _with_plain_sweeps(run: Callable[[], Plan]) -> Plan:
    with mock.patch.object(Accelerator, "next_values", lambda _, sweep: sweep.update.values):
        return run()


def printed_pbs() -> Rows:
    from benchmarks import peers

    mdp, fit = problem(Case(14, "N = 50", "binomial", 0.5))
    ours, printed = partial(plan, "pbs", mdp, fit, 0.5, 1), []
    (slow,) = fastest(lambda: printed.append(peers.PrintedPBS(14, fit.theta, 50, 0.5).solve()))
    require(np.abs(ours().values - printed[0]) < 1e-5, "PBS and the paper's PBS")
    beside = f"The paper's PBS as printed, in NumPy: {duration(slow)}"
    yield "PBS, binomial, capacity 14, discount 0.5", duration(*fastest(ours)), beside


def two_threads() -> Rows:
    mdp, gains = random_model(100_000), []
    for each in None, DivergenceSet(radius=0.1, divergence="l1"), IntervalSet(radius=0.02):
        calls = (partial(solve, mdp, each, discount=0.99, threads=count) for count in (1, 2))
        one, two = fastest(*calls, budget=5)
        gains.append(f"{one / two:.1f}")
    yield "Two threads on 100,000 states: nominal, L1, intervals", f"{', '.join(gains)} times", ""


def files() -> Rows:
    mdp = random_model(20_000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.csv")
        writing, reading, theirs = fastest(
            partial(mdp.to_csv, path),
            partial(TabularMDP.from_csv, path),
            partial(np.loadtxt, path, delimiter=",", skiprows=1),
            budget=5,
        )
        require(np.allclose(TabularMDP.from_csv(path).rewards(), mdp.rewards()), "the CSV file")
    measured = f"{duration(reading)}, {duration(writing)}"
    yield "`from_csv`, `to_csv`, 1 million rows", measured, f"`np.loadtxt`: {duration(theirs)}"


def simulation() -> Rows:
    env = gym.make("RobustNewsvendor-v0")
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
    yield "A step of `rollout`", duration(quick / 1e6), f"`env.step`: {duration(slow / 2000)}"

    learn = partial(train_agent, mdp, "q-learning", Estimate(0.5, 1), discount=0.95, steps=10**7)
    yield (
        "Q-learning on the newsvendor",
        f"{10 / fastest(learn)[0]:.0f} million steps per second",
        "",
    )
