"""Choose how to run a policy on an Inventory: compiled, batched, or through `env.step`."""

from dataclasses import replace
from typing import Any

import numpy as np

from planners.agents import asking, layers, observing, sb3
from planners.agents.kinds import PolicyKind, kind_of
from planners.agents.stacks import Stack
from planners.evaluation.rollout.setup import Orders, PlayMode
from planners.simulation.rule import Rule
from prmdp_gym import Inventory, InventoryEnv, checks
from prmdp_gym.arrays import BLOCK, FloatArray
from prmdp_gym.envs import shops

# A Rule's orders depend on these arguments, as well as on the layout of an observation.
_LIMITS = "max_order", "min_order", "pack", "capacity", "backlog", "freshest_first"
_LAYOUT = "lead_time", "shelf_life", "review_period", "seasons"
_ACTIONS = 3  # the spawn key for sampling actions; demands and members use lower keys


def made_for(policy: Any) -> Inventory | None:
    """The inventory that a Rule was made for or an agent was trained on, if it is known."""
    if isinstance(policy, Rule):
        return policy.inventory
    stack = observing.training_stack(policy)
    inner = stack.env.unwrapped if stack else None
    return inner.inventory if isinstance(inner, InventoryEnv) else None


def is_plain(given: Stack) -> bool:
    """Whether the environment is an InventoryEnv whose wrappers change at most its parameter."""
    unaltered = type(given.env.unwrapped) is InventoryEnv
    return unaltered and layers.kinds(given.env) <= layers.INERT | layers.PARAMETERS


def choose_mode(
    policy: Any,
    inventory: Inventory,
    action_seeds: np.random.SeedSequence | None = None,
    given: Stack | None = None,
) -> PlayMode:
    """Decide how `policy` plays in the user's environment `given`, or in the bare inventory.

    With `action_seeds`, an agent draws its actions from its probabilities. A function always does
    so, if it returns probabilities.

    Raises:
        ValueError: If the policy does not fit, or what it observes cannot be known.
    """
    kind, stack = kind_of(policy), given or Stack(InventoryEnv(inventory))
    if kind is PolicyKind.AGENT:
        return _agent_mode(policy, stack, inventory, action_seeds)
    if kind is PolicyKind.RULE:
        return _rule_mode(_fitted(policy, inventory), stack, inventory)
    if kind is PolicyKind.STATE_POLICY and hasattr(policy, "reorder_point"):  # an OrderRule
        rule = Rule(inventory, policy.level, reorder_point=policy.reorder_point)
        return _rule_mode(rule, stack, inventory)
    if kind is not PolicyKind.FUNCTION:
        raise ValueError(
            "an Inventory has no tables, so policy must be a Rule, an OrderRule, an agent or a "
            f"function of the observation; got {type(policy).__name__}"
        )
    # A function may read the user's environment, so that environment must really be stepped.
    if given is not None:
        return PlayMode(policy, stack)
    return _function_mode(policy, stack, inventory, action_seeds or np.random.SeedSequence(0))


def _function_mode(
    function: Any, stack: Stack, inventory: Inventory, seeds: np.random.SeedSequence
) -> PlayMode:
    rng, space = _action_generator(seeds), stack.env.action_space

    def answers(states: FloatArray) -> list[Any]:
        return [checks.from_tensor(function(seen)) for seen in shops.observe(states)]

    def orders(states: FloatArray) -> list[Any]:
        return [asking.action_of(function(seen), space, rng) for seen in shops.observe(states)]

    memoryless = _is_memoryless(answers, inventory)
    is_varying = memoryless is False
    return PlayMode(function, stack, orders=orders if memoryless else None, is_varying=is_varying)


def _action_generator(seeds: np.random.SeedSequence) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seeds.entropy, spawn_key=(_ACTIONS,)))


def _rule_mode(rule: Rule, given: Stack, inventory: Inventory) -> PlayMode:
    if not is_plain(given):
        return PlayMode(rule, Stack(given.env))
    ours, theirs = inventory.shop, rule.inventory.shop
    compiled = all(getattr(ours, name) == getattr(theirs, name) for name in _LIMITS)
    return PlayMode(rule, given, orders=lambda states: rule.predict(states)[0], compiled=compiled)


def _fitted(rule: Rule, inventory: Inventory) -> Rule:
    """The rule, adapted to this inventory's seasons. Raises ValueError if it does not fit."""
    if rule.inventory.seasons == 1 and inventory.seasons > 1:
        rule = _repeated(rule, inventory.seasons)
    _check_made_for(rule.inventory, inventory, _LAYOUT)
    limit = inventory.max_order
    if rule.inventory.max_order > limit and np.max(rule.cap) > limit:
        _check_made_for(rule.inventory, inventory, ("max_order",))
    return rule


def _repeated(rule: Rule, seasons: int) -> Rule:
    """Extend a rule with no seasons to one that does the same in every season."""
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


def _agent_mode(
    agent: Any, given: Stack, inventory: Inventory, seeds: np.random.SeedSequence | None
) -> PlayMode:
    plain, trained_on, stack = is_plain(given), made_for(agent), observing.training_stack(agent)
    if plain and stack and trained_on and not given.altering:
        _check_made_for(trained_on, inventory, (*_LAYOUT, "max_order"))
        observing.check_normalisation(agent, stack, stack)
        mode = PlayMode(agent, stack, replaces=given, deterministic=seeds is None)
    else:
        stack = observing.direct_stack(agent, given) or given
        mode = PlayMode(agent, stack, deterministic=seeds is None)

    only_scaled = all(layers.kind(layer) == "VecNormalize" for layer in stack.altering)
    unaltered = type(stack.env.unwrapped) is InventoryEnv and Stack(stack.env).transparent
    orders = agent_orders(agent, stack, inventory)
    if not (plain and unaltered and only_scaled and _is_memoryless(orders, inventory)):
        return mode
    if seeds is not None:
        orders = agent_orders(agent, stack, inventory, _action_generator(seeds))
    return mode._replace(orders=orders)


def agent_orders(
    agent: Any, stack: Stack, inventory: Inventory, rng: np.random.Generator | None = None
) -> Orders:
    """Return a function that gives an agent's orders for many shops at once.

    VecNormalize is the only wrapper that may alter the observations. With `rng`, the orders are
    sampled from the agent's action probabilities.
    """
    space = stack.outermost.observation_space
    masked = sb3.takes_masks(agent)
    size = max(BLOCK // (inventory.max_order + 1), 1)  # a network scores every order

    def ask(states: FloatArray) -> np.ndarray:
        seen = shops.observe(states)
        for layer in reversed(stack.altering):
            seen = layer.normalize_obs(seen)
        masks = shops.masks(inventory, states) if masked else None
        if rng is None:
            return sb3.actions(agent, space, seen, masks)
        return asking.draw(sb3.probabilities(agent, space, seen, masks), rng)

    def orders(states: FloatArray) -> np.ndarray:
        return np.concatenate([ask(states[i : i + size]) for i in range(0, len(states), size)])

    return orders


def _is_memoryless(orders: Orders, inventory: Inventory) -> bool | None:
    """Whether a policy's order seems to depend on its observation alone; None if it raises.

    The policy is queried on a batch of states, and then on each state alone in a different order. A
    policy that has a memory, or that mishandles batches, will almost certainly give different
    answers.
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
        return None
