"""Interpolation from coarser spaces: multigrid's matrices, and a solution carried to a refined mesh."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.discretization.fem.exchange import fetch
from ahtbd_hpc.discretization.fem.mesh import Mesh
from ahtbd_hpc.discretization.fem.unknowns import NO_ROW, Unknowns

SMALLEST_LEVEL = 50  # unknowns; a coarser level saves no time, and may have lost all of a field's free nodes
ZERO_WEIGHT = 1e-12  # a shape function's rounding error at another's node


def prolongations(meshes: Sequence[Mesh], finest: Unknowns) -> list[PETSc.Mat]:
    """Collective. Coarsest first: degree 1 on each mesh, and from there to the fields' own degrees.

    Fields of mixed degrees keep them on every mesh, because a pressure is stable only beside a richer velocity.
    """
    levels, degrees = [finest], [nodes.degree for nodes in finest.nodes]
    coarse_degrees = degrees if len(set(degrees)) > 1 and len(meshes) > 1 else [1] * len(degrees)
    for mesh in meshes[-2::-1] if coarse_degrees == degrees else meshes[::-1]:
        level = Unknowns(mesh, coarse_degrees, finest.conditions, finest.scalars, finest.comm)
        if level.total < SMALLEST_LEVEL * len(degrees):
            break
        levels.insert(0, level)
    return [_prolongation(coarse, fine) for coarse, fine in pairwise(levels)]


def _prolongation(coarse: Unknowns, fine: Unknowns) -> PETSc.Mat:
    cell = fine.mesh.cell
    scalars = np.arange(-len(fine.own_scalars), 0)
    entries = [(fine.count + scalars, coarse.total + scalars, np.ones(len(scalars)))]
    for field, nodes in enumerate(fine.nodes):
        same_mesh = coarse.mesh is fine.mesh
        table = (
            cell.values(cell.nodes(nodes.degree), 1) if same_mesh else np.concatenate(cell.child_values(nodes.degree))
        )
        own = nodes.owned[fine.rows[field][nodes.owned] != NO_ROW]
        seen_at = nodes.from_cells(np.arange(nodes.of_cells.size).reshape(nodes.of_cells.shape))[own]
        parents, places = np.divmod(seen_at, len(table))
        columns, weights = coarse.rows[field][coarse.nodes[field].of_cells[parents]], table[places]
        kept = (columns != NO_ROW) & (np.abs(weights) > ZERO_WEIGHT)
        entries.append((fine.rows[field][own].repeat(kept.sum(axis=1)) - fine.first, columns[kept], weights[kept]))
    rows, columns, weights = map(np.concatenate, zip(*entries))
    matrix = sparse.csr_matrix((weights, (rows, columns)), shape=(fine.count, coarse.total))
    arrays = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
    return PETSc.Mat().createAIJ(((fine.count, fine.total), (coarse.count, coarse.total)), csr=arrays, comm=fine.comm)


def interpolated(coarse: Unknowns, nodal: Sequence[Array], fine: Unknowns) -> list[Array]:
    """Collective. The same functions on a mesh that is refined once more, however the two are partitioned."""
    children = len(fine.mesh.cell.children)
    if fine.mesh.cell_count != children * coarse.mesh.cell_count:
        raise ValueError("a solution can be carried only to the next finer mesh")
    parent_numbers, child = np.divmod(fine.mesh.numbers, children)
    wanted, parent = np.unique(parent_numbers, return_inverse=True)
    carried = []
    for source, values, nodes in zip(coarse.nodes, nodal, fine.nodes):
        on_parents = fetch(fine.comm, coarse.mesh.numbers, values[source.of_cells], coarse.mesh.cell_count, wanted)
        on_children = np.tensordot(on_parents, fine.mesh.cell.child_values(nodes.degree), (1, 2))
        carried.append(nodes.from_cells(on_children[parent, child]))
    return carried
