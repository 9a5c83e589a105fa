"""The likelihood of observed counts, some of which may be censored: its peaks and its curvature."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from prmdp_gym.arrays import BLOCK, BoolArray, FloatArray, IntArray
from prmdp_gym.families.derivatives import hessian
from prmdp_gym.families.maxima import FARTHEST, Peaks, peaks_on_line, peaks_on_plane, scan_points

_RESOLUTION = 0.05  # largest change per scan step in log(1 + mean) or sqrt(probability)
_MAX_HALVINGS = 40
_MAX_SCAN = 20_000  # points
_IMPOSSIBLE = -1e200  # stands in for log(0) in a sum of products

LogLikelihood = Callable[..., FloatArray]  # takes an array for each parameter, and broadcasts them


class Histogram(NamedTuple):
    """How often each value was seen, with a row for each sample. Padding has count 0."""

    values: IntArray  # (rows, bins)
    counts: FloatArray  # (rows, bins)
    censored: BoolArray  # (rows, bins): X was at least the value

    @classmethod
    def of(cls, samples: Sequence[np.ndarray], censored: Sequence[np.ndarray]) -> Self:
        """Tally samples of any lengths. `censored` holds a 0 or a 1 for each observation."""
        tallies = [
            np.unique(2 * np.asarray(values, np.int64) + flags, return_counts=True)
            for values, flags in zip(samples, censored, strict=True)
        ]
        shape = len(tallies), max(1, *(len(keys) for keys, _ in tallies))
        keys, counts = np.zeros(shape, np.int64), np.zeros(shape)
        for row, (seen, times) in enumerate(tallies):
            keys[row, : len(seen)], counts[row, : len(seen)] = seen, times
        return cls(keys // 2, counts, keys % 2 == 1)

    def take(self, rows: IntArray | slice) -> Self:
        """The histogram of some rows."""
        return type(self)(self.values[rows], self.counts[rows], self.censored[rows])


class Distribution(Protocol):
    """The part of `Family` that a likelihood needs. See `Family` for each member."""

    unimodal: bool

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def limits(self) -> FloatArray: ...
    def log_pmf(self, x: np.ndarray, theta: FloatArray) -> FloatArray: ...
    def tail(self, x: np.ndarray, theta: FloatArray) -> FloatArray: ...
    def mean(self, theta: FloatArray) -> FloatArray: ...
    def per_outcome(self, theta: FloatArray) -> FloatArray: ...
    def log_likelihood(
        self, x: np.ndarray, counts: FloatArray, theta: FloatArray
    ) -> FloatArray: ...
    def log_likelihood_of(self, x: np.ndarray, counts: FloatArray) -> LogLikelihood: ...


class Likelihood:
    """The log-likelihood of each row of a histogram, under one family."""

    def __init__(self, family: Distribution, data: Histogram) -> None:
        self.family, self.data = family, data

    def __call__(self, rows: IntArray, theta: FloatArray) -> FloatArray:
        """(rows, points): the log-likelihood of row `rows[i]` at each of `theta[i]`."""
        step = max(BLOCK // (theta.shape[1] * self.data.values.shape[1]), 1)
        if len(rows) > step:
            blocks = (slice(i, i + step) for i in range(0, len(rows), step))
            return np.concatenate([self(rows[block], theta[block]) for block in blocks])
        with np.errstate(all="ignore"):
            if self.family.shape and len(rows) == 1:
                total = self.of_row(rows.item())(theta[..., 0], theta[..., 1])
            else:
                values, counts, censored = self.data.take(rows)
                total = self.family.log_likelihood(values, counts * ~censored, theta)
                if (bins := censored.any(axis=0)).any():
                    at_least = (counts * censored)[:, None, bins]
                    total = total + self._censored_term(values[:, None, bins], at_least, theta)
        return np.fmax(total, -np.inf)  # NaN counts as impossible

    def of_row(self, row: int) -> LogLikelihood:
        """The log-likelihood of one row, as a function that is fast on a two-parameter grid."""
        values, counts, censored = (array[row] for array in self.data)
        if not censored.any():
            return self.family.log_likelihood_of(values, counts)
        exact = self.family.log_likelihood_of(values, counts * ~censored)
        values, counts = values[censored], counts[censored]

        def function(*parameters: FloatArray) -> FloatArray:
            theta = np.stack(np.broadcast_arrays(*parameters), axis=-1)
            return exact(*parameters) + self._censored_term(values, counts, theta)

        return function

    def peaks(self) -> Peaks:
        """Find the local maxima of each row's likelihood, by a scan within the family's bounds."""
        axes = self.scan_axes()
        if not (self.family.shape or self.family.unimodal):
            axes = [self._refined(axes[0])]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, *self.family.shape)
        rows = np.arange(len(self.data.values))
        step = max(BLOCK // len(grid), 1)
        found = []
        for first in range(0, len(rows), step):
            block = Likelihood(self.family, self.data.take(rows[first : first + step]))
            block_peaks = block._peaks_from_scan(axes, block._scan(grid))
            found.append(block_peaks._replace(row=block_peaks.row + first))
        return Peaks(*map(np.concatenate, zip(*found, strict=True)))

    def scan_axes(self) -> list[FloatArray]:
        """The grid, along each parameter, on which the search for peaks begins."""
        per_octave = 1 if self.family.unimodal else 2 if self.family.shape else 16
        farthest = max(FARTHEST, 1e3 * float(self.data.values.max()))
        return [scan_points(low, high, per_octave, farthest) for low, high in self.family.limits.T]

    def observed_information(self, theta: FloatArray) -> FloatArray:
        """(rows, parameters, parameters): minus the Hessian of each row at its row of `theta`.

        A diagonal entry is infinite where it is not clearly positive: there is no Wald set then.
        """

        def function(rows: IntArray, points: FloatArray) -> FloatArray:
            return self(rows, points if self.family.shape else points[..., 0])

        second = hessian(function, theta.reshape(len(theta), -1), self.family.limits)
        information, axes = -second.matrix, np.arange(second.error.shape[1])
        diagonal = information[:, axes, axes]
        information[:, axes, axes] = np.where(diagonal > 100 * second.error, diagonal, np.inf)
        return information

    def _refined(self, grid: FloatArray) -> FloatArray:
        """Halve the steps of `grid` wherever the distribution changes quickly.

        A family may change within a narrow range far from 0 and from its bounds.
        """
        seen = np.unique(self.data.values)
        seen = seen[:: len(seen) // 16 + 1]
        for _ in range(_MAX_HALVINGS):
            with np.errstate(all="ignore"):
                means = np.log1p(np.clip(self.family.mean(grid), 0, 100 * (seen[-1] + 1.0)))
                roots = np.exp(self._log_terms(seen, grid, censored=False) / 2)
                changes = np.abs(np.diff(np.column_stack([means, roots]), axis=0))
            coarse = (changes > _RESOLUTION).any(axis=1)
            finer = np.union1d(grid, (grid[:-1] + grid[1:])[coarse] / 2)
            if not len(grid) < len(finer) <= _MAX_SCAN:
                break
            grid = finer
        return grid

    def _censored_term(self, x: np.ndarray, counts: FloatArray, theta: FloatArray) -> FloatArray:
        tails = self.family.tail(x, self.family.per_outcome(theta))
        return special.xlogy(counts, tails).sum(axis=-1)

    def _scan(self, grid: FloatArray) -> FloatArray:
        """(rows, points): log-likelihoods on a shared grid, computing each count's term once."""
        from scipy import sparse

        data, total = self.data, np.zeros((len(self.data.values), len(grid)))
        for censored in False, True:
            row, bin_index = np.nonzero((data.counts > 0) & (data.censored == censored))
            if not len(row):
                continue
            x, column = np.unique(data.values[row, bin_index], return_inverse=True)
            counts = sparse.csr_array(
                (data.counts[row, bin_index], (row, column)), (len(total), len(x))
            )
            step = max(BLOCK // (len(x) * (1 + int(x.max()) * censored)), 64)
            for first in range(0, len(grid), step):
                points = slice(first, first + step)
                total[:, points] += counts @ self._log_terms(x, grid[points], censored).T
        return np.where(total > 1e-20 * _IMPOSSIBLE, total, -np.inf)

    def _log_terms(self, x: IntArray, theta: FloatArray, censored: bool) -> FloatArray:
        """(points, values): log-probabilities. An overflow far from the data counts as log(0)."""
        each = self.family.per_outcome(theta)
        with np.errstate(all="ignore"):
            logs = np.log(self.family.tail(x, each)) if censored else self.family.log_pmf(x, each)
        return np.where(logs < 1e-6, np.maximum(logs, _IMPOSSIBLE), _IMPOSSIBLE)

    def _peaks_from_scan(self, axes: list[FloatArray], values: FloatArray) -> Peaks:
        if not self.family.shape:
            return peaks_on_line(self, axes[0], values, single=self.family.unimodal)
        found = []
        for row, row_values in enumerate(values.reshape(-1, *map(len, axes))):
            surface = self.of_row(row)
            with np.errstate(all="ignore"):
                theta, heights = peaks_on_plane(
                    lambda point, surface=surface: float(np.fmax(surface(*point), -np.inf)),  # type: ignore[misc]
                    axes,
                    row_values,
                )
            found.append((np.full(len(theta), row), theta, heights))
        return Peaks(*map(np.concatenate, zip(*found, strict=True)))
