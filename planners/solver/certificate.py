"""A proven lower bound on a policy's value over a whole set, and the member that comes closest.

Nature's reply bounds one period from below. Iterating it is value iteration for nature alone, and
the lower span bound of every sweep is valid, converged or not.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planners.nature.protocol import Nature
from planners.solver.context import EPSILON, SolverContext, Update
from planners.solver.policy_iteration import Accelerator
from planners.solver.value_iteration import sweeps
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law

_MAX_SWEEPS = 200


class Certificate(NamedTuple):
    guarantee: FloatArray  # (states,)
    law: Law


def certify(
    context: SolverContext,
    nature: Nature,
    policy: FloatArray,
    start: FloatArray,
    node_limit: int,
    good_enough: Callable[[FloatArray, float], bool],
    say: Callable[[str], None],
    rough: float = 0.0,
) -> Certificate:
    """Stops when `good_enough(guarantee, the most that further sweeps could add)`."""

    def operator(values: FloatArray, accuracy: float) -> Update:
        reply = nature.best_response(values, policy, 4 * accuracy, node_limit)
        return Update(reply.lower, policy, reply.error, reply.law)

    discount, guarantee, least, idle = context.discount, np.full(len(start), -np.inf), np.inf, 0
    every = sweeps(operator, context, Accelerator(context).steps(), start, rough)
    for count, sweep in enumerate(itertools.islice(every, _MAX_SWEEPS), 1):
        bound = sweep.update.values + discount / (1 - discount) * sweep.low
        guarantee = np.maximum(guarantee, bound - 4 * EPSILON * np.abs(bound))
        room = discount / (1 - discount) * sweep.span
        say(f"guarantee, sweep {count}: within {room:.1e}")
        # A search that is cut short is not continuous in the values, so it may never settle.
        least, idle = (room, 0) if room < 0.9 * least else (least, idle + 1)
        if (
            sweep.stalled
            or idle > 25
            or ((sweep.accurate or not rough) and good_enough(guarantee, room))
        ):
            break
    assert sweep.update.law is not None
    return Certificate(np.where(context.mdp.terminal, 0.0, guarantee), sweep.update.law())
