"""Rollouts of a model with tables, or of a third-party environment."""

import math
from contextlib import ExitStack
from typing import Any

import numpy as np

from planners.agents import layers, observing
from planners.agents.asking import NoTableError
from planners.agents.kinds import PolicyKind, kind_of
from planners.agents.layers import find_model_env
from planners.agents.policies import as_tables, outline, periods_of
from planners.agents.stacks import Stack
from planners.agents.tables import check_same_states
from planners.core.context import SolverContext, check_threads
from planners.core.schedule import Schedule
from planners.evaluation.exact import as_laws
from planners.evaluation.rollout import compiled, results, stepped
from planners.evaluation.rollout.setup import (
    PlayMode,
    RolloutOptions,
    RolloutSetup,
    check_can_take_parameter,
    worst_case_wrappers,
)
from planners.evaluation.warning import warn
from planners.kernels.rollouts import Episodes
from planners.sets.protocol import AmbiguitySet
from planners.solver.criterion import Criterion, in_period
from prmdp_gym import ModelEnv, checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.envs import hooks
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.mdp import MDP


def environment_of(mdp: MDP, under: Any) -> ModelEnv:
    """A model's environment, with its parameter from `under`, since the model may have none."""
    is_set = isinstance(under, AmbiguitySet)
    return ModelEnv(mdp, under.draw(mdp, 0) if is_set else as_laws(mdp, under)[0][0])


class TabularSetup(RolloutSetup):
    """Simulates in compiled code where possible. A `borrowed` environment is left unchanged."""

    def __init__(self, given: Stack, policy: Any, options: RolloutOptions, borrowed: bool) -> None:
        self._options, self._plain = options, _is_plain(given)
        self._source, self._start, law_horizon = options.under, options.start, None
        if inner := find_model_env(given.env):
            self.mdp, self.report = inner.mdp, inner.mdp.report
            if self._start is not None:
                self._start = checks.integer("start", self._start, high=inner.mdp.n_states - 1)
            under = inner.law if options.under is None and self._plain else options.under
            if under is not None and not isinstance(under, AmbiguitySet):
                self._source, law_horizon = as_laws(inner.mdp, under)
        elif options.under is not None or options.start is not None:
            raise ValueError(f"under and start need an env of prmdp_gym, got {given.env}")
        mode, policy_horizon = _choose_mode(policy, given, options.deterministic)
        self._mode = mode._replace(borrowed=borrowed, deterministic=options.deterministic)
        self.horizon = periods_of(None, policy_horizon, law_horizon)

    def play(self, criterion: Criterion, schedule: Schedule) -> Episodes:
        mdp, start, tables = self.mdp, self._start, self._mode.tables
        if mdp and self._plain:
            starts = mdp.initial > 0 if start is None else np.arange(mdp.n_states) == start
            criterion.check_episodes_can_end(mdp, starts)
        if mdp and self._plain and tables is not None:
            out, unfinished = self._play_compiled(mdp, tables, criterion, schedule)
        else:
            out, unfinished = self._play_stepped(criterion, schedule)
        if schedule.open_ended and unfinished:
            warn(
                f"{unfinished} of {len(out.key)} episodes were cut short, which biases the mean: "
                "the policy ends them late or never. Pass horizon= to choose how long they run"
            )
        return out

    def _allocate(self, schedule: Schedule) -> Episodes:
        """Allocate the results. Open-ended trajectories must wait until their length is known."""
        out = results.allocate(self._options.episodes, schedule, self._options.seeds)
        if self._options.trajectories and not schedule.open_ended:
            return results.with_room(out, schedule.periods, counts=math.prod(self.report.shape))
        return out

    def _play_compiled(
        self, mdp: MDP, tables: FloatArray, criterion: Criterion, schedule: Schedule
    ) -> tuple[Episodes, int]:
        """Simulate in compiled code. Returns the episodes, and how many of them did not finish."""
        options, source = self._options, self._source
        threads = check_threads(options.threads)
        context = SolverContext(mdp, schedule.discount, threads, least_tolerance=0.0)
        law = None if isinstance(source, AmbiguitySet) else source[0]
        finished = criterion.finished_states(mdp, tables[0], law)
        known = context, tables, source, self._start, finished
        out = self._allocate(schedule)
        play = compiled.play_events if isinstance(mdp, EventMDP) else compiled.play
        unfinished = play(*known, schedule, options.seeds, out)
        if options.trajectories and schedule.open_ended:  # again, now that their length is known
            schedule = schedule._replace(periods=results.longest(out))
            out = self._allocate(schedule._replace(open_ended=False))
            play(*known, schedule, options.seeds, out)
        return out, unfinished

    def _play_stepped(self, criterion: Criterion, schedule: Schedule) -> tuple[Episodes, int]:
        """As `_play_compiled`, through `env.step`."""
        mode = self._mode
        with ExitStack() as undo:
            env = mode.open(undo)
            if self._source is not None and not mode.uses_training_env:
                check_can_take_parameter(env)
            if inner := find_model_env(env):
                driver: Any = _ModelDriver(undo, env, inner, self._source, self._start)
                driver.find_finished_states(criterion, mode.tables)
            else:
                driver = stepped.Driver(undo, env)
            out = self._allocate(schedule)
            return stepped.play(driver, mode, schedule, out, self._options.trajectories)


def _is_plain(stack: Stack) -> bool:
    """Whether the environment is a ModelEnv, with no wrapper that alters what a policy earns."""
    return find_model_env(stack.env) is not None and layers.kinds(stack.env) <= layers.INERT


def _choose_mode(policy: Any, given: Stack, deterministic: bool) -> tuple[PlayMode, int | None]:
    """Decide how to run `policy` in `given`. Also returns the policy's own horizon, if any.

    Raises:
        ValueError: If the policy does not fit, or what it observes cannot be known.
    """
    kind, inner = kind_of(policy), find_model_env(given.env)
    if kind is PolicyKind.FUNCTION:
        return PlayMode(policy, given), None
    unwrapped = PlayMode(policy, Stack(given.env))  # without any VecEnv wrappers
    trained_on, fits = None, False
    if kind in (PolicyKind.AGENT, PolicyKind.RULE):
        if direct := observing.direct_stack(policy, given):
            return PlayMode(policy, direct), None
        trained_on = observing.training_stack(policy)
        fits = (trained_on is None or trained_on.transparent) and observing.fits(policy, given.env)
    if fits and not inner:
        return unwrapped, None  # a third-party environment may have its own action masks
    mdp = inner.mdp if inner else outline(given.env)
    try:
        tables, horizon = as_tables(mdp, policy, deterministic)
    except NoTableError:
        if fits:
            return unwrapped, None
        if trained_on and find_model_env(trained_on.env) and _is_plain(given):
            check_same_states(trained_on, mdp)
            return PlayMode(policy, trained_on, replaces=given), None
        raise
    return unwrapped._replace(tables=tables), horizon


class _ModelDriver(stepped.Driver):
    """Drives a `ModelEnv`. `source` is a law for each period, a set, or None for the env's own."""

    ours = True

    def __init__(
        self, undo: ExitStack, env: layers.Env, inner: ModelEnv, source: Any, start: int | None
    ) -> None:
        super().__init__(undo, env)
        undo.callback(setattr, inner, "law", inner.law)
        self.report = inner.mdp.report
        self._inner, self._source, self._start = inner, source, start
        self._laws = source
        self._finished = np.zeros(inner.mdp.n_states, bool)

    def find_finished_states(self, criterion: Criterion, tables: FloatArray | None) -> None:
        """Find where an episode may stop early, given what is known of the policy and the law."""
        kinds = layers.kinds(self.env)
        laws: Any = [] if isinstance(self._source, AmbiguitySet) else self._source
        if laws is None and kinds <= layers.TRANSPARENT - layers.PARAMETERS:
            laws = [self._inner.default_law]
        elif laws is None:
            worst = worst_case_wrappers(self.env)
            laws = worst[0].laws if len(worst) == 1 else []
        table = tables[0] if tables is not None and kinds <= layers.TRANSPARENT else None
        law = laws[0] if len(laws) == 1 else None
        self._finished = criterion.finished_states(self._inner.mdp, table, law)

    def begin(self, rng: np.random.Generator) -> dict[str, Any]:
        options: dict[str, Any] = {} if self._start is None else {"state": self._start}
        if isinstance(self._source, AmbiguitySet):
            self._laws = [self._source.draw(self._inner.mdp, rng)]
        if self._laws:
            options["theta"] = self._laws[0]
        return options

    def prepare(self, period: int) -> None:
        if self._laws:
            self._inner.law = in_period(self._laws, period)

    def is_terminal(self) -> bool:
        return bool(self._inner.mdp.terminal[self.tap.state])

    def is_finished(self) -> bool:
        return bool(self._finished[self.tap.state])

    def state(self, observation: Any) -> int:
        return self.tap.state

    def played(self, state: int, action: Any) -> Any:
        return self._inner.mdp.played[state, self.received()] if self.tap.actions else -1

    def last_state(self, at_horizon: bool) -> int:
        """As in `Driver`. A transition that itself ends the episode earns no terminal value."""
        earns = (at_horizon or self.is_terminal()) and not hooks.ended_by_transition(self._inner)
        return self.tap.state if earns else -1
