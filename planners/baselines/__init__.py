"""Baselines for a robust plan, adversarial training for agents, and a benchmark suite."""

from typing import TYPE_CHECKING, Any

from planners.baselines.agents import train_agent
from planners.baselines.contests import contest
from planners.baselines.efficiency import DataEfficiency, data_efficiency
from planners.baselines.rules import OrderRule, best_base_stock, best_reorder_point
from planners.baselines.suite import Task, task_names
from planners.baselines.suite_runs import run_suite
from planners.baselines.suite_scores import SuiteScores

__all__ = [
    "Adversary",
    "DataEfficiency",
    "OrderRule",
    "SuiteScores",
    "Task",
    "best_base_stock",
    "best_reorder_point",
    "contest",
    "data_efficiency",
    "run_suite",
    "task_names",
    "train_agent",
]

if TYPE_CHECKING:
    from planners.baselines.adversary import Adversary
else:

    def __getattr__(name: str) -> Any:
        if name != "Adversary":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from planners.baselines.adversary import Adversary  # imported late: it loads torch

        return Adversary
