"""How a policy is played on an Inventory: compiled, in many shops at once, or by `env.step`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from planners.agents import asking, layers, observing
from planners.agents.stacks import Stack
from planners.plans.observations import StatePolicy
from planners.simulation.rule import Rule
from prmdp_gym import Inventory, InventoryEnv
from prmdp_gym.arrays import BLOCK, FloatArray
from prmdp_gym.envs import shops

Orders = Callable[[FloatArray], Any]  # from the states of many shops to an order for each

# Beside the layout of an observation, these decide what a Rule orders.
_LIMITS = "max_order", "min_order", "pack", "capacity", "backlog", "freshest_first"
_LAYOUT = "lead_time", "shelf_life", "review_period", "seasons"
_ACTIONS = 3  # the spawn key of an agent's draws; lower ones are those of demands and members


class Mode(NamedTuple):
    """A policy, and the ways in which it can be played. `env.step` is always one."""

    policy: Any
    stack: Stack
    stands_in: bool = False  # the stack is the agent's own, and stands in for the one given
    orders: Orders | None = None  # for many shops at once
    compiled: bool = False
    deterministic: bool = True  # False for an agent that plays at its action probabilities


def with_seasons_of(inventory: Inventory, policy: Any) -> Inventory:
    """The inventory; or, if it has no seasons, one with those that a policy was made for."""
    made_for = policy.inventory if isinstance(policy, Rule) else _trained_on(policy)
    if made_for is None or inventory.seasons > 1 or made_for.seasons == 1:
        return inventory
    return replace(inventory, seasons=made_for.seasons)


def is_plain(given: Stack) -> bool:
    """Whether the environment is the inventory itself, but for the parameter that it is given."""
    unaltered = type(given.env.unwrapped) is InventoryEnv
    return unaltered and layers.kinds(given.env) <= layers.INERT | layers.PARAMETERS


def choose(
    policy: Any,
    given: Stack,
    inventory: Inventory,
    bare: bool,
    action_seeds: np.random.SeedSequence | None = None,
) -> Mode:
    """Decide how `policy` plays in `given`. If `bare`, the user gave no environment.

    With `action_seeds`, an agent draws its actions from its probabilities.

    Raises:
        ValueError: If the policy does not fit, or what it observes cannot be known.
    """
    plain = is_plain(given)
    rule = _as_rule(policy, inventory)
    if rule is not None:
        if not plain:
            return Mode(rule, Stack(given.env))
        ours, theirs = inventory.shop, rule.inventory.shop
        compiled = all(getattr(ours, name) == getattr(theirs, name) for name in _LIMITS)
        return Mode(rule, given, False, lambda states: rule.predict(states)[0], compiled)
    if hasattr(policy, "predict") and not isinstance(policy, StatePolicy):
        mode = _agent_mode(policy, given, inventory, plain)
        return mode if action_seeds is None else _randomising(mode, inventory, action_seeds)
    if not callable(policy):
        raise ValueError(
            "an Inventory has no tables, so policy must be a Rule, an OrderRule, an agent or a "
            f"function of the observation; got {type(policy).__name__}"
        )

    def orders(states: FloatArray) -> list[Any]:
        return [policy(observation) for observation in shops.observe(states)]

    # A function may look into the environment that it was given with, so that one is stepped.
    return Mode(policy, given, orders=orders if bare and _is_steady(orders, inventory) else None)


def _as_rule(policy: Any, inventory: Inventory) -> Rule | None:
    """A Rule or an OrderRule, as a Rule that reads this inventory's observations."""
    if isinstance(policy, StatePolicy) and hasattr(policy, "reorder_point"):
        order_rule: Any = policy
        return Rule(inventory, order_rule.level, reorder_point=order_rule.reorder_point)
    if not isinstance(policy, Rule):
        return None
    if policy.inventory.seasons == 1 and inventory.seasons > 1:
        policy = _repeated(policy, inventory.seasons)
    _check_made_for(policy.inventory, inventory, _LAYOUT)
    limit = inventory.max_order
    if policy.inventory.max_order > limit and np.max(policy.cap) > limit:
        _check_made_for(policy.inventory, inventory, ("max_order",))
    return policy


def _repeated(rule: Rule, seasons: int) -> Rule:
    """A rule with no seasons, as one that does the same in each of so many."""
    inventory = replace(rule.inventory, seasons=seasons)
    names = ["level", "cap", "reorder_point", "gain"]
    if rule.projects:
        names.append("forecast")
    repeated: Any = {name: np.resize(getattr(rule, name), inventory.cycle) for name in names}
    return replace(rule, inventory=inventory, **repeated)


def _check_made_for(theirs: Inventory, ours: Inventory, names: tuple[str, ...]) -> None:
    for name in names:
        if getattr(theirs, name) != getattr(ours, name):
            raise ValueError(
                f"policy was made for {name}={getattr(theirs, name)}, which does not fit "
                f"{name}={getattr(ours, name)} of {ours!r}; make it for this inventory"
            )


def _trained_on(agent: Any) -> Inventory | None:
    own = observing.training_stack(agent)
    inner = own.env.unwrapped if own else None
    return inner.inventory if isinstance(inner, InventoryEnv) else None


def _agent_mode(agent: Any, given: Stack, inventory: Inventory, plain: bool) -> Mode:
    own, trained_on = observing.training_stack(agent), _trained_on(agent)
    stands_in = plain and trained_on is not None and not given.altering
    if stands_in and own and trained_on:
        _check_made_for(trained_on, inventory, (*_LAYOUT, "max_order"))
        observing.check_normalisation(agent, own, own)
        stack = own
    else:
        stack = observing.direct_stack(agent, given) or given

    only_scaled = all(layers.kind(layer) == "VecNormalize" for layer in stack.altering)
    as_it_is = type(stack.env.unwrapped) is InventoryEnv and Stack(stack.env).transparent
    if not (plain and as_it_is and only_scaled):
        return Mode(agent, stack, stands_in)
    orders = agent_orders(agent, stack, inventory)
    return Mode(agent, stack, stands_in, orders if _is_steady(orders, inventory) else None)


def _randomising(mode: Mode, inventory: Inventory, seeds: np.random.SeedSequence) -> Mode:
    """An agent's mode, changed so that it plays at its action probabilities."""
    if mode.orders is None:
        return mode._replace(deterministic=False)
    rng = np.random.default_rng(np.random.SeedSequence(seeds.entropy, spawn_key=(_ACTIONS,)))
    orders = agent_orders(mode.policy, mode.stack, inventory, rng)
    return mode._replace(orders=orders, deterministic=False)


def agent_orders(
    agent: Any, stack: Stack, inventory: Inventory, rng: np.random.Generator | None = None
) -> Orders:
    """An agent's orders for many shops at once. Only VecNormalize may alter what it sees.

    With `rng`, its orders are drawn from its action probabilities.
    """
    space = stack.outermost.observation_space
    masked = asking.takes_masks(agent)
    size = max(BLOCK // (inventory.max_order + 1), 1)  # a network scores every order

    def ask(states: FloatArray) -> np.ndarray:
        seen = shops.observe(states)
        for layer in reversed(stack.altering):
            seen = layer.normalize_obs(seen)
        masks = shops.masks(inventory, states) if masked else None
        if rng is None:
            return asking.actions(agent, space, seen, masks)
        return asking.draw(asking.memoryless_probabilities(agent, space, seen, masks), rng)

    def orders(states: FloatArray) -> np.ndarray:
        return np.concatenate([ask(states[i : i + size]) for i in range(0, len(states), size)])

    return orders


def _is_steady(orders: Orders, inventory: Inventory) -> bool:
    """Whether a policy's order seems to depend on its observation alone.

    It is asked about some states together, and then about each alone, in another order. One with
    a memory, or one that misreads a batch, is all but sure to answer differently.
    """
    rng = np.random.default_rng(0)
    states, top = shops.empty(inventory, 37), inventory.max_order
    sizes = np.geomspace(1, top + 1, len(states))  # from an idle shop to one that is overstocked
    for _ in range(inventory.lead_time + 2):
        asked, demand = np.floor(rng.random((2, len(states))) * sizes)
        shops.advance(inventory, states, asked, np.floor(demand / 2))
    try:
        together = orders(states)
        shuffled = rng.permutation(len(states))
        return all(np.array_equal(orders(states[i, None])[0], together[i]) for i in shuffled)
    except Exception:  # it may be recurrent; a real fault is raised again when it is stepped
        return False
