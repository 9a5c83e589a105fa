"""Comparing policies: exactly on a model with tables, and by simulation on an Inventory."""
