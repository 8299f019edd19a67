"""The LU codes, behind one interface. They get equilibrated rows."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.petsc_arrays import petsc_matrix
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX, has_options
from ahtbd_hpc.solvers.algebra.petsc_shell import VecAdapter
from ahtbd_hpc.solvers.algebra.vectors import Vectors

DIRECT_PREFIX = PREFIX + "direct_"
# Up to these sizes, by the dimension of the domain, each rank factors its own copy. A distributed solve would spend
# its time on messages.
REDUNDANT_LIMIT = {1: 1_000_000, 2: 100_000, 3: 8_000}
# PETSc's own LU has the quickest solves, but no pivoting and no dense kernels for the larger fronts.
UNPIVOTED_LIMIT = {1: 1_000_000, 2: 100_000, 3: 4_000}
UNPIVOTED_ERROR = 1e-14
UMFPACK_FROM = 1000
# SuperLU leaves the diagonal, and the ordering that saves fill, only for a pivot this many times larger.
PIVOT_THRESHOLD = 1e-3
# Memory that MUMPS reserves for delayed pivots, in percent: at first, and after a failure.
MUMPS_ROOM = (50, 1000)


class Factors(Protocol):
    def solve(self, x: Array, transpose: bool) -> Array: ...

    def destroy(self) -> None: ...


def factor(rows: sp.csr_matrix, vectors: Vectors) -> Factors:
    packages = ["umfpack"] * (vectors.serial and PETSc.Sys.hasExternalPackage("suitesparse") and vectors.dimension < 3)
    packages += [name for name in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)]
    if (vectors.size > REDUNDANT_LIMIT[vectors.dimension] and packages) or has_options(DIRECT_PREFIX):
        package = packages[0] if packages else "petsc"
        try:
            return PetscFactors(rows, vectors.comm, package, DIRECT_PREFIX)
        except SolveFailed:
            return PetscFactors(rows, vectors.comm, package, DIRECT_PREFIX, MUMPS_ROOM[1])
    whole = _whole(rows, vectors)
    small = vectors.size <= UNPIVOTED_LIMIT[vectors.dimension]
    factors = (small and _unpivoted(whole)) or _pivoted(whole)
    return factors if vectors.serial else RedundantFactors(factors, vectors)


def positive_pivots(rows: sp.csr_matrix, vectors: Vectors) -> int:
    """The number of a symmetric matrix's positive eigenvalues, or -1 if that is too dear or a pivot is zero."""
    if vectors.size > UNPIVOTED_LIMIT[vectors.dimension]:
        return -1
    matrix = petsc_matrix(_whole(rows, vectors), MPI.COMM_SELF)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    pc = PETSc.PC().create(MPI.COMM_SELF)
    pc.setOperators(matrix)
    pc.setType("cholesky")
    pc.setFactorOrdering("nd")
    pc.setFactorPivot(zeropivot=0.0)
    try:
        pc.setUp()
        factors = pc.getFactorMatrix()
        _, zero, positive = factors.getInertia()
        factors.destroy()
    except PETSc.Error:
        zero = 1
    pc.destroy()
    matrix.destroy()
    return -1 if zero else int(positive)


def _whole(rows: sp.csr_matrix, vectors: Vectors) -> sp.csr_matrix:
    return rows if vectors.serial else sp.vstack(vectors.comm.allgather(rows), format="csr")


def _unpivoted(whole: sp.csr_matrix) -> Factors | None:
    if np.iscomplexobj(whole.data) or not whole.diagonal().all():
        return None
    try:
        factors = PetscFactors(whole, MPI.COMM_SELF, "petsc")
    except SolveFailed:
        return None
    rhs = np.cos(np.arange(whole.shape[0]) ** 1.5)
    x = factors.solve(rhs, False)
    if abs(whole @ x - rhs).max() <= UNPIVOTED_ERROR * abs(x).max():
        return factors
    factors.destroy()
    return None


def _pivoted(whole: sp.csr_matrix) -> Factors:
    """UMFPACK takes half the time of SuperLU, where PETSc has it."""
    if (
        whole.shape[0] > UMFPACK_FROM
        and not np.iscomplexobj(whole.data)
        and PETSc.Sys.hasExternalPackage("suitesparse")
    ):
        return PetscFactors(whole, MPI.COMM_SELF, "umfpack")
    return SuperLUFactors(whole)


class RedundantFactors:
    """Each rank solves the whole system."""

    def __init__(self, factors: Factors, vectors: Vectors) -> None:
        self._factors, self._vectors, self.destroy = factors, vectors, factors.destroy

    def solve(self, x: Array, transpose: bool) -> Array:
        return self._factors.solve(self._vectors.gather(x), transpose)[self._vectors.own]


class SuperLUFactors:
    """SciPy's SuperLU pivots and takes complex numbers, whatever PETSc was built with."""

    def __init__(self, whole: sp.csr_matrix) -> None:
        from scipy.sparse.linalg import splu

        # Minimum degree takes short rows first. If their diagonal is weak, pivoting then ruins the ordering.
        lengths, weak = np.diff(whole.indptr), abs(whole.diagonal()) < 3 * PIVOT_THRESHOLD
        symmetric = bool(weak.mean() < 0.01 or (weak.mean() < 0.3 and lengths[weak].mean() >= np.median(lengths)))
        try:
            self._lu = splu(
                whole.T,
                permc_spec="MMD_AT_PLUS_A" if symmetric else "COLAMD",
                diag_pivot_thresh=PIVOT_THRESHOLD,
                relax=1,
                panel_size=4,
                options={"SymmetricMode": symmetric},
            )
        except RuntimeError:
            raise SolveFailed("the matrix is singular") from None

    def solve(self, x: Array, transpose: bool) -> Array:
        return self._lu.solve(x, "N" if transpose else "T")

    def destroy(self) -> None:
        del self._lu


class PetscFactors:
    """A complex matrix becomes a real one of twice the size. Options under `prefix` override the package."""

    def __init__(
        self, rows: sp.csr_matrix, comm: MPI.Intracomm, package: str, prefix: str = "", room: int = MUMPS_ROOM[0]
    ) -> None:
        self._complex = np.iscomplexobj(rows.data)
        if self._complex:
            rows = (sp.kron(rows.real, np.eye(2), "csr") + sp.kron(rows.imag, [[0, -1], [1, 0]], "csr")).tocsr()
        self._matrix = petsc_matrix(rows, comm)
        self._port = VecAdapter(self._matrix)
        self._pc = pc = PETSc.PC().create(comm)
        pc.setOperators(self._matrix)
        pc.setType("lu")
        pc.setFactorSolverType(package)
        try:
            if prefix:
                pc.setOptionsPrefix(prefix)
                pc.setFromOptions()
            if pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps":
                pc.setFactorSetUpSolverType()
                factors = pc.getFactorMatrix()
                factors.setMumpsIcntl(14, room)
                factors.destroy()
            pc.setUp()
            works = np.isfinite(self._port(pc.apply, np.ones(rows.shape[0])).sum())
        except PETSc.Error:
            works = np.False_
        if not comm.allreduce(bool(works), MPI.LAND):
            self.destroy()
            raise SolveFailed("the factorization failed")

    def solve(self, x: Array, transpose: bool) -> Array:
        call = self._pc.applyTranspose if transpose else self._pc.apply
        if not self._complex:
            return self._port(call, x)
        # The real form's transpose is that of the conjugate matrix.
        y = self._port(call, np.ascontiguousarray(x.conj() if transpose else x).view(float)).view(complex)
        return y.conj() if transpose else y

    def destroy(self) -> None:
        self._pc.destroy()
        self._matrix.destroy()
