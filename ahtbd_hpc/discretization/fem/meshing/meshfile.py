"""From a mesh file to a whole, checked mesh."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.formats import read_contents
from ahtbd_hpc.discretization.fem.formats.contents import ElementSet, MeshContents, corner_count, node_count
from ahtbd_hpc.discretization.fem.mesh import CellBlock, ElementMesh, joined
from ahtbd_hpc.discretization.fem.meshing.capacity import check_cell_count, check_file_size
from ahtbd_hpc.discretization.fem.meshing.facets import Facets, connected_pieces, row_classes, seam_links
from ahtbd_hpc.discretization.fem.meshing.groups import BOUNDARY, split_by_groups, with_marks
from ahtbd_hpc.discretization.fem.meshing.invariance import find_invariance
from ahtbd_hpc.discretization.fem.meshing.seams import tie_axes, tie_links
from ahtbd_hpc.discretization.fem.meshing.validity import check_neighbours, left_handed
from ahtbd_hpc.discretization.fem.reference import CELLS, HEXAHEDRON, PRISM, QUADRILATERAL, TETRAHEDRON, ReferenceCell

CELL_TYPES = {name: cell for cell in CELLS for name in cell.names} | {
    "quad8": QUADRILATERAL,
    "hexahedron20": HEXAHEDRON,
    "wedge15": PRISM,
}
# Coordinates that differ by less than this share of the size of the mesh, or of a cell, differ by a file's rounding.
ROUNDING = 1e-9
FARTHEST = 1e70  # the square of a facet's area must not overflow
TETRAHEDRON_TURNS = [[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]]
NO_VERTEX = -3  # for a node that is no cell's corner; it matches neither a vertex nor a missing corner


def load_mesh(path: Path, periodic: Sequence[int] | None = None) -> ElementMesh:
    """`periodic` lists the axes along which the ends are tied. None leaves that to the file."""
    try:
        check_file_size(path)
        mesh = build_mesh(read_contents(path), periodic)
    except InputError as error:
        raise InputError(f"mesh {path}: {error}") from None
    except MemoryError:
        raise InputError(f"mesh {path}: it does not fit in memory; save a coarser mesh, and use refine") from None
    return replace(mesh, notes=tuple(f"mesh {path.name}: {note}." for note in mesh.notes))


def build_mesh(contents: MeshContents, periodic: Sequence[int] | None = None) -> ElementMesh:
    mesh, vertex_of_node = _cells(contents)
    facets = Facets(mesh)
    if periodic is None:
        links = [vertex_of_node[link] for link in contents.periodic]
        ties = tie_links(mesh, facets, [link[(link >= 0).all(axis=1)] for link in links])
    else:
        ties = tie_axes(mesh, facets, periodic)
    mesh = replace(
        with_marks(mesh, facets, ties.facets, contents, vertex_of_node), seams=ties.seams, turned=ties.turned
    )
    check_neighbours(mesh, facets, joined([block.marks for block in mesh.blocks]) == BOUNDARY)
    return replace(mesh, invariance=find_invariance(mesh, facets, ties.shifts), notes=(*mesh.notes, *_slips(mesh)))


def _cells(contents: MeshContents) -> tuple[ElementMesh, Array]:
    """The mesh without its marks, and the vertex that each node of the file has become."""
    by_type = _sorted_by_type(contents)
    tables, members, count = {}, defaultdict(list), 0
    for cell, parts in by_type.items():
        # A cell is listed again for each further group that it is in.
        nodes = np.concatenate([part.nodes for part in parts])
        _, first, listed = np.unique(row_classes(nodes), return_index=True, return_inverse=True)
        numbers = count + np.argsort(np.argsort(first))[listed]
        for part, cells in zip(parts, np.split(numbers, np.cumsum([len(part.nodes) for part in parts]))):
            for group in part.groups:
                members[group].append(cells)
        tables[cell], count = nodes[np.sort(first)], count + len(first)
    dimension = next(iter(tables)).dimension
    check_cell_count(count, sum(len(nodes) * len(cell.facets) for cell, nodes in tables.items()), dimension)
    kinds, _, materials = split_by_groups(np.zeros(count), members, contents.names_of(dimension))
    used = np.unique(joined([nodes[:, : len(cell.corners)] for cell, nodes in tables.items()]))
    vertex_of_node = np.full(len(contents.points) + 1, NO_VERTEX)  # the last entry is for a node that the file lacks
    vertex_of_node[used] = np.arange(len(used))
    points = _coordinates(contents.points, joined(list(tables.values())), dimension)
    blocks, start = [], 0
    for cell, nodes in tables.items():
        span, marks = range(start, start + len(nodes)), np.zeros((len(nodes), len(cell.facets)), np.int32)
        vertices, numbers = vertex_of_node[nodes[:, : len(cell.corners)]], np.arange(span.start, span.stop)
        blocks.append(CellBlock(cell, vertices, _geometry(cell, points[nodes]), marks, kinds[numbers], numbers, span))
        _orient(blocks[-1])
        start = span.stop
    return ElementMesh(tuple(blocks), len(used), materials=materials, notes=tuple(contents.notes)), vertex_of_node


def _sorted_by_type(contents: MeshContents) -> dict[ReferenceCell, list[ElementSet]]:
    """The elements of the highest dimension, which are the cells."""
    for part in contents.elements:
        if part.cell_type in CELL_TYPES and part.nodes.shape[1:] != (count := node_count(part.cell_type),):
            raise InputError(f"the file is damaged: its {part.cell_type} elements do not have {count} nodes")
    dimension = max((part.dimension for part in contents.elements if len(part.nodes)), default=0)
    if dimension == 0:
        raise InputError("the file has no cells")
    parts = [part for part in contents.elements if part.dimension == dimension and len(part.nodes)]
    types = sorted({part.cell_type for part in parts})
    if unsupported := [name for name in types if name not in CELL_TYPES]:
        raise InputError(
            f"{' and '.join(unsupported)} cells are not supported; "
            "use lines, triangles, quadrilaterals, tetrahedra, prisms or hexahedra of order 1 or 2"
        )
    orders = {node_count(name) > corner_count(name) for name in types}
    if len(orders) > 1 or len({CELL_TYPES[name] for name in types}) < len(types):
        raise InputError(f"cells of mixed order ({' and '.join(types)}) are not supported; use one order throughout")
    if any(part.nodes.min() < 0 or part.nodes.max() >= len(contents.points) for part in parts):
        raise InputError("a cell uses a node that the file does not define")
    present = [cell for cell in CELLS if any(CELL_TYPES[name] is cell for name in types)]
    return {cell: [part for part in parts if CELL_TYPES[part.cell_type] is cell] for cell in present}


def _coordinates(points: Array, used: Array, dimension: int) -> Array:
    """Without the last ones where they are constant, so that a mesh in a plane z = constant has only x and y."""
    in_use = np.zeros(len(points), bool)
    in_use[used] = True
    points = np.pad(np.where(in_use[:, None], points, points[used[0]]), ((0, 0), (0, 3 - points.shape[1])))
    if not (np.abs(points) < FARTHEST).all():
        raise InputError(f"a node's coordinates are not finite, or are beyond {FARTHEST:g}")
    extent = np.ptp(points, axis=0)
    varies = extent > ROUNDING * extent.max()
    axes = max(dimension, 1 + np.flatnonzero(varies).max(initial=0))
    return (np.where(varies, points, points[0]) if axes > dimension else points)[:, :axes]


def _geometry(cell: ReferenceCell, points: Array) -> Array:
    corners = points[:, : len(cell.corners)]
    if points.shape == corners.shape:
        return points
    if points.shape[1] < len(cell.nodes(2)):
        points = _serendipity(cell, points.shape[1]) @ points
    bulge = np.abs(points - cell.embed(corners, 2)).max(axis=(1, 2))
    return corners.copy() if (bulge <= ROUNDING * np.ptp(corners, axis=1).max(axis=1)).all() else points


def _serendipity(cell: ReferenceCell, given: int) -> Array:
    """The matrix that adds the nodes of faces and centre to those of corners and edges."""
    powers = np.array(list(itertools.product(range(3), repeat=cell.dimension)))
    # The degree in each factor of the cell is at most 2, and is 2 in at most one of them.
    degrees = np.column_stack([powers[:, :2].sum(axis=1), powers[:, 2]]) if cell is PRISM else powers
    powers = powers[(degrees.max(axis=1) <= 2) & ((degrees == 2).sum(axis=1) <= 1)]
    monomials = np.prod(cell.nodes(2)[:, None] ** powers, axis=2)
    return monomials @ np.linalg.inv(monomials[:given])


def _orient(block: CellBlock) -> None:
    """Make every cell right-handed, and turn a tetrahedron so that refinement cuts along its shortest diagonal."""
    cell, degree = block.cell, block.geometry_degree

    def relabel(cells: Array, corners: Array) -> None:
        block.vertices[cells] = block.vertices[cells][:, cell.node_at(corners, 1)]
        block.geometry[cells] = block.geometry[cells][:, cell.node_at(cell.embed(corners, degree), degree)]

    exchanged = [1, 0, 2] if cell is PRISM else np.arange(cell.dimension)[::-1]
    relabel(left_handed(block), 1 - cell.corners if cell.dimension == 1 else cell.corners[:, exchanged])
    if cell is TETRAHEDRON:
        best = shortest_cuts(block.geometry)
        for k, turn in enumerate(TETRAHEDRON_TURNS):
            relabel(best == k, cell.corners[turn])


def shortest_cuts(tetrahedra: Array) -> Array:
    """For each tetrahedron's nodes, the turn after which the line from edge 02 to edge 13 is the shortest."""
    return np.argmin([np.linalg.norm([1, -1, 1, -1] @ tetrahedra[:, turn], axis=1) for turn in TETRAHEDRON_TURNS], 0)


def _slips(mesh: ElementMesh) -> list[str]:
    """What is allowed, but is more often a mistake."""
    notes = []
    parts = (
        1
        + connected_pieces(
            mesh.vertex_count, [*(block.vertices for block in mesh.blocks), *seam_links(mesh.seams)]
        ).max()
    )
    if parts > 1:
        notes.append(
            f"it has {parts} disconnected parts, between which nothing flows. If they should touch, merge them with "
            "Gmsh's Coherence or BooleanFragments"
        )
    if mesh.turned:
        notes.append(
            "its periodic sides are not shifted copies, and are tied by value, which is right only for scalars"
        )
    if mesh.embedded and not mesh.exterior | mesh.tied:
        notes.append(
            f"the equations are solved on this closed {'surface' if mesh.dimension == 2 else 'curve'}. If it only "
            "bounds the domain, mesh its inside too and put that in a physical group, since Gmsh saves only groups"
        )
    return notes
