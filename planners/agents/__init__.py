"""Adapters for agents from other libraries, which find the action taken in each state."""
