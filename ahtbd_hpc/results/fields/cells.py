"""The cell types of stored meshes, with their nodes in meshio's order, which is also VTK's."""

from dataclasses import dataclass
from itertools import combinations, permutations, product

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.spaces import GridSpace
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.fields.resample import closed_axes
from ahtbd_hpc.results.stored_arrays import Mesh

Tuples = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class CellType:
    xdmf: str  # its name in an XDMF file
    xdmf_code: int  # its number there, in a mesh of several types
    parents: Tuples  # for each node, the corners whose centre it is
    lattice: Array  # each node's place in the reference cell, in whole steps between nodes
    simplices: Tuples  # straight pieces that fill the cell and use all of its nodes
    faces: Tuples  # the corners of each face of a solid cell

    @property
    def dimension(self) -> int:
        return self.lattice.shape[1]

    @property
    def corners(self) -> int:
        return sum(len(parents) == 1 for parents in self.parents)

    def face_triangles(self, face: tuple[int, ...]) -> list[tuple[int, ...]]:
        sides = (side for simplex in self.simplices for side in combinations(simplex, 3))
        return [side for side in sides if all(set(self.parents[node]) <= set(face) for node in side)]


def _digits(text: str) -> Tuples:
    return tuple(tuple(map(int, word)) for word in text.split())


def _lattice(corners: str, parents: Tuples) -> Array:
    degree = 1 if len(parents) == len(corners.split()) else 2
    places = np.array(_digits(corners)) * degree
    return np.array([places[list(some)].sum(axis=0) // len(some) for some in parents])


def _simplex(xdmf: str, code: int, nodes: str, simplices: str) -> CellType:
    parents, pieces = _digits(nodes), _digits(simplices)
    corners = {2: "0 1", 3: "00 10 01", 4: "000 100 010 001"}[len(pieces[0])]
    faces = _digits("012 013 023 123") if len(pieces[0]) == 4 else ()
    return CellType(xdmf, code, parents, _lattice(corners, parents), pieces, faces)


def _cube(xdmf: str, code: int, dimension: int, nodes: str) -> CellType:
    """Each small cube between neighbouring nodes is cut along the paths from its first corner to its last."""
    parents = _digits(nodes)
    lattice = _lattice("00 10 11 01" if dimension == 2 else "000 100 110 010 001 101 111 011", parents)
    number = {tuple(place): node for node, place in enumerate(lattice)}
    paths = [np.cumsum([[0] * dimension, *steps], axis=0) for steps in permutations(np.eye(dimension, dtype=int))]
    simplices = tuple(
        tuple(number[tuple(place)] for place in path + origin)
        for origin in product(range(lattice.max()), repeat=dimension)
        for path in paths
    )
    faces = _digits("0374 1265 0154 3267 0123 4567") if dimension == 3 else ()
    return CellType(xdmf, code, parents, lattice, simplices, faces)


def _prism(xdmf: str, code: int, base: CellType, nodes: str) -> CellType:
    """Each small prism over a piece of the `base` triangle is cut into three tetrahedra."""
    parents = _digits(nodes)
    lattice = _lattice("000 100 010 001 101 011", parents)
    number = {tuple(place): node for node, place in enumerate(lattice)}
    small = [
        [number[(*base.lattice[node], level)] for level in (layer, layer + 1) for node in piece]
        for piece in base.simplices
        for layer in range(lattice.max())
    ]
    simplices = tuple(tuple(prism[first : first + 4]) for prism in small for first in range(3))
    return CellType(xdmf, code, parents, lattice, simplices, _digits("012 345 0143 1254 2035"))


CELL_TYPES = {
    "line": _simplex("Polyline", 2, "0 1", "01"),
    "line3": _simplex("Edge_3", 34, "0 1 01", "02 21"),
    "triangle": _simplex("Triangle", 4, "0 1 2", "012"),
    "triangle6": _simplex("Triangle_6", 36, "0 1 2 01 12 20", "035 314 542 345"),
    "tetra": _simplex("Tetrahedron", 6, "0 1 2 3", "0123"),
    "tetra10": _simplex("Tetrahedron_10", 38, "0 1 2 3 01 12 02 03 13 23", "0467 4158 6529 7893 6845 6859 6897 6874"),
    "quad": _cube("Quadrilateral", 5, 2, "0 1 2 3"),
    "quad9": _cube("Quadrilateral_9", 35, 2, "0 1 2 3 01 12 23 30 0123"),
    "hexahedron": _cube("Hexahedron", 9, 3, "0 1 2 3 4 5 6 7"),
    "hexahedron27": _cube(
        "Hexahedron_27",
        50,
        3,
        "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
    ),
}
CELL_TYPES |= {
    "wedge": _prism("Wedge", 8, CELL_TYPES["triangle"], "0 1 2 3 4 5"),
    "wedge18": _prism("Wedge_18", 41, CELL_TYPES["triangle6"], "0 1 2 3 4 5 01 12 20 34 45 53 03 14 25 0143 1254 2035"),
}


def typed_blocks(mesh: Mesh) -> list[tuple[CellType, Array]]:
    """The cells of each type."""
    blocks = []
    for name, cells in mesh.blocks.items():
        known = CELL_TYPES.get(name)
        if not known or cells.shape[1:] != (len(known.parents),) or mesh.points.shape[1:] < (known.dimension,):
            raise ResultError(f"cells of the type {name!r} cannot be drawn; known are {', '.join(CELL_TYPES)}")
        blocks.append((known, cells))
    if len({kind.dimension for kind, _ in blocks}) > 1:
        raise ResultError(f"cells of different dimensions cannot be drawn together: {', '.join(mesh.blocks)}")
    return blocks


def simplices(kind: CellType, cells: Array) -> Array:
    return cells[:, np.array(kind.simplices)].reshape(-1, kind.dimension + 1)


def skin(mesh: Mesh) -> Array:
    """Triangles that cover a surface, or the outside of a solid: the faces that belong to one cell only."""
    blocks = typed_blocks(mesh)
    if blocks[0][0].dimension == 2:
        return np.vstack([simplices(kind, cells) for kind, cells in blocks])
    faces = [(kind, cells, face) for kind, cells in blocks for face in kind.faces]
    keys = np.vstack([np.sort(cells[:, face], axis=1)[:, :3] for _, cells, face in faces])  # three corners name a face
    order = np.lexsort(keys.T)
    differs = np.r_[True, np.diff(keys[order], axis=0).any(axis=1), True]
    alone = np.empty(len(keys), bool)
    alone[order] = differs[:-1] & differs[1:]
    parts = np.split(alone, np.cumsum([len(cells) for _, cells, _ in faces]))
    outside = [cells[part][:, np.array(kind.face_triangles(face))] for (kind, cells, face), part in zip(faces, parts)]
    return np.vstack([triangles.reshape(-1, 3) for triangles in outside])


def grid_mesh(space: GridSpace, hollow: bool = False) -> tuple[Mesh, Array]:
    """A box of two or three dimensions as a mesh, and for each of its points the number of the grid's node.

    A `hollow` solid has only its outermost cells.
    """
    axes = closed_axes(space)
    shape = [len(axis) for axis in axes]
    index = np.indices(shape).reshape(len(axes), -1)
    name = "quad" if len(axes) == 2 else "hexahedron"
    kept = np.ones([count - 1 for count in shape], bool)
    if hollow and len(axes) == 3:
        kept[1:-1, 1:-1, 1:-1] = False
    first = np.ravel_multi_index(kept.nonzero(), shape)
    cells = first[:, None] + np.ravel_multi_index(tuple(CELL_TYPES[name].lattice.T), shape)
    points = np.column_stack([axis[along] for axis, along in zip(axes, index)])
    return Mesh(name, points, cells), np.ravel_multi_index(tuple(index), [len(axis) for axis in space.axes], "wrap")
