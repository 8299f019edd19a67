"""The order in which unknowns are eliminated: nested dissection (George, 1973) by METIS, or a band."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.sparse_rows import by_entry, ones_at

# A graph whose bandwidth is at most this many nodes is a line or a thin strip, where a band has the least fill.
NARROW_BAND = 8
# In equilibrated rows, a diagonal entry below this cannot serve as a pivot until others have been eliminated.
WEAK_PIVOT = 1e-8


def elimination_order(matrix: sp.csr_matrix, field: Array) -> tuple[Array, sp.csr_matrix]:
    """The unknowns in order, and a pattern that holds the matrix's, in which the fields of a node look alike.

    PETSc eliminates neighbouring rows with one pattern together, which about halves its time.
    """
    size = len(field)
    node = _nodes(field)
    members = sp.csr_matrix((np.ones(size, bool), node, np.arange(size + 1)))
    graph = members.T.tocsr() @ ones_at(matrix) @ members
    graph = (graph + graph.T + sp.identity(graph.shape[0], bool, "csr")).tocsr()
    places = _node_places(graph, np.bincount(node))[node].astype(float)
    _delay_weak_pivots(matrix, places, abs(matrix.diagonal()) < WEAK_PIVOT, 0.5)
    return np.argsort(places, kind="stable"), members @ graph @ members.T.tocsr()


def banded_order(matrix: sp.csr_matrix, field: Array, weak: Array, share: float) -> Array:
    """The reverse Cuthill-McKee order, which suits incomplete LU. `weak` unknowns follow this share of neighbours."""
    if not len(field):
        return np.zeros(0, int)
    node = _nodes(field)
    leaders = ones_at(matrix[np.flatnonzero(np.diff(node, prepend=-1))])
    graph = sp.csr_matrix((leaders.data, node[leaders.indices], leaders.indptr), (leaders.shape[0],) * 2)
    graph.sum_duplicates()
    places = np.argsort(reverse_cuthill_mckee(graph))[node].astype(float)
    _delay_weak_pivots(matrix, places, weak, share)
    return np.argsort(places, kind="stable")


def _nodes(field: Array) -> Array:
    """Each unknown's node. A node's fields are neighbours, in rising order."""
    return np.cumsum(np.diff(field, prepend=field[0]) <= 0) - 1


def _node_places(graph: sp.csr_matrix, weights: Array) -> Array:
    places = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    if abs(by_entry(graph, places) - places[graph.indices]).max() <= NARROW_BAND:
        return places
    import pymetis

    neighbours = graph.indices[graph.indices != by_entry(graph, np.arange(len(places)))]
    starts = graph.indptr - np.arange(len(places) + 1)
    adjacency = pymetis.CSRAdjacency(starts.astype(np.int64), neighbours.astype(np.int64))
    return np.asarray(pymetis.nested_dissection(adjacency, vweights=weights)[1])


def _delay_weak_pivots(matrix: sp.csr_matrix, places: Array, weak: Array, share: float) -> None:
    """Move each unknown like a pressure behind a share of its neighbours, whose elimination gives it a pivot."""
    if not weak.any():
        return
    couplings = matrix[weak][:, ~weak]
    couplings.eliminate_zeros()
    counts, neighbours = np.diff(couplings.indptr), places[~weak][couplings.indices]
    neighbours = neighbours[np.lexsort((neighbours, by_entry(couplings, np.arange(len(counts)))))]
    moved, leaders = (
        np.flatnonzero(weak)[counts > 0],
        (couplings.indptr[:-1] + np.minimum(share * counts, counts - 1).astype(int))[counts > 0],
    )
    places[moved] = np.maximum(places[moved], neighbours[leaders] + 0.5)
