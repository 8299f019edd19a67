"""Splitting the marked simplices of a whole mesh, and as many others as it takes to leave no hanging node.

scikit-fem splits triangles red, green or blue, and bisects tetrahedra by their longest edges. It sees only the
straight cells, and does not say where its new cells came from; that is found here.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import skfem
from scipy.spatial import cKDTree

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.adapt.subdivision import Subdivision
from ahtbd_hpc.discretization.fem.mesh import ElementMesh, Seam
from ahtbd_hpc.discretization.fem.meshing.facets import matching_rows, vertex_points

# scikit-fem's copy of each vertex is moved by this share of its shortest edge. Then no two edges have one length,
# and the two sides of a slit do not coincide.
JITTER = 1e-4
FRACTIONS = (
    2**12
)  # a new vertex's barycentric coordinates come from a few halvings, and are rounded to multiples of this
NEAR_CELLS = 4  # that are first searched for a new cell's parent


def split_marked(mesh: ElementMesh, marked: Array) -> Subdivision:
    """Lines with these numbers are cut in two, and triangles and tetrahedra in four at least."""
    (block,) = mesh.blocks
    if mesh.dimension == 1:
        return _halved_lines(mesh, marked)
    points = _shaken(vertex_points(mesh), block.vertices)
    with _without_side_effects():
        return (_split_triangles if mesh.dimension == 2 else _split_tetrahedra)(mesh, points, marked)


@contextmanager
def _without_side_effects() -> Iterator[None]:
    """scikit-fem seeds NumPy's global generator, which is the user's, and warns of how it lays out its own arrays."""
    logger = logging.getLogger("skfem")
    state, level = np.random.get_state(), logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        np.random.set_state(state)
        logger.setLevel(level)


def _split_tetrahedra(mesh: ElementMesh, points: Array, marked: Array) -> Subdivision:
    """Two rounds of bisection. A third would halve every edge, but with the neighbours it adds too many cells."""
    (block,) = mesh.blocks
    new_points, vertices, parents, chosen = points, block.vertices, block.numbers, marked
    for _ in range(2):
        finer = skfem.MeshTet1(new_points.T, vertices.T).refined(chosen)
        parents = parents[_holders(new_points[vertices], finer.p.T[finer.t.T].mean(axis=1))]
        new_points, vertices = finer.p.T, finer.t.T.astype(np.int64)
        corners = _fractions(points[block.vertices[parents]], new_points[vertices])
        halves = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) > 1 / 3
        if not len(chosen := np.flatnonzero(np.isin(parents, marked) & halves)):
            break
    return Subdivision(parents, corners, vertices, ())


def _halved_lines(mesh: ElementMesh, marked: Array) -> Subdivision:
    (block,) = mesh.blocks
    parents = np.concatenate([block.numbers, marked])
    vertices, corners = block.vertices[parents], np.tile(block.cell.corners, (len(parents), 1, 1))
    added = np.arange(mesh.cell_count, len(parents))
    vertices[marked, 1] = vertices[added, 0] = mesh.vertex_count + np.arange(len(marked))
    corners[marked, 1] = corners[added, 0] = 0.5
    return Subdivision(parents, corners, vertices, mesh.seams)


def _split_triangles(mesh: ElementMesh, points: Array, marked: Array) -> Subdivision:
    """Where only one of two tied edges gets split, the other one's cell is marked too, and all is done again."""
    (block,) = mesh.blocks
    coarse, edges = skfem.MeshTri1(points.T, block.vertices.T), block.vertices[:, block.cell.facets].reshape(-1, 2)
    tied = mesh.seams[0].vertices if mesh.seams else np.empty((0, 2, 2), int)
    tied_cells = matching_rows(edges, tied.reshape(-1, 2)).reshape(-1, 2) // len(block.cell.facets)
    while True:
        finer = coarse.refined(marked)
        new_points, vertices = finer.p.T, finer.t.T.astype(np.int64)
        gaps, middles = cKDTree(new_points).query(points[tied].mean(axis=2))
        split = gaps * FRACTIONS < np.linalg.norm(points[tied[..., 0]] - points[tied[..., 1]], axis=2)
        if not len(lagging := tied_cells[split[:, ::-1] & ~split]):
            break
        marked = np.union1d(marked, lagging)
    parents = _holders(points[block.vertices], new_points[vertices].mean(axis=1))
    halves = [np.stack([tied[..., end], middles], axis=2)[split[:, 0]] for end in (0, 1)]
    seams = tuple(Seam(seam.cell, np.concatenate([tied[~split[:, 0]], *halves])) for seam in mesh.seams)
    return Subdivision(parents, _fractions(points[block.vertices[parents]], new_points[vertices]), vertices, seams)


def _shaken(points: Array, vertices: Array) -> Array:
    """In units of the shortest edge, since scikit-fem's own tolerances are absolute."""
    shortest = np.full(len(points), np.inf)
    for step in range(1, vertices.shape[1]):
        np.minimum.at(shortest, vertices, np.linalg.norm(points[vertices] - points[np.roll(vertices, step, 1)], axis=2))
    shakes = JITTER * shortest[:, None] * np.random.default_rng(0).uniform(-1, 1, points.shape)
    return (points - points.mean(axis=0) + shakes) / shortest.min()


def _coordinates(simplices: Array, points: Array) -> Array:
    """(simplex, point, axis) -> the reference coordinate of the point, or of its foot on a surface."""
    edges = simplices[:, 1:] - simplices[:, :1]
    projected = edges @ (points - simplices[:, :1]).swapaxes(1, 2)
    return np.linalg.solve(edges @ edges.swapaxes(1, 2), projected).swapaxes(1, 2)


def _fractions(simplices: Array, points: Array) -> Array:
    return np.rint(_coordinates(simplices, points) * FRACTIONS) / FRACTIONS


def _holders(simplices: Array, points: Array) -> Array:
    """The simplex that holds each point, which is well inside it."""
    tree, found = cKDTree(simplices.mean(axis=1)), np.full(len(points), -1)
    searched, reach = 0, NEAR_CELLS
    while len(open_points := np.flatnonzero(found < 0)):
        ranks = range(searched + 1, min(reach, len(simplices)) + 1)
        for near in tree.query(points[open_points], ranks)[1].T:
            still = found[open_points] < 0
            asked, cells = open_points[still], simplices[near[still]]
            place, edges = _coordinates(cells, points[asked, None]), cells[:, 1:] - cells[:, :1]
            off = np.abs(cells[:, :1] + place @ edges - points[asked, None]).max(axis=(1, 2))
            inside = (place.min(axis=(1, 2)) > 0) & (place.sum(axis=(1, 2)) < 1)
            inside &= off * FRACTIONS < np.abs(edges).max(axis=(1, 2))
            found[asked[inside]] = near[still][inside]
        searched, reach = reach, 4 * reach
    return found
