"""A policy's measures on one data set, and their means and intervals over data sets."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from planners.agents.kinds import is_agent
from prmdp_gym.arrays import FloatArray

REFERENCE = "robust"  # the name of the policy that the others are paired with
_ROUNDING = 1e-9  # a promise counts as kept if its relative miss is below this


class Noise(NamedTuple):
    """The sampling error of a simulated value."""

    stderr: float
    half_width: float  # of its 95% interval


class PolicyTrial(NamedTuple):
    """One policy, judged on one data set."""

    measures: dict[str, float]
    tables: FloatArray | None = None  # (periods, states, actions); None if it was simulated
    horizon: int | None = None
    learning_curve: FloatArray | None = None  # (checkpoints, 2): steps, value at the estimate
    noise: dict[str, Noise] | None = None  # of each measure that was simulated
    returns: FloatArray | None = None  # (episodes,): simulated at the true parameter
    judged: str | None = None  # for an agent, "likeliest action" or "action probabilities"
    data_set: int = 0  # trials with the same number had the same data
    worst_returns: FloatArray | None = None  # (episodes,): simulated at the worst member


def trial_of(
    policy: Any, deterministic: bool, measures: dict[str, float], **rest: Any
) -> PolicyTrial:
    """Build a PolicyTrial, adding any learning curve and, for an agent, how it was evaluated."""
    judged = "likeliest action" if deterministic else "action probabilities"
    curve = getattr(policy, "learning_curve", None)
    return PolicyTrial(
        measures, learning_curve=curve, judged=judged if is_agent(policy) else None, **rest
    )


def paired(trial: PolicyTrial, robust: PolicyTrial | None) -> PolicyTrial:
    """Add to `trial` its differences from the robust policy on the same data, and `kept`.

    `shortfall` is the difference in the worst case, and `true_shortfall` in the true value.
    Simulated policies had the same random numbers, so their episodes are paired too.
    """
    measures, noise = dict(trial.measures), dict(trial.noise or {})
    for difference, measure in ("shortfall", "worst_case"), ("true_shortfall", "true_value"):
        comparable = robust is not None and robust.horizon == trial.horizon
        reference = robust.measures[measure] if robust and comparable else math.nan
        measures[difference] = reference - measures[measure]
    if noise and robust is not None:
        noise["shortfall"] = noise_of(np.asarray(robust.worst_returns) - trial.worst_returns)
        noise["true_shortfall"] = noise_of(np.asarray(robust.returns) - trial.returns)
    margin = measures["true_value"] - measures["promise"] + _ROUNDING * abs(measures["promise"])
    measures["kept"] = math.nan if math.isnan(margin) else float(margin >= 0)
    return trial._replace(measures=measures, noise=noise or None)


class MeasureSummary(NamedTuple):
    """The mean of one measure. Unknown values are NaN."""

    mean: float
    half_width: float  # of its 95% interval
    stderr: float | None  # of the simulation, if there was one


def summarise(trials: Sequence[PolicyTrial], measure: str) -> MeasureSummary:
    """Average a measure over the data sets or, with only one data set, over the training seeds."""
    values = np.array([trial.measures[measure] for trial in trials])
    _, data_set = np.unique([trial.data_set for trial in trials], return_inverse=True)
    if data_set.any():  # trials on one data set are not independent
        values = np.bincount(data_set, values) / np.bincount(data_set)
    mean, half_width = float(values.mean()), noise_of(values).half_width
    noises = [trial.noise[measure] for trial in trials if trial.noise and measure in trial.noise]
    if not noises:
        return MeasureSummary(mean, half_width, None)
    # Seeds may share their random numbers, so the noise of the simulation does not average out.
    stderr, simulation = np.mean(noises, axis=0).tolist()
    return MeasureSummary(
        mean, math.hypot(simulation, half_width if len(values) > 1 else 0), stderr
    )


def noise_of(values: FloatArray) -> Noise:
    """The standard error and t interval of the mean of independent values; NaN for one value."""
    if len(values) < 2:
        return Noise(math.nan, math.nan)
    stderr = float(values.std(ddof=1)) / math.sqrt(len(values))
    return Noise(stderr, float(special.stdtrit(len(values) - 1, 0.975)) * stderr)


def judged_at(trials: Sequence[PolicyTrial]) -> str | None:
    """How an agent's trials were judged, in words; None for any other policy."""
    return " and ".join(sorted({trial.judged for trial in trials if trial.judged})) or None


def data_sets(trials: Sequence[PolicyTrial]) -> frozenset[int]:
    """The data sets that a policy ran on."""
    return frozenset(trial.data_set for trial in trials)


def like_for_like(
    trials: Mapping[str, Sequence[PolicyTrial]],
) -> list[dict[str, list[PolicyTrial]]]:
    """Group the policies that ran on the same data sets, starting with the most data sets.

    Each distinct collection of data sets gives one group. A policy that ran on a superset of them
    is also included, with only its trials on the group's data sets.
    """
    ran_on = {name: data_sets(each) for name, each in trials.items()}
    return [
        {
            name: [trial for trial in trials[name] if trial.data_set in shared]
            for name in trials
            if ran_on[name] >= shared
        }
        for shared in sorted(dict.fromkeys(ran_on.values()), key=len, reverse=True)
    ]
