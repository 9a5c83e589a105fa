"""What `planners` needs from this package's environments, beyond their public interface."""

from collections.abc import Callable

from prmdp_gym.envs.env import ModelEnv
from prmdp_gym.envs.inventory import InventoryEnv
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.mdp import MDP
from prmdp_gym.problems.inventory import Inventory


def model_of(env: ModelEnv | InventoryEnv) -> MDP | Inventory:
    """The model with tables, or the Inventory, that an environment plays."""
    return env.mdp if isinstance(env, ModelEnv) else env.inventory


def copy_model(source: ModelEnv | InventoryEnv, target: ModelEnv | InventoryEnv) -> None:
    """Give `target` the model and the parameter of `source`, which has the same spaces."""
    model = "mdp" if isinstance(source, ModelEnv) else "inventory"
    for name in model, "law", "default_law", "_masks":
        vars(target)[name] = vars(source)[name]


def supply_demands(env: InventoryEnv, supplier: Callable[[int], float | None] | None) -> None:
    """Make each step ask `supplier(season)` for its demand, and draw one only if that is None.

    Pass None as the supplier to make the environment draw its own demands again.
    """
    env._demand_hook = supplier


def last_action(env: ModelEnv | InventoryEnv) -> int:
    """The action that the latest step played, after any clipping."""
    return env._last[0]


def ended_by_transition(env: ModelEnv) -> bool:
    """Whether the latest step's transition itself ended the episode, as `mdp.ends` marks."""
    mdp = env.mdp
    if mdp.ends is None or env._last is None:
        return False
    if isinstance(mdp, EventMDP):  # only leaving a terminal state that pays is such a transition
        return bool(mdp.is_final[env._previous_state])
    action, x, _ = env._last
    row = mdp.post_state[env._previous_state, action]
    return bool(mdp.ends[min(mdp.row_start[row] + int(x), mdp.row_start[row + 1] - 1)])
