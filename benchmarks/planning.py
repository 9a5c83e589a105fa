"""Every backend from an Estimate to a whole Plan, beside QuantEcon and the paper's PBS."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.timing import apart, fastest, require, say
from planners import DivergenceSet, Estimate, ParametricSet, Plan, solve
from prmdp_gym import ParametricMDP, newsvendor

METHODS = ("nominal", "pbs", "nbs", "exact", "cs", "lp", "qp")
HEADER = (
    "capacity", "estimate", "family", "discount", "method",
    "seconds", "seconds_on_two_threads", "peak_megabytes",
)  # fmt: skip
DATA = ("N = 10", "N = 50", "pooled")
REACH = {"nbs": 300, "exact": 14, "cs": 14, "lp": 14, "qp": 14, "QuantEcon": 300}
POOLED_REACH = {"nbs": 1000, "exact": 1000, "cs": 300, "lp": 300}


class Case(NamedTuple):
    capacity: int
    data: str
    family: str
    discount: float


def problem(case: Case) -> tuple[ParametricMDP, Estimate]:
    """The estimates are those of n draws at the paper's true parameter."""
    capacity, rng, n = case.capacity, np.random.default_rng(0), 10 if case.data == "N = 10" else 50
    shape = () if case.data == "pooled" else (capacity + 1,) * 2
    if case.family == "binomial":
        theta = rng.binomial(capacity * n, 0.75, shape) / (capacity * n)
    else:
        theta = rng.poisson(capacity / 2 * n, shape) / n
    return newsvendor(capacity, case.family), Estimate(theta, n)


def plan(method: str, mdp: ParametricMDP, fit: Estimate, discount: float, threads: int) -> Plan:
    kind = DivergenceSet if method in ("nbs", "qp") else ParametricSet
    ambiguity = fit if method == "nominal" else kind(fit)
    return solve(mdp, ambiguity, discount=discount, method=method, threads=threads, progress=False)


def quantecon(case: Case, fit: Estimate) -> Callable[[], Any]:
    """QuantEcon's solve, on tables that are built already."""
    from benchmarks import peers

    theta = np.broadcast_to(fit.theta, (case.capacity + 1,) * 2)
    model = peers.quantecon_model(case.family, case.capacity, theta, case.discount)
    return partial(model.solve, "policy_iteration")


def measure(method: str, cases: Sequence[Case], timed: bool) -> dict[Case, Any]:
    """Each case's answer; or its times on one and two threads (QuantEcon has only one)."""
    found: dict[Case, Any] = {}
    for case in cases:
        mdp, fit = problem(case)
        if method == "QuantEcon":
            policy_iteration = quantecon(case, fit)
            values = policy_iteration().v
            alone = fastest(policy_iteration)[0] if timed else 0
            found[case] = [alone, np.nan] if timed else (values, values)
            del policy_iteration
        elif timed:
            plan(method, *problem(case._replace(capacity=9)), 0.99, 1)  # load the kernels
            found[case] = fastest(
                *(partial(plan, method, mdp, fit, case.discount, t) for t in (1, 2))
            )
        else:
            result = plan(method, mdp, fit, case.discount, 2)
            require(result.converged, f"{method} did not converge in {case}")
            found[case] = result.values, result.guarantee
    return found


def check(case: Case, answers: dict[str, Any]) -> None:
    values = {method: found[case][0] for method, found in answers.items() if case in found}
    for one, other in ("nominal", "QuantEcon"), ("lp", "cs"), ("qp", "nbs"):
        if one in values and other in values:
            require(np.abs(values[one] - values[other]) < 1e-5, f"{one} and {other} in {case}")
    for lower, upper in ("exact", "pbs"), ("exact", "cs"), ("pbs", "nominal"), ("nbs", "nominal"):
        if lower in values and upper in values:
            require(values[lower] <= values[upper] + 1e-5, f"{lower} is above {upper} in {case}")
    require(
        answers["pbs"][case][1] <= values.get("exact", values["pbs"]) + 1e-5,
        f"the guarantee in {case}",
    )


def run(capacities: Sequence[int], file: Path | None, methods: Sequence[str] = METHODS) -> None:
    times: dict[Case, dict[str, list[float]]] = {}
    memory: dict[tuple[int, str], float] = {}
    names = [*methods, "QuantEcon"]
    for capacity in capacities:
        cases = [
            Case(capacity, *rest)
            for rest in itertools.product(DATA, ("binomial", "poisson"), (0.5, 0.99))
        ]
        reached = {
            name: [
                c
                for c in cases
                if capacity
                <= (REACH | POOLED_REACH if c.data == "pooled" else REACH).get(name, 1000)
            ]
            for name in names
        }
        say(f"C = {capacity}: checking the answers")
        answers = {name: measure(name, own, False) for name, own in reached.items()}
        for case in cases:
            check(case, answers)
        for name in filter(reached.get, names):
            say(f"C = {capacity}: timing {name}")
            found, memory[capacity, name] = apart(measure, name, reached[name], True)
            for case, pair in found.items():
                times.setdefault(case, {})[name] = pair

    rows = [
        [*case, name, *(f"{each:.3g}" for each in pair), f"{memory[case.capacity, name]:.0f}"]
        for case, own in times.items()
        for name, pair in own.items()
    ]
    content = "".join(",".join(map(str, row)) + "\n" for row in [HEADER, *rows])
    print(content, flush=True)
    if file is not None:
        file.write_text(content)
