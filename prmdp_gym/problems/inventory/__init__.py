"""Inventory control under random demand. Tabular and simulated models share their dynamics."""

from prmdp_gym.problems.inventory.model import Inventory
from prmdp_gym.problems.inventory.tables import (
    Amounts,
    InventoryMDP,
    Newsvendor,
    newsvendor,
    repriced,
)

__all__ = ["Amounts", "Inventory", "InventoryMDP", "Newsvendor", "newsvendor", "repriced"]
