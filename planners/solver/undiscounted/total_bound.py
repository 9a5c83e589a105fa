"""A proven lower bound on the total reward of a given policy."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from planners.chains import components, policy_values
from planners.core.nature import Nature
from planners.kernels.chains import PackedChain
from planners.nature.fixed import FixedNature
from planners.solver.criterion import Certificate, SolverTask
from planners.solver.undiscounted import endless, members
from planners.solver.undiscounted.certificate import Equation, Groups, Proof
from planners.solver.undiscounted.discounting import Discounting
from planners.solver.undiscounted.endless import refuse
from planners.solver.undiscounted.gain_bound import certify_gain
from planners.solver.undiscounted.members import Candidate
from planners.solver.undiscounted.structure import EpisodeGraph
from planners.solver.value_iteration import Operator, Sweep, worst_case_operator
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.models.laws import Law

INTEREST = 2.0**-30  # 1 - discount, for candidate values
MAX_SWEEPS = 200  # per certificate
ROUNDS = 3  # attempts at a proof, each with a smaller step cost


def certify_or_refuse(task: SolverTask, policy: FloatArray) -> Certificate:
    """Return a policy's certificate, or raise an EndlessError that says why it has none."""
    found, mdp = certify_total(task, policy), task.context.mdp
    if not found.is_finite:
        law = found.certificate.worst_laws[0]
        gain, error = policy_values.gains(law, policy)
        refuse(mdp, gain + error < 0, endless.POLICY_LOSES)
        refuse_if_gaining(task, policy)
        refuse(mdp, ~np.isfinite(found.certificate.guarantee + found.attained), endless.UNPROVEN)
    return found.certificate


def solve_near_one(
    task: SolverTask,
    operator: Operator,
    nature: Nature | None,
    start: FloatArray,
    limit: int,
    cost: FloatArray | float = 0.0,
    chain: PackedChain | None = None,
) -> Sweep:
    """Approximate the total reward by solving at a discount near 1.

    A stall, in which the episode loops for ever with no reward, is worth 0. `cost` is charged per
    period, so that idling to postpone a loss does not pay.
    """
    context = replace(task.context, anchored=True)

    def is_done(sweep: Sweep) -> bool:
        task.say(f"sweep {sweep.number}: values change by {sweep.span:.1e}")
        smallest = np.abs(sweep.start[sweep.start != 0]).min(initial=context.scale(sweep.start))
        return sweep.span <= INTEREST * smallest / 16

    terms = Discounting(1 - INTEREST, cost)
    return terms.solve(context, operator, nature, start, is_done, limit, partial=True, chain=chain)


def refine(task: SolverTask, gap: float, values: FloatArray) -> bool:
    """Reduce the step cost so that the gap falls within `tol`.

    Returns False if the gap is already within `tol`, or the cost is already as small as rounding.
    """
    context = task.context
    if gap <= task.tol or context.least_tolerance <= context.rounding(values):
        return False
    context.least_tolerance *= task.tol / (8 * gap)
    return True


def stalls_of(task: SolverTask, played: np.ndarray, among: BoolArray) -> IntArray:
    """(states,): label the stalls within the states `among`. States outside every stall get -1.

    A stall is an end component in which nature can keep the policy for ever with no reward.
    """
    mdp = task.context.mdp
    moves = components.moves_of(mdp, (played > 0) & among[:, None])
    if not moves.is_free.any():
        return np.full(mdp.n_states, -1)
    cost = task.ambiguity.cut_costs(mdp, moves.states, moves.actions)
    return components.of_nature(mdp, moves, moves.is_free, cost)


def certify_total(task: SolverTask, policy: FloatArray, proof: Proof | None = None) -> Candidate:
    """A lower bound on a policy's total reward under every member; -inf if none is found."""
    if isinstance(task.nature, FixedNature):
        law = task.nature.law
        values, error = policy_values.totals(law, policy)
        guarantee = np.where(np.isfinite(values), values - error, -np.inf)
        return Candidate(
            policy, Certificate(guarantee, (law,)), values, (np.nan_to_num(values, posinf=0),)
        )

    task = task._replace(context=replace(task.context))  # `refine` changes the context
    episodes = EpisodeGraph(task.context.mdp, policy > 0)
    operator = worst_case_operator(task.nature, policy, task.node_limit)
    start = np.zeros(len(policy)) if proof is None else proof.values
    rough = solve_near_one(task, operator, None, start, MAX_SWEEPS).start
    floor = np.where(episodes.may_lose, -np.inf, 0.0)
    guarantee = floor if proof is None else np.maximum(floor, proof.values)

    def evaluate(law: Law, played: FloatArray) -> FloatArray:
        return policy_values.totals(law, played).values

    found = members.candidate(task, policy, guarantee, (rough,), evaluate)
    for groups, ceiling in _groupings(task, episodes):
        for _ in range(ROUNDS):
            equation = Equation(task.context, task.nature, floor, ceiling, groups)
            if (proof := equation.prove(operator, rough, MAX_SWEEPS, optimising=False)) is None:
                break
            guarantee = np.maximum(guarantee, proof.values)
            found = members.candidate(task, policy, guarantee, (proof.values, rough), evaluate)
            gap = np.nan_to_num(found.attained - guarantee, nan=np.inf, posinf=np.inf).max()
            if gap <= task.tol / 2:
                return found
            if not refine(task, 2 * gap, proof.values):
                break
    return found


def _groupings(
    task: SolverTask, episodes: EpisodeGraph
) -> Iterator[tuple[Groups | None, FloatArray]]:
    """Groups and ceilings for a policy's certificate, in the order in which to try them.

    The first attempt makes a group of each stall, where staying earns 0. A set may report stalls
    that none of its members has, so the second attempt uses no groups. The last makes a group of
    every loop with no reward, which helps if leaving the loop takes very many periods.
    """
    mdp, played = episodes.mdp, episodes.played
    ceiling = np.where(episodes.may_earn, np.inf, 0.0)
    moves = components.moves_of(mdp, played & episodes.may_earn[:, None])
    stalls = stalls_of(task, played, episodes.may_earn)
    stalled = np.where(stalls >= 0, 0.0, ceiling)
    if (stalls >= 0).any():
        yield Groups.of(stalls, moves), stalled
    yield None, ceiling
    loops = components.of_nature(mdp, moves, moves.is_free, 0.0)
    if not np.array_equal(loops >= 0, stalls >= 0):
        can_stay = np.isin(loops, loops[stalls >= 0]) & (loops >= 0)
        yield Groups.of(loops, moves), np.where(can_stay, 0.0, ceiling)


def refuse_if_gaining(task: SolverTask, policy: FloatArray) -> None:
    """Raise EndlessError if the policy is proven to have a positive gain, however small."""
    context = replace(task.context, least_tolerance=0.0, notes=[])
    zeros = np.zeros(context.mdp.n_states)
    finely = task._replace(context=context, tol=64 * context.rounding(zeros))
    gain = certify_gain(finely, policy, zeros).certificate.guarantee
    refuse(context.mdp, gain > 0, endless.EARNS_FOR_EVER)
