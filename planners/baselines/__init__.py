"""Policies to compare a robust plan with, and a fair contest between them all."""

from planners.baselines.agents import train_agent
from planners.baselines.contests import contest
from planners.baselines.rules import OrderRule, best_base_stock, best_reorder_point

__all__ = ["OrderRule", "best_base_stock", "best_reorder_point", "contest", "train_agent"]
