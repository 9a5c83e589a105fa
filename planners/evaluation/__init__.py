"""Judging any policy: exact values, worst cases, rollouts and comparisons."""
