"""Small meshes and problems for the finite element tests."""

import itertools

import meshio
import numpy as np
from scipy.sparse import csr_matrix

from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.discretization.fem.meshing.meshfile import CELL_TYPES
from ahtbd_hpc.discretization.fem.patches import Regions
from ahtbd_hpc.discretization.fem.reference import reference_cell
from ahtbd_hpc.model import parse_problem

CORNERS = {
    "line": [[(0,), (1,)]],
    "triangle": [[(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]],
    "quad": [[(0, 0), (1, 0), (1, 1), (0, 1)]],
    "tetra": [np.cumsum([(0, 0, 0), *np.eye(3, dtype=int)[list(p)]], axis=0) for p in itertools.permutations(range(3))],
    "hexahedron": [[(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]],
}
CORNERS["wedge"] = [[(*corner, z) for z in (0, 1) for corner in base] for base in CORNERS["triangle"]]
# Which of the cubes at these places each type of cell fills. Tetrahedra stand on prisms, and never meet hexahedra.
MIXED = {
    "mixed": {"triangle": lambda x, y: x == y, "quad": lambda x, y: x != y},
    "hybrid": {
        "tetra": lambda x, y, z: (x > 0) & (z > 0),
        "wedge": lambda x, y, z: (x > 0) & (z == 0),
        "hexahedron": lambda x, y, z: (x == 0) & (z == 0),
    },
}


def dimension_of(kind):
    return len(CORNERS[next(iter(MIXED.get(kind, [kind])))][0][0])


def cube_blocks(kind, n):
    """The points, and the cells of each type."""
    blocks = {}
    for name, fills in MIXED.get(kind, {kind: lambda x, *_: x >= 0}).items():
        points, cells = unit_cube(name, n)
        blocks[name] = cells[fills(*(points[cells].mean(axis=1) * n).astype(int).T)]
    return points, blocks


def unit_cube(cell_type, n, seed=0):
    """Points and cells with shaken inner nodes, in a shuffled order, with both orientations."""
    corners = np.array(CORNERS[cell_type])
    dimension, random = corners.shape[2], np.random.default_rng(seed)
    points = np.indices((n + 1,) * dimension).reshape(dimension, -1).T / n
    origins = np.indices((n,) * dimension).reshape(dimension, -1).T
    cells = np.ravel_multi_index(tuple((origins[:, None, None] + corners).T), (n + 1,) * dimension).T
    points += random.uniform(-0.15, 0.15, points.shape) / n * ((points > 0) & (points < 1))
    order = random.permutation(len(points))
    return points[order], random.permutation(np.argsort(order)[cells.reshape(-1, corners.shape[1])])


def write_mesh(path, points, blocks, comm=MPI.COMM_SELF):
    """`blocks` holds (cell type, cells, group number)."""
    if comm.rank == 0:
        groups = [np.full(len(cells), group) for _, cells, group in blocks]
        points = np.pad(np.array(points, float), ((0, 0), (0, 3 - len(points[0]))))
        data = {"gmsh:physical": groups, "gmsh:geometrical": groups}
        mesh = meshio.Mesh(points, [(kind, np.array(cells)) for kind, cells, _ in blocks], cell_data=data)
        meshio.gmsh.write(path, mesh, "2.2", binary=False)
    comm.Barrier()
    return path


def cube_file(folder, kind, n, comm=MPI.COMM_SELF, bend=lambda points: points):
    """The side x = 1 is group 7. The cells are in group 1 where x < 1/2, and else in group 2."""
    points, blocks = cube_blocks(kind, n)
    elements = []
    for name, cells in blocks.items():
        cell = CELL_TYPES[name]
        for facet in cell.facets:
            sides = cells[:, facet][(points[cells[:, facet], 0] == 1).all(axis=1)]
            elements.append((reference_cell(cell.dimension - 1, len(facet)).names[0], sides, 7))
        right = points[cells, 0].mean(axis=1) > 0.5
        elements += [(name, cells[~right], 1), (name, cells[right], 2)]
    return write_mesh(folder / f"{kind}.msh", bend(points), [part for part in elements if len(part[1])], comm)


def periodic_file(folder, kind, n, axes, comm=MPI.COMM_SELF):
    """As `cube_file` with unshaken nodes, and with a $Periodic section for these axes."""
    path = cube_file(folder, kind, n, comm, lambda points: np.rint(points * n) / n)
    if comm.rank == 0:
        tags = {tuple(place): tag for tag, place in enumerate(np.rint(cube_blocks(kind, n)[0] * n).tolist(), 1)}
        lines = ["$Periodic", len(axes)]
        for axis in axes:
            pairs = [f"{tag} {tags[(*p[:axis], 0, *p[axis + 1 :])]}" for p, tag in tags.items() if p[axis] == n]
            lines += ["1 2 1", len(pairs), *pairs]
        path.write_text(path.read_text() + "\n".join(map(str, [*lines, "$EndPeriodic\n"])))
    comm.Barrier()
    return path


def arched(points):
    return np.column_stack([points, np.sin(points.sum(axis=1))])


def system(domain, tables, comm=MPI.COMM_SELF):
    text = f"[domain]\n{domain}\n[parameters]\na = 0.7\n[continuation]\nparameter = 'a'\nrange = [0, 1]\n{tables}"
    return discretize(parse_problem(text), comm)


A = {"a": 0.7}


def local_rows(matrix):
    starts, columns, values = matrix.getValuesCSR()
    return csr_matrix((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))


def whole(comm, rows):
    return np.concatenate(comm.allgather(rows))


def apply(comm, jacobian, x):
    dense = (left * comm.allreduce(right @ x) for left, right in zip(jacobian.left, jacobian.right))
    return sum(dense, local_rows(jacobian.sparse) @ whole(comm, x))


def stored(comm, piece):
    index, values = whole(comm, piece.index), whole(comm, piece.values)
    assert np.array_equal(np.sort(index), np.arange(piece.total))
    return values[np.argsort(index)]


def sizes(mesh):
    """The volume of a whole mesh and of each material, and the area of its boundary, its seams and each group."""
    regions = Regions(mesh, 6)
    facets = {"boundary": mesh.exterior, "seams": mesh.tied, **mesh.groups}
    found = {name: sum(p.measure.sum() for mark in marks for p in regions[mark]) for name, marks in facets.items()}
    found |= {f"in {name}": sum((p.inside(name) * p.measure).sum() for p in regions[0]) for name in mesh.materials}
    return found | {"cells": sum(patch.measure.sum() for patch in regions[0])}
