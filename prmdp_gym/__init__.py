"""Parametric and tabular MDPs, and Gymnasium environments that expose their tables.

Importing this package registers `RobustNewsvendor-v0`, `RobustAdmission-v0` and
`RobustModel-v0`, which takes any model as `mdp=`.
"""

import gymnasium

from prmdp_gym.envs.env import ModelEnv
from prmdp_gym.envs.vector import ModelVectorEnv
from prmdp_gym.envs.wrappers import BoxObservation, SampledParameter, WorstCaseParameter
from prmdp_gym.families import Binomial, Family, NegativeBinomial, Poisson, ScipyFamily
from prmdp_gym.models.parametric import ParametricMDP
from prmdp_gym.models.tabular import TabularMDP
from prmdp_gym.problems.admission import admission_queue
from prmdp_gym.problems.inventory import newsvendor

__all__ = [
    "Binomial",
    "BoxObservation",
    "Family",
    "ModelEnv",
    "ModelVectorEnv",
    "NegativeBinomial",
    "ParametricMDP",
    "Poisson",
    "SampledParameter",
    "ScipyFamily",
    "TabularMDP",
    "WorstCaseParameter",
    "admission_queue",
    "newsvendor",
]

for _id, _single, _vector in (
    ("RobustNewsvendor-v0", "NewsvendorEnv", "newsvendors"),
    ("RobustAdmission-v0", "AdmissionEnv", "admission_queues"),
    ("RobustModel-v0", "ModelEnv", "ModelVectorEnv"),
):
    gymnasium.register(
        _id,
        entry_point=f"prmdp_gym.envs.env:{_single}",
        vector_entry_point=f"prmdp_gym.envs.vector:{_vector}",
        max_episode_steps=100,
    )
