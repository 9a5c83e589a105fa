"""Nature that may move only part of the way from the nominal law to a member of its set."""

from collections.abc import Iterable, Sequence

import numpy as np

from planners.core.nature import BestResponse, Nature
from planners.nature.fixed import FixedNature
from prmdp_gym.arrays import FloatArray, offsets
from prmdp_gym.models.laws import TINY, Law, Rows, TableLaw


class BlendedNature:
    """Mixes the nominal law with the worst member, as one period's value is linear in the law."""

    def __init__(self, nominal: FixedNature, whole: Nature, weight: float) -> None:
        self._nominal, self._whole = nominal, whole
        self._weights = 1 - weight, weight

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        nominal = self._nominal.best_response(values, policy, accuracy, node_limit)
        worst = self._whole.best_response(values, policy, accuracy, node_limit)
        stay, move = self._weights
        return BestResponse(
            stay * nominal.lower + move * worst.lower,
            stay * nominal.upper + move * worst.upper,
            stay * nominal.error + move * worst.error,
            lambda: mixture([nominal.law(), worst.law()], self._weights),
        )


def mixture(laws: Iterable[Law], weights: Sequence[float]) -> TableLaw:
    """The weighted mean of some laws of one model."""
    mass = beyond = np.zeros(1)  # `beyond` is the last outcome's probability times its excess
    for law, weight in zip(laws, weights, strict=True):
        mdp = law.mdp
        pairs = np.nonzero(mdp.allowed)
        lengths = np.diff(mdp.row_start)[mdp.post_state[pairs]]
        rows = law.rows(*pairs)
        mass = mass + weight * rows.joined(lengths)
        beyond = beyond + weight * rows.probability[rows.start + lengths - 1] * rows.excess
    start = offsets(lengths)
    excess = beyond / np.maximum(mass[start[1:] - 1], TINY)
    return TableLaw(mdp, np.flatnonzero(mdp.allowed), Rows(start[:-1], mass, excess))
