"""A user's step function and where to evaluate it, shared by the scalar and array builders."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from prmdp_gym.arrays import BoolArray

StepFunction = Callable[[Any, Any, Any], tuple[Any, Any]]

# (pairs, rows, rewards at x = 0), where a pair is state * actions + action. A row holds the next
# states, the rewards minus the reward at x = 0, and the slope of the reward in the tail.
Block = tuple[Any, Any, Any]


class StepSpec(NamedTuple):
    """A step function, and the pairs and outcomes at which to call it."""

    step: StepFunction
    allowed: Callable[[Any, Any], Any] | None
    states: dict[Hashable, int]  # the number of each label
    actions: dict[Hashable, int]
    final: BoolArray  # (states,): the terminal states, in which `step` is not called
    last: int  # the outcome that stands for the whole tail
    largest: float  # the family's largest outcome
    consecutive: int  # how many outcomes directly after `last` are checked for every pair

    def beyond(self, pair: Any) -> tuple[Any, ...]:
        """The offsets past `last` at which a pair's tail is checked. One offset varies by pair."""
        return *range(1, self.consecutive + 1), self.consecutive + 1 + pair % 97, 10, 100, 10_000

    def bad_result(self, state: Hashable, action: Hashable, x: int, result: object) -> ValueError:
        return ValueError(
            f"step({state!r}, {action!r}, {x}) must return one of the states and a finite "
            f"reward (or -inf to forbid the action), got {result!r}"
        )

    def bad_tail(self, state: Hashable, action: Hashable, x: int) -> ValueError:
        return ValueError(
            f"max_outcome={self.last} is too small: from there on step({state!r}, {action!r}, x) "
            f"must keep its next state and have a reward linear in x, but differs at x={x}"
        )
