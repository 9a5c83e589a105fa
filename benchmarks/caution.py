"""What each caution guarantees, and what it earns at the truth, over many drawn data sets."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.timing import DOCS, publish, table
from planners import ParametricSet, estimate, evaluate, solve
from prmdp_gym import newsvendor

CAUTIONS = 0, 0.25, 0.5, 0.75, 1
RATE, SAMPLES, DISCOUNT = 6.0, 10, 0.95


def measure(pooled: bool, draws: int, cautions: Sequence[float]) -> NDArray[np.float64]:
    """(draws, cautions, 2): the guarantee over the whole set, and the value at the truth."""
    mdp, rng = newsvendor(demand="poisson"), np.random.default_rng(0)
    found = np.empty((draws, len(cautions), 2))
    for row in found:
        samples = mdp.sample(RATE, SAMPLES, rng)
        fit = estimate(mdp, samples[0, 0] if pooled else samples)
        ambiguity = ParametricSet(fit, kind="likelihood")
        for cell, caution in zip(row, cautions, strict=True):
            plan = solve(mdp, ambiguity, discount=DISCOUNT, caution=caution)
            cell[:] = plan.guarantee[0], evaluate(mdp, plan, RATE, discount=DISCOUNT)[0]
    return found


def run(draws: int, page: Path | None) -> None:
    """Tabulate the means, each with its standard error."""
    rows = []
    for label, pooled in ("Per pair", False), ("Pooled", True):
        found = measure(pooled, draws, CAUTIONS)
        means, errors = found.mean(axis=0).T, found.std(axis=0, ddof=1).T / np.sqrt(draws)
        for name, *own in zip(("guarantee", "value at the truth"), means, errors, strict=True):
            cells = (f"{mean:.0f} ± {error:.1f}" for mean, error in zip(*own, strict=True))
            rows.append([f"{label}: {name}", *cells])
    publish(page, "caution", table(["Caution", *CAUTIONS], rows))


if __name__ == "__main__":
    run(200, DOCS / "planning.md")
