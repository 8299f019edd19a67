"""The solver for a few unknowns: every rank keeps the whole matrix, and calls LAPACK."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.system import Jacobian
from ahtbd_hpc.solvers.algebra.convert import whole_jacobian, whole_matrix, whole_rows
from ahtbd_hpc.solvers.algebra.scaling import scaled_inverse
from ahtbd_hpc.solvers.base import BaseSolver, SolveRequest
from ahtbd_hpc.solvers.eigen.lapack import dense_modes
from ahtbd_hpc.solvers.eigen.selection import as_spectrum
from ahtbd_hpc.solvers.interface import Spectrum

# The condition number from which the printed inflation is used. As in the paper, it depends on the units.
NEARLY_SINGULAR = 1e3


class DenseSolver(BaseSolver):
    _mass_source: PETSc.Mat | None = None
    _mass_matrix: Array | None = None

    def _take(self, jacobian: Jacobian, mass: PETSc.Mat) -> None:
        vectors = self.vectors
        self._jacobian = whole_jacobian(
            jacobian.sparse, vectors.stack(jacobian.left), vectors.stack(jacobian.right), vectors
        )
        self._mass_source, self._mass_matrix = mass, None

    @property
    def _mass(self) -> Array:
        if self._mass_matrix is None:
            self._mass_matrix = whole_matrix(self._mass_source, self.vectors)
        return self._mass_matrix

    def _multiply(self, matrix: Array, x: Array, transpose: bool = False) -> Array:
        return (matrix.T if transpose else matrix)[self.vectors.own] @ self.vectors.gather(x)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        return self._multiply(self._jacobian, x, transpose)

    def apply_mass(self, x: Array, transpose: bool = False) -> Array:
        return self._multiply(self._mass, x, transpose)

    def term_sizes(self, x: Array) -> Array:
        return self._multiply(abs(self._jacobian), abs(x))

    def inverse(self, tolerance: float) -> Callable[[Array], Array]:
        self.work.factorizations += 1
        return partial(self._multiply, scaled_inverse(self._jacobian))

    def _solve(self, request: SolveRequest) -> tuple[Array, Array]:
        rhs, border, border_rhs, tolerance, transpose, _ = request
        size, count = self.vectors.size, len(border_rhs)
        parts = whole_rows(np.concatenate([rhs[None], border.columns, border.rows]), self.vectors)
        matrix = np.empty((size + count, size + count))
        matrix[:size, :size] = self._jacobian.T if transpose else self._jacobian
        matrix[:size, size:], matrix[size:, :size] = parts[1 : 1 + count].T, parts[1 + count :]
        matrix[size:, size:] = border.corner
        rhs = np.concatenate([parts[0], border_rhs])
        solution = self._solve_as_printed(matrix, rhs, tolerance) if self.printed_inflation else None
        solution = self._solve_whole(matrix, rhs) if solution is None else solution
        return solution[self.vectors.own], solution[size:]

    def _solve_as_printed(self, matrix: Array, rhs: Array, tolerance: float) -> Array | None:
        """None unless the matrix is nearly singular, and the printed form copes with it."""
        with suppress(SolveFailed, np.linalg.LinAlgError):
            if np.linalg.cond(matrix) > NEARLY_SINGULAR:
                from ahtbd_hpc.solvers.linear.inflation_normal_equations import PrintedInflation, Square

                square = Square(MPI.COMM_SELF, np.arange(len(rhs)), matrix.dot, matrix.T.dot)
                return PrintedInflation(square, self.work).solve(rhs, tolerance)
        return None

    def _solve_whole(self, matrix: Array, rhs: Array) -> Array:
        self.work.factorizations += 1
        inverse = scaled_inverse(matrix)
        solution = inverse @ rhs
        solution += inverse @ (rhs - matrix @ solution)
        if not np.isfinite(solution).all():
            raise SolveFailed("the solution of a linear system is not finite")
        return solution

    def _solve_shifted(self, shift: complex, rhs: Array, tolerance: float, transpose: bool) -> Array:
        matrix = self._jacobian - shift * self._mass
        return self._solve_whole(matrix.T if transpose else matrix, self.vectors.gather(rhs))[self.vectors.own]

    def _spectrum(self, previous: Spectrum | None, tolerance: float) -> Spectrum:
        try:
            spectrum = as_spectrum(*dense_modes(self._jacobian, self._mass))
        except np.linalg.LinAlgError:
            raise SolveFailed("the Jacobian is not finite") from None
        if not np.isfinite(spectrum.values).all():
            raise SolveFailed("the Jacobian is not finite")
        rows = spectrum.vectors
        return replace(spectrum, vectors=np.ascontiguousarray(rows[:, self.vectors.own]))
