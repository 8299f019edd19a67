"""Moves small multigrid levels onto fewer ranks, as PETSc's GAMG does: by `MatCreateSubMatrix`."""

from collections.abc import Iterator, Sequence

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc

# With fewer unknowns than this, a rank spends its time on messages, and its smoother sees little but its own edge.
FEWEST_PER_RANK = 400


def on_fewer_ranks(prolongations: Sequence[PETSc.Mat]) -> Iterator[PETSc.Mat]:
    """Collective. The same prolongations, finest first. The ranks that a level leaves out own none of its unknowns."""
    rows = None
    for prolongation in prolongations:
        old_rows, old_columns = prolongation.getOwnershipRanges(), prolongation.getOwnershipRangesColumn()
        rows, columns = old_rows if rows is None else rows, _merged(old_columns)
        if np.array_equal(rows, old_rows) and np.array_equal(columns, old_columns):
            yield prolongation
        else:
            comm = prolongation.getComm()
            shares = ((int(starts[comm.rank]), int(starts[comm.rank + 1])) for starts in (rows, columns))
            yield prolongation.createSubMatrix(*(PETSc.IS().createStride(b - a, a, 1, comm=comm) for a, b in shares))
        rows = columns


def _merged(starts: Array) -> Array:
    """Each rank's first unknown, once the first of every few neighbouring ranks has taken over their unknowns."""
    ranks = len(starts) - 1
    group = min(-(-FEWEST_PER_RANK * ranks // max(int(starts[-1]), 1)), ranks)
    return starts[np.minimum(-(-np.arange(ranks + 1) // group) * group, ranks)]
