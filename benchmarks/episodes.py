"""Total reward, beside Storm at the same accuracy, and beside discounted solves."""

import importlib.util
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import table_peers
from benchmarks.models import maze, mountain_car
from benchmarks.timing import duration, fastest, require, say, table
from planners import DivergenceSet, solve
from prmdp_gym import TabularMDP

L1 = DivergenceSet(radius=0.2, divergence="l1", rectangularity="sa")
_DISCOUNT = 0.999
_HEADER = [
    "Model", "Total reward", "Storm", "QuantEcon at 0.999", "Total reward, L1", "L1 at 0.999",
]  # fmt: skip


def run(quick: bool = False) -> str:
    """Whole solves on one thread. Building the models is not timed."""
    rows = []
    sizes = (20, 15) if quick else (100, 70)
    for name, mdp in ("Mountain car", mountain_car(sizes[0])), ("Maze", maze(sizes[1])):
        say(name)
        ours = partial(solve, mdp, threads=1)
        plan, robust = ours(discount=1), ours(L1, discount=1)
        require(plan.converged and robust.converged, f"total reward on {name}")
        contenders = [
            partial(ours, discount=1),
            table_peers.quantecon(mdp, _DISCOUNT),
            partial(ours, L1, discount=1),
            partial(ours, L1, discount=_DISCOUNT),
        ]
        has_storm = importlib.util.find_spec("stormpy") is not None
        contenders += [_fastest_storm(mdp, plan.values)] if has_storm else []
        total, peer, *rest = map(duration, fastest(*contenders, budget=0 if quick else 5))
        storm = rest.pop() if has_storm else ""
        rows.append([f"{name}, {mdp.n_states:,} states", total, storm, peer, *rest])
    return table(_HEADER, rows)


def _fastest_storm(mdp: TabularMDP, values: np.ndarray) -> Callable[[], np.ndarray]:
    """The quickest of Storm's iterative methods that comes within 1e-6 of `values`.

    The last state is the goal, and no reward is positive.
    """
    import stormpy

    given = mdp.to_quantecon()
    moves, is_first = given["Q"], np.diff(given["s_indices"], prepend=-1)
    moves.sum_duplicates()
    builder = stormpy.datastructures.SparseMatrixBuilder[float](
        force_dimensions=False, has_custom_row_grouping=True
    )
    for row in range(moves.shape[0]):
        if is_first[row]:
            builder.new_row_group(row)
        for i in range(moves.indptr[row], moves.indptr[row + 1]):
            builder.add_next_value(row, int(moves.indices[i]), float(moves.data[i]))
    labels = stormpy.models.StateLabeling(mdp.n_states)
    for name, state in ("init", 0), ("goal", mdp.n_states - 1):
        labels.add_label(name)
        labels.add_label_to_state(name, state)
    costs = stormpy.models.SparseRewardModel[float](
        optional_state_action_reward_vector=(-given["R"]).tolist()
    )
    parts = stormpy.models.SparseModelComponents[float](builder.build(), labels, {"cost": costs})
    model = stormpy.models.SparseMdp[float](parts)
    formula = stormpy.parse_property('Rmin=? [F "goal"]')

    def check(method: str) -> np.ndarray:
        environment = stormpy.Environment()
        solver = environment.solver().min_max()
        solver.method = getattr(stormpy.environments.MinMaxMethod, method)
        solver.precision = stormpy.Rational(1e-6 / np.abs(values).max())  # Storm's is relative
        result = stormpy.model_checking(model, formula, environment=environment)
        return -np.array(result.get_value_vector())

    names = "VALUE_ITERATION", "OPTIMISTIC_VALUE_ITERATION", "TOPOLOGICAL"
    methods = [partial(check, name) for name in names]
    accurate = [method for method in methods if np.abs(method() - values).max() <= 1e-6]
    require(accurate, "Storm's total reward")
    return accurate[int(np.argmin(fastest(*accurate)))]
