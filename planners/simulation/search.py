"""`search`: from an Inventory and a set to the best simple rule."""

from __future__ import annotations  # so that help() shows the names of types, not their contents

import math
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from planners.core.context import check_threads
from planners.kernels.inventory import CAP, REWARD, Episode
from planners.sets.parametric import ParametricSet
from planners.simulation.demands import common_demands, fresh_demands
from planners.simulation.members import edge_members, fitted_to
from planners.simulation.rule import Rule, episode
from planners.simulation.trial import Trial
from planners.simulation.tuning import tune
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
    """The simple rule that earns most against the worst member of a set, by simulation.

    It tunes capped base stock, with a reorder point where orders come in batches, and a rule that
    projects the stock to the order's arrival. All meet the same random numbers. The winner is then
    simulated afresh. A member keeps its parameter for the whole run.

    Args:
        inventory: The shop.
        ambiguity: A ParametricSet, pooled or by season. An Estimate or a parameter is trusted. A
            known demand needs none.
        discount: In [0, 1), for the discounted reward from no stock.
        average: True for the long-run reward a period, with no discount.
        caution: In [0, 1]. The rule is tuned against the set shrunk to that share of its width.
            `worst` is always over the whole set.
        seed: One seed gives one result.
        periods: About how many each candidate is simulated for. More gives less noise.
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
    runs = _runs(inventory, whole[0], discount, checks.flag("average", average), periods)
    checks.memory(
        f"a search with periods={periods}", 16.0 * (len(whole) + 12) * math.prod(runs.shape)
    )
    searching, checking = np.random.SeedSequence(checks.integer("seed", seed)).spawn(2)

    def trial_of(members: FloatArray) -> Trial:
        demands = common_demands(inventory, members, runs.shape, np.random.default_rng(searching))
        return Trial(inventory, runs.start, demands, threads=threads)

    trial = trial_of(tuned_on)
    rule = tune(trial)
    worst = _worst_member(trial, tuned_on, rule)
    if not any(np.array_equal(worst, member) for member in tuned_on):  # it mixes their seasons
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

    expected = at_worst = runs.check(rule, whole[0], checking, threads)
    if not np.array_equal(worst, whole[0]):
        at_worst = runs.check(rule, worst, checking, threads)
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


@dataclass(frozen=True)
class _Runs:
    """The episodes that measure a criterion."""

    start: Episode
    shape: tuple[int, int]  # (episodes, periods)
    divisor: int  # turns an episode's total into the criterion

    def check(
        self, rule: Rule, theta: FloatArray, seed: np.random.SeedSequence, threads: int
    ) -> tuple[float, float]:
        """A rule's value on fresh numbers, and its standard error."""
        shape, inventory = (_CHECK * self.shape[0], self.shape[1]), rule.inventory
        demands = fresh_demands(inventory, theta, shape, np.random.default_rng(seed))
        values = rule.follow(inventory, self.start, demands, threads)[:, REWARD] / self.divisor
        return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def _runs(
    inventory: Inventory, theta: FloatArray, discount: float | None, average: bool, periods: int
) -> _Runs:
    if average == (discount is not None):
        raise ValueError("search needs either a discount or average=True, and not both")
    if discount is not None:
        discount = checks.number("discount", discount, 0, 1)
        if discount**_LONGEST_EPISODE > _NEGLIGIBLE:
            raise ValueError(f"discount={discount} is too near 1 to simulate; use average=True")
        length = math.ceil(math.log(_NEGLIGIBLE) / math.log(discount)) if discount else 1
        episodes = max(4 * periods // length, _EPISODES)  # most of an episode has little weight
        return _Runs(episode(inventory, discount=discount), (episodes, length), 1)
    warm_up = min(
        math.ceil(_settling_time(inventory, _mean(inventory, theta))), _LONGEST_EPISODE // 10
    )
    cycles = math.ceil(max(periods / _EPISODES, 5 * warm_up) / inventory.cycle)
    start = episode(inventory, warm_up=warm_up, resale=inventory.cost)
    counted = cycles * inventory.cycle
    return _Runs(start, (_EPISODES, warm_up + counted), counted)


def _settling_time(inventory: Inventory, mean: float) -> float:
    """Roughly the periods in which a shop with this mean demand forgets that it began empty."""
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
    """The worst member for a rule. Where seasons have their own regions, each is chosen in turn."""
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
        f"The rule orders at most {supplied:,.2f} a period, against a mean demand of up to "
        f"{needed:,.2f}. The backlog grows without end, so the figures depend on the length of "
        "the runs. Raise the price, backlog_cost or max_order, or limit the backlog."
    ]


def _plain(theta: FloatArray) -> Any:
    """A member as a user would write it: one parameter unless the seasons differ."""
    if not theta.size:
        return None
    own = theta[0] if (theta == theta[0]).all() else theta
    return own if own.ndim else float(own)
