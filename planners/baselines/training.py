"""Set up an agent's training, on a tabular model or on an Inventory."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from scipy import special

from planners.agents.policies import as_tables
from planners.agents.stacks import Stack
from planners.core.context import check_model
from planners.core.schedule import Schedule
from planners.evaluation.exact import as_laws
from planners.evaluation.rollout import results
from planners.evaluation.rollout.inventory_policies import agent_orders
from planners.evaluation.rollout.inventory_simulator import InventorySimulator, check_has_end
from planners.evaluation.rollout.setup import PlayMode
from planners.sets.parametric import ParametricSet
from planners.sets.protocol import AmbiguitySet
from planners.simulation import demands
from planners.simulation.members import edge_members, fitted_to, parameter_of
from planners.solver.criterion import Criterion
from prmdp_gym import BoxObservation, Inventory, InventoryEnv, ModelEnv, SampledParameter, checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.envs import shops
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP
from prmdp_gym.problems.inventory import dynamics
from prmdp_gym.problems.inventory.model import smallest_order

EPISODE = 100  # periods in a training episode; an Inventory with a long lead time has more
CHECKPOINTS = 20  # points on a learning curve, after the first
_DEFAULT_GAMMA = 0.99  # with 1, values can grow without bound, and looping ties with ending
_ONE_HOT_STATES = 256  # beyond this an agent observes features, and generalises between states
_MOST_ORDERS = 10_000  # a network has one output per order size
_FIRST_SHARE = 0.8  # an untrained agent's mean order, as a fraction of the demand
_CURVE_EPISODES = 64
_CURVE_TAIL = 1e-3  # the weight of the periods that a discounted learning curve leaves out


class Training(NamedTuple):
    """A training environment, and the way to evaluate the agent's progress."""

    make: Callable[[], gym.Env[Any, Any]]  # its rewards are the model's own
    discount: float
    reward_units: tuple[float, float]  # the centre and spread by which to standardise rewards
    value: Callable[[Any], float]  # an agent's value at the estimate
    features: FloatArray | None = None  # (states, features), if the agent observes these
    scaling: dict[str, Any] | None = None  # the arguments of `ScaledCounts`, if that layer is used
    logits: FloatArray | None = None  # (actions,): the policy to start from, if not a uniform one
    delay: int = 1  # the periods over which an action's effect on the rewards is spread


def gamma_for(discount: float, settings: dict[str, Any]) -> float:
    """The agent's gamma: `discount` if below 1, or else `gamma`, popped from `settings`."""
    if discount < 1 and "gamma" in settings:
        raise ValueError(f"gamma is the discount, {discount:g}, when that is below 1; leave it out")
    return discount if discount < 1 else settings.pop("gamma", _DEFAULT_GAMMA)


def environment(
    model: MDP | Inventory, theta: Any, render_mode: str | None = None
) -> gym.Env[Any, Any]:
    """A new environment at one parameter, with episodes of 100 periods."""
    kind: Any = InventoryEnv if isinstance(model, Inventory) else ModelEnv
    return gym.wrappers.TimeLimit(kind(model, theta, render_mode), EPISODE)


def nominal_law(mdp: MDP, under: Any, criterion: Criterion) -> Law:
    """The law under which the learning curve is evaluated: `under`, or a set's centre.

    Raises:
        ValueError: If the criterion needs episodes to end, and they cannot.
    """
    criterion.check_episodes_can_end(check_model(mdp), mdp.initial > 0)
    return under.nominal(mdp) if isinstance(under, AmbiguitySet) else as_laws(mdp, under)[0][0]


def on_model(mdp: MDP, under: Any, criterion: Criterion, seed: int) -> Training:
    """Set up training on a tabular model, where the agent's value is computed exactly."""
    nominal = nominal_law(mdp, under, criterion)
    ambiguity = under if isinstance(under, AmbiguitySet) else None
    boxed = mdp.n_states > _ONE_HOT_STATES

    def make() -> gym.Env[Any, Any]:
        env = environment(mdp, nominal)
        env = SampledParameter(env, ambiguity) if ambiguity else env
        return BoxObservation(env) if boxed else env

    def value(agent: Any) -> float:
        return criterion.value_from_start(as_tables(mdp, agent)[0], nominal)

    features = np.array(mdp.features) if boxed else None
    return Training(make, criterion.discount, _reward_units(mdp, nominal, seed), value, features)


def on_inventory(inventory: Inventory, under: Any, criterion: Criterion, seed: int) -> Training:
    """Set up training on an Inventory. Every evaluation simulates the same demands."""
    under = parameter_of(under)
    inventory = fitted_to(inventory, under)
    if inventory.max_order > _MOST_ORDERS:
        raise ValueError(
            f"an agent scores every order, so max_order must be at most {_MOST_ORDERS:,}, got "
            f"{inventory.max_order:,}; count in larger lots, or use planners.search"
        )
    nominal = edge_members(under, inventory)[:1]
    cover = inventory.lead_time + inventory.review_period
    periods = max(EPISODE, 10 * cover)
    schedule = short_schedule(criterion, periods)
    seeds = np.random.SeedSequence(checks.integer("seed", seed))

    def make() -> gym.Env[Any, Any]:
        env: Any = gym.wrappers.TimeLimit(InventoryEnv(inventory, nominal[0]), periods)
        return SampledParameter(env, under) if isinstance(under, ParametricSet) else env

    def value(agent: Any) -> float:
        stack = Stack(make())
        mode = PlayMode(agent, stack, orders=agent_orders(agent, stack, inventory))
        out = InventorySimulator(inventory, mode, schedule).play(nominal, _CURVE_EPISODES, seeds)
        return float(results.returns(out, schedule).mean())

    blocks = demands.blocks(inventory, nominal, (16, periods), seeds)
    drawn = np.concatenate([block.demands for block in blocks])
    counts, rewards = _ordinary_play(inventory, drawn)
    scaling = {
        "centre": counts.mean(axis=0).tolist(),
        "spread": np.maximum(counts.std(axis=0), 1).tolist(),
        "cycle": inventory.cycle,
    }
    units = float(rewards.mean()), float(rewards.std()) or 1.0
    logits = _first_policy(inventory, drawn.mean())
    return Training(make, schedule.discount, units, value, None, scaling, logits, cover)


def _reward_units(mdp: MDP, law: Law, seed: int) -> tuple[float, float]:
    """The mean and spread of rewards under random play.

    The mean is returned as 0 if episodes can end, since shifting the rewards would then change the
    optimal policy.
    """
    env, rewards = ModelEnv(mdp, law), []
    rng = np.random.default_rng(seed)
    env.reset(seed=seed)
    for action in rng.integers(mdp.n_actions, size=2000):
        _, reward, terminated, _, _ = env.step(action)
        rewards.append(reward)
        if terminated:
            env.reset()
    endless = mdp.ends is None and not mdp.terminal.any()
    centre = float(np.mean(rewards)) if endless else 0.0
    return centre, float(np.std(rewards)) or 1.0


def short_schedule(criterion: Criterion, periods: int = EPISODE) -> Schedule:
    """An Inventory's schedule, shorter than a rollout's since a learning curve has many points."""
    return check_has_end(criterion.schedule(periods, periods, _CURVE_TAIL))


def _first_policy(inventory: Inventory, mean_demand: float) -> FloatArray:
    """Initial logits that favour small orders, so that the mean order is a little below demand.

    A uniform policy piles up stock, whose cost then swamps the learning signal.
    """
    placed = dynamics.allowed_order(inventory.shop, np.arange(inventory.max_order + 1))
    wanted = _FIRST_SHARE * mean_demand * inventory.review_period
    slopes = np.append(0, np.geomspace(1e-2 / max(placed.max(), 1), 5, 200))
    logits = -slopes[:, None] * placed
    mean_orders = special.softmax(logits, axis=1) @ placed
    return logits[np.abs(mean_orders - wanted).argmin()]


def _ordinary_play(inventory: Inventory, drawn: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Play rough base-stock rules, to find the usual size of observations and rewards.

    `drawn` holds the demands: (episodes, periods). Returns two arrays with one row per period
    played. The first holds the stock, the deliveries due and their sum, and the second holds the
    reward.
    """
    cover = inventory.lead_time + inventory.review_period
    safety = np.linspace(0, 3, len(drawn)) * drawn.std() * math.sqrt(cover)
    levels = drawn.mean() * cover + safety
    least = smallest_order(inventory)
    states, counts, rewards = shops.empty(inventory, len(drawn)), [], []
    for demand in drawn.T:
        stock, due, _ = shops.parts(inventory, states)
        position = stock.sum(axis=0) + due.sum(axis=0)
        counts.append(np.vstack([stock, due, position]).T)
        asked = np.where(position < levels, np.maximum(levels - position, least), 0)
        rewards.append(shops.advance(inventory, states, asked, demand)[2])
    return np.concatenate(counts[cover:]), np.concatenate(rewards[cover:])
