"""MDPs, the ways to build them, and their outcome probabilities."""
