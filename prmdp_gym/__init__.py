"""Parametric and tabular MDPs, and Gymnasium environments that expose their tables.

Importing this package registers `RobustNewsvendor-v0`, `RobustInventory-v0`, `RobustAdmission-v0`,
`RobustCarRental-v0` and `RobustModel-v0`, which takes any model as `mdp=`.
"""

import gymnasium

from prmdp_gym.envs.env import ModelEnv
from prmdp_gym.envs.inventory import InventoryEnv, InventoryVectorEnv
from prmdp_gym.envs.vector import ModelVectorEnv
from prmdp_gym.envs.wrappers import (
    BoxObservation,
    MaskObservation,
    SampledParameter,
    WorstCaseParameter,
)
from prmdp_gym.families import Binomial, Family, NegativeBinomial, Poisson, ScipyFamily
from prmdp_gym.models.events import Event
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.parametric import ParametricMDP
from prmdp_gym.models.tabular import TabularMDP
from prmdp_gym.problems.admission import admission_queue
from prmdp_gym.problems.car_rental import car_rental
from prmdp_gym.problems.inventory import Inventory, Newsvendor, newsvendor

__version__ = "0.3.0"

__all__ = [
    "MDP",
    "Binomial",
    "BoxObservation",
    "Event",
    "Family",
    "Inventory",
    "InventoryEnv",
    "InventoryVectorEnv",
    "Law",
    "MaskObservation",
    "ModelEnv",
    "ModelVectorEnv",
    "NegativeBinomial",
    "Newsvendor",
    "ParametricMDP",
    "Poisson",
    "SampledParameter",
    "ScipyFamily",
    "TabularMDP",
    "WorstCaseParameter",
    "admission_queue",
    "car_rental",
    "newsvendor",
]

_PROBLEMS = "prmdp_gym.envs.registration"
for _id, _single, _vector in (
    ("RobustNewsvendor-v0", f"{_PROBLEMS}:NewsvendorEnv", f"{_PROBLEMS}:newsvendors"),
    ("RobustInventory-v0", "prmdp_gym:InventoryEnv", "prmdp_gym:InventoryVectorEnv"),
    ("RobustAdmission-v0", f"{_PROBLEMS}:AdmissionEnv", f"{_PROBLEMS}:admission_queues"),
    ("RobustCarRental-v0", f"{_PROBLEMS}:CarRentalEnv", f"{_PROBLEMS}:car_rentals"),
    ("RobustModel-v0", "prmdp_gym.envs.env:ModelEnv", "prmdp_gym.envs.vector:ModelVectorEnv"),
):
    gymnasium.register(_id, entry_point=_single, vector_entry_point=_vector, max_episode_steps=100)
