"""Lay out a mesh of lines in space along one axis."""

import numpy as np
from scipy.sparse import coo_matrix, csgraph

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.fields.cells import simplices, typed_blocks
from ahtbd_hpc.results.stored_arrays import Mesh


def walk(mesh: Mesh) -> tuple[Array, Array]:
    """The nodes in the order of a walk from a loose end, and each one's distance from there along the mesh.

    At a fork the walk goes down one arm and back again, so a single line through its nodes draws a tree.
    Separate parts follow one another.
    """
    pieces, count = np.vstack([simplices(kind, cells) for kind, cells in typed_blocks(mesh)]), len(mesh.points)
    links = coo_matrix((np.ones(len(pieces)), tuple(pieces.T)), (count, count)).tocsr()
    order, distances = list[int](), np.full(count, np.nan)
    for start in np.argsort(np.bincount(pieces.ravel(), minlength=count), kind="stable").tolist():
        if not np.isnan(distances[start]):
            continue
        nodes, parents = csgraph.depth_first_order(links, start, directed=False)
        distances[start] = np.nanmax(distances) if order else 0.0
        order.append(start)
        for node in nodes[1:].tolist():
            while order[-1] != parents[node]:
                order.append(parents[order[-1]])
            distances[node] = distances[order[-1]] + np.linalg.norm(mesh.points[node] - mesh.points[order[-1]])
            order.append(node)
    return np.array(order), distances[order]
