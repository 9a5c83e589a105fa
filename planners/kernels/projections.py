"""Project a distribution: find the nearest one, in a divergence, with a lower mean payoff.

The distribution has distinct payoffs z, ascending from 0 to 1, with nominal probabilities p. Its
projections form a path. The caller selects a point on the path either by its mean, or by the slope
of the divergence with respect to the mean. Each function writes the projection to q and returns
(mean, divergence, slope).
"""

import numpy as np

from planners.kernels.jit import helper
from prmdp_gym.arrays import FloatArray

DIVERGENCES = ("chi2", "kl", "burg", "l1")
CHI2, KL, BURG, L1 = range(len(DIVERGENCES))

Projection = tuple[float, float, float]


@helper
def projection(
    kind: int,
    z: FloatArray,
    p: FloatArray,
    q: FloatArray,
    target: float,
    by_mean: bool,
    hint: float,
) -> Projection:
    """The projection whose mean (if `by_mean`) or slope is `target`. `hint` guesses its slope."""
    if kind == L1:
        return l1(z, p, q, target, by_mean)
    if kind == CHI2:
        return chi2(z, p, q, target, by_mean)
    return entropic(kind, z, p, q, target, by_mean, hint)


@helper
def l1(z: FloatArray, p: FloatArray, q: FloatArray, target: float, by_mean: bool) -> Projection:
    """The L1 projection, which moves probability from the highest payoffs to the lowest."""
    mean = moved = 0.0
    top = 0  # the first outcome that loses probability, once there is one
    q[0] = 0.0
    for i in range(1, len(z)):  # from the bottom, keep what the target allows
        if by_mean:
            q[i] = min(p[i], max(target - mean, 0.0) / z[i]) if top == 0 else 0.0
        else:
            q[i] = p[i] if target * z[i] <= 2 else 0.0
        if top == 0 and q[i] < p[i]:
            top = i
        mean += q[i] * z[i]
        moved = moved + p[i] - q[i]
    q[0] = p[0] + moved
    if not by_mean:
        return mean, 2 * moved, target
    return mean, 2 * moved, 2 / z[top] if top else 2.0


@helper
def chi2(z: FloatArray, p: FloatArray, q: FloatArray, target: float, by_mean: bool) -> Projection:
    """The chi-squared projection, in which q / p falls linearly in z until it is 0.

    Only the lowest payoffs therefore keep any probability. Over those payoffs, `mass` is the sum of
    p, `spread` is the sum of p (z - mean)^2, and `lead` is the highest z minus the mean. The
    recurrence has no cancellation, however unequal the p are.
    """
    kept, mass = 1, p[0]
    mean = spread = lead = 0.0
    while kept < len(z):
        gap = lead + z[kept] - z[kept - 1]
        if by_mean:
            if mean > target and (mean - target) * gap * mass >= spread:
                break
        elif target * gap * mass >= 2:
            break
        total = mass + p[kept]
        lead = gap * (mass / total)
        mean += gap * (p[kept] / total)
        spread += p[kept] * gap * lead
        mass = total
        kept += 1
    slope = max(2 * (mean - target) / max(spread, 1e-308), 0.0) if by_mean else target
    dropped = 0.0
    for i in range(len(z)):
        q[i] = 0.0
        if i < kept:
            q[i] = max(p[i] / mass + p[i] * slope / 2 * (z[kept - 1] - z[i] - lead), 0.0)
        else:
            dropped += p[i]
    fall = slope * spread / 2
    return mean - fall, dropped / mass + slope * fall / 2, slope


@helper
def _entropic_point(
    kind: int, z: FloatArray, p: FloatArray, q: FloatArray, strength: float
) -> tuple[float, float, float, float]:
    """One point of the path of KL or Burg projections.

    q is proportional to p exp(-strength z) for KL, and to p / (1 + strength z) for Burg.
    Returns the mean, the slope, and the derivatives of their logs in log(strength).
    """
    # Burg can move probability to any outcome, however unlikely. Raising p[0] to at least 1e-100
    # keeps `strength` finite.
    q[0] = total = max(p[0], 1e-100) if kind == BURG else p[0]
    first = pull = joint = 0.0
    rest = total
    for i in range(1, len(z)):
        x = strength * z[i]
        factor = np.exp(-x) if kind == KL else 1 / (1 + x)
        q[i] = p[i] * factor
        rate = q[i] * (x if kind == KL else x * factor)
        total += q[i]
        first += q[i] * z[i]
        rest += q[i] * factor
        pull += rate
        joint += rate * z[i]
    for i in range(len(z)):
        q[i] /= total
    mean_rate = pull / total - joint / first
    if kind == KL:
        return first / total, strength, mean_rate, 1.0
    return first / total, strength * total, mean_rate, rest / total


@helper
def entropic(
    kind: int,
    z: FloatArray,
    p: FloatArray,
    q: FloatArray,
    target: float,
    by_mean: bool,
    hint: float,
) -> Projection:
    """The KL or Burg projection, by Newton steps on log(strength) that are kept in a bracket."""
    low, high = -80.0, 400.0
    guess = min(max(np.log(hint if by_mean else target), low), high)
    mean = slope = strength = 0.0
    for _ in range(200):
        strength = np.exp(guess)
        mean, slope, mean_rate, slope_rate = _entropic_point(kind, z, p, q, strength)
        log_ratio = np.log(mean / target) if by_mean else np.log(target / slope)
        if abs(log_ratio) <= 2e-15 or high - low <= 1e-14:
            break
        low, high = (guess, high) if log_ratio > 0 else (low, guess)
        change = log_ratio / (-mean_rate if by_mean else slope_rate)
        if abs(change) <= 1e-14:
            break
        if by_mean and change > -1:  # near the nominal, the mean is linear in strength itself
            change = np.log1p(change)
        if not low < guess + change < high:
            change = min(max((low + high) / 2 - guess, -4 - abs(guess)), 4 + abs(guess))
        guess += change
    return mean, _entropic_cost(kind, z, p, q, strength, mean), slope


@helper
def _entropic_cost(
    kind: int, z: FloatArray, p: FloatArray, q: FloatArray, strength: float, mean: float
) -> float:
    """The divergence of q from p. A normaliser near 1 is found as 1 - shortfall, for accuracy."""
    shortfall = logs = 0.0
    for i in range(1, len(z)):
        x = strength * z[i]
        if kind == KL:
            shortfall -= p[i] * np.expm1(-x)
        else:
            shortfall += p[i] * x / (1 + x)
            logs += p[i] * np.log1p(x)
    first = max(p[0], 1e-100) if kind == BURG else p[0]
    log_total = np.log1p(-shortfall) if shortfall < 0.5 else np.log(first) - np.log(q[0])
    if kind == KL:
        return max(-strength * mean - log_total, 0.0)
    return max(logs + log_total, 0.0)
