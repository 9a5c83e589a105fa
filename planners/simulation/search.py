"""`search`: find the best simple ordering rule for an Inventory and an ambiguity set."""

from __future__ import annotations  # so that help() shows the names of types, not their contents

import math
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from planners.core.context import check_threads
from planners.core.schedule import Schedule
from planners.kernels.inventory import CAP, REWARD, Episode
from planners.sets.parametric import ParametricSet
from planners.simulation.demands import common_demands, independent_demands
from planners.simulation.members import edge_members, fitted_to
from planners.simulation.rule import Rule, episode
from planners.simulation.trial import Trial
from planners.simulation.tuning import tune
from planners.solver.criteria import criterion_for
from planners.solver.criterion import Criterion
from prmdp_gym import Inventory, checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.problems.inventory.dynamics import allowed_order
from prmdp_gym.problems.inventory.model import economic_order

_EPISODES = 32  # at least, so that their spread gives a standard error
_CHECK = 4  # the winner is simulated afresh on this many times the search's episodes
_LONGEST_EPISODE = 50_000
_NEGLIGIBLE = 1e-5  # the weight of the periods that a discounted episode leaves out


def search(
    inventory: Inventory,
    ambiguity: Any = None,
    *,
    discount: float | None = None,
    average: bool = False,
    caution: float = 1.0,
    seed: int = 0,
    periods: int = 64_000,
    threads: int | None = None,
) -> Rule:
    """Find by simulation the simple rule that earns most against the worst member of a set.

    Two kinds of rule are tuned. Capped base stock is always tried, and its reorder point is tuned
    if there is an order cost, a pack size or a minimum order. The other kind orders from a forecast
    of the stock at the time that the order arrives. It is tried if sales can be lost during a lead
    time or if goods expire, unless (lead time + 2) * (shelf life + 10) exceeds 3,000, which would
    make it too slow. In that formula, goods that never expire count as having a shelf life of 1.

    The members that are tried are the estimate, and either 4 points of a one-parameter region or 12
    points on the edge of a two-parameter one. With seasons, the worst of them is then chosen for
    each season. A worse member may exist. The parameter stays fixed throughout a simulated run.

    The search is local. All candidates get the same random numbers, and the winner is then
    evaluated on new ones.

    Args:
        inventory: The shop.
        ambiguity: A ParametricSet, pooled or by season. An Estimate or a parameter is treated as
            the truth. Leave it out if the demand is known.
        discount: In [0, 1), for the discounted reward from no stock.
        average: True for the long-run reward per period, with no discount.
        caution: In [0, 1]. The rule is tuned against the set shrunk to this fraction of its width.
            `worst` is always over the whole set.
        seed: The random seed. The same seed gives the same result.
        periods: Roughly how many periods to simulate per candidate. More gives less noise.
        threads: By default all cores. Results do not depend on it.

    Returns:
        A Rule. Its `expected` and `worst` are simulated, and are not guarantees.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import planners, prmdp_gym
        >>> shop = prmdp_gym.Inventory("poisson", holding_cost=1, shortage_cost=9, lead_time=6)
        >>> fit = planners.estimate(shop, [4, 7, 5, 3, 6, 5, 2, 8, 5, 5])
        >>> rule = planners.search(shop, planners.ParametricSet(fit), average=True)
        >>> rule.worst < rule.expected < -7
        True
    """
    began = time.perf_counter()
    if not isinstance(inventory, Inventory):
        raise ValueError(f"inventory must be an Inventory, got {inventory!r}; solve takes tables")
    if ambiguity is None and inventory.family is not None:
        raise ValueError("search needs a ParametricSet, an Estimate or a parameter, got None")
    inventory, threads = fitted_to(inventory, ambiguity), check_threads(threads)
    caution = checks.number("caution", caution, 0, 1)
    periods = checks.integer("periods", periods, 1)
    whole = tuned_on = edge_members(ambiguity, inventory)
    if caution < 1 and isinstance(ambiguity, ParametricSet):
        tuned_on = edge_members(ambiguity.shrunk(caution), inventory)
    criterion = criterion_for(None, discount, average=average)
    schedule, start, episodes = _plan_episodes(inventory, whole[0], criterion, periods)
    shape = episodes, schedule.periods
    checks.memory(f"a search with periods={periods}", 16.0 * (len(whole) + 12) * math.prod(shape))
    searching, checking = np.random.SeedSequence(checks.integer("seed", seed)).spawn(2)

    def trial_of(members: FloatArray) -> Trial:
        demands = common_demands(inventory, members, shape, np.random.default_rng(searching))
        return Trial(inventory, start, demands, threads=threads)

    def fresh_value(rule: Rule, theta: FloatArray) -> tuple[float, float]:
        """A rule's value on demands that it was not tuned on, and its standard error."""
        thetas = np.broadcast_to(theta, (_CHECK * episodes, *theta.shape))
        rng = np.random.default_rng(checking)
        demands = independent_demands(inventory, thetas, schedule.periods, rng)
        returns = rule.follow(inventory, start, demands, threads)[:, REWARD] / schedule.divisor
        return float(returns.mean()), float(returns.std(ddof=1) / math.sqrt(len(returns)))

    trial = trial_of(tuned_on)
    rule = tune(trial)
    worst = _worst_member(trial, tuned_on, rule)
    if not any(np.array_equal(worst, member) for member in tuned_on):  # a new mix of seasons
        tuned_on = np.concatenate([tuned_on, worst[None]])
        trial = trial_of(tuned_on)
        rule = tune(trial)
        worst = _worst_member(trial, tuned_on, rule)
    notes = _limits_that_bind(trial, rule) + _endless_backlog(trial, rule, whole)
    if notes:
        warnings.warn(" ".join(notes), RuntimeWarning, stacklevel=2)
    if caution < 1:
        worst = _worst_member(trial_of(whole), whole, rule)
    if isinstance(ambiguity, ParametricSet):
        notes += ambiguity.region(inventory).notes

    expected = at_worst = fresh_value(rule, whole[0])
    if not np.array_equal(worst, whole[0]):
        at_worst = fresh_value(rule, worst)
    if at_worst[0] > expected[0]:  # they are within the noise of each other
        worst, at_worst = whole[0], expected
    return replace(
        rule,
        expected=expected[0],
        worst=at_worst[0],
        stderr=max(expected[1], at_worst[1]),
        worst_theta=_plain(worst),
        seconds=time.perf_counter() - began,
        notes=tuple(notes),
    )


def _plan_episodes(
    inventory: Inventory, theta: FloatArray, criterion: Criterion, periods: int
) -> tuple[Schedule, Episode, int]:
    """Choose the schedule, the start and the number of episodes for scoring a candidate."""
    settling = math.ceil(_settling_time(inventory, _mean(inventory, theta)))
    warm_up = min(settling, _LONGEST_EPISODE // 10)
    cycles = math.ceil(max(periods / _EPISODES, 5 * warm_up) / inventory.cycle)
    schedule = criterion.schedule(cycles * inventory.cycle, warm_up, _NEGLIGIBLE)
    if schedule.per_period:  # stock is valued at cost at both ends of the counted periods
        return schedule, episode(inventory, warm_up=warm_up, resale=inventory.cost), _EPISODES
    if schedule.periods > _LONGEST_EPISODE:
        raise ValueError(
            f"discount={schedule.discount} is too near 1 to simulate; use average=True"
        )
    episodes = max(4 * periods // schedule.periods, _EPISODES)  # most periods have little weight
    return schedule, episode(inventory, discount=schedule.discount), episodes


def _settling_time(inventory: Inventory, mean: float) -> float:
    """Roughly the periods until an empty start no longer affects a shop with this mean demand."""
    batch: float = max(inventory.min_order, inventory.pack)
    if inventory.order_cost:
        economic = economic_order(inventory.order_cost, mean, inventory.holding_cost)
        batch = max(batch, min(economic, inventory.max_order))
    lasts = min(batch / mean, inventory.shelf_life or math.inf) if mean else 0
    return 50 + 5 * (inventory.lead_time + inventory.review_period + lasts)


def _mean(inventory: Inventory, theta: FloatArray) -> float:
    if inventory.family is None:
        probabilities = np.asarray(inventory.demand)
        return float(np.arange(len(probabilities)) @ probabilities)
    return float(inventory.family.mean(theta).mean())


def _worst_member(trial: Trial, members: FloatArray, rule: Rule) -> FloatArray:
    """The worst member for a rule. With a region per season, it is found season by season."""
    values = trial.by_member(rule)
    theta, seasons = members[values.argmin()].copy(), trial.inventory.seasons
    if (members == members[:, :1]).all():
        return theta
    rough = trial.shortened(0.25)
    worst = rough.demands[values.argmin()]
    for season in range(seasons):
        mixed = np.repeat(worst[None], len(members), axis=0)
        mixed[:, :, season::seasons] = rough.demands[:, :, season::seasons]
        choice = replace(rough, demands=mixed).by_member(rule).argmin()
        worst, theta[season] = mixed[choice], members[choice, season]
    return theta


def _limits_that_bind(trial: Trial, rule: Rule) -> list[str]:
    """A note if the largest order cannot keep up with the demand."""
    inventory = trial.inventory
    needed = trial.demands[0].mean() * inventory.review_period
    if np.max(rule.cap) < inventory.max_order or needed < inventory.max_order:
        return []
    note = (
        f"max_order={inventory.max_order} is no more than the mean demand between orders, "
        f"{needed:,.0f}, so it limits the rule."
    )
    return [note]


def _endless_backlog(trial: Trial, rule: Rule, members: FloatArray) -> list[str]:
    """A note if the rule's largest orders cannot keep up with the demand of some member."""
    inventory = trial.inventory
    if inventory.backlog < math.inf:
        return []
    supplied = allowed_order(inventory.shop, rule.table[:, CAP]).mean()
    needed = max(_mean(inventory, theta) for theta in members)
    if supplied > needed or (supplied == needed and not np.ptp(trial.demands)):
        return []
    return [
        f"The rule orders at most {supplied:,.2f} per period, against a mean demand of up to "
        f"{needed:,.2f}. The backlog grows without end, so the values depend on the length of "
        "the runs. Raise the price, backlog_cost or max_order, or limit the backlog."
    ]


def _plain(theta: FloatArray) -> Any:
    """Simplify a member to a single parameter, unless its seasons differ."""
    if not theta.size:
        return None
    member = theta[0] if (theta == theta[0]).all() else theta
    return member if member.ndim else float(member)
