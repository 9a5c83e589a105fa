"""Agents of other libraries: what they observe, and what they do in each state."""
