"""A whole mesh cut into simplices, each of which lies in one of its cells and keeps that cell's curved shape."""

from dataclasses import dataclass, replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.mesh import INTERIOR, CellBlock, ElementMesh, Seam
from ahtbd_hpc.discretization.fem.meshing.meshfile import TETRAHEDRON_TURNS, shortest_cuts
from ahtbd_hpc.discretization.fem.reference import ReferenceCell, reference_cell

ON_FACET = 1e-9  # in reference coordinates, where the corners of children are simple fractions


@dataclass(frozen=True)
class Subdivision:
    """The arrays have a row for each simplex."""

    parents: Array  # the number of the cell that it lies in
    corners: Array  # (simplex, corner, axis) -> reference coordinate in that cell
    vertices: Array  # (simplex, corner) -> number; the mesh's own vertices keep theirs
    seams: tuple[Seam, ...]


def into_simplices(mesh: ElementMesh) -> Subdivision:
    """Without new vertices. Each cell and each facet is coned from its lowest vertex, so neighbours agree.

    This is the pulling triangulation (De Loera, Rambau and Santos, Triangulations, 2010, section 4.3).
    """
    parts = []
    for block in mesh.blocks:
        rows, corners = _pulled(block.cell, block.vertices)
        parts.append((block.numbers[rows], block.cell.corners[corners], block.vertices[rows[:, None], corners]))
    parents, corners, vertices = map(np.concatenate, zip(*parts))
    return Subdivision(parents, corners, vertices, mesh.seams)


def _pulled(cell: ReferenceCell, vertices: Array) -> tuple[Array, Array]:
    """For each simplex, its cell's row and its corners among that cell's."""
    if cell.simplex:
        return np.arange(len(vertices)), np.tile(np.arange(len(cell.corners)), (len(vertices), 1))
    apex, parts = vertices.argmin(axis=1), []
    for facet in map(np.array, cell.facets):
        away = np.flatnonzero(~np.isin(apex, facet))
        rows, base = _pulled(reference_cell(cell.dimension - 1, len(facet)), vertices[away][:, facet])
        parts.append((away[rows], np.column_stack([apex[away[rows]], facet[base]])))
    rows, corners = map(np.concatenate, zip(*parts))
    return rows, corners


def subdivided(mesh: ElementMesh, pieces: Subdivision) -> tuple[ElementMesh, Subdivision]:
    """The new mesh, and the subdivision with its corners in the order of that mesh's cells."""
    cell, count = reference_cell(mesh.dimension, mesh.dimension + 1), len(pieces.parents)
    order = np.tile(np.arange(len(cell.corners)), (count, 1))
    order[np.linalg.det(pieces.corners[:, 1:] - pieces.corners[:, :1]) < 0, :2] = [1, 0]
    pieces = _reordered(pieces, order)
    if cell.dimension == 3:
        pieces = _reordered(pieces, np.array(TETRAHEDRON_TURNS)[shortest_cuts(_points(mesh, pieces, cell, 1))])
    marks, kinds = np.full((count, len(cell.facets)), INTERIOR, np.int32), np.empty(count, np.int32)
    for block in mesh.blocks:
        mine, rows = children_in(block, pieces.parents)
        kinds[mine] = block.kinds[rows]
        for facet, (normal, centre) in enumerate(zip(block.cell.normals, block.cell.facet_centres)):
            touching = abs((pieces.corners[mine] - centre) @ normal) < ON_FACET
            children, sides = np.nonzero(touching[:, cell.facets].all(axis=2))
            marks[mine[children], sides] = block.marks[rows[children], facet]
    geometry = _points(mesh, pieces, cell, max(block.geometry_degree for block in mesh.blocks))
    block = CellBlock(cell, pieces.vertices, geometry, marks, kinds, np.arange(count), range(count))
    vertex_count = int(pieces.vertices.max()) + 1
    return replace(mesh, blocks=(block,), vertex_count=vertex_count, seams=pieces.seams, lattice=None), pieces


def children_in(block: CellBlock, parents: Array) -> tuple[Array, Array]:
    """Which children have their parent in this block, and the parents' places among its cells on all ranks."""
    mine = np.flatnonzero((parents >= block.span.start) & (parents < block.span.stop))
    return mine, parents[mine] - block.span.start


def on_children(parent: ReferenceCell, values: Array, corners: Array, child: ReferenceCell, degree: int) -> Array:
    """(child, node, ...) -> the polynomial that has `values` (child, node, ...) at the nodes of the child's parent."""
    places = child.embed(corners, degree)
    table = parent.values(places.reshape(-1, parent.dimension), 1 if values.shape[1] == len(parent.corners) else 2)
    return np.einsum("cnp,cp...->cn...", table.reshape(*places.shape[:2], values.shape[1]), values)


def _points(mesh: ElementMesh, pieces: Subdivision, cell: ReferenceCell, degree: int) -> Array:
    points = np.empty((len(pieces.parents), len(cell.nodes(degree)), mesh.axes))
    for block in mesh.blocks:
        mine, rows = children_in(block, pieces.parents)
        points[mine] = on_children(block.cell, block.geometry[rows], pieces.corners[mine], cell, degree)
    return points


def _reordered(pieces: Subdivision, order: Array) -> Subdivision:
    rows = np.arange(len(order))[:, None]
    return replace(pieces, corners=pieces.corners[rows, order], vertices=pieces.vertices[rows, order])
