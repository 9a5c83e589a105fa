"""Rollouts of an Inventory, or of its environment."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from planners.agents import layers
from planners.agents.kinds import is_agent
from planners.agents.stacks import Stack
from planners.core.context import check_threads
from planners.core.schedule import Schedule
from planners.evaluation.rollout.inventory_policies import choose_mode, is_plain, made_for
from planners.evaluation.rollout.inventory_simulator import (
    REPORT,
    InventorySimulator,
    check_has_end,
)
from planners.evaluation.rollout.setup import (
    RolloutOptions,
    RolloutSetup,
    check_can_take_parameter,
    schedule_for,
    worst_case_wrappers,
)
from planners.evaluation.warning import warn
from planners.kernels.rollouts import Episodes
from planners.sets.parametric import ParametricSet
from planners.simulation.members import edge_members, fitted_to, parameter_of
from planners.solver.criterion import Criterion
from prmdp_gym import Inventory, InventoryEnv
from prmdp_gym.envs import shops

_SETTLING = 40  # lead times and review periods, after which an empty start no longer matters


class InventorySetup(RolloutSetup):
    """A policy in an `InventoryEnv`.

    `bare` says that the user gave an Inventory, not an environment. A `borrowed` environment is
    left as it was.
    """

    report = REPORT
    scalar_states = False

    def __init__(
        self,
        given: Stack,
        inner: InventoryEnv,
        policy: Any,
        options: RolloutOptions,
        bare: bool,
        borrowed: bool,
    ) -> None:
        self._inventory = inventory = inner.inventory
        self._options, self._start = options, options.start
        self._under = under = _parameter(given, inventory, options.under)
        members = edge_members(inner.default_law if under is None else under, inventory)
        self._source = under if isinstance(under, ParametricSet) else members
        action_seeds = None if options.deterministic and is_agent(policy) else options.seeds
        mode = choose_mode(policy, inventory, action_seeds, None if bare else given)
        if mode.is_varying:
            warn(
                "the function has a memory or acts at random. The probe that found this has "
                "already called it on made-up observations, which may have changed its memory. To "
                "avoid the probe, pass the env: planners.rollout(prmdp_gym.InventoryEnv(...), ...)"
            )
        self._mode = mode._replace(borrowed=borrowed)
        if options.start is not None:
            self._start = shops.check_state(inventory, options.start, "start")

    def schedule(self, criterion: Criterion, horizon: int | None, warm_up: int | None) -> Schedule:
        return inventory_schedule(self._inventory, criterion, horizon, warm_up)

    def play(self, criterion: Criterion, schedule: Schedule) -> Episodes:
        options, fixes_parameter = self._options, self._under is not None
        threads = check_threads(options.threads)
        simulator = InventorySimulator(
            self._inventory, self._mode, schedule, threads, self._start, fixes_parameter
        )
        return simulator.play(self._source, options.episodes, options.seeds, options.trajectories)


def with_all_seasons(
    inventory: Inventory, parameters: Iterable[Any], policies: Iterable[Any]
) -> Inventory:
    """Return the inventory. If it has no seasons, copy them from a parameter, set or policy."""
    for parameter in parameters:
        inventory = fitted_to(inventory, parameter_of(parameter))
    for other in map(made_for, policies):
        if other is not None and inventory.seasons == 1 < other.seasons:
            inventory = replace(inventory, seasons=other.seasons)
    return inventory


def inventory_schedule(
    inventory: Inventory, criterion: Criterion, horizon: int | None, warm_up: int | None
) -> Schedule:
    """The periods of an episode, with defaults that suit the inventory's cycle and lead time."""
    settling = _SETTLING * (inventory.lead_time + inventory.review_period)
    return check_has_end(schedule_for(criterion, horizon, warm_up, inventory.cycle, settling))


def _parameter(given: Stack, inventory: Inventory, under: Any) -> Any:
    """The parameter or set that demand follows; None if other wrappers may decide it."""
    if under is not None:
        check_can_take_parameter(given.env)
        under = parameter_of(under)
        seasons = fitted_to(inventory, under).seasons
        if seasons != inventory.seasons:
            raise ValueError(
                f"under has {seasons} seasons, which env does not observe; "
                f"make it with seasons={seasons}"
            )
        return under
    if not is_plain(given):
        return None
    if worst := worst_case_wrappers(given.env):
        return worst[-1].laws[0]  # the innermost wrapper overrides the others
    wrappers = layers.wrappers(given.env)
    sampled = [layer for layer in wrappers if layers.kind(layer) == "SampledParameter"]
    return sampled[0].ambiguity if sampled else given.env.get_wrapper_attr("law")
