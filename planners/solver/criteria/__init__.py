"""The criteria by which a policy is valued, and which of them a call's arguments ask for."""

from typing import Any

from planners.solver.criteria.discounted import Discounted
from planners.solver.criteria.finite_horizon import FiniteHorizon
from planners.solver.criteria.protocol import Criterion
from planners.solver.terminal_values import check_terminal_values
from prmdp_gym import checks
from prmdp_gym.models.mdp import MDP


def criterion_for(
    mdp: MDP | None, discount: float, horizon: int | None, terminal_values: Any = None
) -> Criterion:
    """Check the arguments that choose a criterion. `mdp` is None for a foreign environment."""
    discount = checks.number("discount", discount)
    if horizon is not None:
        periods = checks.integer("horizon", horizon, low=1)
        final = None if mdp is None else check_terminal_values(mdp, terminal_values)
        return FiniteHorizon(checks.number("discount", discount, 0, 1), periods, final)
    if not 0 <= discount < 1:
        hint = "; pass horizon= for an undiscounted problem" if discount == 1 else ""
        raise ValueError(f"discount must be in [0, 1), got {discount}{hint}")
    if terminal_values is not None:
        raise ValueError("terminal_values needs a horizon, got horizon=None")
    return Discounted(discount)
