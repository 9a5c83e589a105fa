"""Rollouts of a tabular policy, in compiled code and without the environment."""

import itertools
from collections.abc import Sequence

import numpy as np

from planners.core.context import SolverContext
from planners.core.schedule import Schedule
from planners.evaluation.rollout.results import PERIODS
from planners.kernels import rollouts
from planners.kernels.rollouts import Choices, Draws, Episodes
from planners.sets.protocol import AmbiguitySet
from planners.solver.criterion import in_period
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, offsets
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.laws import BLOCK, Law, Rows


def play(
    context: SolverContext,
    tables: FloatArray,
    source: Sequence[Law] | AmbiguitySet,
    start: int | None,
    finished: BoolArray,
    schedule: Schedule,
    seeds: np.random.SeedSequence,
    out: Episodes,
    steps: int = 1,
) -> int:
    """Simulate episodes into `out`.

    `source` is a law for each period, or a set from which each episode draws a member. An episode
    stops in a terminal or a `finished` state. Returns how many were still running after the last
    period. Each period of the schedule takes `steps` steps of the model.
    """
    mdp, count, horizon = context.mdp, len(out.key), steps * schedule.periods
    stops = [0, *(steps * mark for mark in schedule.marks), horizon]
    children = np.random.SeedSequence(seeds.entropy).spawn(2)  # the same ones in every call
    first_states, members = map(np.random.default_rng, children)
    out.state[:] = (
        first_states.choice(mdp.n_states, count, p=mdp.initial) if start is None else start
    )
    periods = min(max(len(tables), 1 if isinstance(source, AmbiguitySet) else len(source)), horizon)
    tables = np.broadcast_to(tables[:periods], (periods, *mdp.allowed.shape))
    period, states, actions = np.nonzero(tables)
    begins = offsets(np.bincount(period * mdp.n_states + states))
    below = np.empty(len(states))
    rollouts.cumulate(
        0, len(begins) - 1, begins, np.diff(begins), tables[period, states, actions], below
    )
    over = np.append(mdp.terminal | finished, True)
    threshold = np.full(len(mdp.tail_reward), np.inf)
    if mdp.report.threshold is not None:
        threshold[:] = mdp.report.threshold

    def run(block: slice, slot: IntArray, draws: Draws) -> None:
        choices = Choices(begins, below, np.ascontiguousarray(actions), slot)
        part = Episodes._make(array[block] for array in out)
        known = context.layout, over, threshold, choices, draws, context.discount
        for mark, (since, until) in enumerate(itertools.pairwise(stops)):
            if mark:
                part.marked[:, mark - 1] = part.totals
            cost = 30.0 * max(until - since, 1)
            context.run(rollouts.play, len(part.key), cost, *known, since, until, part)

    if not isinstance(source, AmbiguitySet):
        each = [period == t for t in range(periods)] if len(source) > 1 else [slice(None)]
        parts = [
            in_period(source, t).simulation_rows(states[chosen], actions[chosen])
            for t, chosen in enumerate(each)
        ]
        rows, lengths = zip(*parts, strict=True)
        run(
            slice(None),
            np.arange(len(states)),
            as_draws(Rows.stacked(list(rows)), np.concatenate(lengths)),
        )
    else:
        # Members are drawn whole, in blocks whose size does not depend on the policy.
        size = max(BLOCK // source.member_size(mdp), 1)
        for first in range(0, count, size):
            drawn = source.draw_members(mdp, min(size, count - first), members, states, actions)
            run(slice(first, first + size), drawn.slot, as_draws(drawn.rows, drawn.lengths))
    return int((~over[out.state]).sum())


def play_events(
    context: SolverContext,
    tables: FloatArray,
    source: Sequence[Law] | AmbiguitySet,
    start: int | None,
    finished: BoolArray,
    schedule: Schedule,
    seeds: np.random.SeedSequence,
    out: Episodes,
) -> int:
    """`play`, for a model with several events: one step per event, as in `EventCriterion`."""
    mdp = context.mdp
    assert isinstance(mdp, EventMDP)
    events = len(mdp.interims)
    discount, weights = mdp.step_discount(schedule.discount)
    model = mdp.stages.weighted(weights)
    if not isinstance(source, AmbiguitySet):
        source = mdp.step_laws(source, model)
    episodes, periods, _ = out.paths.shape
    by_step = out._replace(paths=np.full((episodes, periods * events, 4), [-1, -1, np.nan, 0]))
    context = SolverContext(model, discount, context.threads, least_tolerance=0.0)
    finished = np.pad(finished, (0, model.n_states - mdp.n_states))
    known = context, mdp.step_tables(tables), source, start, finished, schedule, seeds
    unfinished = play(*known, by_step, events)

    # A terminal state with a payoff takes one step, which counts as a whole period and ends the
    # episode.
    out.state[out.state == model.n_states] = mdp.n_states
    for totals in out.totals, out.marked:
        totals[..., PERIODS] = np.ceil(totals[..., PERIODS] / events)
    if episodes:
        paths = by_step.paths.reshape(episodes, periods, events, 4)
        out.paths[..., :2], out.paths[..., 2:-1] = paths[:, :, 0, :2], paths[..., 2]
        out.paths[..., 2:-1][np.isnan(paths[..., 2]) & (paths[:, :, :1, 0] >= 0)] = 0
        out.paths[..., -1] = paths[..., 3] @ (1 / weights)
    return unfinished


def as_draws(rows: Rows, lengths: IntArray) -> Draws:
    """Cumulative distributions, in the form that the kernel samples from."""
    start, below = rows.start.astype(np.int64), np.empty(len(rows.probability))
    begins, example = np.unique(start, return_index=True)
    rollouts.cumulate(
        0, len(begins), begins, lengths[example % len(lengths)], rows.probability.copy(), below
    )
    return Draws(
        start.reshape(-1, len(lengths)), rows.excess.reshape(-1, len(lengths)), lengths, below
    )
