"""Interpolation from coarser spaces: multigrid's matrices, and a solution carried to a refined mesh."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.discretization.fem.exchange import fetch
from ahtbd_hpc.discretization.fem.mesh import ElementMesh, shaped
from ahtbd_hpc.discretization.fem.unknowns import NO_ROW, Unknowns

SMALLEST_LEVEL = 50  # unknowns; a coarser level saves no time, and may have lost all of a field's free nodes
ZERO_WEIGHT = 1e-12  # a shape function's rounding error at another's node


def prolongations(meshes: Sequence[ElementMesh], finest: Unknowns) -> list[PETSc.Mat]:
    """Collective. Coarsest first: degree 1 on each mesh, and from there to the fields' own degrees.

    Fields of mixed degrees keep them on every coarser mesh, since a flow needs a stable pair on each level.
    """
    levels, degrees = [finest], [nodes.degree for nodes in finest.nodes]
    coarser = degrees if len(set(degrees)) > 1 and len(meshes) > 1 else [1] * len(degrees)
    for mesh in meshes[-2::-1] if coarser == degrees else meshes[::-1]:
        level = Unknowns(mesh, coarser, finest.conditions, finest.scalars, finest.comm)
        if level.total < SMALLEST_LEVEL * len(degrees):
            break
        levels.insert(0, level)
    return [_prolongation(coarse, fine) for coarse, fine in pairwise(levels)]


def _prolongation(coarse: Unknowns, fine: Unknowns) -> PETSc.Mat:
    scalars = np.arange(-len(fine.own_scalars), 0)
    entries = [(fine.count + scalars, coarse.total + scalars, np.ones(len(scalars)))]
    for field, nodes in enumerate(fine.nodes):
        # Each row comes from one of the cells round its node.
        shapes = [cells.shape for cells in nodes.of_cells]
        seen_at = shaped(np.arange(sum(cells.size for cells in nodes.of_cells)), shapes)
        wanted = np.zeros(sum(cells.size for cells in nodes.of_cells), bool)
        wanted[nodes.from_cells(seen_at)[nodes.leading & (fine.rows[field] != NO_ROW)]] = True
        for index, (block, chosen) in enumerate(zip(fine.mesh.blocks, shaped(wanted, shapes))):
            cell, same_mesh = block.cell, coarse.mesh is fine.mesh
            table = (
                cell.values(cell.nodes(nodes.degree), 1)
                if same_mesh
                else np.concatenate(cell.child_values(nodes.degree))
            )
            parents, places = np.divmod(np.flatnonzero(chosen), len(table))
            columns, weights = coarse.rows[field][coarse.nodes[field].of_cells[index][parents]], table[places]
            kept = (columns != NO_ROW) & (np.abs(weights) > ZERO_WEIGHT)
            rows = fine.rows[field][nodes.of_cells[index][chosen]] - fine.first
            entries.append((rows.repeat(kept.sum(axis=1)), columns[kept], weights[kept]))
    rows, columns, weights = map(np.concatenate, zip(*entries))
    matrix = sparse.csr_matrix((weights, (rows, columns)), shape=(fine.count, coarse.total))
    arrays = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
    return PETSc.Mat().createAIJ(((fine.count, fine.total), (coarse.count, coarse.total)), csr=arrays, comm=fine.comm)


def interpolated(coarse: Unknowns, nodal: Sequence[Array], fine: Unknowns) -> list[Array]:
    """Collective. The same functions on a mesh that is refined once more, however the two are partitioned."""
    children = 2**fine.mesh.dimension
    if fine.mesh.cell_count != children * coarse.mesh.cell_count:
        raise ValueError("a solution can be carried only to the next finer mesh")
    by_cell: list[list[Array]] = [[] for _ in nodal]
    for index, (old, new) in enumerate(zip(coarse.mesh.blocks, fine.mesh.blocks)):
        parent_numbers, child = np.divmod(new.numbers - new.span.start, children)
        wanted, parent = np.unique(parent_numbers, return_inverse=True)
        for source, values, found in zip(coarse.nodes, nodal, by_cell):
            held = values[source.of_cells[index]]
            on_parents = fetch(fine.comm, old.numbers - old.span.start, held, len(old.span), wanted)
            found.append(np.tensordot(on_parents, new.cell.child_values(source.degree), (1, 2))[parent, child])
    return [nodes.from_cells(values) for nodes, values in zip(fine.nodes, by_cell)]
