"""Small meshes of every cell type, with nodes where VTK's own cells have them."""

import dataclasses
from itertools import permutations, product

import numpy as np
import pytest

from ahtbd_hpc.core.spaces import MeshSpace, Piece
from ahtbd_hpc.results import Mesh, read_result
from tests.results.fakes import DESCRIPTION, FakeSystem, grid, write

MIXED = ["triangle+quad", "quad9+triangle6", "wedge18+hexahedron27"]
VTK_CELLS = {
    "line": "vtkLine",
    "line3": "vtkQuadraticEdge",
    "triangle": "vtkTriangle",
    "triangle6": "vtkQuadraticTriangle",
    "quad": "vtkQuad",
    "quad9": "vtkBiQuadraticQuad",
    "tetra": "vtkTetra",
    "tetra10": "vtkQuadraticTetra",
    "hexahedron": "vtkHexahedron",
    "hexahedron27": "vtkTriQuadraticHexahedron",
    "wedge": "vtkWedge",
    "wedge18": "vtkBiQuadraticQuadraticWedge",
}


def vtk_cell(cell_type):
    return getattr(pytest.importorskip("vtkmodules.vtkCommonDataModel"), VTK_CELLS[cell_type])()


def box_mesh(cell_type, count=2):
    """The box [0, 1] x [0, 2] x [0, 3], in as many dimensions as the cell has."""
    cell = vtk_cell(cell_type)
    dimension = cell.GetCellDimension()
    reference = np.reshape(cell.GetParametricCoords(), (-1, 3))[:, :dimension]
    shapes = [reference]
    if cell_type.startswith(("triangle", "tetra")):
        shapes = [reference @ np.cumsum(steps, axis=0) for steps in permutations(np.eye(dimension))]
    if cell_type.startswith("wedge"):
        shapes = [reference, [1, 1, 0] + [-1, -1, 1] * reference]
    nodes = np.array([shape + origin for origin in product(range(count), repeat=dimension) for shape in shapes])
    points, cells = np.unique(nodes.reshape(-1, dimension), axis=0, return_inverse=True)
    arrays = points / count * np.arange(1, dimension + 1), cells.reshape(len(nodes), -1)
    return MeshSpace(cell_type, *map(piece, arrays))


def mixed_mesh(first, second):
    """The box of `box_mesh`, with the cells `first` where x < 1/2 and the cells `second` beyond."""
    halves = []
    for side, cell_type in enumerate((first, second)):
        mesh = stored(box_mesh(cell_type))
        places = mesh.points[mesh.cells]
        halves.append(places[(places[..., 0].mean(axis=1) > 0.5) == side])
    places = np.vstack([half.reshape(-1, half.shape[2]) for half in halves])
    points, numbers = np.unique(places, axis=0, return_inverse=True)
    parts = np.split(numbers.ravel(), [halves[0][..., 0].size])
    one, other = (piece(part.reshape(len(half), -1)) for part, half in zip(parts, halves))
    return MeshSpace(first, piece(points), one, {second: other})


def moved(space, function):
    return dataclasses.replace(space, points=piece(function(space.points.values)))


def piece(array):
    return Piece(np.arange(len(array)), array, len(array))


def stored(space):
    if not isinstance(space, MeshSpace):
        return space
    others = {name: cells.values for name, cells in space.other_cells.items()}
    return Mesh(space.cell_type, space.points.values, space.cells.values, others)


def any_space(kind):
    """A cell type, two of them with a plus between, or a grid's shape."""
    if not isinstance(kind, str):
        return grid(*kind)
    return mixed_mesh(*kind.split("+")) if "+" in kind else box_mesh(kind)


def result_of(folder, spaces, functions, **description):
    """A result whose fold LP1 has the field `functions[name](points)` for each name, and whose mode is that - 5/4."""
    profile = np.concatenate([functions[name](nodes(space)) - 1 for name, space in spaces.items()])
    system = FakeSystem(spaces=spaces, profile=profile)
    return read_result(write(folder / "r.h5", system, description=dataclasses.replace(DESCRIPTION, **description)))


def nodes(space):
    if isinstance(space, MeshSpace):
        return space.points.values
    return np.stack(np.meshgrid(*space.axes, indexing="ij"), axis=-1).reshape(space.size, -1)


def ramp(points):
    """A linear function, which every interpolation must reproduce."""
    return points @ [1.0, 10.0, 100.0][: points.shape[-1]]
