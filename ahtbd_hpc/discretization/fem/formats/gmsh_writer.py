"""Writing a whole mesh in Gmsh's format 2.2, with its groups, its curved cells and its periodic sides."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.formats.contents import by_label
from ahtbd_hpc.discretization.fem.formats.gmsh import ELEMENT_TYPES, node_order
from ahtbd_hpc.discretization.fem.mesh import ElementMesh
from ahtbd_hpc.discretization.fem.meshing.facets import row_classes
from ahtbd_hpc.discretization.fem.meshing.seams import MATCH
from ahtbd_hpc.discretization.fem.nodes import Nodes
from ahtbd_hpc.discretization.fem.reference import reference_cell

_CODES = {name: code for code, name in ELEMENT_TYPES.items()}


def write_gmsh(path: Path, mesh: ElementMesh) -> None:
    """The cells must be simplices."""
    (block,) = mesh.blocks
    nodes = Nodes(mesh, block.geometry_degree, MPI.COMM_SELF)
    tags, points = 1 + nodes.number[nodes.of_cells[0]], np.zeros((nodes.total, 3))
    points[nodes.number, : mesh.axes] = nodes.points.T
    side = reference_cell(mesh.dimension - 1, mesh.dimension)
    # A facet's nodes, in the order of its own reference cell.
    supports = [sorted(support) for support in block.cell.supports]
    own = side.supports[: len(side.nodes(nodes.degree))]
    facet_nodes = [[supports.index(sorted(facet[k] for k in s)) for s in own] for facet in block.cell.facets]
    sides = tags[:, facet_nodes].reshape(block.marks.size, -1)
    once = np.unique(row_classes(sides), return_index=True)[1]
    groups = {mesh.dimension - 1: _numbered(mesh.groups), mesh.dimension: _numbered(mesh.materials)}
    elements = [
        *_rows(side.names[nodes.degree - 1], sides[once], block.marks.ravel()[once], groups[side.dimension], False),
        *_rows(block.cell.names[nodes.degree - 1], tags, block.kinds, groups[mesh.dimension], True),
    ]
    names = [f'{d} {number} "{name}"\n' for d in groups for number, (name, _) in groups[d].items() if name]
    with path.open("w", encoding="utf-8") as file:
        file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(names)}\n{''.join(names)}")
        file.write(f"$EndPhysicalNames\n$Nodes\n{len(points)}\n")
        np.savetxt(file, np.column_stack([1 + np.arange(len(points)), points]), "%d %.17g %.17g %.17g")
        file.write(f"$EndNodes\n$Elements\n{sum(map(len, elements))}\n")
        for rows, first in zip(elements, np.cumsum([1, *map(len, elements)])):
            np.savetxt(file, np.column_stack([first + np.arange(len(rows)), rows]), "%d")
        file.write("$EndElements\n")
        if mesh.seams:
            tag_of = np.empty(mesh.vertex_count, np.int64)
            tag_of[block.vertices] = tags[:, : block.vertices.shape[1]]
            links = _links(tag_of[mesh.seams[0].vertices], points)
            file.write(f"$Periodic\n{len(links)}\n")
            for index, link in enumerate(links):
                file.write(f"{side.dimension} {2 * index + 1} {2 * index + 2}\n{len(link)}\n")
                np.savetxt(file, link, "%d")
            file.write("$EndPeriodic\n")


def _numbered(groups: Mapping[str, frozenset[int]]) -> dict[int, tuple[str, frozenset[int]]]:
    """Each group's name and labels by its number. A name takes the number of the group that it is, or a new one."""
    numbered = {int(key): ("", labels) for key, labels in groups.items() if key.isdecimal() and int(key)}
    for name, labels in groups.items():
        if not (name.isdecimal() and int(name)):
            number = next((n for n, group in numbered.items() if group == ("", labels)), max(numbered, default=0) + 1)
            numbered[number] = (name, labels)
    return numbered


def _rows(
    cell_type: str, tags: Array, labels: Array, groups: Mapping[int, tuple[str, frozenset[int]]], all_needed: bool
) -> Iterator[Array]:
    """The elements' lines without their numbers: once for each group, and in group 0 if needed and in none."""
    tags = tags[:, np.argsort(node_order(cell_type))]
    for label, places in by_label(labels):
        for number in [number for number, (_, held) in groups.items() if label in held] or [0] * all_needed:
            yield np.hstack([np.tile([_CODES[cell_type], 2, number, label + 1], (len(places), 1)), tags[places]])


def _links(pairs: Array, points: Array) -> list[Array]:
    """One for each shift, and one for all turned sides. `pairs` is (pair, side, corner) -> tag."""
    moves = (points[pairs[:, 0] - 1] - points[pairs[:, 1] - 1]) / (MATCH * np.ptp(points, axis=0).max())
    turned = np.ptp(moves, axis=1).max(axis=1) > MATCH
    shifts = np.unique(np.rint(moves[:, 0]) * ~turned[:, None] + 0.0, return_inverse=True, axis=0)[1].ravel()
    return [np.unique(pairs[places].swapaxes(1, 2).reshape(-1, 2), axis=0) for _, places in by_label(shifts)]
