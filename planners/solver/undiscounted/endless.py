"""Errors for a total reward that is not finite, or that cannot be proven finite."""

from prmdp_gym.arrays import BoolArray
from prmdp_gym.models.structure import Structure

_REMEDY = (
    "mark the states that end it as terminal, or pass horizon=, a discount below 1 or average=True"
)

CANNOT_END = "discount=1 needs episodes that end, but none from state {} ever does"
EARNS_FOR_EVER = (
    "the total reward from state {} is unbounded: a policy can earn for ever without ending the "
    "episode"
)
_KEPT_LOSING = "some member of the set keeps the episode going for ever at a loss"
ALWAYS_LOSES = (
    "the total reward from state {} is unbounded below: whatever the policy, " + _KEPT_LOSING
)
POLICY_LOSES = (
    "the total reward from state {} is unbounded below: under this policy, " + _KEPT_LOSING
)
NEVER_ENDS = (
    "from state {} this policy never ends the episode, so its total reward is unbounded or "
    "undefined"
)
UNPROVEN = (
    "no bound on the total reward from state {} could be proven: some member of the set ends the "
    "episode too slowly for a proof, or never"
)


class EndlessError(ValueError):
    """A total reward is unbounded, undefined or unproven, because some episode does not end."""


def refuse(mdp: Structure, states: BoolArray, reason: str) -> None:
    """Raise EndlessError if the mask `states` selects any state, and name the first one."""
    if states.any():
        raise EndlessError(f"{reason.format(repr(mdp.states[int(states.argmax())]))}; {_REMEDY}")
