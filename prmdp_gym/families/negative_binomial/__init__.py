"""The negative binomial family, with its own fit and the geometry of its confidence regions."""

from prmdp_gym.families.negative_binomial.family import NegativeBinomial

__all__ = ["NegativeBinomial"]
