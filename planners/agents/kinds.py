"""The forms that a policy can take. This is the only place that tells them apart."""

from enum import Enum, auto
from typing import Any

from planners.plans.observations import StatePolicy
from planners.simulation.rule import Rule


class PolicyKind(Enum):
    """The kind of a policy, which determines its input and how to get an action from it."""

    TABLE = auto()  # an array of actions or probabilities, by state
    STATE_POLICY = auto()  # a Plan or an OrderRule, which reads the model's state
    RULE = auto()  # a Rule, which reads an Inventory's state
    AGENT = auto()  # anything else with `predict`, which observes through the wrappers
    FUNCTION = auto()  # a function of the observation


def kind_of(policy: Any) -> PolicyKind:
    """Classify a policy. Whatever is not recognised counts as a table, and is checked as one."""
    if isinstance(policy, StatePolicy):
        return PolicyKind.STATE_POLICY
    if isinstance(policy, Rule):
        return PolicyKind.RULE
    if hasattr(policy, "predict"):
        return PolicyKind.AGENT
    return PolicyKind.FUNCTION if callable(policy) else PolicyKind.TABLE


def is_agent(policy: Any) -> bool:
    """Whether a policy is an agent, which can play its likeliest action or sample one."""
    return kind_of(policy) is PolicyKind.AGENT


def is_function(policy: Any) -> bool:
    """Whether a policy is a plain function of the observation."""
    return kind_of(policy) is PolicyKind.FUNCTION
