"""Storm, through stormpy 2.0 or later, on discounted models with or without intervals.

The values are found as chances of reaching a goal. Each step stops with probability 1 - discount,
and then reaches the goal with the probability that is its reward, scaled to [0, 1].
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def storm(
    lower: Any, upper: Any, rewards: Array, states_of_pairs: NDArray[np.int_], discount: float
) -> Callable[[], Array]:
    """Build Storm's model from CSR tables with a row a pair, and return the call that solves it.

    If `lower` is `upper`, the model is an ordinary MDP.
    """
    import stormpy

    is_robust, states = lower is not upper, upper.shape[1]
    kind = stormpy.Interval if is_robust else float
    entry = stormpy.Interval if is_robust else lambda low, high: high
    builder = stormpy.datastructures.SparseMatrixBuilder[kind](
        force_dimensions=False, has_custom_row_grouping=True
    )
    least, span = rewards.min(), np.ptp(rewards)
    columns, starts = upper.indices.tolist(), upper.indptr.tolist()
    low, high = (discount * lower.data).tolist(), (discount * upper.data).tolist()
    is_first = np.diff(states_of_pairs, prepend=-1).tolist()
    for row, reward in enumerate(((rewards - least) / span).tolist()):
        if is_first[row]:
            builder.new_row_group(row)
        for i in range(starts[row], starts[row + 1]):
            builder.add_next_value(row, columns[i], entry(low[i], high[i]))
        for column, share in (states, reward), (states + 1, 1 - reward):
            if share:
                builder.add_next_value(row, column, entry(*[(1 - discount) * share] * 2))
    for end in 0, 1:
        builder.new_row_group(len(rewards) + end)
        builder.add_next_value(len(rewards) + end, states + end, entry(1, 1))
    labels = stormpy.models.StateLabeling(states + 2)
    for name, state in ("init", 0), ("goal", states):
        labels.add_label(name)
        labels.add_label_to_state(name, state)
    parts = stormpy.models.SparseModelComponents[kind](builder.build(), labels)
    model = stormpy.models.SparseMdp[kind](parts)

    formula = stormpy.parse_property('Pmax=? [F "goal"]')
    environment = stormpy.Environment()
    environment.solver().min_max().method = stormpy.environments.MinMaxMethod.VALUE_ITERATION
    options = {"uncertainty_resolution_mode": stormpy.UncertaintyResolutionMode.ROBUST}

    def check() -> Array:
        result = stormpy.model_checking(
            model, formula, environment=environment, **options if is_robust else {}
        )
        return (least + span * np.array(result.get_value_vector()[:states])) / (1 - discount)

    return check
