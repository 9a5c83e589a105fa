"""The Wald and likelihood-ratio distances from an estimate."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from planners.likelihood import Histogram, observed_information
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.families import Family

Surface = Callable[[FloatArray, FloatArray], FloatArray]  # of (mean, dispersion), broadcast


class Distance:
    """A distance for each of several estimated parameters, on the scale of a chi-squared variable.

    Most are quadratic, with the coefficients `quadratic`. The parameters listed in `curved` use
    twice the log-likelihood ratio instead: all of them if `kind` is "likelihood", and otherwise
    those on a boundary, where the Wald set would shrink to a point. It is given by `terms` where
    the family has a closed form, and by `data` where it has not.
    """

    def __init__(
        self, family: Family, centre: FloatArray, n: FloatArray, data: Histogram | None, kind: str
    ) -> None:
        self.family, self.centre, self.n = family, centre, n
        by_parameter = n.reshape(-1, *(1,) * len(family.shape))
        if kind == "likelihood":
            self.quadratic = np.where(by_parameter > 0, np.inf, np.zeros_like(centre))
        elif data is not None and data.censored.any():
            self.quadratic = np.where(
                by_parameter > 0, observed_information(family, data, centre), 0
            )
        else:
            with np.errstate(invalid="ignore"):
                self.quadratic = np.fmax(by_parameter * family.information(centre), 0)
        infinite = np.isinf(self.quadratic)
        self.curved = np.flatnonzero(infinite.any(axis=1) if family.shape else infinite)
        self.slot = np.full(len(centre), -1, np.int32)  # position in `curved`
        self.terms: FloatArray = np.zeros((0, 3))  # (curved, 3): see Family.likelihood_terms
        self.data: Histogram | None = None
        self._surfaces: dict[int, Surface] = {}
        if len(self.curved):
            self.quadratic[self.curved] = 0
            self.slot[self.curved] = np.arange(len(self.curved))
            self._prepare_likelihoods(centre[self.curved], n[self.curved], data)

    def _prepare_likelihoods(
        self, centre: FloatArray, n: FloatArray, data: Histogram | None
    ) -> None:
        terms = self.family.likelihood_terms(centre) if data is None else None
        if terms is not None:
            self.terms = np.stack([2 * n * np.asarray(term) for term in terms], axis=1)
            return
        self.data = (
            Histogram.expected(self.family, centre, n) if data is None else data.take(self.curved)
        )

    @cached_property
    def _peak(self) -> FloatArray:
        assert self.data is not None
        return self.data.log_likelihood(self.family, self.centre[self.curved, None])

    def __call__(self, index: IntArray, theta: FloatArray) -> FloatArray:
        """(parameters, points): the distance of each of `theta[i]` from estimate `index[i]`."""
        if len(self.curved) == len(self.centre):
            return self._ratio(index, theta)
        squares = self.quadratic[index, None] * (theta - self.centre[index, None]) ** 2
        total = squares.sum(axis=-1) if self.family.shape else squares
        if (curved := self.slot[index] >= 0).any():
            total[curved] = self._ratio(index[curved], theta[curved])
        return total

    def surface(self, index: int) -> Surface:
        """The distance from one estimate of two parameters, which is quick on a grid."""
        if index not in self._surfaces:
            self._surfaces[index] = self._surface(index)
        return self._surfaces[index]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_surfaces": {}}  # closures cannot be pickled

    def _surface(self, index: int) -> Surface:
        centre = self.centre[index]
        if self.data is None or self.slot[index] < 0:
            across, up = self.quadratic[index]
            return lambda x, y: across * (x - centre[0]) ** 2 + up * (y - centre[1]) ** 2
        function = self.data.log_likelihood_of(self.family, self.slot[index])
        peak = function(*centre)
        return lambda x, y: 2 * (peak - function(x, y))

    def size(self, index: int) -> float:
        """The size of the terms that cancel in a distance, to which its rounding is relative."""
        if self.data is None or self.slot[index] < 0:
            return 0.0
        values, counts = self.data.values[self.slot[index]], self.data.counts[self.slot[index]]
        return float(counts.dot(1 + values * np.log1p(values)))

    def _ratio(self, index: IntArray, theta: FloatArray) -> FloatArray:
        slot = self.slot[index]
        if self.data is not None:
            return 2 * (self._peak[slot] - self.data.take(slot).log_likelihood(self.family, theta))
        a, b, c = self.terms[slot].T[..., None]
        centre = self.centre[index, None]
        move = theta - centre
        with np.errstate(divide="ignore", invalid="ignore"):
            up, down = np.where(a > 0, move / centre, 0), np.where(b > 0, move / (centre - 1), 0)
        return c * move - special.xlog1py(a, up) - special.xlog1py(b, down)
