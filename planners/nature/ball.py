"""A divergence set as it applies to one model."""

from typing import NamedTuple

import numpy as np
from scipy import special

from prmdp_gym.arrays import FloatArray, IntArray, offsets
from prmdp_gym.models.laws import Law, Rows

DIVERGENCES = ("chi2", "kl", "burg", "l1")


class Ball(NamedTuple):
    """The nominal distributions of a divergence set, and how far nature may move from them.

    A pair's divergence counts `weight` times against its state's `radius`. The actions of a state
    share that radius if `s_rectangular`; otherwise each has all of it. A pair with no samples has
    weight 0, which leaves it free over its whole support.
    """

    nominal: Law
    divergence: str
    s_rectangular: bool
    weight: FloatArray  # (states, actions)
    radius: FloatArray  # (states,)
    groups: IntArray | None  # (states,): states of a group share their nominal parameter

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Rows, IntArray]:
        """`count` members, as the rows of all allowed pairs for one member after another."""
        mdp = self.nominal.mdp
        states, actions = np.nonzero(mdp.allowed)
        rows, lengths = self.nominal.rows(states, actions), mdp.entries(states, actions)[1]
        nominal, starts = rows.joined(lengths), offsets(lengths)[:-1]
        tilted = nominal * np.exp(rng.standard_normal((count, len(nominal))))
        tilted /= np.repeat(np.add.reduceat(tilted, starts, axis=1), lengths, axis=1)
        budget = rng.random((count, len(states)))
        if self.s_rectangular:  # uniform on the simplex, with one more share that is left unspent
            budget = rng.exponential(size=(count, len(states)))
            totals = np.add.reduceat(budget, offsets(mdp.allowed.sum(axis=1))[:-1], axis=1)
            budget /= (totals + rng.exponential(size=totals.shape))[:, states]
        budget *= self.radius[states]

        def overspent(member: FloatArray) -> FloatArray:
            terms = divergence_terms(self.divergence, member, nominal)
            spent = self.weight[states, actions] * np.add.reduceat(terms, starts, axis=1)
            return np.maximum(spent / np.maximum(budget, 1e-300), 1)

        member = tilted
        # Near the centre a divergence is quadratic. The last pull is linear, and so safe.
        for power in (1,) if self.divergence == "l1" else (0.5, 1):
            pull = np.repeat(overspent(member) ** -power, lengths, axis=1)
            member = nominal + pull * (member - nominal)
        start = (starts + len(nominal) * np.arange(count)[:, None]).ravel()
        return Rows(start, member.ravel(), np.tile(rows.excess, count)), np.flatnonzero(mdp.allowed)


def divergence_terms(name: str, member: FloatArray, nominal: FloatArray) -> FloatArray:
    """Non-negative terms that sum to the divergence of a distribution from the nominal one."""
    if name == "l1":
        return np.abs(member - nominal)
    if name == "chi2":
        return (member - nominal) ** 2 / np.where(nominal > 0, nominal, 1)
    return special.kl_div(member, nominal) if name == "kl" else special.kl_div(nominal, member)
