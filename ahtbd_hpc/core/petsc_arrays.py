"""PETSc's matrices as SciPy's, one rank's rows at a time."""

import scipy.sparse as sp

from ahtbd_hpc.core.petsc import MPI, PETSc


def local_rows(matrix: PETSc.Mat) -> sp.csr_matrix:
    """A copy of this rank's rows, with global column numbers."""
    starts, columns, values = matrix.getValuesCSR()
    return sp.csr_matrix((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))


def petsc_matrix(rows: sp.csr_matrix, comm: MPI.Intracomm, local_columns: int | None = None) -> PETSc.Mat:
    """Collective. The matrix with each rank's rows. It is square unless `local_columns` is given."""
    rows.sort_indices()
    sizes = ((rows.shape[0], None), (rows.shape[0] if local_columns is None else local_columns, rows.shape[1]))
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    matrix = PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
    matrix.assemble()
    return matrix
