"""Reachability between states, which depends only on which transitions are possible."""

from typing import Any

import numpy as np

from planners.kernels.tables import layout_of
from prmdp_gym.arrays import BoolArray, FloatArray, offsets
from prmdp_gym.models.mdp import MDP


class Successors:
    """The listed transitions of some of a model's state-action pairs.

    The graph's nodes are the states, then the end of the episode, then the post-decision states.
    Its edges are stored backwards, since every question here is about what leads to a target.
    """

    def __init__(self, mdp: MDP, played: BoolArray) -> None:
        from scipy import sparse

        self.mdp, self._played = mdp, played
        first_row, rows = mdp.n_states + 1, len(mdp.row_start) - 1
        heads = np.concatenate([first_row + mdp.post_state[played], layout_of(mdp).next_state])
        starts = offsets(np.concatenate([played.sum(axis=1), [0], np.diff(mdp.row_start)]))
        forwards = sparse.csr_array(
            (np.ones(len(heads), bool), heads, starts), (first_row + rows,) * 2
        )
        self._backwards = narrow(forwards.T)

    def steps_to(self, targets: BoolArray, or_the_end: bool = False) -> FloatArray:
        """(states,): the fewest periods to a target state; infinite if none is reachable."""
        sources = np.flatnonzero(np.append(targets, or_the_end))
        return distances(self._backwards, sources)[: self.mdp.n_states] / 2

    def reaches(self, targets: BoolArray, or_the_end: bool = False) -> BoolArray:
        """(states,): whether a target state (or, with `or_the_end`, the end) is reachable."""
        sources = np.flatnonzero(np.append(targets, or_the_end))
        return reachable(self._backwards, sources)[: self.mdp.n_states]

    def progress(self, targets: BoolArray) -> tuple[FloatArray, BoolArray]:
        """The fewest periods to a target or the end, and the pairs that can reduce that number."""
        mdp, steps = self.mdp, self.steps_to(targets, or_the_end=True)
        following = np.append(steps, 0)[layout_of(mdp).next_state]
        nearest = np.minimum.reduceat(following, mdp.row_start[:-1])[mdp.post_state]
        return steps, self._played & (nearest < steps[:, None])

    def least_ahead(self, values: FloatArray) -> FloatArray:
        """(states,): the minimum of `values` over the reachable states; the end counts as 0."""
        from scipy import sparse
        from scipy.sparse import csgraph

        # Add a source node with an edge to each state, weighted by the rank of the state's value.
        # One step in rank outweighs any path through the graph, so the length of the shortest path
        # to a state reveals the lowest rank that it can reach.
        ordered, rank = np.unique(np.append(values, 0.0), return_inverse=True)
        size = self._backwards.shape[0]
        entry = np.zeros((1, size))
        entry[0, : len(rank)] = 1 + rank * (size + 1.0)
        edges = self._backwards.astype(float)
        edges.sum_duplicates()  # several outcomes can lead to one state, but are only one step
        edges.data[:] = 1
        blocks = [
            [edges, sparse.csr_array((size, 1))],
            [sparse.csr_array(entry), None],
        ]
        extended = narrow(sparse.bmat(blocks, "csr"))
        length = csgraph.dijkstra(extended, indices=size)[: len(values)]
        least_rank = ((length - 1) // (size + 1)).astype(int)
        return ordered[least_rank]


def reachable(graph: Any, sources: np.ndarray) -> BoolArray:
    """Whether each node of a sparse graph can be reached from any of `sources`."""
    from scipy import sparse
    from scipy.sparse import csgraph

    size = graph.shape[0]
    found = np.zeros(size + 1, bool)
    if len(sources):  # search from an extra node with an edge to every source
        graph = graph.tocsr()
        heads = np.append(graph.indices, sources).astype(np.int32)
        starts = np.append(graph.indptr, len(heads)).astype(np.int32)
        extended = sparse.csr_array((np.ones(len(heads)), heads, starts), (size + 1, size + 1))
        found[csgraph.breadth_first_order(extended, size, return_predecessors=False)] = True
    return found[:size]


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
