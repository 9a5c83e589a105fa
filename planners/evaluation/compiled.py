"""Rollouts of a tabular policy, without the environment."""

from collections.abc import Sequence

import numpy as np

from planners.evaluation.exact import at
from planners.kernels import rollouts
from planners.kernels.rollouts import Choices, Draws, Episodes
from planners.sets import AmbiguitySet, DivergenceSet, ParametricSet
from planners.solver.context import SolverContext
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray, distinct, offsets
from prmdp_gym.families import Family
from prmdp_gym.models.laws import BLOCK, Law, ParametricLaw, Rows, family_rows

_NEGLIGIBLE = 1e-12  # a tail that no run will meet
_LONGEST_TAIL = 4096  # values of X beyond the model's outcomes; the rest count as their mean


def play(
    context: SolverContext,
    tables: FloatArray,
    source: Sequence[Law] | AmbiguitySet,
    start: int | None,
    horizon: int,
    seeds: np.random.SeedSequence,
    out: Episodes,
) -> None:
    """Fill `out`, under a law for each period or under a member of a set for each episode."""
    mdp, count = context.mdp, len(out.key)
    first_states, members = (np.random.default_rng(child) for child in seeds.spawn(2))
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
    over = np.append(mdp.terminal, True)
    supply = (
        np.full(len(mdp.tail_reward), np.inf) if mdp.supply is None else mdp.supply.astype(float)
    )

    def run(block: slice, slot: IntArray, draws: Draws) -> None:
        choices = Choices(begins, below, np.ascontiguousarray(actions), slot)
        part = Episodes._make(array[block] for array in out)
        known = context.layout, over, supply, choices, draws, context.discount, horizon
        context.run(rollouts.play, len(part.key), 30.0 * horizon, *known, part)

    if not isinstance(source, AmbiguitySet):
        each = [period == t for t in range(periods)] if len(source) > 1 else [slice(None)]
        parts = [_rows(at(source, t), states[own], actions[own]) for t, own in enumerate(each)]
        run(slice(None), np.arange(len(states)), _draws(*_joined(parts)))
        return
    # Members are drawn whole, in blocks whose size does not depend on the policy.
    size = max(BLOCK // _member_size(context, source), 1)
    for first in range(0, count, size):
        slot, rows, lengths = _members(
            context, source, min(size, count - first), members, states, actions
        )
        run(slice(first, first + size), slot, _draws(rows, lengths))


def _rows(law: Law, states: IntArray, actions: IntArray) -> tuple[Rows, IntArray]:
    """Each pair's distribution of X, and its length."""
    if isinstance(law, ParametricLaw):
        return _family_rows(law.family, law.at(states, actions), law.mdp.width)
    return law.rows(states, actions), np.diff(law.mdp.row_start)[
        law.mdp.post_state[states, actions]
    ]


def _family_rows(family: Family, theta: FloatArray, outcomes: int) -> tuple[Rows, IntArray]:
    """Rows that reach beyond the model's last outcome, so that lost sales are drawn in full."""
    width, heaviest = outcomes, theta
    while width <= family.max_outcome:
        heaviest = heaviest[family.tail(np.asarray(width - 1), heaviest) > _NEGLIGIBLE]
        if not len(heaviest):
            break
        width += width // 2 + 1
        if width > outcomes + _LONGEST_TAIL:
            return family_rows(family, theta, width), np.full(len(theta), width)
    values, index = distinct(theta)
    checks.memory(f"a table of {len(values)} distributions", 32.0 * len(values) * width)
    table = family.probabilities(values, width).ravel()
    return Rows(index * width, table, np.zeros(len(theta))), np.full(len(theta), width)


def _joined(parts: list[tuple[Rows, IntArray]]) -> tuple[Rows, IntArray]:
    shifts = offsets(np.array([len(rows.probability) for rows, _ in parts]))
    moved = [
        (rows.start + shift, *rows[1:], lengths)
        for (rows, lengths), shift in zip(parts, shifts, strict=False)
    ]
    start, probability, excess, lengths = map(np.concatenate, zip(*moved, strict=True))
    return Rows(start, probability, excess), lengths


def _member_size(context: SolverContext, ambiguity: AmbiguitySet) -> int:
    """Roughly the entries that one member of the set takes."""
    if isinstance(ambiguity, ParametricSet) and ambiguity.estimate.pooled:
        return 4 * context.mdp.width + ambiguity.region(context.mdp).nominal.theta.size * 8
    return context.mdp.allowed.size * context.mdp.width


def _members(
    context: SolverContext,
    ambiguity: AmbiguitySet,
    count: int,
    rng: np.random.Generator,
    states: IntArray,
    actions: IntArray,
) -> tuple[IntArray, Rows, IntArray]:
    """Each choice's slot; the rows of every slot, member after member; and the slots' lengths."""
    mdp = context.mdp
    if isinstance(ambiguity, DivergenceSet):
        rows, listed = ambiguity.ball(mdp).draw(count, rng)
        lengths = np.diff(mdp.row_start)[mdp.post_state.ravel()[listed]]
        return np.searchsorted(listed, states * mdp.n_actions + actions), rows, lengths
    region = ambiguity.region(mdp)
    _, example, slot = np.unique(
        region.parameter_of(states, actions), return_index=True, return_inverse=True
    )
    theta = region.draw(count, rng)
    if theta.ndim > 1 + len(region.family.shape):
        theta = theta[:, states[example], actions[example]]
    rows, lengths = _family_rows(
        region.family, theta.reshape(-1, *region.family.shape), context.mdp.width
    )
    return slot, rows, lengths[: len(example)]


def _draws(rows: Rows, lengths: IntArray) -> Draws:
    start, below = rows.start.astype(np.int64), np.empty(len(rows.probability))
    begins, example = np.unique(start, return_index=True)
    rollouts.cumulate(
        0, len(begins), begins, lengths[example % len(lengths)], rows.probability.copy(), below
    )
    return Draws(
        start.reshape(-1, len(lengths)), rows.excess.reshape(-1, len(lengths)), lengths, below
    )
