"""No guarantee exceeds a brute-force worst case, for any set, criterion or caution.

Each pair has two outcomes, or a few intervals, so that a state's members can be listed.
"""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from planners import DivergenceSet, Estimate, IntervalSet, ParametricSet, solve
from prmdp_gym import Binomial, ParametricMDP, TabularMDP
from tests.sets.test_own_sets import Scenarios

STATES, SAMPLES = 3, 12  # the last state is terminal if episodes end
CRITERIA = {
    "discounted": {"discount": 0.9},
    "horizon": {"discount": 1, "horizon": 3},
    "total": {"discount": 1},
    "average": {"average": True},
}
DISTANCES = {
    "l1": lambda q, p: 2 * abs(q - p),
    "chi2": lambda q, p: (q - p) ** 2 / (p * (1 - p)),
    "kl": lambda q, p: special.rel_entr(q, p) + special.rel_entr(1 - q, 1 - p),
    "burg": lambda q, p: special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q),
}
KINDS = [
    *(f"{name} {shape}" for name in DISTANCES for shape in ("s", "sa", "by-pair")),
    *(f"{name} {shape}" for name in ("wald", "likelihood") for shape in ("s", "pooled")),
    "own sa",
    "intervals bounds",
    "intervals radius",
]


def reach(distance, centre, budget):
    """(2, budgets): the least and the greatest probability within each budget, by bisection."""
    inner, outer = np.full((2, len(budget)), centre), np.array([[0.0], [1.0]])
    for _ in range(45):
        middle = (inner + outer) / 2
        fits = distance(middle, centre) <= budget
        inner, outer = np.where(fits, middle, inner), np.where(fits, outer, middle)
    return np.where(budget > 0, inner, centre)  # rounding would let a budget of 0 reach 1e-8


def coin_problem(rng, kind, ending):
    """A model, a set, and each state's members: (members, actions) rewards, and next states."""
    name, shape = kind.split()
    successor, reward = rng.integers(STATES, size=(STATES, 2, 2)), rng.normal(size=(STATES, 2, 2))
    if ending:
        successor[..., 1], successor[-1], reward[-1] = STATES - 1, STATES - 1, 0
    rows = successor.reshape(-1, 2), reward.reshape(-1, 2)
    post, terminal = np.arange(2 * STATES).reshape(-1, 2), np.eye(STATES)[-1] * ending
    mdp = ParametricMDP(Binomial(1), np.zeros((STATES, 2)), post, *rows, terminal=terminal)
    centre = rng.uniform(0.45, 0.7, (STATES, 2))
    if shape == "pooled":
        centre[:] = centre[0, 0]
    fit = Estimate(centre[0, 0] if shape == "pooled" else centre, SAMPLES)
    radius = np.full((STATES, 2), rng.uniform(0.05, 0.3))
    if name in DISTANCES:
        distance, by_pair = DISTANCES[name], shape == "by-pair"
        radius *= rng.integers(3, size=(STATES, 2)) / 2 if by_pair else 1
        given = (radius, "sa") if by_pair else (radius[0, 0], shape)
        ambiguity = DivergenceSet(fit, 0.05, name, *given)
    elif name == "own":
        distance, radius[:] = DISTANCES["l1"], 0.4
        ambiguity = Scenarios(np.array([centre - 0.2, centre + 0.2]), ParametricMDP.law)
    else:
        distance = DISTANCES["chi2" if name == "wald" else "burg"]
        radius[:] = stats.chi2.ppf(0.9, 1 + (shape == "s")) / SAMPLES / (1 + (name != "wald"))
        ambiguity = ParametricSet(fit, 0.1, name)

    share = np.sin(np.linspace(0, np.pi / 2, 401)) ** 2
    shares = (share, 1 - share) if shape == "s" else (np.ones(1), np.ones(1))
    members = []
    for s in range(STATES):
        ends = [reach(distance, centre[s, a], radius[s, a] * shares[a]) for a in (0, 1)]
        chance = np.vstack([np.column_stack(both) for both in itertools.product(*ends)])
        mass = np.stack([1 - chance, chance], axis=-1)
        following = np.einsum("max,axt->mat", mass, np.eye(STATES)[successor[s]])
        members.append(((mass * reward[s]).sum(axis=-1), following))
    return mdp, ambiguity, members


def vertices(lower, upper):
    """Every distribution in which all probabilities but one are at a bound."""
    for corner, free in itertools.product(
        itertools.product(*zip(lower, upper, strict=True)), range(STATES)
    ):
        point = np.array(corner)
        point[free] += 1 - point.sum()
        if lower[free] - 1e-12 <= point[free] <= upper[free] + 1e-12:
            yield point


def interval_problem(rng, kind, ending):
    table, reward = (
        rng.dirichlet(np.ones(STATES), (STATES, 2)),
        rng.normal(size=(STATES, 2, STATES)),
    )
    if ending:
        table, reward[-1] = 0.7 * table + 0.3 * np.eye(STATES)[-1], 0
    width = np.full((2, *table.shape), 0.2)
    width *= rng.random(width.shape) if kind.endswith("bounds") else 1
    lower, upper = np.maximum(table - width[0], 0), np.minimum(table + width[1], 1)
    ambiguity = IntervalSet(lower, upper) if kind.endswith("bounds") else IntervalSet(radius=0.2)
    if ending:
        lower[-1] = upper[-1] = np.eye(STATES)[-1]
    members = []
    for s in range(STATES):
        mass = np.array(list(itertools.product(*map(vertices, lower[s], upper[s]))))
        members.append(((mass * reward[s]).sum(axis=-1), mass))
    return TabularMDP(table, reward, terminal=np.eye(STATES)[-1] * ending), ambiguity, members


def brute_worst_case(members, plan):
    """The policy's exact value under the worst of the listed members."""

    def worst_chain(policy, values):
        rewards, chain = np.empty(STATES), np.empty((STATES, STATES))
        for s, (reward, following) in enumerate(members):
            worst = ((reward + following @ values) @ policy[s]).argmin()
            rewards[s], chain[s] = policy[s] @ reward[worst], policy[s] @ following[worst]
        return rewards, chain

    values = np.zeros(STATES)
    if plan.horizon:
        for policy in plan.policy[::-1]:
            rewards, chain = worst_chain(policy, values)
            values = rewards + chain @ values
        return values
    discount = min(plan.discount, 1 - (1e-7 if plan.average else 1e-13))
    for _ in range(20):  # policy iteration for nature
        rewards, chain = worst_chain(plan.policy, discount * values)
        values = np.linalg.solve(np.eye(STATES) - discount * chain, rewards)
    if not plan.average:
        return values
    limit = (np.eye(STATES) + chain) / 2
    for _ in range(40):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit @ rewards


def check(kind, criterion, seed):
    make = interval_problem if kind.startswith("intervals") else coin_problem
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    mdp, ambiguity, members = make(rng, kind, criterion == "total")
    for caution in 0, 0.25, 0.5, 1:
        plan = solve(mdp, ambiguity, caution=caution, **CRITERIA[criterion])
        worst = brute_worst_case(members, plan)
        assert (plan.guarantee <= worst + 1e-10).all()
        # It is tight too. Under average reward that holds for the least gain.
        assert (plan.gain - worst.min() if plan.average else min(plan.guarantee - worst)) > -2e-3


@pytest.mark.slow
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("kind", KINDS)
def test_no_guarantee_is_above_the_brute_force_worst_case(kind, criterion):
    for seed in range(2):
        check(kind, criterion, seed)
