"""Ordering stock against a random demand: one set of dynamics, with tables or without."""

from prmdp_gym.problems.inventory.model import Inventory
from prmdp_gym.problems.inventory.tables import (
    Amounts,
    InventoryMDP,
    Newsvendor,
    newsvendor,
    repriced,
)

__all__ = ["Amounts", "Inventory", "InventoryMDP", "Newsvendor", "newsvendor", "repriced"]
