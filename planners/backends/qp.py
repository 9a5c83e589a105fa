"""The conic program for a divergence set, built once with cvxpy and solved again for each state.

The program is nature's problem: minimise the level t, subject to every action's value being at most
t. The dual variables of these constraints are the policy. The solver's result is not trusted. The
update reports a proven lower bound for that policy, and its error is the distance from there to a
proven upper bound.
"""

import contextlib
import signal
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from planners.core.backend import Problem, SolverBackend, Update, required_nature
from planners.nature.ball import NEXT_TO_NOTHING
from planners.nature.divergence import DivergenceNature
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray

MAX_SIZE = 20_000  # actions times outcomes

_SHORT_SOLVE = 1_000  # up to this size, Ctrl-C is delayed until the current solve ends
# The size up to which cvxpy compiles the program once for all states. That takes memory in
# proportion to the square of the size: 1 GB at 3,000. Larger ones are compiled for each solve.
_COMPILED_ONCE = 2_000
_SCS_INTERRUPTED = -5
_OPTIONS: dict[str, dict[str, Any]] = {
    "SCS": {"eps": 1e-9, "max_iters": 5_000},
    "CLARABEL": {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12},
}


class Program:
    """One state's program, for payoffs scaled to about 1.

    An action's value is `offset + gain . x`. Two more parameters depend on the divergence:

        divergence   _first                   _second
        chi2         the lower bound on x     sqrt(nominal)
        l1           nominal
        kl           weight * log(nominal)
        burg                                  weight * nominal
    """

    def __init__(self, divergence: str, s_rectangular: bool, actions: int, outcomes: int) -> None:
        self._divergence, self._s_rectangular = divergence, s_rectangular
        shape = actions, outcomes
        self._offset, self._gain = cp.Parameter(actions), cp.Parameter(shape)
        self._first, self._second = cp.Parameter(shape), cp.Parameter(shape, nonneg=True)
        self._radius = cp.Parameter(1 if s_rectangular else actions)
        self._weight = cp.Parameter(shape, nonneg=True)
        x = cp.Variable(shape)
        self._level = cp.Variable()
        self._rows = self._offset + cp.sum(cp.multiply(self._gain, x), axis=1) <= self._level
        axis = None if s_rectangular else 1
        if divergence == "chi2":  # x = (P - nominal) / sqrt(nominal), scaled to a unit ball
            size = cp.norm(cp.vec(x, order="C")) if s_rectangular else cp.norm(x, axis=1)
            in_set = [
                cp.sum(cp.multiply(self._second, x), axis=1) == 0,
                x >= self._first,
                size <= 1,
            ]
        else:  # x = P
            if divergence == "l1":
                terms = cp.abs(x - self._first)
            elif divergence == "kl":
                terms = -cp.multiply(self._weight, cp.entr(x)) - cp.multiply(self._first, x)
            elif divergence == "burg":
                terms = -cp.multiply(self._second, cp.log(x))
            else:
                raise ValueError(f"method='qp' has no program for {divergence!r}; use 'nbs'")
            in_set = [cp.sum(x, axis=1) == 1, x >= 0, cp.sum(terms, axis=axis) <= self._radius]
        self._problem = cp.Problem(cp.Minimize(self._level), [self._rows, *in_set])

    def load(self, payoff: FloatArray, nominal: FloatArray, weight: FloatArray) -> None:
        """Load one state's data. `weight`, (actions, 1), must already be divided by the radius."""
        mean = (payoff * nominal).sum(axis=1)
        gain = payoff - mean[:, None]
        radius = np.ones(1)
        if self._divergence == "chi2":
            root = np.sqrt(nominal)
            gain = gain * root / np.sqrt(weight)
            # This enforces P >= 0. The unit ball keeps x above -1, so bounds are clipped at -2.
            self._first.value = np.maximum(-root * np.sqrt(weight), -2)
            self._second.value = root
        else:
            scale = weight.max() if self._s_rectangular else weight
            weight = weight / scale
            radius = np.ravel(1 / scale)
            logs = np.log(nominal)
            self._weight.value = np.broadcast_to(weight, logs.shape)
            self._first.value = nominal if self._divergence == "l1" else weight * logs
            self._second.value = weight * nominal
            if self._divergence == "burg":  # its constant term moves to the right-hand side
                axis = None if self._s_rectangular else 1
                radius = radius - (weight * nominal * logs).sum(axis=axis)
        self._offset.value = mean
        self._gain.value = gain
        self._radius.value = np.broadcast_to(radius, self._radius.shape)

    def policy(self, solver: str) -> FloatArray | None:
        """The dual variables of the actions' constraints, or None if the solver failed."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the caller measures the inaccuracy itself
                self._solve(solver)
        except cp.SolverError:
            return None
        dual = self._rows.dual_value
        if dual is None or not abs(np.sum(dual) - 1) < 0.1:
            return None
        return np.where(np.ravel(dual) > 1e-7, np.ravel(dual), 0)

    def _solve(self, solver: str) -> None:
        """Solve the program, and pass on any Ctrl-C that the solver catches.

        This repeats the steps of cvxpy's `solve`, which would report the Ctrl-C as a failure.
        """
        options = dict(_OPTIONS.get(solver, {}))
        data, chain, inverse = self._problem.get_problem_data(
            solver, ignore_dpp=self._gain.size > _COMPILED_ONCE, solver_opts=options
        )
        while True:
            with _ctrl_c_blocked(brief=self._gain.size <= _SHORT_SOLVE):
                result = chain.solve_via_data(self._problem, data, solver_opts=dict(options))
            if not _was_interrupted(solver, result):
                break
            signal.raise_signal(signal.SIGINT)  # if the SIGINT handler returns, solve again
        self._problem.unpack_results(result, chain, inverse)


def _was_interrupted(solver: str, result: Any) -> bool:
    """SCS and OSQP replace Python's SIGINT handler with their own. Clarabel and HiGHS do not."""
    if solver == "SCS":
        return bool(result["info"]["status_val"] == _SCS_INTERRUPTED)
    return solver == "OSQP" and "interrupted" in result.info.status


@contextlib.contextmanager
def _ctrl_c_blocked(brief: bool) -> Iterator[None]:
    """Block Ctrl-C during a brief solve, on systems that allow it.

    SCS loses a signal that arrives while it sets up or finishes, which is much of a brief solve.
    """
    if not brief or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class QP(SolverBackend):
    """Solves each state's program with cvxpy, and proves what the resulting policy earns."""

    def __init__(self, problem: Problem) -> None:
        self._nature = required_nature(problem, "a DivergenceSet", DivergenceNature)
        self._mdp = problem.mdp
        ball = self._nature.ball
        shape = problem.mdp.n_actions, problem.context.mdp.width
        if shape[0] * shape[1] > MAX_SIZE:
            raise ValueError(
                f"method='qp' takes at most {MAX_SIZE:,} actions times outcomes, got "
                f"{shape[0]} x {shape[1]}; method='nbs' gives the same values"
            )
        self._solvers = ["SCS", "CLARABEL"]
        if problem.solver is not None:
            self._solvers = [
                checks.choice("solver", str(problem.solver).upper(), cp.installed_solvers())
            ]
        self._program = Program(ball.divergence, ball.s_rectangular, *shape)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, game = self._nature, self._nature.game(values)
        policy = np.zeros(self._mdp.allowed.shape)
        upper = nature.play(game, policy.copy(), accuracy / 8, choose=True).upper.copy()
        lower = np.full(len(values), -np.inf)
        for solver in self._solvers:
            trial = policy.copy()
            doubtful = np.flatnonzero(upper - lower > accuracy).tolist()
            if len(doubtful) and solver != self._solvers[0]:
                nature.context.note(
                    f"SCS was not accurate enough in some states; {solver} solved those again."
                )
            failed = [
                s for s in doubtful if not self._solve_state(s, game.future, solver, trial[s])
            ]
            proven = nature.play(game, trial, accuracy / 8, choose=False).lower.copy()
            proven[failed] = -np.inf
            better = proven > lower
            policy[better], lower[better] = trial[better], proven[better]
        if np.isinf(lower).any():
            state = self._mdp.states[int(lower.argmin())]
            raise RuntimeError(
                f"{' and '.join(self._solvers)} failed in state {state!r}; "
                "try another solver=, or method='nbs'"
            )
        nature.play(game, policy, accuracy / 8, choose=False)
        error = float(np.abs(upper - lower).max()) + nature.context.rounding(values)
        return Update(
            lower, policy, error, lambda: nature.member(game, policy), certified=True, costly=True
        )

    def _solve_state(self, s: int, future: FloatArray, solver: str, out: FloatArray) -> bool:
        """Write the solver's policy to `out`. On failure, write a valid one and return False."""
        ball, played = self._nature.ball, self._mdp.played[s]
        by_action = np.array([self._distribution(s, a, future) for a in played])
        payoff, nominal = by_action.swapaxes(0, 1)  # (actions, outcomes) each
        free = ball.weight[s, played] == 0  # with no samples, nature takes the lowest payoff
        payoff[free] = payoff[free].min(axis=1, keepdims=True)
        # A radius of 0 leaves the program no interior, so such a pair's payoff is its mean.
        pinned = ball.radius[s] <= 2 * NEXT_TO_NOTHING * ball.weight[s, played]
        payoff[pinned] = (payoff * nominal).sum(axis=1, keepdims=True)[pinned]
        best = (payoff * nominal).sum(axis=1).max()
        spread = max(np.ptp(payoff, axis=1).max(), 1e-9 * abs(best), 1e-200)
        payoff = (payoff - best) / spread
        floor = payoff.min(axis=1).max()  # some action earns this whatever nature does
        idle = ~self._mdp.allowed[s] | ((payoff * nominal).sum(axis=1) < floor - 1e-9)
        payoff[idle] = floor - 1  # extreme values would only spoil the scaling
        weight = np.where(free, ball.weight[s].max() or 1, ball.weight[s, played]) / ball.radius[s]
        weight[pinned | (free & pinned.any())] = 1
        self._program.load(payoff, nominal, weight[:, None])
        dual = self._program.policy(solver)
        weights = ~idle * (1.0 if dual is None else dual)
        if not ball.s_rectangular:
            weights = np.arange(len(out)) == weights.argmax()
        out[:] = weights / weights.sum()
        return dual is not None

    def _distribution(self, s: int, a: int, future: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Payoffs and probabilities, padded to one length by splitting the likeliest outcome."""
        layout, distributions = self._nature.distinct
        distribution = distributions.of_pair[s, a]
        row = distributions.row[distribution]
        entries = np.arange(layout.row_start[row], layout.row_start[row + 1])
        payoff = (
            layout.action_reward[s, a]
            + layout.outcome_reward[entries]
            + future[layout.next_state[entries]]
        )
        payoff[-1] += distributions.tail_payoff[distribution]
        first = distributions.start[distribution]
        mass = distributions.probability[first : first + len(entries)]
        payoff, same = np.unique(payoff[mass > 0], return_inverse=True)
        mass = np.bincount(same, mass[mass > 0]).astype(float)
        copies = np.ones(len(mass), int)
        copies[mass.argmax()] += self._nature.context.mdp.width - len(mass)
        return np.repeat(payoff, copies), np.repeat(mass / copies, copies)


make = QP
