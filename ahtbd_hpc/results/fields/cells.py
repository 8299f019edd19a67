"""The cell types of stored meshes, with their nodes in meshio's order, which is also VTK's."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.stored_arrays import Mesh


@dataclass(frozen=True)
class CellType:
    xdmf: str
    dimension: int
    parents: tuple[tuple[int, ...], ...]  # for each node, the corners whose centre it is
    simplices: tuple[tuple[int, ...], ...]  # straight pieces that fill the cell and use all of its nodes

    @property
    def corners(self) -> int:
        return sum(len(parents) == 1 for parents in self.parents)


def _digits(text: str) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(map(int, word)) for word in text.split())


def _simplex(xdmf: str, nodes: str, simplices: str) -> CellType:
    pieces = _digits(simplices)
    return CellType(xdmf, len(pieces[0]) - 1, _digits(nodes), pieces)


def _cube(xdmf: str, dimension: int, nodes: str) -> CellType:
    """Each small cube between neighbouring nodes is cut along the paths from its first corner to its last."""
    parents = _digits(nodes)
    degree = 1 if len(parents) == 2**dimension else 2
    corners = np.array(_digits("000 100 110 010 001 101 111 011"))[:, :dimension] * degree
    number = {tuple(corners[list(some)].sum(axis=0) // len(some)): node for node, some in enumerate(parents)}
    paths = [np.cumsum([[0] * dimension, *steps], axis=0) for steps in permutations(np.eye(dimension, dtype=int))]
    simplices = tuple(
        tuple(number[tuple(place)] for place in path + origin)
        for origin in product(range(degree), repeat=dimension)
        for path in paths
    )
    return CellType(xdmf, dimension, parents, simplices)


CELL_TYPES = {
    "line": _simplex("Polyline", "0 1", "01"),
    "line3": _simplex("Edge_3", "0 1 01", "02 21"),
    "triangle": _simplex("Triangle", "0 1 2", "012"),
    "triangle6": _simplex("Triangle_6", "0 1 2 01 12 20", "035 314 542 345"),
    "tetra": _simplex("Tetrahedron", "0 1 2 3", "0123"),
    "tetra10": _simplex("Tetrahedron_10", "0 1 2 3 01 12 02 03 13 23", "0467 4158 6529 7893 6845 6859 6897 6874"),
    "quad": _cube("Quadrilateral", 2, "0 1 2 3"),
    "quad9": _cube("Quadrilateral_9", 2, "0 1 2 3 01 12 23 30 0123"),
    "hexahedron": _cube("Hexahedron", 3, "0 1 2 3 4 5 6 7"),
    "hexahedron27": _cube(
        "Hexahedron_27",
        3,
        "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
    ),
}


def cell_type(mesh: Mesh) -> CellType:
    known = CELL_TYPES.get(mesh.cell_type)
    if not known or mesh.cells.shape[1:] != (len(known.parents),) or mesh.points.shape[1:] < (known.dimension,):
        raise ResultError(f"cells of the type {mesh.cell_type!r} cannot be drawn; known are {', '.join(CELL_TYPES)}")
    return known


def simplices(kind: CellType, cells: Array) -> Array:
    return cells[:, np.array(kind.simplices)].reshape(-1, kind.dimension + 1)
