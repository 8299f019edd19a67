"""The paper's inflation as printed: the normal equations, with their minimal eigenvector as one more unknown.

    [ AᵀA     AᵀA v ] [ x ]   [ Aᵀ b    ]
    [ vᵀAᵀA   λ     ] [ α ] = [ vᵀ Aᵀ b ],    solution = x + α v.

The matrix is singular, with the null vector (v, -1), but its other eigenvalues no longer depend on λ
(Hao and Zheng's inflation technique).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import MPI, PETSc, SLEPc
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX
from ahtbd_hpc.solvers.algebra.petsc_shell import Shell
from ahtbd_hpc.solvers.interface import Border
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, Inverse
from ahtbd_hpc.solvers.linear.bordered_gmres import LinearProblem

PRINTED_PREFIX = PREFIX + "printed_"
# Ten times what a working preconditioner needs.
MOST_ITERATIONS = 300
# The normal equations lose twice the digits, which a few rounds on the true residual win back.
MOST_ROUNDS, ROUND_TOLERANCE = 6, 1e-8
# The minimal pair's residual, beside the norm of AᵀA: just above its rounding errors.
PAIR_TOLERANCE = 1e-14
# A matrix no larger than the Davidson method's basis goes to LAPACK.
PAIR_BASIS = 20

Product = Callable[[Array], Array]


@dataclass(frozen=True)
class Square:
    """A matrix A by its products. `precondition` is about (AᵀA)⁻¹, but need not know of the near-null vector."""

    comm: MPI.Intracomm
    names: Array  # a number for each of this rank's unknowns, the same on any number of ranks
    multiply: Product
    multiply_transposed: Product
    precondition: Product = np.copy

    def normal(self, x: Array) -> Array:
        return self.multiply_transposed(self.multiply(x))

    def dot(self, x: Array, y: Array) -> float:
        return float(self.comm.allreduce(float(x @ y)))

    @property
    def probe(self) -> Array:
        return np.cos(self.names**1.5)

    @cached_property
    def normal_size(self) -> float:
        """About the norm of AᵀA."""
        image = self.normal(self.probe)
        return float(np.sqrt(self.dot(image, image) / self.dot(self.probe, self.probe)))


def conjugate_gradients(
    comm: MPI.Intracomm, multiply: Product, precondition: Product, null: Array, rhs: Array, tolerance: float
) -> tuple[Array, int]:
    """Solve with a semi-definite shell matrix that has its null vector attached. Also gives the iterations."""
    operator, preconditioner = Shell(), Shell()
    matrix = operator.matrix(len(rhs), comm)
    kernel, (x, b) = matrix.createVecRight(), matrix.createVecs()
    kernel.array_w[:], b.array_w[:] = null, rhs
    matrix.setNullSpace(PETSc.NullSpace().create(vectors=[kernel], comm=comm))
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(PRINTED_PREFIX)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(rtol=tolerance, max_it=MOST_ITERATIONS)
    preconditioner.precondition(ksp)
    ksp.setFromOptions()
    with operator.acting(multiply), preconditioner.acting(precondition):
        ksp.solve(b, x)
    reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
    ksp.destroy()
    matrix.setNullSpace(PETSc.NullSpace())
    # Rounding may end the iteration as "indefinite". The rounds on the true residual judge what it has reached.
    if reason in (PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT, PETSc.KSP.ConvergedReason.DIVERGED_NANORINF):
        raise SolveFailed("the printed inflation did not converge")
    return x.array_r.copy(), iterations


def polished(square: Square, v: Array) -> Array:
    """An eigensolver sees AᵀA v only to its rounding errors. Minimizing |A (v - x)| over x ⊥ v gets A v to its own."""

    def across(x: Array) -> Array:
        return x - square.dot(v, x) * v

    rhs = across(square.normal(v))
    x, _ = conjugate_gradients(
        square.comm, lambda x: across(square.normal(x)), square.precondition, v, rhs, ROUND_TOLERANCE
    )
    return (v - x) / np.sqrt(square.dot(v - x, v - x))


def minimal_vector(square: Square) -> Array:
    """The unit eigenvector of AᵀA's least eigenvalue, by SLEPc's generalized Davidson method."""
    # The eigenvalue may be far below the rounding errors of the product, so the residual is measured against those.
    largest = square.normal_size
    if not 0 < PAIR_TOLERANCE * largest < np.inf:
        raise SolveFailed("the matrix is zero or not finite")
    operator, preconditioner = Shell(), Shell()
    matrix = operator.matrix(len(square.names), square.comm)
    vector = matrix.createVecRight()
    vector.array_w[:] = square.precondition(square.probe)
    eps = SLEPc.EPS().create(square.comm)
    eps.setOptionsPrefix(PRINTED_PREFIX)
    eps.setOperators(matrix)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    size = matrix.getSize()[0]
    eps.setType("gd" if size > PAIR_BASIS else "lapack")
    if size > PAIR_BASIS:
        eps.getST().setType("precond")
        eps.getST().setPreconditionerMat(matrix)
        preconditioner.precondition(eps.getST().getKSP())
        eps.setInitialSpace([vector])
    eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
    eps.setTolerances(PAIR_TOLERANCE * largest, MOST_ITERATIONS)
    eps.setFromOptions()
    with operator.acting(square.normal), preconditioner.acting(square.precondition):
        eps.solve()
        converged = eps.getConverged() > 0
        if converged:
            eps.getEigenvector(0, vector)
    found = vector.array_r.copy()
    eps.destroy()
    if not converged:
        raise SolveFailed("the minimal eigenpair of JᵀJ did not converge")
    found /= np.sqrt(square.dot(found, found))
    return polished(square, polished(square, found)) if size > 1 else found


class PrintedInflation:
    """Solves for α / s, the last entry of the last rank, where s = |A| / |A v| gives its column the size of the others.

    KSP keeps its iterates orthogonal to the null vector. Unscaled, that would move half of α v into x, where its
    rounding errors, of size α |A| ε, swamp the residual as λ goes to zero. Scaled, it keeps x orthogonal to v.
    """

    def __init__(self, square: Square, work: Work) -> None:
        self._square, self._work = square, work
        self.iterations: list[int] = []  # of each solve so far
        self._vector = minimal_vector(square)
        image = square.multiply(self._vector)
        value = square.dot(image, image)
        if not value > 0:
            raise SolveFailed("the matrix is singular")
        self._scale = np.sqrt(square.normal_size / value)
        self._image = self._scale * image
        self._local, self._extra = len(self._vector), int(square.comm.rank == square.comm.size - 1)

    def _join(self, x: Array, alpha: float) -> Array:
        return np.concatenate([x, [alpha] * self._extra])

    def _split(self, z: Array) -> tuple[Array, float]:
        return z[: self._local], self._square.comm.allreduce(float(z[self._local :].sum()))

    def _tested(self, residual: Array) -> Array:
        return self._join(self._square.multiply_transposed(residual), self._square.dot(self._image, residual))

    def _multiply(self, z: Array) -> Array:
        x, alpha = self._split(z)
        return self._tested(self._square.multiply(x) + alpha * self._image)

    def _precondition(self, z: Array) -> Array:
        """Block Jacobi. Dividing the last equation by its diagonal is what takes λ out of the convergence."""
        x, alpha = self._split(z)
        return self._join(self._square.precondition(x), alpha / self._square.normal_size)

    def step(self, rhs: Array, tolerance: float) -> Array:
        """One solve of the inflated system."""
        null = self._join(self._vector, -1 / self._scale) / np.hypot(1, 1 / self._scale)
        inflated, count = conjugate_gradients(
            self._square.comm, self._multiply, self._precondition, null, self._tested(rhs), tolerance
        )
        self.iterations.append(count)
        self._work.krylov += count
        self._work.krylov_solves += count > 0
        x, alpha = self._split(inflated)
        return x + self._scale * alpha * self._vector

    def solve(self, rhs: Array, tolerance: float) -> Array:
        square, solution = self._square, np.zeros(self._local)
        for _ in range(MOST_ROUNDS):
            step = self.step(rhs - square.multiply(solution), ROUND_TOLERANCE)
            solution += step
            if square.dot(step, step) <= tolerance**2 * square.dot(solution, solution):
                self._work.inflated += 1
                return solution
        raise SolveFailed("the printed inflation did not converge")


def _split(z: Array, problem: LinearProblem) -> tuple[Array, Array]:
    vectors = problem.pencil.vectors
    return z[: vectors.local], vectors.sum(
        np.pad(z[vectors.local :], (0, vectors.local + len(problem.border_rhs) - len(z)))
    )


def _join(x: Array, y: Array, comm: MPI.Intracomm) -> Array:
    return np.concatenate([x, y]) if comm.rank == comm.size - 1 else x


def bordered_square(problem: LinearProblem, inverse: Inverse) -> Square:
    """The bordered matrix, with the border's unknowns on the last rank."""
    pencil, border, comm = problem.pencil, problem.border, problem.pencil.vectors.comm
    flipped = replace(
        problem, border=Border(border.rows, border.columns, border.corner.T), transpose=not problem.transpose
    )
    forwards, backwards = (Elimination(pencil, inverse, part.border, part.transpose) for part in (problem, flipped))
    return Square(
        comm,
        _join(pencil.vectors.layout.natural, np.arange(len(border.rows)), comm) + 1.0,
        lambda z: _join(*problem.apply(*_split(z, problem)), comm),
        lambda z: _join(*flipped.apply(*_split(z, problem)), comm),
        lambda z: _join(*forwards.apply(*backwards.apply(*_split(z, problem))), comm),
    )


def solve_bordered(problem: LinearProblem, inverse: Inverse, tolerance: float, work: Work) -> tuple[Array, Array]:
    square = bordered_square(problem, inverse)
    rhs = _join(problem.rhs, problem.border_rhs, square.comm)
    return _split(PrintedInflation(square, work).solve(rhs, tolerance), problem)
