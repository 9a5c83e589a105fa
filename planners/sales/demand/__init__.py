"""Demand as shops meet it: by weekday, at its recent level, with days off and bulk days."""
