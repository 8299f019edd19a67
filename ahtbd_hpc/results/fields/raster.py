"""Find the piece of a mesh that each pixel shows."""

from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.core.arrays import Array

# How far outside its piece of a cell a pixel may lie. Flat pieces leave slivers open between warped hexahedra.
OUTSIDE = 0.02
CANDIDATES = 1 << 18  # pixels tested at a time, which bounds the memory


def touched(points: Array, cells: Array, axes: Sequence[Array]) -> Array:
    """The cells whose bounding boxes hold a point of the lattice `axes`."""
    return cells[_boxes(points, cells, axes)[1].all(axis=1)]


def locate(points: Array, pieces: Array, axes: Sequence[Array], heights: Array | None = None) -> tuple[Array, Array]:
    """For each point of the lattice `axes`, the nodes of the simplex around it and their barycentric weights.

    The weights are NaN outside all `pieces`. Where pieces overlap, the highest wins if the nodes have `heights`.
    """
    shape = [len(axis) for axis in axes]
    first, counts = _boxes(points, pieces, axes)
    edges = points[pieces[:, 1:]] - points[pieces[:, :1]]
    useful = counts.all(axis=1) & (np.linalg.det(edges) != 0)
    pieces, first, counts, inverses = pieces[useful], first[useful], counts[useful], np.linalg.inv(edges[useful])
    ends = np.cumsum(counts.prod(axis=1))
    nodes = np.zeros((np.prod(shape), len(axes) + 1), int)
    weights, record = np.full(nodes.shape, np.nan), np.full(len(nodes), -np.inf)
    for start in range(0, ends[-1] if len(ends) else 0, CANDIDATES):
        candidate = np.arange(start, min(start + CANDIDATES, ends[-1]))
        piece = np.searchsorted(ends, candidate, "right")
        rest, index = ends[piece] - 1 - candidate, []
        for direction in range(len(axes)):
            rest, offset = np.divmod(rest, counts[piece, direction])
            index.append(first[piece, direction] + offset)
        place = np.stack([axis[along] for axis, along in zip(axes, index)], axis=1) - points[pieces[piece, 0]]
        shares = np.einsum("pi,pij->pj", place, inverses[piece])
        shares = np.column_stack([1 - shares.sum(axis=1), shares])
        pixel, inside = np.ravel_multi_index(index, shape), shares.min(axis=1)
        score = inside if heights is None else (shares * heights[pieces[piece]]).sum(axis=1)
        better = np.flatnonzero((inside > -OUTSIDE) & (score > record[pixel]))
        better = better[np.argsort(-score[better])]
        best = better[np.unique(pixel[better], return_index=True)[1]]
        nodes[pixel[best]], weights[pixel[best]], record[pixel[best]] = pieces[piece[best]], shares[best], score[best]
    return nodes, weights


def _boxes(points: Array, cells: Array, axes: Sequence[Array]) -> tuple[Array, Array]:
    """The first pixel in each cell's bounding box along each axis, and how many follow."""
    first, counts = [], []
    for coordinate, axis in zip(points.T, axes):
        spread = coordinate[cells]
        first.append(np.searchsorted(axis, spread.min(axis=1), "left"))
        counts.append(np.searchsorted(axis, spread.max(axis=1), "right") - first[-1])
    return np.stack(first, axis=1), np.stack(counts, axis=1)
