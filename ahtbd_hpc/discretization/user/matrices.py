"""PETSc matrices that are filled from this rank's rows in SciPy's format."""

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.discretization.user.exchange import first_index


def identity_rows(layout: Layout) -> sp.csr_matrix:
    count = len(layout.field)
    columns = first_index(layout.comm, count) + np.arange(count)
    return sp.csr_matrix((np.ones(count), columns, np.arange(count + 1)), shape=(count, layout.size))


def pattern_of(rows: sp.csr_matrix) -> sp.csr_matrix:
    """Ones at the stored entries, stored zeros included."""
    return sp.csr_matrix((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape)


def multiply(matrix: PETSc.Mat, x: Array, transpose: bool = False) -> Array:
    factor, product = matrix.createVecs()
    factor.array[:] = x
    (matrix.multTranspose if transpose else matrix.mult)(factor, product)
    values = product.array.copy()
    factor.destroy()
    product.destroy()
    return values


class RefilledMatrix:
    """One PETSc matrix with a stored diagonal. It is replaced only when an entry falls outside all earlier patterns.

    SciPy drops entries that happen to be zero, and solvers keep their symbolic work only while the pattern stays.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._pattern = identity_rows(layout)
        self._matrix: PETSc.Mat | None = None

    def fill(self, rows: sp.csr_matrix) -> PETSc.Mat:
        known = self._pattern
        if not (np.array_equal(rows.indptr, known.indptr) and np.array_equal(rows.indices, known.indices)):
            self._pattern = pattern_of(known + pattern_of(rows))
        if self._layout.comm.allreduce(self._pattern.nnz > known.nnz, MPI.LOR) or self._matrix is None:
            sizes = (rows.shape[0], self._layout.size)
            starts, columns = (part.astype(PETSc.IntType) for part in (self._pattern.indptr, self._pattern.indices))
            self._matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=(starts, columns), comm=self._layout.comm)
        self._matrix.zeroEntries()
        self._matrix.setValuesCSR(rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        self._matrix.assemble()
        return self._matrix
