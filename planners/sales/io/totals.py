"""Products that are none, because their figures follow from those of the others."""

import numpy as np

from planners.sales.io import names
from planners.sales.io.cells import listed
from planners.sales.io.panel import Panel
from prmdp_gym.arrays import FloatArray

_EVIDENCE = 6  # periods with sales, from which an exact match is not chance
_MOST_FITTED = 300  # products, for a search for their prices


def find(panel: Panel, across: bool, chosen: bool, notes: list[str]) -> list[int]:
    """The products to skip, with a note.

    `across` says that each is a column, and `chosen` that the user named those columns.
    """
    values = np.nan_to_num(panel.values)
    sums, takings = _named_sums(panel.names, values), []
    if not across:
        sums += _grand_total(values, _others(values, sums))
    elif not chosen:
        sums += _subtotals(values, _others(values, sums))
        sums += _grand_total(values, _others(values, sums))
        takings = _takings(values, _others(values, sums))
    override = "; --column overrides this" if across and not chosen else ""
    for found, reason in (sums, "the sum of other products"), (takings, "the products' takings"):
        if found:
            notes.append(
                f"Skipped as {reason}: {listed([panel.names[i] for i in found])}{override}."
            )
    return sums + takings


def _others(values: FloatArray, skipped: list[int]) -> list[int]:
    return [i for i in range(len(values)) if i not in skipped]


def _named_sums(labels: list[str], values: FloatArray) -> list[int]:
    """The products that are named as totals, or have no name, and are sums of the others."""
    suspects = [
        i for i, name in enumerate(labels) if not name or names.is_total(name) or names.is_all(name)
    ]
    if not suspects or len(suspects) == len(labels):
        return []
    others = np.delete(values, suspects, axis=0).sum(axis=0)
    return [i for i in suspects if np.allclose(values[i], others)]


def _grand_total(values: FloatArray, products: list[int]) -> list[int]:
    """The largest product, if it is the sum of all the others."""
    sizes = values.sum(axis=1)[products]
    largest = products[int(sizes.argmax())]
    if not np.isclose(2 * sizes.max(), sizes.sum()):
        return []
    return [largest] if _is_sum(values, largest, [i for i in products if i != largest]) else []


def _subtotals(values: FloatArray, products: list[int]) -> list[int]:
    """The products that are the sum of a run of their neighbours, on either side."""
    sizes = values.sum(axis=1).tolist()
    found: list[int] = []
    for order in products, products[::-1]:
        run: list[int] = []
        starts, passed = {0.0: 0}, 0.0  # where in the run each running total was reached
        for i in (i for i in order if i not in found):
            start = starts.get(round(passed - sizes[i], 6))
            if start is not None and _is_sum(values, i, run[start:]):
                found.append(i)
                continue
            run.append(i)
            passed += sizes[i]
            starts[round(passed, 6)] = len(run)
    return sorted(found)


def _takings(values: FloatArray, products: list[int]) -> list[int]:
    """The largest product, if it is exactly what the others earn at some fixed prices."""
    largest = max(products, key=lambda i: values[i].sum())
    parts = values[[i for i in products if i != largest and values[i].any()]]
    spare_periods = int(np.count_nonzero(values[largest])) - len(parts)
    if not 1 < len(parts) <= _MOST_FITTED or spare_periods < 2 * _EVIDENCE:
        return []
    prices, _, rank, _ = np.linalg.lstsq(parts.T, values[largest])
    exact = np.allclose(prices @ parts, values[largest], rtol=0, atol=1e-6)
    varies = np.ptp(values[largest]) > 0
    return [largest] if exact and varies and rank == len(parts) and prices.min() > 0.01 else []


def _is_sum(values: FloatArray, total: int, parts: list[int]) -> bool:
    """Whether a product is the sum of some unlike ones, in too many periods for chance."""
    own = values[total]
    if len(parts) < 2 or np.count_nonzero(own) < _EVIDENCE or len(np.unique(own)) < 3:
        return False
    if not np.allclose(values[parts].sum(axis=0), own, rtol=0, atol=1e-6):
        return False
    return bool(np.linalg.matrix_rank(values[parts]) > 1)
