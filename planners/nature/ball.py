"""A divergence set, converted to arrays for one model."""

from typing import NamedTuple

import numpy as np
from scipy import special

from prmdp_gym.arrays import FloatArray, IntArray, offsets
from prmdp_gym.models.laws import Law, Rows

NEXT_TO_NOTHING = 1e-24  # replaces a radius of 0, because the searches divide by it


class Ball(NamedTuple):
    """The nominal distributions of a divergence set, and how far nature may move from them.

    A pair's divergence is multiplied by its `weight` and compared with its state's `radius`. If
    `s_rectangular`, a state's actions share that radius; otherwise each may use all of it. A pair
    with no samples has weight 0, so nature may pick any distribution on its support. If the set has
    a radius per pair, each pair's weight is 1 / its radius, and each state's radius is 1.
    """

    nominal: Law
    divergence: str
    s_rectangular: bool
    weight: FloatArray  # (states, actions)
    radius: FloatArray  # (states,)
    groups: IntArray | None  # (states,): states of a group share their nominal parameter

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Rows, IntArray]:
        """`count` random members, as `DivergenceSet.draw` describes them.

        Returns the rows of all allowed pairs, member after member, and those pairs' flat indices.
        """
        mdp = self.nominal.mdp
        states, actions = np.nonzero(mdp.allowed)
        rows = self.nominal.rows(states, actions)
        _, lengths = mdp.entries(states, actions)
        nominal = rows.joined(lengths)
        starts = offsets(lengths)[:-1]
        perturbed = nominal * np.exp(rng.standard_normal((count, len(nominal))))
        perturbed /= np.repeat(np.add.reduceat(perturbed, starts, axis=1), lengths, axis=1)
        budget = rng.random((count, len(states)))
        if self.s_rectangular:  # uniform on the simplex, with one more share that is left unused
            budget = rng.exponential(size=(count, len(states)))
            totals = np.add.reduceat(budget, offsets(mdp.allowed.sum(axis=1))[:-1], axis=1)
            budget /= (totals + rng.exponential(size=totals.shape))[:, states]
        budget *= self.radius[states]

        def overshoot(member: FloatArray) -> FloatArray:
            """Each row's divergence divided by its budget, or 1 if it is within the budget."""
            terms = divergence_terms(self.divergence, member, nominal)
            used = self.weight[states, actions] * np.add.reduceat(terms, starts, axis=1)
            return np.maximum(used / np.maximum(budget, 1e-300), 1)

        member = perturbed
        # Pull each row towards the nominal one until it is within its budget. A divergence is
        # roughly quadratic in the distance, so first divide the distance by the square root of the
        # overshoot. Then divide by the remaining overshoot, which suffices by convexity.
        for power in (1,) if self.divergence == "l1" else (0.5, 1):
            pull = np.repeat(overshoot(member) ** -power, lengths, axis=1)
            member = nominal + pull * (member - nominal)
        start = (starts + len(nominal) * np.arange(count)[:, None]).ravel()
        drawn = Rows(start, member.ravel(), np.tile(rows.excess, count))
        return drawn, np.flatnonzero(mdp.allowed)


def divergence_terms(name: str, member: FloatArray, nominal: FloatArray) -> FloatArray:
    """Non-negative terms that sum to the divergence of a distribution from the nominal one."""
    if name == "l1":
        return np.abs(member - nominal)
    if name == "chi2":
        return (member - nominal) ** 2 / np.where(nominal > 0, nominal, 1)
    if name == "kl":
        return special.kl_div(member, nominal)
    if name == "burg":
        return special.kl_div(nominal, member)
    raise ValueError(f"there is no formula for the divergence {name!r}")
