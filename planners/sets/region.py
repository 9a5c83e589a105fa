"""A parametric set, worked out for one model."""

import numpy as np
from scipy import special

from planners.estimation import Estimate, describe, free_bounds, parametric
from planners.sets import edges
from planners.sets.distance import Distance
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, distinct
from prmdp_gym.laws import ParametricLaw
from prmdp_gym.mdp import MDP

SLACK = 1e-9  # relative: a point on the edge of the set counts as inside


def chi2_radius(degrees: IntArray, alpha: float) -> FloatArray:
    """The 1 - alpha quantile of chi-squared, with one degree of freedom at least."""
    values, index = distinct(np.maximum(degrees, 1))
    return special.chdtri(values, alpha)[index]


class Region:
    """The parameters of a set in a flat list, each with a distance, a radius and a bounding box.

    Per pair, the list is in row-major order, and the distances of a state's actions share one
    radius. Pooled, it has a parameter for each group, and every pair has the radius to itself.
    """

    def __init__(self, mdp: MDP, fit: Estimate, alpha: float, kind: str) -> None:
        self.mdp = mdp = parametric(mdp)
        self.family = family = mdp.family
        self.nominal = fit.law(mdp)
        self.groups = fit.groups(mdp)  # (states,), or None if each pair has its own parameter
        self.centre = np.array(fit.theta, float).reshape(-1, *family.shape)
        n = np.full(len(self.centre), np.ravel(fit.n), float)
        if self.groups is None:
            used = mdp.allowed & ~mdp.terminal[:, None]
            degrees = family.dimension * (used & (n.reshape(used.shape) > 0)).sum(axis=1)
            self.state_radius = chi2_radius(degrees, alpha)
            self.radius = np.repeat(self.state_radius, mdp.n_actions)
            used = used.ravel()
        else:
            used = np.ones(len(n), bool)
            self.radius = np.full(len(n), special.chdtri(family.dimension, alpha))
        self.distance = Distance(family, self.centre, n * used, fit.data, kind)
        self.notes: list[str] = []
        self.low, self.high = self._box()
        if not used.all():
            self.low[~used] = self.high[~used] = self.centre[~used]
        if (unseen := used & (n == 0)).any():
            first = np.unravel_index(np.argmax(unseen), np.shape(fit.n))
            self.low[unseen], self.high[unseen] = free_bounds(
                family, fit.bounds, describe(mdp, first)
            )
            self.centre[unseen] = np.clip(self.centre, self.low, self.high)[unseen]

    def parameter_of(self, states: IntArray, actions: IntArray) -> IntArray:
        """The place in the list of each pair's parameter."""
        return states * self.mdp.n_actions + actions if self.groups is None else self.groups[states]

    def law(self, theta: FloatArray) -> ParametricLaw:
        """The law of a member, which is taken on trust."""
        return ParametricLaw(self.mdp, self.family, theta)

    def contains(self, theta: FloatArray) -> bool:
        """Whether `theta`, one parameter or one for each pair, is a member."""
        mdp = self.mdp
        states, actions = np.nonzero(mdp.allowed & ~mdp.terminal[:, None])
        index, theta = self.parameter_of(states, actions), self.law(theta).at(states, actions)
        margin = 1e-7 * (self.high - self.low)[index]
        if ((theta < self.low[index] - margin) | (theta > self.high[index] + margin)).any():
            return False
        spent = self.distance(index, theta[:, None])[:, 0] / self.radius[index]
        total = np.bincount(states, spent) if self.groups is None else spent
        return bool((total <= 1 + 1e-7).all())

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """`count` members, as `ParametricSet.sample` describes them."""
        if self.groups is None:
            return self._draw_per_pair(count, rng).reshape(count, *self.nominal.theta.shape)
        theta = np.stack([self._draw_uniform(g, count, rng) for g in range(len(self.centre))], 1)
        if self.nominal.theta.shape == self.family.shape:
            return theta[:, 0]
        return np.repeat(theta[:, self.groups, None], self.mdp.n_actions, axis=2)

    def _draw_uniform(self, group: int, count: int, rng: np.random.Generator) -> FloatArray:
        kept = np.empty((0, *self.family.shape))
        while len(kept) < count:
            points = rng.uniform(self.low[group], self.high[group], (2 * count, *self.family.shape))
            inside = self.distance(np.array([group]), points[None])[0] <= self.radius[group]
            kept = np.concatenate([kept, points[inside]])
        return kept[:count]

    def _draw_per_pair(self, count: int, rng: np.random.Generator) -> FloatArray:
        """A uniform point of the unit ball for each state, stretched to the edges of the box."""
        shape = (count, self.mdp.n_states, -1)
        moves = (self.high > self.low).reshape(shape[1:])
        free = np.repeat(self.distance.n == 0, self.family.dimension).reshape(moves.shape) & moves
        ball = rng.standard_normal((count, *moves.shape)) * (moves & ~free)
        length = rng.random((*shape[:2], 1)) ** (1 / np.maximum((moves & ~free).sum(1), 1))[:, None]
        ball *= length / np.maximum(np.linalg.norm(ball, axis=2, keepdims=True), 1e-300)
        ball[:, free] = rng.uniform(-1, 1, (count, free.sum()))
        ball = ball.reshape(count, *self.centre.shape)
        step = ball * np.where(ball > 0, self.high - self.centre, self.centre - self.low)
        index = np.arange(len(self.centre))
        while True:  # a distance that is not quadratic can overshoot the radius
            spent = self.distance(index, (self.centre + step).swapaxes(0, 1)).T.reshape(shape)
            outside = spent.sum(axis=2) > self.state_radius
            if not outside.any():
                return self.centre + step
            step.reshape(shape)[outside] *= 0.9

    def _box(self) -> tuple[FloatArray, FloatArray]:
        floor, ceiling = self.family.search_limits(self.centre)
        curved = self.distance.curved
        low, high = np.empty_like(self.centre), np.empty_like(self.centre)
        if len(curved) < len(self.centre):
            radius = self.radius.reshape(-1, *(1,) * len(self.family.shape))
            with np.errstate(divide="ignore"):
                half = np.sqrt(radius / self.distance.quadratic)
            low, high = (
                np.maximum(self.centre - half, floor),
                np.minimum(self.centre + half, ceiling),
            )
        if self.family.shape:
            for i in curved.tolist():
                low[i], high[i] = edges.enclose(
                    self.distance, i, self.radius.item(i), floor[i], ceiling[i]
                )
            if (high >= ceiling)[self.distance.n > 0].any():
                self.notes.append(
                    "The data hardly bound the parameters, so the confidence region is cut off at "
                    "100 times (1 + the estimate) in each."
                )
        elif len(curved):
            first = index = np.arange(len(curved))
            if self.distance.data is None and len(curved) > 1:  # equal summaries have equal ends
                summary = (self.centre + 1j * self.distance.n / self.radius)[curved]
                _, first, index = np.unique(summary, return_index=True, return_inverse=True)
            chosen = np.tile(curved[first], 2)
            limits = np.concatenate([floor[curved[first]], ceiling[curved[first]]])
            ends = edges.last_inside(lambda t: self._inside(chosen, t), self.centre[chosen], limits)
            low[curved], high[curved] = ends.reshape(2, -1)[:, index]
        return low, high

    def _inside(self, index: IntArray, theta: FloatArray) -> BoolArray:
        return self.distance(index, theta) <= self.radius[index, None]
