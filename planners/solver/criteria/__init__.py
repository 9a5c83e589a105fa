"""The optimality criteria, and the function that selects one from a call's arguments."""

from typing import Any

import numpy as np

from planners.solver.criteria.average_reward import AverageReward
from planners.solver.criteria.by_event import EventCriterion
from planners.solver.criteria.discounted import Discounted
from planners.solver.criteria.finite_horizon import FiniteHorizon
from planners.solver.criteria.total_reward import TotalReward
from planners.solver.criterion import Criterion
from planners.solver.terminal_values import check_terminal_values
from prmdp_gym import Inventory, checks
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.mdp import MDP


def criterion_for(
    mdp: MDP | Inventory | None,
    discount: float | None = None,
    horizon: int | None = None,
    terminal_values: Any = None,
    average: bool = False,
) -> Criterion:
    """Check the arguments, and build the criterion that they select. `mdp` may be None."""
    criterion = _per_period(mdp, discount, horizon, terminal_values, average)
    return EventCriterion(criterion, mdp) if isinstance(mdp, EventMDP) else criterion


def _per_period(
    mdp: Any, discount: Any, horizon: int | None, terminal_values: Any, average: bool
) -> Criterion:
    if not isinstance(average, bool | np.bool_):
        raise ValueError(f"average must be True or False, got {average!r}")
    if horizon is None and terminal_values is not None:
        raise ValueError("terminal_values needs a horizon, got horizon=None")
    if average:
        if discount is not None or horizon is not None:
            raise ValueError(
                "average=True takes no discount and no horizon, got "
                f"discount={discount} and horizon={horizon}"
            )
        return AverageReward()
    if discount is None:
        raise ValueError("discount is needed, unless average=True; got discount=None")
    discount = checks.number("discount", discount, 0, 1)
    if horizon is not None:
        periods = checks.integer("horizon", horizon, low=1)
        final = check_terminal_values(mdp, terminal_values) if isinstance(mdp, MDP) else None
        return FiniteHorizon(discount, periods, final)
    return TotalReward() if discount == 1 else Discounted(discount)


def with_horizon(
    criterion: Criterion, mdp: MDP, horizon: int | None, terminal_values: Any = None
) -> Criterion:
    """Rebuild `criterion` with another horizon, such as the one a Plan was made for."""
    discount = None if criterion.average else criterion.discount
    return criterion_for(mdp, discount, horizon, terminal_values, criterion.average)
