"""GMRES (Saad and Schultz, 1986) on the bordered matrix A, by KSP.

It solves W K A z = W K b, where K is the preconditioner and the diagonal W takes out the fields' units. The residual
W K (b - A z) then estimates the relative error of z, which is what callers bound.
"""

from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX
from ahtbd_hpc.solvers.algebra.petsc_shell import Shell
from ahtbd_hpc.solvers.algebra.scaling import reciprocal
from ahtbd_hpc.solvers.algebra.vectors import EPSILON, Vectors
from ahtbd_hpc.solvers.interface import Border
from ahtbd_hpc.solvers.linear.block_elimination import Elimination

# A good preconditioner needs no restart. One that has not converged after two cycles is better replaced.
RESTART, MOST_ITERATIONS = 60, 120
# Iterations between two chances for the run to stop or to show progress.
PULSE_INTERVAL = 10
# One GMRES run is trusted to gain this much. Beyond it, the true residual is formed again.
MOST_GAIN = 1e-9
# A field that the solution leaves near zero is measured against this share of what the others could drive in it.
COUPLING_FLOOR = 0.1
# A border unknown weighs at least this share of what it does to u through its column.
BORDER_FLOOR = 1e-3
# The weight of a border unknown that has no effect on u.
NEGLIGIBLE = 1e-30
# A residual this small beside its own terms cannot be improved.
BACKWARD_ERROR = 100 * EPSILON


@dataclass(frozen=True)
class LinearProblem:
    """[[J - shift M, columns], [rows, corner]] (x, y) = (rhs, border_rhs), with J and M transposed or not."""

    pencil: Pencil
    border: Border
    rhs: Array
    border_rhs: Array
    transpose: bool = False
    shift: complex = 0.0

    def apply(self, x: Array, y: Array) -> tuple[Array, Array]:
        top = self.pencil.apply_shifted(self.shift, x, self.transpose)
        if not len(y):
            return top, y
        top += y @ self.border.columns if len(y) > 1 else y[0] * self.border.columns[0]
        return top, self.pencil.vectors.sum(self.border.rows @ x) + self.border.corner @ y

    def residual(self, x: Array, y: Array) -> tuple[Array, Array]:
        top, bottom = self.apply(x, y)
        return self.rhs - top, self.border_rhs - bottom

    def at_rounding_level(self, x: Array, y: Array, residual: Array) -> bool:
        terms = self.pencil.term_sizes(x, self.transpose) + abs(self.rhs) + abs(y) @ np.abs(self.border.columns)
        norms = self.pencil.vectors.field_norms
        return bool((norms(residual) <= BACKWARD_ERROR * norms(terms)).all())


class Coordinates:
    """Packs (x, y) into one real vector without units. Each rank holds a copy of y."""

    def __init__(self, problem: LinearProblem, elimination: Elimination, x: Array, y: Array) -> None:
        """(x, y) is an estimate of the solution, whose fields set the units."""
        self._vectors = vectors = problem.pencil.vectors
        self._dtype, self._count = x.dtype, len(y)
        sizes = vectors.field_norms(x)
        if vectors.fields > 1:
            rows, columns = problem.pencil.block_scales
            blocks = rows[:, None] * problem.pencil.block_sizes * columns
            blocks, columns = (blocks.T, rows) if problem.transpose else (blocks, columns)
            for _ in range(2):
                sizes = np.maximum(sizes, COUPLING_FLOOR * columns * (blocks.T @ blocks @ (sizes / columns)))
            sizes = np.where(sizes > 0, sizes, columns * (sizes / columns).max())
        self._weights = vectors.spread(reciprocal(sizes * np.sqrt(vectors.field_sizes)))
        effects = vectors.norms(elimination.border_directions * self._weights) if len(y) else np.zeros(0)
        if len(y):
            # Near a fold a column's response is large though x is not, and y must not hide the error of x.
            effects = np.clip(
                vectors.norms(x * self._weights) / np.maximum(abs(y), 1e-300), BORDER_FLOOR * effects, effects
            )
        idle = NEGLIGIBLE * reciprocal(abs(y))
        self._border_weights = np.where(effects > 0, effects, idle) / np.sqrt(vectors.comm.size)

    def pack(self, x: Array, y: Array) -> Array:
        packed = np.empty(len(x) + len(y), self._dtype)
        np.multiply(x, self._weights, out=packed[: len(x)])
        packed[len(x) :] = y * self._border_weights
        return packed.view(float)

    def unpack(self, packed: Array) -> tuple[Array, Array]:
        packed, local = packed.view(self._dtype), self._vectors.local
        return packed[:local] / self._weights, packed[local:] / self._border_weights


class Krylov:
    """Keeps one KSP for each shape of problem."""

    def __init__(self, vectors: Vectors, work: Work) -> None:
        self._vectors, self._work = vectors, work
        self._solvers: dict[tuple[int, bool], tuple[PETSc.KSP, Shell, PETSc.Vec, PETSc.Vec]] = {}
        self.iterations = 0  # of the last solve
        self._products = 0

    def solve(
        self,
        problem: LinearProblem,
        elimination: Elimination,
        tolerance: float,
        limit: int,
        guess: tuple[Array, Array] | None = None,
    ) -> tuple[Array, Array]:
        """Refine until the preconditioned residual is below `tolerance` times the solution, in `limit` iterations."""
        norm = self._vectors.norms
        x, y = guess or (np.zeros_like(problem.rhs), np.zeros_like(problem.border_rhs))
        residual = problem.residual(x, y) if guess else (problem.rhs, problem.border_rhs)
        dx, dy = elimination.apply(*residual)
        coordinates = Coordinates(problem, elimination, x + dx, y + dy)
        solution, correction = coordinates.pack(x, y), coordinates.pack(dx, dy)
        self.iterations, before = 0, np.inf
        while True:
            error, size = float(norm(correction)), float(norm(solution + correction))
            if not np.isfinite(error):
                raise SolveFailed("the solution of a linear system is not finite")
            if error <= tolerance * size:
                return self._finish(coordinates, solution + correction)
            if error > before / 2 or self.iterations >= limit:
                if problem.at_rounding_level(x, y, residual[0]):
                    return self._finish(coordinates, solution)
                raise SolveFailed(f"a linear solve did not converge in {self.iterations} iterations")
            target = max(tolerance * size, MOST_GAIN * error)
            step, estimate = self._iterate(problem, elimination, coordinates, correction, target, limit)
            solution = solution + step
            if max(estimate, MOST_GAIN * error / 2) <= 2 * tolerance * norm(solution):
                return self._finish(coordinates, solution)
            x, y = self._finish(coordinates, solution)
            residual = problem.residual(x, y)
            correction, before = coordinates.pack(*elimination.apply(*residual)), error

    def _finish(self, coordinates: Coordinates, solution: Array) -> tuple[Array, Array]:
        x, y = coordinates.unpack(solution)
        # The ranks' copies of y may differ in the last bit.
        return x, self._vectors.max(y) if len(y) else y

    def _iterate(
        self,
        problem: LinearProblem,
        elimination: Elimination,
        coordinates: Coordinates,
        correction: Array,
        target: float,
        limit: int,
    ) -> tuple[Array, float]:
        key = (len(problem.border_rhs), np.iscomplexobj(problem.rhs))
        if key not in self._solvers:
            self._solvers[key] = self._create(len(correction))
        ksp, shell, rhs, step = self._solvers[key]
        ksp.setTolerances(rtol=0.0, atol=target, max_it=limit - self.iterations)
        rhs.array_w[:] = correction

        def preconditioned(z: Array) -> Array:
            self._products += 1
            if self._products % PULSE_INTERVAL == 0:
                self._work.pulse("solving")
            return coordinates.pack(*elimination.apply(*problem.apply(*coordinates.unpack(z))))

        with shell.acting(preconditioned):
            ksp.solve(rhs, step)
        self.iterations += max(ksp.getIterationNumber(), 1)
        self._work.krylov += ksp.getIterationNumber()
        self._work.krylov_solves += ksp.getIterationNumber() > 0
        return step.array_r, ksp.getResidualNorm() if ksp.getConvergedReason() > 0 else np.inf

    def _create(self, local: int) -> tuple[PETSc.KSP, Shell, PETSc.Vec, PETSc.Vec]:
        shell = Shell()
        matrix = shell.matrix(local, self._vectors.comm)
        ksp = PETSc.KSP().create(self._vectors.comm)
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(matrix)
        ksp.setType("gmres")
        ksp.setGMRESRestart(RESTART)
        # The shell is the preconditioned matrix already.
        ksp.getPC().setType("none")
        ksp.setFromOptions()
        ksp.getPC().setType("none")
        return ksp, shell, matrix.createVecLeft(), matrix.createVecRight()
