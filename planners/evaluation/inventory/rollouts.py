"""Rollouts of an Inventory, or of its environment."""

import math
from typing import Any

from planners.agents import layers
from planners.agents.stacks import Stack
from planners.core.context import check_threads
from planners.evaluation import drivers, records
from planners.evaluation.inventory import demands, policies
from planners.evaluation.inventory.playing import REPORT, Simulator
from planners.evaluation.runs import Request, Rollouts
from planners.evaluation.schedules import Schedule, schedule_for, warn
from planners.simulation.members import fitted_to
from planners.solver.criteria import criterion_for
from prmdp_gym import Inventory, InventoryEnv, checks
from prmdp_gym.envs import shops

_SETTLING = 40  # lead times and review periods, after which a start with no stock is forgotten


def environment_of(inventory: Inventory, policy: Any, under: Any) -> InventoryEnv:
    """The inventory's environment. If it has no seasons, it takes those of `under` or `policy`."""
    inventory = fitted_to(inventory, demands.parameter_of(under))
    return InventoryEnv(policies.with_seasons_of(inventory, policy))


def rollout(given: Stack, policy: Any, request: Request, bare: bool, borrowed: bool) -> Rollouts:
    """Simulate a policy in an `InventoryEnv`.

    `bare` says that the user gave an Inventory, not an environment. If `borrowed`, the environment
    is left as it was.
    """
    inner = given.env.unwrapped
    assert isinstance(inner, InventoryEnv)
    inventory = inner.inventory
    if request.terminal_values is not None:
        raise ValueError("terminal_values needs a model with tables, got an Inventory")
    schedule = schedule_of(
        inventory, request.discount, request.average, request.horizon, request.warm_up
    )
    under = _parameter(given, inventory, request.under)
    source = demands.source_of(inventory, inner.default_law if under is None else under)
    out = records.blank(request.episodes, schedule, request.seeds)
    if request.trajectories:
        out = records.with_room(out, schedule.periods, inventory.observation_size)

    action_seeds = None if request.deterministic else request.seeds
    mode = policies.choose(policy, given, inventory, bare, action_seeds)
    simulator = Simulator(inventory, mode, schedule, check_threads(request.threads))
    simulator.sets_theta = under is not None
    simulator.borrowed = borrowed
    place = 0
    if request.start is not None:
        simulator.start = shops.check_state(inventory, request.start, "start")
        place = int(shops.places(inventory, simulator.start))
    shape = request.episodes, schedule.periods
    simulator.play(demands.blocks(inventory, source, shape, request.seeds, place), out)

    if drift := schedule.drift(out.totals, out.marked):
        warn(drift)
    return records.result(out, schedule, REPORT, request.average, numbered=False)


def schedule_of(
    inventory: Inventory,
    discount: float | None,
    average: bool,
    horizon: int | None = None,
    warm_up: int | None = None,
) -> Schedule:
    """The periods of an episode. An average's defaults are whole cycles that suit the lead time.

    Raises:
        ValueError: If the arguments name no criterion that an inventory has.
    """
    if horizon is not None:
        horizon = checks.integer("horizon", horizon, 1, 10**9)
    criterion = criterion_for(None, discount, None if average else horizon, None, average)
    if average:
        usual = criterion.periods_to_simulate
        settling = _SETTLING * (inventory.lead_time + inventory.review_period)
        horizon = horizon or _in_cycles(inventory, usual)
        warm_up = _in_cycles(inventory, max(usual, settling)) if warm_up is None else warm_up
    schedule = schedule_for(criterion, horizon, warm_up)
    if schedule.open_ended:
        raise ValueError(
            "an Inventory's episodes never end, so discount=1 needs a horizon; "
            "or pass average=True, or a discount below 1"
        )
    return schedule


def _in_cycles(inventory: Inventory, periods: int) -> int:
    return math.ceil(periods / inventory.cycle) * inventory.cycle


def _parameter(given: Stack, inventory: Inventory, under: Any) -> Any:
    """The parameter or set that demand follows; None if other wrappers may decide it."""
    if under is not None:
        drivers.check_can_take_parameter(given.env)
        under = demands.parameter_of(under)
        seasons = fitted_to(inventory, under).seasons
        if seasons != inventory.seasons:
            raise ValueError(
                f"under has {seasons} seasons, which env does not observe; "
                f"make it with seasons={seasons}"
            )
        return under
    if not policies.is_plain(given):
        return None
    stack = layers.wrappers(given.env)
    worst = [layer for layer in stack if layers.kind(layer) == "WorstCaseParameter"]
    sampled = [layer for layer in stack if layers.kind(layer) == "SampledParameter"]
    if worst:  # the innermost has the last word
        return worst[-1]._laws[0]
    return sampled[0].ambiguity if sampled else given.env.get_wrapper_attr("law")
