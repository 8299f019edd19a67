"""The LU codes, behind one interface. They get equilibrated rows."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import ResourceMissing, SolveFailed
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.petsc_arrays import petsc_matrix
from ahtbd_hpc.solvers.algebra.petsc_shell import VecAdapter
from ahtbd_hpc.solvers.algebra.sparse_rows import by_real_form, real_form

# SuperLU leaves the diagonal, and the ordering that saves fill, only for a pivot this many times larger.
PIVOT_THRESHOLD = 1e-3
# Memory that MUMPS reserves for delayed pivots, in percent: at first, and after each failure.
MUMPS_ROOM = (30, 200, 1000)
# MUMPS's INFOG(1) when that reserve was too small, and when it could not have the memory that it asked for.
MUMPS_WORKSPACE_ERRORS, MUMPS_MEMORY_ERRORS = (-8, -9, -11, -12, -14, -15, -17, -20), (-5, -7, -13, -19)
# PETSc's error codes for no memory, and for a solver that it lacks or that cannot take this matrix.
PETSC_NO_MEMORY, PETSC_NO_SOLVER = 55, (56, 86, 92)


class Factors(Protocol):
    def solve(self, x: Array, transpose: bool) -> Array: ...

    def destroy(self) -> None: ...


class SuperLUFactors:
    """SciPy's SuperLU pivots and takes complex numbers, whatever PETSc was built with."""

    def __init__(self, matrix: sp.csr_matrix, ordered: bool) -> None:
        """Unless the matrix is `ordered` already, the columns get an order that suits any choice of pivots."""
        from scipy.sparse.linalg import splu

        try:
            self._lu = splu(
                matrix.T,
                permc_spec="NATURAL" if ordered else "COLAMD",
                diag_pivot_thresh=PIVOT_THRESHOLD,
                relax=4,
                panel_size=8,
                options={"SymmetricMode": ordered},
            )
        except RuntimeError as error:
            if "singular" not in str(error) and "alloc" in str(error).lower():
                raise MemoryError from None
            raise SolveFailed("the matrix is singular") from None

    def solve(self, x: Array, transpose: bool) -> Array:
        return self._lu.solve(x, "N" if transpose else "T")

    def destroy(self) -> None:
        del self._lu


class PetscFactors:
    """PETSc's LU, or a package's through PETSc. A complex matrix becomes a real one of twice the size.

    `factor` takes new values on the same pattern, and keeps the symbolic analysis. Options under `prefix` override
    the package. `retire` takes the object when its user destroys it.
    """

    def __init__(
        self, rows: sp.csr_matrix, comm: MPI.Intracomm, package: str, prefix: str, retire: "Retire | None" = None
    ) -> None:
        self.complex = np.iscomplexobj(rows.data)
        self._comm, self._package, self._prefix, self._retire = comm, package, prefix, retire
        self._matrix = petsc_matrix(real_form(rows), comm)
        self._port, self._filled = VecAdapter(self._matrix), True
        self._pc: PETSc.PC | None = None
        self._rooms = list(MUMPS_ROOM)

    def factor(self, rows: sp.csr_matrix) -> None:
        if not self._filled:
            rows = real_form(rows)
            self._matrix.setValuesCSR(*(part.astype(PETSc.IntType) for part in (rows.indptr, rows.indices)), rows.data)
            self._matrix.assemble()
        self._filled = False
        while (status := self._set_up()) in MUMPS_WORKSPACE_ERRORS and len(self._rooms) > 1:
            self._drop_factors()
            del self._rooms[0]
        if status in MUMPS_WORKSPACE_ERRORS + MUMPS_MEMORY_ERRORS:
            raise ResourceMissing(
                f"MUMPS ran out of memory in the sparse LU of {self._matrix.getSize()[0]:,} unknowns "
                f"(INFOG(1) = {status}). Use more memory or more machines, or a coarser mesh"
            )
        ones = np.ones(self._matrix.getLocalSize()[0], complex if self.complex else float)[:: 1 + self.complex]
        if status < 0 or not self._comm.allreduce(bool(np.isfinite(self.solve(ones, False).sum())), MPI.LAND):
            raise SolveFailed("the factorization failed")

    def mumps_estimate(self) -> float | None:
        """The bytes that MUMPS's analysis says this rank will need. Given one megabyte, it stops after the analysis."""
        self._set_up(megabytes=1)
        estimate = self._mumps(lambda factors: 1e6 * factors.getMumpsInfo(15))
        self._drop_factors()
        return estimate

    def _set_up(self, megabytes: int = 0) -> int:
        """MUMPS's status, which is negative after a failure."""
        try:
            if self._pc is None:
                self._pc = pc = PETSc.PC().create(self._comm)
                pc.setOperators(self._matrix)
                pc.setType("lu")
                pc.setFactorSolverType(self._package)
                if self._package == "petsc" and not self._prefix:
                    pc.setFactorOrdering("natural")
                if self._prefix:
                    pc.setOptionsPrefix(self._prefix)
                    pc.setFromOptions()
                if self._uses_mumps():
                    pc.setFactorSetUpSolverType()
                self._mumps(lambda factors: factors.setMumpsIcntl(14, self._rooms[0]))
                self._mumps(lambda factors: factors.setMumpsIcntl(23, megabytes))
            self._pc.setUp()
        except PETSc.Error as error:
            if error.ierr == PETSC_NO_MEMORY:
                raise MemoryError from error
            if error.ierr in PETSC_NO_SOLVER:
                raise ResourceMissing(
                    f"this PETSc lacks the solver that the -{self._prefix} options ask for, or it cannot run on "
                    f"{self._comm.size} rank(s). Leave those options out, or use a PETSc that has it"
                ) from error
            return min(int(self._mumps(lambda factors: factors.getMumpsInfog(1)) or 0), -1)
        return int(self._mumps(lambda factors: factors.getMumpsInfog(1)) or 0)

    def _uses_mumps(self) -> bool:
        pc = self._pc
        return pc is not None and pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"

    def _mumps(self, call: Callable[[PETSc.Mat], float | None]) -> float | None:
        if self._pc is None or not self._uses_mumps():
            return None
        factors = self._pc.getFactorMatrix()
        answer = call(factors)
        factors.destroy()
        return answer

    def solve(self, x: Array, transpose: bool) -> Array:
        assert self._pc is not None
        call = self._pc.applyTranspose if transpose else self._pc.apply
        return by_real_form(partial(self._port, call), x, transpose) if self.complex else self._port(call, x)

    def _drop_factors(self) -> None:
        if self._pc is not None:
            self._pc.destroy()
        self._pc = None

    def free(self) -> None:
        self._drop_factors()
        self._matrix.destroy()

    def destroy(self) -> None:
        (self._retire or PetscFactors.free)(self)


Retire = Callable[[PetscFactors], None]


class ReorderedFactors:
    """The factors of a matrix whose rows and columns were put in this order."""

    def __init__(self, factors: Factors, order: Array, places: Array) -> None:
        self._factors, self._order, self._places, self.destroy = factors, order, places, factors.destroy

    def solve(self, x: Array, transpose: bool) -> Array:
        return self._factors.solve(x.take(self._order), transpose).take(self._places)


def cholesky_inertia(matrix: sp.csr_matrix) -> int:
    """The number of a symmetric matrix's positive eigenvalues, by Sylvester's law, or -1 if a pivot is zero."""
    whole = petsc_matrix(matrix, MPI.COMM_SELF)
    whole.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    pc = PETSc.PC().create(MPI.COMM_SELF)
    pc.setOperators(whole)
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
    whole.destroy()
    return -1 if zero else int(positive)
