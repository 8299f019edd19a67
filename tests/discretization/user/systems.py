"""Small systems with hand-derived Jacobians."""

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.petsc_arrays import local_rows
from ahtbd_hpc.discretization.user import PetscSystem


def second_difference(n):
    return sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n, n), format="csr") * (n + 1) ** 2


def whole(matrix):
    return sp.vstack(matrix.comm.tompi4py().allgather(local_rows(matrix))).toarray()


def own(system, vector):
    counts = system.layout.comm.allgather(len(system.layout.field))
    return np.split(np.asarray(vector, dtype=float), np.cumsum(counts))[system.layout.comm.rank]


def on_a_dmda(comm, shape=(7, 5), exact=True, **options):
    """lap(u) + lam*u - u^3 on the unit square, by the five-point stencil."""
    dm = PETSc.DMDA().create(shape, stencil_width=1, comm=comm)
    laplacian = dm.createMat()
    (x0, x1), (y0, y1) = dm.getRanges()
    cx, cy = ((n + 1.0) ** 2 for n in shape)
    row, column = PETSc.Mat.Stencil(), PETSc.Mat.Stencil()
    for i, j in np.ndindex(x1 - x0, y1 - y0):
        row.index = (x0 + i, y0 + j)
        for di, dj, value in [(0, 0, -2 * cx - 2 * cy), (1, 0, cx), (-1, 0, cx), (0, 1, cy), (0, -1, cy)]:
            column.index = (x0 + i + di, y0 + j + dj)
            if 0 <= x0 + i + di < shape[0] and 0 <= y0 + j + dj < shape[1]:
                laplacian.setValueStencil(row, column, value)
    laplacian.assemble()

    def residual(u, p, out):
        laplacian.mult(u, out)
        out.array[:] += p["lam"] * u.array_r - u.array_r**3

    def jacobian(u, p, matrix):
        laplacian.copy(matrix)
        diagonal = u.duplicate()
        diagonal.array[:] = p["lam"] - 3 * u.array_r**2
        matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD)
        diagonal.destroy()

    given = {"jacobian": jacobian, "matrix": laplacian.duplicate()} if exact else {}
    return PetscSystem(residual, dm.createGlobalVec(), {"lam": 0.0}, **{**given, **options})
