"""Which periods of an episode a simulation plays, and which of them count."""

from typing import NamedTuple


class Schedule(NamedTuple):
    """The periods of one simulated episode."""

    discount: float
    periods: int  # at most, including the warm-up
    warm_up: int = 0
    open_ended: bool = False  # whether an episode should run until it ends by itself
    per_period: bool = False  # whether a return is the mean reward per period, and not the sum

    @property
    def counted(self) -> int:
        """The number of periods after the warm-up."""
        return self.periods - self.warm_up

    @property
    def divisor(self) -> int:
        """An episode's total reward, divided by this, is its return."""
        return self.counted if self.per_period else 1

    @property
    def window(self) -> int:
        """The length of the two drift-test windows: one ends the warm-up, the other the run."""
        return min(self.warm_up // 2, self.counted)

    @property
    def marks(self) -> tuple[int, ...]:
        """The periods before which the running totals are saved, in order."""
        if not self.warm_up:
            return ()
        return self.warm_up - self.window, self.warm_up, self.periods - self.window
