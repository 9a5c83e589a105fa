"""What the rest of the library asks of nature."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law


class BestResponse(NamedTuple):
    """One period's worst case for a policy. It holds until nature is next called."""

    lower: FloatArray  # (states,): no member of the set gives less
    upper: FloatArray  # (states,): the member found gives this
    error: float  # how far `lower` may be from what an endless search at this node_limit would give
    law: Callable[[], Law]  # the member found


class Nature(Protocol):
    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        """The worst case of `policy` for one period, followed by `values`.

        `node_limit` limits the nodes of a state's branch and bound, where the set needs one.
        """
