"""Compiled loops. They see arrays and named tuples, never a model or a family."""
