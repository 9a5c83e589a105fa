"""Robust plans against every baseline, on the same drawn data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from planners.baselines.agents import ALGORITHMS, train_agent
from planners.baselines.extra import require_rl
from planners.baselines.rules import best_base_stock, best_reorder_point
from planners.display import progress
from planners.estimation.estimates import parametric
from planners.estimation.samples import estimate
from planners.evaluation.comparison import Comparison, compare, optimum
from planners.sets.divergence import DivergenceSet
from planners.sets.parametric import ParametricSet
from planners.solver.context import check_model
from planners.solver.solve import solve
from prmdp_gym import ParametricMDP, checks
from prmdp_gym.problems.inventory import Newsvendor

AGENTS = tuple(name + suffix for name in ALGORITHMS for suffix in ("", "-sampled"))
ADVERSARIAL = tuple(f"{name}-adversary" for name in ALGORITHMS)


def train_named(name: str, mdp: Any, ambiguity: ParametricSet, **options: Any) -> Any:
    """Train the agent that one of `AGENTS` or `ADVERSARIAL` names."""
    algorithm, _, variant = name.partition("-")
    under = ambiguity if variant else ambiguity.estimate
    return train_agent(mdp, algorithm, under, adversary=name in ADVERSARIAL, **options)


def contest(
    mdp: ParametricMDP,
    theta: Any = None,
    *,
    discount: float | None = None,
    n: int = 10,
    pooled: bool = True,
    seeds: Sequence[int] = (0, 1, 2),
    agents: Sequence[str] = (),
    steps: int | None = None,
    alpha: float = 0.05,
    kind: str = "wald",
    average: bool = False,
    caution: float = 1.0,
) -> Comparison:
    """For each seed, draw data at the true parameter, give it to every method, and compare them.

    Args:
        mdp: The model.
        theta: The true parameter. By default it is the model's own.
        discount: The same for every method. With 1, the total reward of an episode.
        n: The number of samples, in all or for each pair.
        pooled: Whether the samples give one estimate, or one for each pair.
        seeds: One data set is drawn for each.
        agents: Any of "ppo", "a2c" and "dqn", which train at the estimate. With "-sampled" after
            its name, an agent trains on parameters drawn from the set. With "-adversary" it trains
            against the worst member, and is judged at its action probabilities.
        steps: As for `train_agent`.
        alpha: As for `ParametricSet`.
        kind: As for `ParametricSet`.
        average: True for the long-run reward a period, with no discount.
        caution: That of the two robust plans, as for `solve`.

    Returns:
        A Comparison, with intervals over the seeds.

    Raises:
        ValueError: If an argument is invalid.
        ImportError: If `agents` are named, and stable-baselines3 is not installed.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> table = planners.baselines.contest(mdp, 2.0, discount=0.9, seeds=[0])
        >>> [row["policy"] for row in table.rows]
        ['robust', 'robust chi2', 'nominal', 'base stock', '(s, S)', 'optimum']
    """
    theta = parametric(check_model(mdp)).law(theta).theta
    n = checks.integer("n", n, low=1)
    if pooled and theta.shape != mdp.family.shape:
        raise ValueError("a theta for each pair needs pooled=False")
    if not len(seeds):
        raise ValueError("seeds must not be empty")
    for name in agents:
        checks.choice("each agent", name, AGENTS + ADVERSARIAL)
        require_rl()
    checks.memory(f"a sample with n={n}", 40.0 * n)
    terms: dict[str, Any] = {"discount": discount, "average": average}
    best = optimum(mdp, theta, **terms)

    def one_round(seed: int) -> Comparison:
        rng = np.random.default_rng(checks.integer("each seed", seed))
        each = np.broadcast_to(theta, (n, *theta.shape))
        fit = estimate(mdp, mdp.family.sample(each, rng) if pooled else mdp.sample(theta, n, rng))
        ambiguity = ParametricSet(fit, alpha, kind)
        policies: dict[str, Any] = {
            "robust": solve(mdp, ambiguity, caution=caution, **terms),
            "robust chi2": solve(mdp, DivergenceSet(fit, alpha), caution=caution, **terms),
            "nominal": solve(mdp, fit, **terms),
        }
        if isinstance(mdp, Newsvendor):
            policies["base stock"] = best_base_stock(mdp, fit, **terms)
            policies["(s, S)"] = best_reorder_point(mdp, fit, **terms)
        for name in agents:
            policies[name] = train_named(name, mdp, ambiguity, steps=steps, seed=seed, **terms)
        policies["optimum"] = best
        ways = {name: name not in ADVERSARIAL for name in agents}
        return compare(mdp, policies, theta, ambiguity, seed=seed, deterministic=ways, **terms)

    rounds: list[Comparison] = []
    with progress.status(None) as say:
        for seed in seeds:
            say(f"data set {len(rounds) + 1} of {len(seeds)}")
            rounds.append(one_round(seed))
    return Comparison.join(rounds)
