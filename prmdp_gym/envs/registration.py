"""The entry points of the ready-made problems' environment ids."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from prmdp_gym.envs.env import ModelEnv
from prmdp_gym.envs.vector import ModelVectorEnv
from prmdp_gym.problems.admission import admission_queue
from prmdp_gym.problems.car_rental import car_rental
from prmdp_gym.problems.inventory import newsvendor


class NewsvendorEnv(ModelEnv):
    """`RobustNewsvendor-v0`: a `ModelEnv` that takes the arguments of `newsvendor`.

    The observation is the stock and the action is the order. Episodes start with no stock and
    never terminate. By default the mean demand is half the capacity.
    """

    def __init__(
        self, theta: ArrayLike | None = None, render_mode: str | None = None, **model: Any
    ) -> None:
        super().__init__(newsvendor(**model), theta, render_mode)


class AdmissionEnv(ModelEnv):
    """`RobustAdmission-v0`: a `ModelEnv` that takes the arguments of `admission_queue`.

    The observation is the number of jobs waiting and the action is the number of places opened.
    Episodes start with an empty queue and never terminate.
    """

    def __init__(
        self, theta: ArrayLike | None = None, render_mode: str | None = None, **model: Any
    ) -> None:
        super().__init__(admission_queue(**model), theta, render_mode)


class CarRentalEnv(ModelEnv):
    """`RobustCarRental-v0`: a `ModelEnv` that takes the arguments of `car_rental`.

    Observations and actions are positions in `mdp.states` and `mdp.actions`. Episodes start with no
    cars and never terminate. `theta` is a dict of the four events' means.
    """

    def __init__(self, theta: Any = None, render_mode: str | None = None, **model: Any) -> None:
        super().__init__(car_rental(**model), theta, render_mode)


def newsvendors(num_envs: int, **options: Any) -> ModelVectorEnv:
    """The vector entry point of `RobustNewsvendor-v0`."""
    env_options = _take_env_options(options)
    return ModelVectorEnv(num_envs, newsvendor(**options), **env_options)


def admission_queues(num_envs: int, **options: Any) -> ModelVectorEnv:
    """The vector entry point of `RobustAdmission-v0`."""
    env_options = _take_env_options(options)
    return ModelVectorEnv(num_envs, admission_queue(**options), **env_options)


def car_rentals(num_envs: int, **options: Any) -> ModelVectorEnv:
    """The vector entry point of `RobustCarRental-v0`."""
    env_options = _take_env_options(options)
    return ModelVectorEnv(num_envs, car_rental(**options), **env_options)


def _take_env_options(options: dict[str, Any]) -> dict[str, Any]:
    names = "theta", "max_episode_steps", "render_mode", "autoreset_mode"
    return {name: options.pop(name) for name in names if name in options}
