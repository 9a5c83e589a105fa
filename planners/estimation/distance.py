"""The Wald and likelihood-ratio distances from an estimate."""

from functools import cached_property

import numpy as np
from scipy import special

from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.families import Family
from prmdp_gym.families.likelihood import Histogram, Likelihood
from prmdp_gym.families.rectangles import Surface

_STRONG = 0.5  # a correlation between two estimates above this gets a note


class Distance:
    """A distance for each of several estimated parameters, on the scale of a chi-squared variable.

    Most distances are quadratic (Wald): `quadratic` multiplies the squared deviation of each
    parameter from its estimate, and `cross` the product of two deviations. The parameters listed in
    `by_ratio` use twice the log-likelihood ratio instead. If `kind` is "likelihood", all of them
    do; otherwise only those with no Wald set, such as an estimate on a boundary. The ratio is
    computed from `terms` if the family has a closed form, and otherwise from `data`.
    """

    def __init__(
        self, family: Family, centre: FloatArray, n: FloatArray, data: Histogram | None, kind: str
    ) -> None:
        self.family, self.centre, self.n = family, centre, n
        self.notes: list[str] = []
        self.quadratic, self.cross = np.zeros(centre.shape), np.zeros(len(centre))
        seen = np.flatnonzero(n > 0)
        self.by_ratio: IntArray = seen
        if kind == "wald" and len(seen):
            self.by_ratio = self._wald(seen, data)
        self.slot = np.full(len(centre), -1, np.int32)  # position in `by_ratio`
        self.terms: FloatArray = np.zeros((0, 3))  # (by_ratio, 3): see Family.likelihood_terms
        self.data: Histogram | None = None
        self._surfaces: dict[int, Surface] = {}
        if len(self.by_ratio):
            self.slot[self.by_ratio] = np.arange(len(self.by_ratio))
            self._prepare_likelihoods(centre[self.by_ratio], n[self.by_ratio], data)

    def _wald(self, seen: IntArray, data: Histogram | None) -> IntArray:
        """Set the Wald coefficients, and return the parameters that have no Wald set."""
        family, centre = self.family, self.centre[seen]
        by_parameter, (low, high) = centre.reshape(len(seen), -1), family.limits
        singular = ((by_parameter == low) | (by_parameter == high)).any(axis=1)
        if singular.any():  # a bound is singular only if the information is infinite there
            on_bound = family.information_matrix(centre[singular])
            singular[singular] = np.isinf(on_bound).any(axis=(1, 2))
        if data is not None and data.censored.any():
            information = Likelihood(family, data.take(seen)).observed_information(centre)
        else:
            information = family.information_matrix(centre) * self.n[seen, None, None]
        diagonal = information.diagonal(axis1=1, axis2=2)
        regular = ~singular & ~np.isinf(diagonal).any(axis=1)
        if family.shape:
            with np.errstate(all="ignore"):
                correlation = np.abs(information[:, 0, 1]) / np.sqrt(diagonal.prod(axis=1))
            if not family.orthogonal:
                regular &= correlation < 1 - 1e-6
                self.cross[seen[regular]] = 2 * information[regular, 0, 1]
            elif (correlation[regular] > _STRONG).any():
                self.notes.append(
                    "Censoring correlates the two estimates, and the Wald set takes one at a "
                    "time, so it may miss its confidence level; kind='likelihood' does not."
                )
        if (~regular & ~singular).any():
            self.notes.append(
                "The likelihood does not curve down in every direction at some estimates, so they "
                "have no Wald set. The likelihood ratio is used for those."
            )
        quadratic = np.where(regular[:, None], np.fmax(diagonal, 0), 0)
        self.quadratic[seen] = quadratic.reshape(centre.shape)
        return seen[~regular]

    def half_widths(self, radius: FloatArray) -> FloatArray:
        """The largest deviation that each Wald distance allows; infinite for likelihood ratios."""
        quadratic = self.quadratic
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.family.shape:  # minimise the distance over the other parameter
                correction = np.nan_to_num(self.cross[:, None] ** 2 / (4 * quadratic[:, ::-1]))
                quadratic, radius = quadratic - correction, radius[:, None]
            return np.sqrt(radius / quadratic)

    def _prepare_likelihoods(
        self, centre: FloatArray, n: FloatArray, data: Histogram | None
    ) -> None:
        """Store the closed-form terms if possible, or else the observed or expected counts."""
        terms = self.family.likelihood_terms(centre) if data is None else None
        if terms is not None:
            self.terms = np.stack([2 * n * np.asarray(term) for term in terms], axis=1)
            return
        if data is None:
            self.data = self.family.expected_histogram(centre, n)
        else:
            self.data = data.take(self.by_ratio)

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood of the parameters in `by_ratio`, for a family with no closed form."""
        assert self.data is not None
        return Likelihood(self.family, self.data)

    @cached_property
    def _greatest(self) -> FloatArray:
        return self.likelihood(np.arange(len(self.by_ratio)), self.centre[self.by_ratio, None])

    def __call__(self, index: IntArray, theta: FloatArray) -> FloatArray:
        """(parameters, points): the distance of each of `theta[i]` from estimate `index[i]`."""
        if len(self.by_ratio) == len(self.centre):
            return self._ratio(index, theta)
        move = theta - self.centre[index, None]
        total = self.quadratic[index, None] * move**2
        if self.family.shape:
            total = total.sum(axis=-1) + self.cross[index, None] * move.prod(axis=-1)
        if (by_ratio := self.slot[index] >= 0).any():
            total[by_ratio] = self._ratio(index[by_ratio], theta[by_ratio])
        return total

    def surface(self, index: int) -> Surface:
        """The distance from one two-parameter estimate, as a function that is fast on a grid."""
        if index not in self._surfaces:
            self._surfaces[index] = self._surface(index)
        return self._surfaces[index]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_surfaces": {}}  # closures cannot be pickled

    def _surface(self, index: int) -> Surface:
        centre = self.centre[index]
        if self.data is None or self.slot[index] < 0:
            xx, yy = self.quadratic[index]
            xy = self.cross[index]

            def wald(x: FloatArray, y: FloatArray) -> FloatArray:
                dx, dy = x - centre[0], y - centre[1]
                return xx * dx**2 + xy * dx * dy + yy * dy**2

            return wald
        function = self.likelihood.of_row(self.slot[index])
        with np.errstate(all="ignore"):
            peak = function(*centre)

        def ratio(x: FloatArray, y: FloatArray) -> FloatArray:
            with np.errstate(all="ignore"):
                return 2 * (peak - function(x, y))

        return ratio

    def rounding_scale(self, index: int) -> float:
        """The size of the terms that cancel in a distance. Rounding error is relative to this."""
        if self.data is None or self.slot[index] < 0:
            return 0.0
        values, counts = self.data.values[self.slot[index]], self.data.counts[self.slot[index]]
        return float(counts.dot(1 + values * np.log1p(values)))

    def _ratio(self, index: IntArray, theta: FloatArray) -> FloatArray:
        """Twice the log-likelihood ratio."""
        slot = self.slot[index]
        if self.data is not None:
            return 2 * (self._greatest[slot] - self.likelihood(slot, theta))
        a, b, c = self.terms[slot].T[..., None]
        centre = self.centre[index, None]
        move = theta - centre
        with np.errstate(divide="ignore", invalid="ignore"):
            up = np.where(a > 0, move / centre, 0)
            down = np.where(b > 0, move / (centre - 1), 0)
        return c * move - special.xlog1py(a, up) - special.xlog1py(b, down)
