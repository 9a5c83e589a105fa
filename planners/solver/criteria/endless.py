"""The refusals of a total reward that is not finite, or that cannot be proven to be."""

from dataclasses import replace

import numpy as np

from planners.chains.graphs import Successors
from planners.solver import members
from planners.solver.criteria.average_reward import certify_gain
from planners.solver.criteria.episodes import ENDLESS, Equation, signs_ahead
from planners.solver.criteria.protocol import SolverTask
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.mdp import MDP

REMEDY = (
    "mark the states that end it as terminal, or pass horizon=, a discount below 1 or average=True"
)


class EndlessError(ValueError):
    """A total reward is unbounded or undefined, because some episode does not end."""


class UnprovenError(EndlessError):
    """No lower bound on a total reward was found."""


def check_episodes_can_end(mdp: MDP, starts: BoolArray) -> None:
    """Raise EndlessError if no policy can end the episode from one of these states."""
    successors = Successors(mdp, mdp.allowed)
    _, may_earn = signs_ahead(successors)
    resting = ~may_earn
    refuse_if_endless(mdp, starts & ~successors.reaches(resting, or_the_end=True))


def refuse_if_endless(mdp: MDP, endless: BoolArray) -> None:
    if endless.any():
        raise EndlessError(
            f"discount=1 needs episodes that end, but none from state "
            f"{mdp.states[int(endless.argmax())]!r} ever does; {REMEDY}"
        )


def refuse_if_earning(mdp: MDP, earning: BoolArray) -> None:
    """Raise EndlessError if a policy can earn for ever from any of these states."""
    if earning.any():
        raise EndlessError(
            f"the total reward from state {mdp.states[int(earning.argmax())]!r} is unbounded: a "
            f"policy can earn for ever without ending the episode; {REMEDY}"
        )


def refuse_if_gaining(task: SolverTask, policy: FloatArray) -> None:
    """Raise EndlessError if the policy is proven to have a positive gain, however small."""
    mdp = task.context.mdp
    zeros = np.zeros(mdp.n_states)
    context = replace(task.context, least_tolerance=0.0, notes=[])
    finely = task._replace(context=context, tol=64 * context.rounding(zeros))
    refuse_if_earning(mdp, certify_gain(finely, policy, zeros).guarantee > 0)


def refuse_if_unbounded(
    task: SolverTask, equation: Equation, values: FloatArray, policies: str
) -> None:
    """Raise EndlessError if a value has run to its limit."""
    mdp = task.context.mdp
    if values.max() > equation.limit / 2:
        refuse_if_earning(mdp, values == values.max())
    if values.min() < -equation.limit / 2:
        culprit = "the episode goes on"
        if not members.has_one_member(task):
            culprit = "some member of the set keeps the episode going"
        raise UnprovenError(
            f"the total reward from state {mdp.states[int(values.argmin())]!r} is unbounded below "
            f"or undefined, or too slow to bound: {policies}, {culprit} for ever, or for over "
            f"{ENDLESS / 2:.0e} periods on average; {REMEDY}"
        )
