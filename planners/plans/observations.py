"""Convert observations to state numbers, for the `predict` method of a Plan or a rule."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray

_ROUNDING = 1e-6  # features lie in [0, 1], and are stored in single precision


class StatePolicy:
    """Marks a policy that acts on a model's states, regardless of an environment's wrappers."""


def read_states(
    observation: Any,
    n_states: int,
    features: Callable[[], FloatArray | None],
    episode_start: Any = None,
) -> IntArray:
    """Decode observations, each of which is a state number, a row of features or a one-hot code.

    Features and codes lie along the last axis. A 1-D array could be one observation or a batch of
    state numbers. The length of `episode_start`, which has one entry per observation, decides
    which.

    Raises:
        ValueError: If the observation is none of these, or can be read in two ways.
    """
    if isinstance(observation, dict):
        raise ValueError(f"observation must be an array, got {observation!r}; pass the state")
    array = np.asarray(observation)
    if array.ndim == 0 or array.size == 0 or array.dtype.kind not in "biuf":
        return _numbers(array, n_states)
    rows = features() if array.dtype.kind == "f" else None
    if rows is not None and array.shape[-1] == rows.shape[1]:
        coded, name = matching_rows(array, rows), "features"
        if coded is not None and array.dtype == np.float32:  # as BoxObservation gives them
            return coded
        if coded is None and (array.dtype == np.float32 or (array % 1).any()):
            coded, name = _one_hot(array, n_states), "a one-hot code"
            if coded is None:
                raise ValueError(
                    f"observation {np.array2string(array, threshold=8)} is no state's row of "
                    "mdp.features; undo any scaling, or pass the state's number as an integer"
                )
    else:
        coded, name = _one_hot(array, n_states), "a one-hot code"
    if coded is None:
        return _numbers(array, n_states)

    # The observation reads as features or a code. What remains is whether it could also be a batch
    # of state numbers, and if so which is meant.
    could_be_numbers = not (array.astype(float) % 1).any() and array.max() < n_states
    readings_agree = array.shape[-1] == 1 and np.array_equal(coded, array[..., 0])
    if not could_be_numbers or readings_agree:
        return coded
    if episode_start is not None and array.size != coded.size:
        return _numbers(array, n_states) if np.size(episode_start) == array.size else coded
    if array.shape[-1] > 1 and (array.ndim > 1 or array.dtype == np.float32):
        return coded
    if name != "features" and n_states == 2:
        warnings.warn(
            f"observation {array} is taken as two states; a one-hot code needs shape (1, 2)",
            RuntimeWarning,
            stacklevel=3,
        )
        return _numbers(array, n_states)
    raise ValueError(
        f"observation {np.array2string(array, threshold=8)} could be {name} or a batch of state "
        "numbers; pass the first as float32, and the second as integers of shape (batch, 1)"
    )


def matching_rows(observations: np.ndarray, rows: np.ndarray) -> IntArray | None:
    """The index of the row that matches each observation, or None if any has no match."""
    unique, index = np.unique(observations.reshape(-1, rows.shape[1]), axis=0, return_inverse=True)
    nearest = np.array([np.abs(rows - each).max(axis=1).argmin() for each in unique], int)
    if not (np.abs(rows[nearest] - unique) <= _ROUNDING).all():
        return None
    return nearest[index].reshape(observations.shape[:-1])


def _one_hot(array: np.ndarray, n_states: int) -> IntArray | None:
    if array.shape[-1] != n_states or not np.isin(array, (0, 1)).all():
        return None
    return np.asarray(array.argmax(axis=-1)) if (array.sum(axis=-1) == 1).all() else None


def _numbers(array: np.ndarray, n_states: int) -> IntArray:
    return checks.counts("observation", array, n_states - 1).astype(int)
