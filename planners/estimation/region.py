"""A parametric set, worked out for one model."""

import numpy as np
from scipy import special

from planners.estimation import edges
from planners.estimation.distance import Distance
from planners.estimation.estimates import Estimate, describe, free_bounds, parametric
from prmdp_gym.arrays import FloatArray, IntArray, distinct
from prmdp_gym.families.likelihood import Histogram, Likelihood
from prmdp_gym.models.laws import ParametricLaw
from prmdp_gym.models.mdp import MDP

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
            used = mdp.uncertain
            degrees = family.dimension * (used & (n.reshape(used.shape) > 0)).sum(axis=1)
            self.state_radius = chi2_radius(degrees, alpha)
            self.radius = np.repeat(self.state_radius, mdp.n_actions)
            used = used.ravel()
        else:
            used = np.ones(len(n), bool)
            self.radius = np.full(len(n), special.chdtri(family.dimension, alpha))
        self.distance = Distance(family, self.centre, n * used, fit.data, kind)
        self.notes = list(self.distance.notes)
        self._parts: dict[int, FloatArray] = {}  # the intervals of regions with several peaks
        self.low, self.high = self._box(fit.data)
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
        states, actions = np.nonzero(mdp.uncertain)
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

    def intervals(self, index: int) -> FloatArray:
        """(intervals, 2): the parts of a one-parameter region, if it has the radius to itself."""
        return self._parts.get(index, np.array([[self.low[index], self.high[index]]]))

    def _box(self, data: Histogram | None) -> tuple[FloatArray, FloatArray]:
        limits = np.array(self.family.search_limits(self.centre), float)
        half = self.distance.half_widths(self.radius)
        low = np.maximum(self.centre - half, limits[0])
        high = np.minimum(self.centre + half, limits[1])
        index, peaks = self._peaks()
        if self.family.shape:
            for i in self.distance.curved.tolist():
                low[i], high[i] = edges.enclose(
                    self.distance, i, self.radius.item(i), peaks[index == i], limits[:, i]
                )
        elif len(index):
            ends = self._interval_ends(index, peaks, limits)
            owner, first, count = np.unique(index, return_index=True, return_counts=True)
            low[owner], high[owner] = ends[0, first], ends[1, first + count - 1]
            self._parts = {i: ends[:, index == i].T for i in owner[count > 1].tolist()}
        seen = self.distance.n > 0
        if np.isinf([low[seen], high[seen]]).any():
            raise ValueError(edges.UNBOUNDED)
        if self.family.shape and ((high >= limits[1]) & (high < self.family.limits[1]))[seen].any():
            self.notes.append(
                "The data hardly bound the parameters, so the confidence region is cut off at "
                "100 times (1 + the estimate) in each."
            )
        if data is not None and not self.family.unimodal:
            self._note_peaks_left_out(data, low, high)
        return low, high

    def _peaks(self) -> tuple[IntArray, FloatArray]:
        """The peaks within the likelihood regions, in order: each one's region, and its place."""
        curved = self.distance.curved
        if self.family.unimodal or self.distance.data is None:
            return curved, self.centre[curved]
        found = self.distance.likelihood.peaks()
        index = curved[found.row]
        inside = self.distance(index, found.theta[:, None])[:, 0] <= self.radius[index]
        index = np.concatenate([curved, index[inside]])
        peaks = np.concatenate([self.centre[curved], found.theta[inside]])
        order = np.lexsort((peaks.reshape(len(index), -1)[:, 0], index))
        return index[order], peaks[order]

    def _interval_ends(self, index: IntArray, peaks: FloatArray, limits: FloatArray) -> FloatArray:
        """(2, peaks). Closed-form likelihoods with equal summaries share one search."""
        first = same = np.arange(len(index))
        if self.distance.data is None and len(index) > 1:
            summary = (self.centre + 1j * self.distance.n / self.radius)[index]
            _, first, same = np.unique(summary, return_index=True, return_inverse=True)
        ends = edges.intervals(self.distance, self.radius, index[first], peaks[first], limits)
        return ends[:, same]

    def _note_peaks_left_out(self, data: Histogram, low: FloatArray, high: FloatArray) -> None:
        """A Wald set is drawn around one peak, though the data may fit another nearly as well."""
        wald = np.flatnonzero((self.distance.slot < 0) & (self.distance.n > 0))
        if not len(wald):
            return
        found = Likelihood(self.family, data.take(wald)).peaks()
        index = wald[found.row]
        plausible = 2 * (found.highest().value[found.row] - found.value) <= self.radius[index]
        outside = (found.theta < low[index]) | (found.theta > high[index])
        if outside[plausible].any():
            self.notes.append(
                "The likelihood has another peak that fits the data nearly as well, and the Wald "
                "set leaves it out; kind='likelihood' includes it."
            )
