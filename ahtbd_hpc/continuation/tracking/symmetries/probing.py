"""The sparse matrix of a linear map that is known only by its action, with no knowledge of its pattern.

The columns are put into random classes. Where a row has just one unknown entry a in a class, the class's indicator
gives a, and the indicator times the column numbers gives a times that entry's column. A third product checks this.
Entries that are found are subtracted, so a few rounds find them all (as in peeling an invertible Bloom table).
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.random import seeded_bits
from ahtbd_hpc.core.system import Layout

CLASSES = (4, 4, 8, 8, 16, 16, 32, 32, 64, 64, 128, 128, 256, 256, 256, 256)  # in each round; long rows need many
ROUNDING = 1e-11  # of the map's size
AGREES = 1e-6  # the check of one entry


def probed_matrix(layout: Layout, apply: Callable[[Array], Array]) -> PETSc.Mat:
    """Collective. Raises `SolveFailed` if the map is not sparse."""
    comm, count = layout.comm, len(layout.weight)
    columns = (comm.exscan(count) or 0) + np.arange(count)
    known = sp.csr_matrix((count, layout.size))
    matrix, check = _assembled(layout, known), _signature(columns)
    floor = ROUNDING * comm.allreduce(abs(apply(check)).max(initial=0.0), MPI.MAX)

    def rest(x: Array) -> Array:
        given, image = matrix.createVecs()
        given.array_w[:] = x
        matrix.mult(given, image)
        return apply(x) - image.array_r

    for seed, classes in enumerate(CLASSES):
        if comm.allreduce(abs(rest(check)).max(initial=0.0), MPI.MAX) <= 100 * floor:
            return matrix
        class_of = (seeded_bits(layout, seed) >> np.uint64(8)) % np.uint64(classes)
        for chosen in (class_of == index for index in range(classes)):
            values, weighted, checked = rest(1.0 * chosen), rest(1.0 * chosen * columns), rest(chosen * check)
            (rows,) = np.nonzero(abs(values) > floor)
            places = np.clip(np.rint(weighted[rows] / values[rows]), 0, layout.size - 1)
            alone = abs(checked[rows] / values[rows] - _signature(places)) < AGREES
            known += sp.csr_matrix((values[rows[alone]], (rows[alone], places[alone].astype(int))), known.shape)
        matrix = _assembled(layout, known)
    raise SolveFailed("a symmetry's generator is not a sparse matrix")


def _signature(columns: Array) -> Array:
    """A number for each column that depends on it in no smooth way."""
    return np.sin(1.0 + (np.asarray(columns, np.int64) ** 2 % 1_000_003))


def _assembled(layout: Layout, rows: sp.csr_matrix) -> PETSc.Mat:
    rows.sort_indices()
    size, index = (rows.shape[0], layout.size), PETSc.IntType
    csr = rows.indptr.astype(index), rows.indices.astype(index), rows.data
    matrix = PETSc.Mat().createAIJ((size, size), csr=csr, comm=layout.comm)
    matrix.assemble()
    return matrix
