"""Spreading a mesh over the ranks with METIS, and refining it there."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.parallel import kept_on_first_rank, share
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.exchange import Route
from ahtbd_hpc.discretization.fem.mesh import CellBlock, ElementMesh, Seam
from ahtbd_hpc.discretization.fem.meshing.facets import Facets

# A mesh is refined before it is split until it has this many cells for each rank: one cell is then 3% of a part.
CELLS_PER_PART = 32
_ROW_ARRAYS = ("vertices", "geometry", "marks", "kinds", "numbers")


def distribute(whole: ElementMesh | None, refinements: int, comm: MPI.Intracomm) -> list[ElementMesh]:
    """Collective. This rank's part of each level, coarsest first, from the whole mesh on rank 0."""
    while whole and refinements and whole.cell_count < CELLS_PER_PART * comm.size:
        whole, refinements = whole.refined(MPI.COMM_SELF), refinements - 1
    return refinement_levels(scatter(whole, comm), share(comm, refinements), comm)


def refinement_levels(part: ElementMesh, refinements: int, comm: MPI.Intracomm) -> list[ElementMesh]:
    """Collective."""
    levels = [part]
    for _ in range(refinements):
        levels.append(levels[-1].refined(comm))
    return levels


def scatter(whole: ElementMesh | None, comm: MPI.Intracomm) -> ElementMesh:
    """Collective. This rank's part. Each array goes to each rank in a message of its own, so no count overflows."""
    split = kept_on_first_rank(comm, lambda: _split(whole, comm.size) if whole else None)
    order, owner = split or (np.empty(0, int), np.empty(0, int))
    outline = share(comm, whole and _without_rows(whole))
    source, blocks, seams = whole or outline, [], []
    for block in source.blocks:
        cells = order[(order >= block.span.start) & (order < block.span.stop)]
        blocks.append(_with_rows(block, cells - block.span.start, Route(comm, owner[cells]).send))
    for seam in source.seams:
        route = Route(comm, np.arange(len(seam.vertices)) % comm.size)
        seams.append(Seam(seam.cell, route.send(seam.vertices)))
    return replace(outline, blocks=tuple(blocks), seams=tuple(seams))


def in_order(whole: ElementMesh) -> ElementMesh:
    """With each block's rows in the order of their numbers."""
    return replace(whole, blocks=tuple(_with_rows(block, np.argsort(block.numbers)) for block in whole.blocks))


def _with_rows(block: CellBlock, rows: Array, send: Callable[[Array], Array] = np.asarray) -> CellBlock:
    return replace(block, **{name: send(getattr(block, name)[rows]) for name in _ROW_ARRAYS})  # type: ignore[arg-type]


def _without_rows(mesh: ElementMesh) -> ElementMesh:
    blocks = tuple(_with_rows(block, np.arange(0)) for block in mesh.blocks)
    return replace(mesh, blocks=blocks, seams=tuple(Seam(seam.cell, seam.vertices[:0].copy()) for seam in mesh.seams))


def _split(mesh: ElementMesh, parts: int) -> tuple[Array, Array]:
    """The cells in an order that keeps neighbours close, and each cell's part."""
    facets = Facets(mesh)
    first, second = facets.cell[facets.pairs].T
    del facets
    links = sparse.csr_matrix((np.ones(len(first), bool), (first, second)), shape=(mesh.cell_count,) * 2)
    links = (links + links.T).tocsr()
    order = reverse_cuthill_mckee(links, symmetric_mode=True)
    if parts == 1 or mesh.cell_count < 4 * parts or not links.nnz:  # METIS may leave parts empty, and says so aloud
        return order, np.argsort(order) * parts // mesh.cell_count
    import pymetis

    return order, np.asarray(pymetis.part_graph(parts, pymetis.CSRAdjacency(links.indptr, links.indices))[1])
