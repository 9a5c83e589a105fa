"""Room for what a rollout records, and the result that is made from it."""

import numpy as np

from planners.evaluation.runs import Rollouts, Trajectories
from planners.evaluation.schedules import Schedule
from planners.kernels.rollouts import Episodes
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.reports import Report, Totals

MAX_STEPS = 10**12
RETURN, PERIODS = 0, 4  # the first and last columns of an episode's totals
_UNPLAYED = (-1, np.nan, 0)  # the action, outcome and reward after an episode has ended


def blank(episodes: int, schedule: Schedule, seeds: np.random.SeedSequence) -> Episodes:
    """Room for the totals, and none for trajectories."""
    periods = 1 if schedule.open_ended else schedule.periods
    if episodes * periods > MAX_STEPS:
        raise ValueError(
            f"episodes={episodes} of {periods} periods are over the limit of {MAX_STEPS:.0e} "
            "steps; lower the episodes or the horizon"
        )
    checks.memory(
        f"a rollout of episodes={episodes}",
        episodes * (80.0 + 60 * len(schedule.marks)),
        "lower the episodes",
    )
    return Episodes(
        key=seeds.generate_state(episodes, np.uint64),
        state=np.zeros(episodes, np.int64),
        totals=np.zeros((episodes, 5)),
        paths=np.empty((0, periods, 4)),
        marked=np.zeros((episodes, len(schedule.marks), 5)),
    )


def with_room(out: Episodes, periods: int, state_size: int = 1) -> Episodes:
    """`out`, with trajectories in which nothing has been played yet.

    A period's row holds the state, in `state_size` entries, and the action, outcome and reward.
    """
    episodes, unplayed = len(out.key), (-1,) * state_size + _UNPLAYED
    checks.memory(
        f"a rollout of episodes={episodes} with trajectories of {periods} periods",
        (40.0 + 16 * state_size) * episodes * periods,
        "lower the episodes or the horizon, or leave out the trajectories",
    )
    return out._replace(paths=np.full((episodes, periods, len(unplayed)), unplayed, float))


def with_paths(out: Episodes, paths: list[FloatArray]) -> Episodes:
    """`out`, with each episode's rows. If it has no room for them yet, it is given just enough."""
    if not len(out.paths):
        out = with_room(out, longest(out))
    for row, path in zip(out.paths, paths, strict=True):
        row[: len(path)] = path.reshape(-1, row.shape[1])
    return out


def longest(out: Episodes) -> int:
    """The periods of the longest episode, or 1 if none was played."""
    return max(int(out.totals[:, PERIODS].max()), 1)


def returns(out: Episodes, schedule: Schedule, average: bool) -> FloatArray:
    """(episodes,): the return of each or, for an average, its reward a period."""
    totals = schedule.without_warm_up(out.totals, out.marked)
    return totals[:, RETURN] / (schedule.counted if average else 1)


def result(
    out: Episodes, schedule: Schedule, report: Report, average: bool, numbered: bool = True
) -> Rollouts:
    """The Rollouts, without any warm-up. `numbered` says that a state is a number, not a row."""
    totals = schedule.without_warm_up(out.totals, out.marked)
    return Rollouts(
        returns(out, schedule, average),
        horizon=longest(out) if schedule.open_ended else schedule.counted,
        trajectories=_trajectories(out.paths[:, schedule.warm_up :], numbered),
        average=average,
        **report.rates(Totals(*totals[:, 1:].sum(axis=0).tolist())),
    )


def _trajectories(paths: FloatArray, numbered: bool) -> Trajectories | None:
    if not len(paths):
        return None
    states = paths[..., 0] if numbered else paths[..., :-3]
    actions, outcomes, rewards = np.moveaxis(paths[..., -3:], 2, 0)
    return Trajectories(states.astype(np.int64), actions.astype(np.int64), outcomes, rewards)
