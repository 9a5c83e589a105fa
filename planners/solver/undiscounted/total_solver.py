"""The search for the policy with the best total reward.

The transition graph shows in which states the episode is over. A model is rejected if the graph
shows that an episode cannot end, or that a policy can collect rewards for ever. Solving with a
discount near 1 gives a candidate policy, and certificates give lower and upper bounds. If those
bounds do not meet, exact policy iteration takes over: on the model itself if there is no set, and
otherwise on nature's worst members.
"""

from functools import cached_property

import numpy as np

from planners.chains.graphs import Successors
from planners.core.backend import SolverBackend
from planners.core.nature import worst_action_values
from planners.core.policy_tables import OneHot
from planners.nature.fixed import FixedNature
from planners.solver.criterion import Certificate, Solution, SolverTask
from planners.solver.undiscounted import endless, howard, members
from planners.solver.undiscounted.certificate import Equation, Proof
from planners.solver.undiscounted.endless import refuse
from planners.solver.undiscounted.howard import Optimum
from planners.solver.undiscounted.known_mdp import KnownMDP
from planners.solver.undiscounted.members import Candidate
from planners.solver.undiscounted.structure import EpisodeGraph
from planners.solver.undiscounted.total_bound import (
    INTEREST,
    MAX_SWEEPS,
    ROUNDS,
    certify_or_refuse,
    certify_total,
    refine,
    refuse_if_gaining,
    solve_near_one,
    stalls_of,
)
from planners.solver.value_iteration import Sweep
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.laws import Law

_IDLING_COST = 1e4  # the candidate's cost of idling for ever, in units of the largest reward
_MAX_CANDIDATE_SWEEPS = 1000
_FEW_SWEEPS = 12  # per certificate, when exact policy iteration can take over


class TotalSolver:
    """The state of one search for the policy with the best total reward."""

    def __init__(self, task: SolverTask, backend: SolverBackend, max_iterations: int) -> None:
        self.task, self.backend, self.max_iterations = task, backend, max_iterations
        self.mdp, self.sweeps = task.context.mdp, 0
        self.may_idle = False  # set to True if no policy is sure to end the episode
        self.has_set = not isinstance(task.nature, FixedNature)
        has_zeros = isinstance(task.nature, FixedNature) and not task.nature.has_every_outcome()
        self.episodes = self._table.episodes if has_zeros else EpisodeGraph(self.mdp)

    @cached_property
    def _table(self) -> KnownMDP:
        assert isinstance(self.task.nature, FixedNature)
        return KnownMDP(self.task.nature.law, self.task.nature.groups)

    def solve(self, start: FloatArray) -> Solution:
        task, episodes, operator = self.task, self.episodes, self.backend.update
        self._refuse_by_graph()
        idling = episodes.idling.label >= 0
        cost = np.where(
            idling & episodes.may_lose, INTEREST * _IDLING_COST * self.mdp.reward_scale, 0.0
        )
        limit = min(self.max_iterations, _MAX_CANDIDATE_SWEEPS)
        rough = solve_near_one(task, operator, task.nature, start, limit, cost, self.backend.chain)
        self.sweeps, policy = rough.number, rough.update.policy.copy()
        can_be_exact = rough.update.certified and not self.has_set

        # With a step cost, looping for ever at no reward (idling or a stall) is worth -inf.
        if self.has_set:
            is_worth_proving = not (stalls_of(task, policy, episodes.may_lose) >= 0).any()
        else:
            is_worth_proving = not (can_be_exact and idling.any())
        lower, upper, proof = (
            self._bounds(rough, can_be_exact) if is_worth_proving else self._no_bounds()
        )
        if proof is not None and (upper - lower).max() <= task.tol:
            certificate, values = self._certificate(proof), (lower + upper) / 2
            return self._solution(proof.update.policy, certificate, values, lower, upper)
        if can_be_exact:
            return self._exactly(policy if proof is None else proof.update.policy)

        if proof is None:
            best = certify_total(task, self._ending(policy, rough.start))
        else:
            ending = self._ending(proof.update.policy, proof.values)
            is_proven = proof.update.certified and ending is proof.update.policy
            best = certify_total(task, ending, proof if is_proven else None)
        if not best.is_finite:
            refuse_if_gaining(task, policy)
        if not best.is_finite and cost.any():  # nature may block every exit, so allow idling
            self.may_idle = True
            free = solve_near_one(task, operator, task.nature, start, limit, 0, self.backend.chain)
            best = certify_total(task, free.update.policy.copy())

        def certify(rival: FloatArray, values: FloatArray) -> Candidate:
            return certify_total(task, rival if self.may_idle else self._ending(rival, values))

        best = best._replace(iterates=(*best.iterates, rough.start))
        best, upper = members.close_gap(task, operator, best, lower, upper, self._optimum, certify)
        refuse(self.mdp, ~np.isfinite(best.certificate.guarantee + best.attained), endless.UNPROVEN)
        lower = np.maximum(lower, best.certificate.guarantee)
        return self._solution(best.policy, best.certificate, best.attained, lower, upper)

    def _refuse_by_graph(self) -> None:
        refuse(self.mdp, ~self.episodes.can_end, endless.CANNOT_END)
        label, inside = self.episodes.never_losing
        if (earning := label >= 0).any() and self.has_set:  # nature may avoid every reward
            stalls = stalls_of(self.task, inside, earning)
            earning &= ~np.isin(label, label[stalls >= 0])
        refuse(self.mdp, earning, endless.EARNS_FOR_EVER)

    def _no_bounds(self) -> tuple[FloatArray, FloatArray, Proof | None]:
        unknown = np.full(self.mdp.n_states, np.inf)
        return -unknown, unknown, None

    def _bounds(
        self, rough: Sweep, can_be_exact: bool
    ) -> tuple[FloatArray, FloatArray, Proof | None]:
        """Return lower and upper bounds on the backend's fixed point, and the lower one's proof."""
        task, episodes, over = self.task, self.episodes, self.episodes.over
        lower, upper, proof = self._no_bounds()
        ceiling = np.where(over, 0.0, np.inf)
        # A floor just below 0 makes ending better than looping, even where neither earns anything.
        floor = np.where(episodes.may_lose, -np.inf, -task.tol / 8 * ~over)
        values, law = rough.start, rough.update.law

        def prove(sign: int, start: FloatArray) -> Proof | None:
            equation = Equation(task.context, task.nature, floor, ceiling, sign=sign)
            limit = self.max_iterations - self.sweeps
            if can_be_exact:  # switch to exact policy iteration early
                limit = min(limit, _FEW_SWEEPS)
            elif sign < 0 and law is not None:
                limit = min(limit, MAX_SWEEPS)
            found = equation.prove(self.backend.update, start, limit, optimising=not can_be_exact)
            self.sweeps += equation.sweeps
            return found

        for _ in range(ROUNDS):
            if (below := prove(1, values)) is None:
                break
            proof, values = below, below.values
            lower = np.where(episodes.may_lose, values, np.maximum(values, 0.0))
            # The upper bound adds a bonus per period, which would make idling worth +inf.
            if (episodes.idling.label >= 0).any() or (above := prove(-1, lower)) is None:
                break
            upper = np.minimum(upper, above.values)
            if not refine(task, (upper - lower).max(), values):
                break
        return lower, upper, proof

    def _certificate(self, proof: Proof) -> Certificate:
        """Certify the proof's policy. If the update is `certified`, the proof itself suffices."""
        update = proof.update
        if not update.certified or update.law is None:
            return certify_or_refuse(self.task, update.policy)
        guarantee = np.where(self.episodes.may_lose, proof.values, np.maximum(proof.values, 0.0))
        return Certificate(guarantee, (update.law(),))

    def _exactly(self, policy: FloatArray) -> Solution:
        """Solve exactly, when there is no set. Keep `policy` if it is optimal within `tol`."""
        task, table = self.task, self._table
        best = howard.best_total(table, policy.argmax(axis=1), self.max_iterations, stalling=None)
        self.sweeps += best.iterations
        refuse(self.mdp, best.values == np.inf, endless.EARNS_FOR_EVER)
        found = certify_total(task, policy)
        is_as_good = np.abs(found.certificate.guarantee - best.upper).max() <= task.tol
        if not (is_as_good and self.episodes.ends_under(policy).all()):
            certificate = found.certificate._replace(guarantee=best.lower)
            found = Candidate(OneHot(self.mdp)(best.actions), certificate, best.values, ())
        lower = found.certificate.guarantee
        refuse(self.mdp, ~np.isfinite(lower), endless.UNPROVEN)
        lower = np.where(self.episodes.may_lose, lower, np.maximum(lower, 0.0))
        certificate = found.certificate._replace(guarantee=lower)
        solution = self._solution(found.policy, certificate, found.attained, lower, best.upper)
        return solution._replace(is_exact=bool(np.isfinite(best.upper).all()))

    def _optimum(self, law: Law, start: IntArray) -> Optimum:
        """Solve the MDP of one member, counting a stall as a total of 0.

        Raises an error if the solution proves that the total reward is unbounded.
        """
        table = KnownMDP(law)
        stalling = table.episodes.idling.inside & (self.may_idle | ~self.episodes.idling.inside)
        best = howard.best_total(table, start, self.max_iterations, stalling)
        if (best.values == np.inf).any():
            refuse_if_gaining(self.task, OneHot(self.mdp)(best.actions))
        if (best.values == -np.inf).any():
            gains = howard.best_gain(table, start, self.max_iterations)
            refuse(self.mdp, gains.upper < 0, endless.ALWAYS_LOSES)
        return best

    def _ending(self, policy: FloatArray, values: FloatArray) -> FloatArray:
        """Change `policy` in the states from which it cannot end the episode.

        The new actions lead towards the end, and are within `tol` of the best where possible.
        """
        task, mdp = self.task, self.episodes.mdp
        for slack in task.tol, np.inf:
            if (ends := self.episodes.ends_under(policy)).all():
                break
            worth, _ = worst_action_values(
                task.nature, mdp, values, task.context.least_tolerance, 1
            )
            good = mdp.allowed & (worth >= worth.max(axis=1, keepdims=True) - slack)
            _, useful = Successors(mdp, good).progress(ends)
            heading = OneHot(mdp)(np.where(useful, worth, -np.inf).argmax(axis=1))
            policy = np.where(useful.any(axis=1, keepdims=True) & ~ends[:, None], heading, policy)
        return policy

    def _solution(
        self,
        policy: FloatArray,
        certificate: Certificate,
        values: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
    ) -> Solution:
        exhausted = self.sweeps >= self.max_iterations
        return Solution.between(values, lower, upper, policy, certificate, self.sweeps, exhausted)
