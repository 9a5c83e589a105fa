"""Policy evaluation: exact values, worst cases, rollouts and comparisons."""
