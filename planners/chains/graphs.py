"""Which states can follow which, whatever the probabilities."""

from typing import Any

import numpy as np

from planners.kernels.tables import layout_of
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.mdp import MDP


class Successors:
    """The listed transitions of some of a model's state-action pairs.

    The graph's nodes are the states, then the end of the episode, then the post-decision states.
    Its edges are stored backwards, since every question here is about what leads to a target.
    """

    def __init__(self, mdp: MDP, played: BoolArray) -> None:
        from scipy import sparse

        self.mdp, self.played = mdp, played
        first_row, rows = mdp.n_states + 1, len(mdp.row_start) - 1
        states, actions = np.nonzero(played)
        of_entry = np.repeat(np.arange(rows), np.diff(mdp.row_start))
        heads = np.concatenate(
            [first_row + mdp.post_state[states, actions], layout_of(mdp).next_state]
        )
        tails = np.concatenate([states, first_row + of_entry])
        size = first_row + rows
        self._backwards = sparse.csr_array(
            (np.ones(len(heads), bool), (heads, tails)), (size, size)
        )

    def steps_to(self, targets: BoolArray, or_the_end: bool = False) -> FloatArray:
        """(states,): the fewest periods to a target state; infinite if there is no way."""
        sources = np.flatnonzero(np.append(targets, or_the_end))
        return distances(self._backwards, sources)[: self.mdp.n_states] / 2

    def reaches(self, targets: BoolArray, or_the_end: bool = False) -> BoolArray:
        """(states,): whether one of the target states can follow, now or later."""
        return np.isfinite(self.steps_to(targets, or_the_end))

    def least_ahead(self, values: FloatArray) -> FloatArray:
        """(states,): the least of `values` among the states that can follow, and 0 at an end."""
        from scipy import sparse
        from scipy.sparse import csgraph

        # A shortest path from one added node finds it, if the node's edges are ranked by value
        # and outweigh any path through the graph.
        ordered, rank = np.unique(np.append(values, 0.0), return_inverse=True)
        size = self._backwards.shape[0]
        entry = np.zeros((1, size))
        entry[0, : len(rank)] = 1 + rank * (size + 1.0)
        blocks = [
            [self._backwards.astype(float), sparse.csr_array((size, 1))],
            [sparse.csr_array(entry), None],
        ]
        extended = narrow(sparse.bmat(blocks, "csr"))
        length = csgraph.dijkstra(extended, indices=size)[: len(values)]
        least_rank = ((length - 1) // (size + 1)).astype(int)
        return ordered[least_rank]


def distances(graph: Any, sources: np.ndarray) -> FloatArray:
    """The fewest edges from any of `sources` to each node of a sparse graph."""
    from scipy.sparse import csgraph

    if not len(sources):
        return np.full(graph.shape[0], np.inf)
    return csgraph.dijkstra(narrow(graph), indices=sources, unweighted=True, min_only=True)


def narrow(graph: Any) -> Any:
    """A CSR matrix with 32-bit indices, which older releases of SciPy's graph routines need."""
    graph = graph.tocsr()
    graph.indices = graph.indices.astype(np.int32, copy=False)
    graph.indptr = graph.indptr.astype(np.int32, copy=False)
    return graph
