"""`compare`: several policies, evaluated side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from planners.agents.kinds import PolicyKind, is_agent, is_function, kind_of
from planners.agents.layers import find_model_env
from planners.agents.policies import periods_of
from planners.core.context import check_model
from planners.estimation.estimates import Estimate
from planners.evaluation.compare.exact import ExactJudge
from planners.evaluation.compare.result import Comparison
from planners.evaluation.compare.simulated import SimulatedJudge
from planners.evaluation.rollout.inventory import inventory_schedule, with_all_seasons
from planners.sets.protocol import AmbiguitySet
from planners.solver.criteria import criterion_for
from prmdp_gym import Inventory, checks
from prmdp_gym.models.mdp import MDP

MAX_MEMBERS = 10**6


def compare(
    mdp: MDP | Inventory | gym.Env[Any, Any],
    policies: Mapping[str, Any],
    theta: Any,
    ambiguity: AmbiguitySet | Estimate | None,
    *,
    discount: float | None = None,
    members: int = 100,
    seed: int | None = 0,
    average: bool = False,
    episodes: int | None = None,
    horizon: int | None = None,
    warm_up: int | None = None,
    deterministic: bool | Mapping[str, bool] = True,
) -> Comparison:
    """Evaluate policies at the true parameter, on average over a set, and in the worst case.

    On a model with tables the values are exact. On an Inventory they are simulated, with the same
    demands for every policy, and come with intervals.

    `shortfall` is measured from the policy that you name "robust". If there is no such policy, the
    robust plan is computed and used. On an Inventory, the policy with the best worst case is used
    instead.

    If a true value is below the worst case, the truth lies outside the set, and a note says so. A
    Plan's promise is its guarantee only if it was made for the same criterion. Otherwise it is the
    value at the estimate, as for any other policy.

    On an Inventory, the members that are tried are those of `search`, and the `worst_theta` of each
    Rule that lies in the set. Except in a Rule's own member, all seasons move together, so a worse
    member may exist. The worst member is chosen on one set of demands and measured on another. The
    interval of the sampled mean also covers the choice of members, and regret is computed episode
    by episode.

    Args:
        mdp: A model, an Inventory, or the environment of a tabular model. With an environment,
            agents and functions observe and act through its wrappers, but earn the model's own
            rewards.
        policies: A dict of policies by name. Each is anything that `evaluate` accepts or, for an
            Inventory, that `rollout` accepts. A list of Plans, Rules or agents is treated as one
            policy per seed, and gives 95% t intervals.
        theta: The true parameter, or a `Law` such as a worst member. Pass None for a known demand,
            or to use a TabularMDP's own table. If that table is only a placeholder for
            `IntervalSet.from_records`, pass `ambiguity.nominal(mdp)` to use the observed
            frequencies.
        ambiguity: The set. An Inventory takes a ParametricSet or an Estimate, or None if its demand
            is known.
        discount: The same for every policy. With 1 and no horizon, the total reward.
        members: How many members of the set to draw for the sampled mean. All policies share them.
            At most a million.
        seed: The random seed for the sampled members and for any simulation.
        average: True for the long-run reward per period, with no discount.
        episodes: On an Inventory, the episodes per value. By default they total about
            400,000 periods.
        horizon: On an Inventory, as for `rollout`.
        warm_up: On an Inventory, as for `rollout`.
        deterministic: True makes agents play their likeliest action, and False evaluates them as
            stochastic policies. A dict sets this by name, with True for the agents that it omits. A
            function that returns probabilities is always evaluated as a stochastic policy.

    Returns:
        A Comparison, which prints as a table with a row for each policy. If a policy may never
        end its episode, its total reward is left blank with a warning.

    Raises:
        ValueError: If an argument is invalid, what an agent observes cannot be known, or the
            model's own total reward is unbounded or undefined.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=20))
        >>> plan = planners.solve(mdp, ambiguity, discount=0.9)
        >>> table = planners.compare(mdp, {"robust": plan}, 2.0, ambiguity, discount=0.9)
        >>> table["robust"]["true_value"] > table["robust"]["promise"]
        True
    """
    entries = _by_seed(policies)
    by_name = _deterministic_by_name(deterministic, entries)
    members = checks.integer("members", members, 1, MAX_MEMBERS)
    seeds = np.random.SeedSequence(seed)
    judge: SimulatedJudge | ExactJudge
    if isinstance(mdp, Inventory):
        horizon = periods_of(horizon)
        criterion = criterion_for(None, discount, None if average else horizon, average=average)
        every_policy = [policy for each in entries.values() for policy in each]
        inventory = with_all_seasons(mdp, [theta, ambiguity], every_policy)
        schedule = inventory_schedule(inventory, criterion, horizon, warm_up)
        judge = SimulatedJudge(inventory, theta, ambiguity, schedule, episodes, members, seeds)
    else:
        inner = find_model_env(mdp) if isinstance(mdp, gym.Env) else None
        model, env = (inner.mdp, mdp) if inner else (check_model(mdp), None)
        criterion = criterion_for(model, discount, average=average)
        if (episodes, horizon, warm_up) != (None, None, None):
            raise ValueError(
                "episodes, horizon and warm_up are for an Inventory, which is simulated. A model "
                "with tables is judged exactly, over each policy's own horizon; leave them out"
            )
        judge = ExactJudge(model, theta, ambiguity, criterion, members, seeds, env)
    return judge.compare(entries, by_name)


def _by_seed(policies: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Map each name to a list of its policies: a single one, or one per seed."""
    if not isinstance(policies, Mapping) or not policies:
        raise ValueError(f"policies must be a dict of policies by name, got {policies!r}")

    def each_seed(entry: Any) -> list[Any]:
        is_list = isinstance(entry, list | tuple) and len(entry) > 0
        several = is_list and kind_of(entry[0]) is not PolicyKind.TABLE
        return list(entry) if several else [entry]

    return {str(name): each_seed(entry) for name, entry in policies.items()}


def _deterministic_by_name(deterministic: Any, entries: dict[str, list[Any]]) -> dict[str, bool]:
    """For each name, whether its agents play their likeliest action."""
    if not isinstance(deterministic, Mapping):
        return dict.fromkeys(entries, checks.flag("deterministic", deterministic))
    agents = [name for name, each in entries.items() if any(map(is_agent, each))]
    by_name = dict.fromkeys(entries, True)
    for name, flag in deterministic.items():
        at_probabilities = not flag and any(map(is_function, entries.get(str(name), ())))
        if str(name) not in agents and not at_probabilities:
            raise ValueError(
                f"deterministic names {name!r}, which is not among the agents {agents}; "
                "other policies always play as they are, so leave it out"
            )
        by_name[str(name)] = checks.flag(f"deterministic[{name!r}]", flag)
    return by_name
