"""Solve a zero-sum matrix game by linear programming, optionally with cutting planes."""

from collections.abc import Callable
from typing import NamedTuple

import highspy
import numpy as np

from prmdp_gym.arrays import FloatArray

MAX_CUTS = 5000


class MatrixGame:
    """Maximise t subject to t <= row . policy for every row of action values."""

    def __init__(self) -> None:
        self.scale = 1.0  # a bound on the size of the action values
        self._highs = highspy.Highs()
        for name, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("primal_feasibility_tolerance", 1e-10),
            ("dual_feasibility_tolerance", 1e-10),
            ("small_matrix_value", 1e-12),
        ):
            self._highs.setOptionValue(name, value)

    def start(self, rows: FloatArray) -> None:
        """Begin a new game. Its value is shifted to near 0, as HiGHS's tolerances are absolute."""
        highs, actions = self._highs, rows.shape[1]
        self._shift = rows.max(axis=1).min()
        self.rows = rows[:0]
        highs.clearModel()
        highs.addVars(
            actions + 1, np.append(np.zeros(actions), -np.inf), np.full(actions + 1, np.inf)
        )
        highs.changeColCost(actions, -1.0)
        highs.addRow(1.0, 1.0, actions, np.arange(actions, dtype=np.int32), np.ones(actions))
        self.add(rows)

    def add(self, rows: FloatArray) -> None:
        """Add the constraint t <= row . policy for each of these (rows, actions)."""
        count, width = len(rows), rows.shape[1] + 1
        matrix = np.ones((count, width))
        matrix[:, :-1] = (self._shift - rows) * (1000 / self.scale)
        starts = np.arange(count) * width
        columns = np.tile(np.arange(width), count)
        self._highs.addRows(
            count,
            np.full(count, -np.inf),
            np.zeros(count),
            matrix.size,
            starts,
            columns,
            matrix.ravel(),
        )
        self.rows = np.concatenate([self.rows, rows])

    def solve(self) -> tuple[FloatArray, FloatArray, float]:
        """Return the policy, nature's mixture of the rows, and the mixture's upper bound."""
        highs = self._highs
        for _ in range(2):
            highs.run()
            solution = highs.getSolution()
            policy = np.array(solution.col_value[:-1])
            mixture = -np.array(solution.row_dual[1:])
            policy[policy < 1e-13] = 0
            mixture[mixture < 0] = 0
            if abs(policy.sum() - 1) < 1e-6 and abs(mixture.sum() - 1) < 1e-6:
                mixture /= mixture.sum()
                return policy / policy.sum(), mixture, float((mixture @ self.rows).max())
            highs.clearSolver()  # a warm start can fail where a cold one does not
        raise RuntimeError(f"HiGHS failed: {highs.modelStatusToString(highs.getModelStatus())}")


class Cut(NamedTuple):
    """Nature's best response to a policy in one state."""

    bound: float  # a lower bound on the policy's value under every member
    row: FloatArray  # (actions,): the action values at the member found
    member: np.ndarray  # (actions,): that member, in whatever form the caller likes


class Saddle(NamedTuple):
    """Bounds on the value of one state's game, and the policy that attains the lower one."""

    lower: float
    upper: float
    policy: FloatArray
    members: np.ndarray  # (cuts, actions): the members worth keeping, largest weight first


def cutting_planes(
    game: MatrixGame,
    rows: FloatArray,
    members: np.ndarray,
    separate: Callable[[FloatArray, float], Cut],
    accuracy: float,
    guess: FloatArray | None = None,
) -> Saddle:
    """Add nature's responses as rows until the best policy so far meets the upper bound.

    `separate(policy, gap)` gives a response, which need only be accurate relative to `gap`.
    With a `guess`, each trial policy is pulled towards the best policy so far. This damps the
    oscillation of cutting planes on a smooth set.
    """
    game.start(rows)
    found = list(members)
    lower, best = -np.inf, guess  # the best bound so far, and its policy
    misses = 0  # responses in a row that did not cut off the program's solution
    for _ in range(MAX_CUTS):
        policy, mixture, upper = game.solve()
        if upper - lower <= accuracy or misses > 2:
            break
        trial = policy
        if guess is not None and best is not None and not misses:
            trial = best if lower == -np.inf else 0.7 * best + 0.3 * policy
        cut = separate(trial, upper - lower)
        if cut.bound > lower:
            lower, best = cut.bound, trial
        useful = cut.row @ policy < (game.rows @ policy).min() - accuracy / 8
        misses = 0 if useful else misses + 1
        if upper - lower <= accuracy:
            break
        game.add(cut.row[None])
        found.append(cut.member)
    assert best is not None
    slack = game.rows[: len(mixture)] @ policy
    keep = np.lexsort((slack, -mixture))[: 4 * len(policy)]
    return Saddle(lower, upper, best, np.array(found)[keep])
