"""How a policy is played in a rollout: from a table, or through which wrappers."""

from contextlib import ExitStack
from typing import Any, NamedTuple

from planners.agents import layers, observing, tables
from planners.agents.asking import NoTableError
from planners.agents.policies import as_tables, outline
from planners.agents.stacks import Stack
from planners.plans.observations import StatePolicy
from planners.simulation.rule import Rule
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.mdp import MDP


class PlayMode(NamedTuple):
    """A policy's tables, if it plays from any, and the environment in which it plays."""

    stack: Stack
    tables: FloatArray | None = None  # (periods, states, actions)
    horizon: int | None = None  # the policy's own
    stands_in: bool = False  # the stack is the agent's own, and stands in for the one given

    def open(self, undo: ExitStack, given: Stack, borrowed: bool) -> layers.Env:
        """The environment to step. If `borrowed`, it is left as it was when `undo` closes."""
        env = self.stack.env
        if borrowed or self.stands_in:
            layers.borrow(undo, env)
        if self.stands_in:
            model = vars(given.env.unwrapped)
            names = "mdp", "law", "default_law", "_masks"
            layers.patch(undo, env.unwrapped, **{name: model[name] for name in names})
            layers.bypass(undo, env, layers.PARAMETERS)
        return self.stack.open(undo)


def is_plain(stack: Stack) -> bool:
    """Whether the environment is one of ours, with no wrapper that alters what a policy earns."""
    ours = layers.model_env(stack.env) is not None
    return ours and layers.kinds(stack.env) <= layers.INERT


def is_agent(policy: Any) -> bool:
    """Whether a policy is another library's, and so has two ways to act."""
    return hasattr(policy, "predict") and not isinstance(policy, StatePolicy | Rule)


def judged_at(policy: Any, deterministic: bool) -> str | None:
    """The way in which an agent is taken, in words; None for any other policy."""
    if not is_agent(policy):
        return None
    return "likeliest action" if deterministic else "action probabilities"


def tables_of(mdp: MDP, policy: Any, deterministic: bool) -> tuple[FloatArray, int | None]:
    """`as_tables`, which can also take an agent at its action probabilities."""
    if is_agent(policy) and not deterministic:
        policy = tables.on_model(policy, mdp, deterministic=False)
    return as_tables(mdp, policy)


def choose(policy: Any, given: Stack, deterministic: bool = True) -> PlayMode:
    """Decide how `policy` plays in `given`.

    Raises:
        ValueError: If the policy does not fit, or what it observes cannot be known.
    """
    agent = hasattr(policy, "predict") and not isinstance(policy, StatePolicy)
    if callable(policy) and not agent:
        return PlayMode(given)
    direct = observing.direct_stack(policy, given) if agent else None
    if direct is not None:
        return PlayMode(direct)
    inner = layers.model_env(given.env)
    own = observing.training_stack(policy) if agent else None
    as_it_is = agent and (own is None or own.transparent) and observing.fits(policy, given.env)
    if as_it_is and not inner:
        return PlayMode(Stack(given.env))  # a foreign environment may have masks of its own
    mdp = inner.mdp if inner else outline(given.env)
    try:
        return PlayMode(Stack(given.env), *tables_of(mdp, policy, deterministic))
    except NoTableError:
        if as_it_is:
            return PlayMode(Stack(given.env))
        if own and layers.model_env(own.env) and is_plain(given):
            tables.check_same_states(own, mdp)
            return PlayMode(own, stands_in=True)
        raise
