"""Simulating a policy, on a model with tables, an Inventory or any Gymnasium environment."""
