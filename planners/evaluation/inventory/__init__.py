"""Rollouts and comparisons on an `Inventory`, which has no tables and is simulated."""
