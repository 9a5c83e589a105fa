"""How often a promise holds, over many drawn data sets."""

from pathlib import Path

import numpy as np

from benchmarks.timing import publish, table
from planners import Estimate, ParametricSet, estimate, evaluate, solve
from prmdp_gym import newsvendor


def run(draws: int, page: Path | None) -> None:
    mdp, rng, rows = newsvendor(14, "poisson"), np.random.default_rng(0), []
    for label, n, pooled in (
        ("10 per pair", 10, False),
        ("10, pooled", 10, True),
        ("50, pooled", 50, True),
    ):
        found: dict[str, list[tuple[float, float]]] = {}
        for _ in range(draws):
            samples = mdp.sample(6.0, n, rng)
            fit = estimate(mdp, samples[0, 0] if pooled else samples)
            sets = {
                "nominal": fit,
                "robust, Wald": ParametricSet(fit),
                "robust, likelihood": ParametricSet(fit, kind="likelihood"),
            }
            for name, ambiguity in sets.items():
                plan = solve(mdp, ambiguity, discount=0.95)  # type: ignore[arg-type]
                found.setdefault(name, []).append(
                    (plan.guarantee[0], evaluate(mdp, plan, 6.0, discount=0.95)[0])
                )
        for name, pairs in found.items():
            promised, earned = np.array(pairs).T
            rows.append(
                [
                    label,
                    name,
                    f"{promised.mean():.0f}",
                    f"{earned.mean():.0f}",
                    f"{(earned >= promised).mean():.1%}",
                ]
            )
    best = solve(mdp, Estimate(6.0, 1), discount=0.95).values[0]
    rows.append(["the truth", "optimum", f"{best:.0f}", f"{best:.0f}", ""])
    publish(
        page, "promises", table(["Samples", "Plan", "Promised", "True value", "Promise held"], rows)
    )
