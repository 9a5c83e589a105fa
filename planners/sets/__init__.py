"""Ambiguity sets: what nature may choose from."""

from planners.sets.divergence import DivergenceSet
from planners.sets.parametric import ParametricSet

__all__ = ["DivergenceSet", "ParametricSet"]

AmbiguitySet = ParametricSet | DivergenceSet
