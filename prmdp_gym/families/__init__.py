"""Parametric families for the exogenous random variable X, such as a demand."""

from prmdp_gym import checks
from prmdp_gym.families.base import Family
from prmdp_gym.families.binomial import Binomial
from prmdp_gym.families.negative_binomial import NegativeBinomial
from prmdp_gym.families.poisson import Poisson
from prmdp_gym.families.scipy_family import ScipyFamily

__all__ = ["Binomial", "Family", "NegativeBinomial", "Poisson", "ScipyFamily"]

NAMES = ("binomial", "poisson", "negative-binomial")
# Shared instances, so that every model can reuse what planners cache for a family.
_WITHOUT_TRIALS = {family.name: family for family in (Poisson(), NegativeBinomial())}


def named(demand: str | Family, trials: int) -> Family:
    """The family that a `demand` argument stands for. Only the binomial uses `trials`."""
    if isinstance(demand, Family):
        return demand
    name = checks.choice("demand", demand, NAMES)
    return Binomial(trials) if name == "binomial" else _WITHOUT_TRIALS[name]


def is_built_in(family: Family) -> bool:
    """Whether `named` can rebuild this family from its name."""
    return type(family) in (Binomial, Poisson, NegativeBinomial)
