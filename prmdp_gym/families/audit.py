"""Check that a user's family is a probability distribution with the mean that it states."""

import numpy as np

from prmdp_gym.arrays import FloatArray, distinct
from prmdp_gym.families.base import Family

_MAX_OUTCOMES = 2**14
_MAX_PARAMETERS = 3


def check_consistent(family: Family, theta: FloatArray, *, uses_mean: bool) -> None:
    """Raise ValueError if the family is inconsistent. Only a few of the parameters are tested.

    The mean is checked only if `uses_mean`. Models use it when a reward is linear in the tail.
    """
    values = distinct(np.reshape(theta, (-1, *family.shape)))[0]
    for index in np.unique(np.linspace(0, len(values) - 1, _MAX_PARAMETERS).astype(int)):
        _check_at(family, values[index], uses_mean)


def _check_at(family: Family, theta: FloatArray, uses_mean: bool) -> None:
    outcomes = 64
    while True:
        x = np.arange(int(min(outcomes, family.max_outcome + 1)))
        mass = family.pmf(x, family.per_outcome(theta))
        complete = outcomes > family.max_outcome
        died_out = complete or (mass.sum() > 0.1 and (x * mass)[outcomes // 2 :].sum() < 1e-9)
        if complete or outcomes >= _MAX_OUTCOMES or (died_out and mass.sum() > 1 - 1e-12):
            break
        outcomes *= 4
    missing, listed_mean = 1 - mass.sum(), float(x @ mass)
    mean = float(np.asarray(family.mean(theta)).item())
    slack = 1e-6 * (1 + listed_mean)
    # Whatever probability is missing lies beyond the listed outcomes, and adds to the mean.
    least_mean = listed_mean + (missing * len(x) if missing > 1e-6 else 0)
    too_low = not mean >= least_mean - slack
    where = f"at theta={np.round(theta, 9).tolist()}"
    if missing < -1e-6 or (missing > 1e-6 and died_out and (complete or too_low)):
        raise ValueError(
            f"the probabilities of {family!r} sum to {1 - missing:.9g}, not to 1, {where}; "
            "log_pmf must include its normalising constant"
        )
    too_high = died_out and missing < 1e-11 and mean > listed_mean + slack
    if uses_mean and (too_low or too_high):
        raise ValueError(
            f"the mean of {family!r} is {mean:.9g} {where}, but its probabilities give "
            f"{least_mean:.9g}; correct its mean, on which the reward of the tail depends"
        )
