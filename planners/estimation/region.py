"""The confidence region of an estimate on one model, and random draws from it."""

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
_PULL_BACK = 0.9  # shrinks a random step that ends outside the region


def chi2_radius(degrees: IntArray, alpha: float) -> FloatArray:
    """The 1 - alpha quantile of chi-squared, with one degree of freedom at least."""
    values, index = distinct(np.maximum(degrees, 1))
    return special.chdtri(values, alpha)[index]


class Region:
    """The estimated parameters in a flat list, each with a distance, a radius and a bounding box.

    With one parameter per pair, the list is in row-major order, and the distances of a state's
    actions must sum to at most one shared radius. With pooled parameters, the list has one entry
    per group, and every pair may use the whole radius.

    A `scale` below 1 shrinks the region to about that fraction of its width: the radius is
    multiplied by `scale**2`, and the bounds of a parameter with no samples move towards the centre.
    """

    centre: FloatArray  # (parameters,), or (parameters, 2) as are `low` and `high`
    low: FloatArray
    high: FloatArray
    radius: FloatArray  # (parameters,)
    state_radius: FloatArray  # (states,), set only if each pair has its own parameter
    groups: IntArray | None  # (states,), or None if each pair has its own parameter

    def __init__(
        self, mdp: MDP, fit: Estimate, alpha: float, kind: str, scale: float = 1.0
    ) -> None:
        self.mdp = mdp = parametric(mdp)
        self.family = family = mdp.family
        self.nominal = fit.law(mdp)
        self.groups = fit.groups(mdp)
        self.centre = np.array(fit.theta, float).reshape(-1, *family.shape)
        n = np.full(len(self.centre), np.ravel(fit.n), float)
        if self.groups is None:
            used = mdp.uncertain.ravel()
            estimated = (used & (n > 0)).reshape(mdp.allowed.shape).sum(axis=1)
            self.state_radius = scale**2 * chi2_radius(family.dimension * estimated, alpha)
            self.radius = np.repeat(self.state_radius, mdp.n_actions)
        else:
            used = np.ones(len(n), bool)
            self.radius = np.full(len(n), scale**2 * special.chdtri(family.dimension, alpha))
        self.distance = Distance(family, self.centre, n * used, fit.data, kind)
        self.notes = list(self.distance.notes)
        self._parts: dict[int, FloatArray] = {}  # the intervals of regions with several peaks
        self.low, self.high = self._box(fit.data)
        if not used.all():
            self.low[~used] = self.high[~used] = self.centre[~used]
        unseen = used & (n == 0)
        if unseen.any():
            first = describe(mdp, np.unravel_index(np.argmax(unseen), np.shape(fit.n)))
            self.low[unseen], self.high[unseen] = free_bounds(family, fit.bounds, first)
            self.centre[unseen] = np.clip(self.centre, self.low, self.high)[unseen]
            for bound in self.low, self.high:
                bound[unseen] += (1 - scale) * (self.centre - bound)[unseen]

    def parameter_of(self, states: IntArray, actions: IntArray) -> IntArray:
        """The index of each pair's parameter in the flat list."""
        return states * self.mdp.n_actions + actions if self.groups is None else self.groups[states]

    def law(self, theta: FloatArray) -> ParametricLaw:
        """The law at `theta`, without checking that `theta` is in the region."""
        return ParametricLaw(self.mdp, self.family, theta)

    def contains(self, theta: FloatArray) -> bool:
        """Whether `theta`, one parameter or one for each pair, is a member."""
        mdp = self.mdp
        states, actions = np.nonzero(mdp.uncertain)
        index = self.parameter_of(states, actions)
        theta = self.law(theta).at(states, actions)
        margin = 1e-7 * (self.high - self.low)[index]
        if ((theta < self.low[index] - margin) | (theta > self.high[index] + margin)).any():
            return False
        share = self.distance(index, theta[:, None])[:, 0] / self.radius[index]
        total = np.bincount(states, share) if self.groups is None else share
        return bool((total <= 1 + 1e-7).all())

    def intervals(self, index: int) -> FloatArray:
        """(intervals, 2): the connected parts of one parameter's region, given the whole radius."""
        return self._parts.get(index, np.array([[self.low[index], self.high[index]]]))

    def _box(self, data: Histogram | None) -> tuple[FloatArray, FloatArray]:
        """The minimum and maximum of each parameter when it uses the whole radius."""
        limits = np.array(self.family.search_limits(self.centre), float)
        half = self.distance.half_widths(self.radius)
        low = np.maximum(self.centre - half, limits[0])
        high = np.minimum(self.centre + half, limits[1])
        index, peaks = self._peaks()
        if self.family.shape:
            for i in self.distance.by_ratio.tolist():
                low[i], high[i] = edges.enclose(
                    self.distance, i, self.radius.item(i), peaks[index == i], limits[:, i]
                )
        elif len(index):
            ends = self._interval_ends(index, peaks, limits)
            owner, first, count = np.unique(index, return_index=True, return_counts=True)
            low[owner], high[owner] = ends[0, first], ends[1, first + count - 1]
            self._parts = {i: ends[:, index == i].T for i in owner[count > 1].tolist()}
        seen = self.distance.n > 0
        if np.isinf((high - low)[seen]).any():
            raise ValueError(edges.UNBOUNDED)
        cut_off = (high >= limits[1]) & (high < self.family.limits[1])
        if cut_off[seen].any():
            self.notes.append(
                "The data hardly bound the parameters, so the confidence region is cut off at "
                f"{self.family.search_limits_in_words}."
            )
        if data is not None and not self.family.unimodal:
            self._note_peaks_left_out(data, low, high)
        return low, high

    def _peaks(self) -> tuple[IntArray, FloatArray]:
        """The peaks inside the likelihood regions, sorted, as (parameter indices, positions)."""
        by_ratio = self.distance.by_ratio
        if self.family.unimodal or self.distance.data is None:
            return by_ratio, self.centre[by_ratio]
        found = self.distance.likelihood.peaks()
        index = by_ratio[found.row]
        inside = self.distance(index, found.theta[:, None])[:, 0] <= self.radius[index]
        index = np.concatenate([by_ratio, index[inside]])
        peaks = np.concatenate([self.centre[by_ratio], found.theta[inside]])
        order = np.lexsort((peaks.reshape(len(index), -1)[:, 0], index))
        return index[order], peaks[order]

    def _interval_ends(self, index: IntArray, peaks: FloatArray, limits: FloatArray) -> FloatArray:
        """(2, peaks): the ends of the interval around each peak."""
        first = same = np.arange(len(index))
        if self.distance.data is None and len(index) > 1:
            # A closed-form distance depends only on the estimate and on n / radius, so pairs that
            # agree on both share one search. The two are packed as a complex number, which
            # `np.unique` sorts faster than a row.
            summary = (self.centre + 1j * self.distance.n / self.radius)[index]
            _, first, same = np.unique(summary, return_index=True, return_inverse=True)
        ends = edges.intervals(self.distance, self.radius, index[first], peaks[first], limits)
        return ends[:, same]

    def _note_peaks_left_out(self, data: Histogram, low: FloatArray, high: FloatArray) -> None:
        """Add a note if a Wald set omits another peak that fits the data nearly as well."""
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


def draw_parameters(region: Region, count: int, rng: np.random.Generator) -> FloatArray:
    """Draw `count` members along a new first axis, as `ParametricSet.sample` describes."""
    shape = region.nominal.theta.shape
    if region.groups is None:
        return _draw_per_pair(region, count, rng).reshape(count, *shape)
    by_group = [_draw_uniform(region, group, count, rng) for group in range(len(region.centre))]
    if shape == region.family.shape:
        return by_group[0]
    by_state = np.stack(by_group, axis=1)[:, region.groups, None]
    return np.repeat(by_state, region.mdp.n_actions, axis=2)


def _draw_uniform(region: Region, group: int, count: int, rng: np.random.Generator) -> FloatArray:
    """Rejection sampling from the bounding box of one pooled parameter."""
    kept = np.empty((0, *region.family.shape))
    while len(kept) < count:
        points = rng.uniform(region.low[group], region.high[group], (2 * count, *kept.shape[1:]))
        inside = region.distance(np.array([group]), points[None])[0] <= region.radius[group]
        kept = np.concatenate([kept, points[inside]])
    return kept[:count]


def _draw_per_pair(region: Region, count: int, rng: np.random.Generator) -> FloatArray:
    """Draw a uniform point of the unit ball for each state, and stretch it to the box's edges."""
    centre, by_state = region.centre, (count, region.mdp.n_states, -1)
    ball = _unit_balls(region, count, rng).reshape(count, *centre.shape)
    step = ball * np.where(ball > 0, region.high - centre, centre - region.low)
    index = np.arange(len(centre))
    while True:  # a distance that is not quadratic can overshoot the radius
        distances = region.distance(index, (centre + step).swapaxes(0, 1)).T
        outside = distances.reshape(by_state).sum(axis=2) > region.state_radius
        if not outside.any():
            return centre + step
        step.reshape(by_state)[outside] *= _PULL_BACK


def _unit_balls(region: Region, count: int, rng: np.random.Generator) -> FloatArray:
    """(count, states, coordinates): points in unit balls; uniform on [-1, 1] for unseen pairs."""
    moves = (region.high > region.low).reshape(region.mdp.n_states, -1)
    unseen = np.repeat(region.distance.n == 0, region.family.dimension).reshape(moves.shape)
    free, bound = moves & unseen, moves & ~unseen
    ball = rng.standard_normal((count, *moves.shape)) * bound
    dimensions = np.maximum(bound.sum(axis=1), 1)
    length = rng.random((count, len(moves), 1)) ** (1 / dimensions)[:, None]
    ball *= length / np.maximum(np.linalg.norm(ball, axis=2, keepdims=True), 1e-300)
    ball[:, free] = rng.uniform(-1, 1, (count, free.sum()))
    return ball
