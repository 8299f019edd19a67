"""The order in which LU eliminates the unknowns: nested dissection (George, 1973), by METIS."""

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
    node = np.cumsum(np.diff(field, prepend=field[0]) <= 0) - 1
    members = sp.csr_matrix((np.ones(size, bool), node, np.arange(size + 1)))
    graph = members.T.tocsr() @ ones_at(matrix) @ members
    graph = (graph + graph.T + sp.identity(graph.shape[0], bool, "csr")).tocsr()
    places = _node_places(graph, np.bincount(node))[node].astype(float)
    _delay_weak_pivots(matrix, places)
    return np.argsort(places, kind="stable"), members @ graph @ members.T.tocsr()


def _node_places(graph: sp.csr_matrix, weights: Array) -> Array:
    places = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    if abs(by_entry(graph, places) - places[graph.indices]).max() <= NARROW_BAND:
        return places
    import pymetis

    neighbours = graph.indices[graph.indices != by_entry(graph, np.arange(len(places)))]
    starts = graph.indptr - np.arange(len(places) + 1)
    adjacency = pymetis.CSRAdjacency(starts.astype(np.int64), neighbours.astype(np.int64))
    return np.asarray(pymetis.nested_dissection(adjacency, vweights=weights)[1])


def _delay_weak_pivots(matrix: sp.csr_matrix, places: Array) -> None:
    """Move each unknown like a pressure behind half of its neighbours, whose elimination gives it a pivot."""
    weak = abs(matrix.diagonal()) < WEAK_PIVOT
    if not weak.any():
        return
    couplings = matrix[weak][:, ~weak]
    couplings.eliminate_zeros()
    counts, neighbours = np.diff(couplings.indptr), places[~weak][couplings.indices]
    neighbours = neighbours[np.lexsort((neighbours, by_entry(couplings, np.arange(len(counts)))))]
    moved, middles = np.flatnonzero(weak)[counts > 0], (couplings.indptr[:-1] + counts // 2)[counts > 0]
    places[moved] = np.maximum(places[moved], neighbours[middles] + 0.5)
