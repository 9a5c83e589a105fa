"""Array type aliases, and small array helpers that both packages use."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
Seed = int | np.random.Generator | None

BLOCK = 2**21  # entries handled at a time, which bounds the working memory


def frozen(values: ArrayLike, dtype: DTypeLike = float) -> NDArray[Any]:
    """Return a read-only, C-ordered copy.

    Even a read-only array is copied, because its owner could make it writeable again.
    """
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def locked(array: FloatArray) -> FloatArray:
    """A read-only view. Numba compiles separately for read-only and writeable arrays."""
    view = array.view()
    view.flags.writeable = False
    return view


def extremes(array: np.ndarray) -> tuple[float, float]:
    """The least and the greatest entry, or NaN if there is one.

    On a small array this is several times as fast as `min` and `max`.
    """
    return array.item(array.argmin()), array.item(array.argmax())


def ranges(starts: IntArray, lengths: IntArray) -> IntArray:
    """The ranges `start, ..., start + length - 1`, joined end to end."""
    return np.repeat(starts - offsets(lengths)[:-1], lengths) + np.arange(lengths.sum())


def offsets(lengths: IntArray) -> IntArray:
    """The start index of each row when rows are concatenated, followed by the total length."""
    return np.concatenate(([0], np.cumsum(lengths, dtype=np.int64)))


def distinct(theta: np.ndarray) -> tuple[FloatArray, IntArray]:
    """The distinct rows of `theta`, and the index of each row among them."""
    if len(theta) and (theta == theta[0]).all():
        return theta[:1], np.zeros(len(theta), np.int64)
    values, index = np.unique(theta, axis=0 if theta.ndim > 1 else None, return_inverse=True)
    return values, index.reshape(-1)
