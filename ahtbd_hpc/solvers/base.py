"""What the dense and the sparse solver share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.system import Jacobian, System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.eigen.inverse_iteration import inverse_iteration
from ahtbd_hpc.solvers.interface import Border, Constraints, Corrected, Eigentriple, Spectrum
from ahtbd_hpc.solvers.newton import Newton

# Beyond this many unknowns, a shorter step costs less than a fallback to another linear method.
DEAR_FALLBACK = 50_000
# How far, as a share of its size, the shift of inverse iteration lies from the eigenvalue; and its solves' tolerance.
SHIFT_OFFSET, CORRECTION_TOLERANCE = 1e-3, 1e-2


class SolveRequest(NamedTuple):
    """A call of `solve`. The border is stacked, and transposed already if J is to be."""

    rhs: Array
    border: Border
    border_rhs: Array
    tolerance: float
    transpose: bool
    guess: tuple[Array, Array] | None


class LinearizationPoint:
    """A copy of the point at which a system was linearized."""

    def __init__(self, u: Array, parameters: Parameters) -> None:
        self.u, self.parameters = np.array(u), dict(parameters)

    def equals(self, u: Array, parameters: Parameters, vectors: Vectors) -> bool:
        return self.parameters == parameters and vectors.all(np.array_equal(self.u, u))


class BaseSolver(ABC):
    """Keeps the state, the accounts and Newton's method. See `Solver` for the public methods."""

    state: LinearizationPoint

    def __init__(self, system: System, work: Work, printed_inflation: bool) -> None:
        self.system, self.work, self.printed_inflation = system, work, printed_inflation
        self.vectors = Vectors(system.layout)
        self.hints = system.hints
        self._linearized = self._corrected = self.may_give_up = False
        self._last_shift = complex(np.inf)
        self._newton = Newton(system, self, self.vectors, work)

    def linearize(self, u: Array, parameters: Parameters) -> None:
        if self._linearized and self.state.equals(u, parameters, self.vectors):
            return
        self._linearized = False
        with self.work.timing("assembly"), np.errstate(all="ignore"):
            self._take(self.system.jacobian(u, parameters), self.system.mass(u, parameters))
        self.state, self._linearized = LinearizationPoint(u, parameters), True

    def solve(
        self,
        rhs: Array,
        border: Border | None = None,
        border_rhs: Array | None = None,
        *,
        tolerance: float = 1e-8,
        transpose: bool = False,
        guess: tuple[Array, Array] | None = None,
    ) -> tuple[Array, Array]:
        border = border or Border((), (), np.zeros((0, 0)))
        count, stack = len(border.rows), self.vectors.stack
        corner = np.asarray(border.corner, float).reshape(count, count)
        columns, rows = stack(border.columns), stack(border.rows)
        border = Border(rows, columns, corner.T) if transpose else Border(columns, rows, corner)  # type: ignore[arg-type]
        border_rhs = np.zeros(count) if border_rhs is None else np.asarray(border_rhs, float)
        with self.work.timing("linear"), np.errstate(all="ignore"):
            return self._solve(SolveRequest(np.asarray(rhs, float), border, border_rhs, tolerance, transpose, guess))

    def inverse(self, tolerance: float) -> Callable[[Array], Array]:
        return lambda x: self.solve(x, tolerance=tolerance)[0]

    def solve_shifted(self, shift: complex, rhs: Array, *, tolerance: float = 1e-8, transpose: bool = False) -> Array:
        with self.work.timing("linear"), np.errstate(all="ignore"):
            return self._solve_shifted(complex(shift), np.asarray(rhs, complex), tolerance, transpose)

    def spectrum(self, previous: Spectrum | None = None, tolerance: float = 1e-3) -> Spectrum:
        with self.work.timing("eigen"), np.errstate(all="ignore"):
            spectrum = self._spectrum(previous, tolerance)
        self.work.eigenvalues += len(spectrum.values)
        return spectrum

    def improve(self, guess: Eigentriple, error: float) -> Eigentriple:
        shift = guess.value + SHIFT_OFFSET * abs(guess.value)
        if abs(shift - self._last_shift) < SHIFT_OFFSET / 2 * abs(shift):
            shift = self._last_shift  # a new one may cost a factorization
        self._last_shift = shift

        def solve(rhs: Array, transpose: bool) -> Array:
            return self._solve_shifted(shift, rhs.astype(complex), CORRECTION_TOLERANCE, transpose)

        with self.work.timing("eigen"), np.errstate(all="ignore"):
            return inverse_iteration(self, solve, guess, lambda _: error)

    def correct(
        self,
        u: Array,
        parameters: Parameters,
        constraints: Constraints,
        size: Callable[[Array, Array], float],
        *,
        tolerance: float = 1e-8,
        max_iterations: int = 8,
        damped: bool = False,
    ) -> Corrected:
        # A shorter step costs less than a fallback does on a large system, so that waits for a second failure.
        self.may_give_up = self.vectors.size > DEAR_FALLBACK and not damped and self._corrected
        self._corrected = False
        try:
            with np.errstate(all="ignore"):
                corrected = self._newton.correct(u, parameters, constraints, size, tolerance, max_iterations, damped)
        finally:
            self.may_give_up = False
        self._corrected = True
        return corrected

    @abstractmethod
    def apply(self, x: Array, transpose: bool = False) -> Array: ...

    @abstractmethod
    def apply_mass(self, x: Array, transpose: bool = False) -> Array: ...

    @abstractmethod
    def term_sizes(self, x: Array) -> Array:
        """About |J| |x|."""

    @abstractmethod
    def _take(self, jacobian: Jacobian, mass: PETSc.Mat) -> None: ...

    @abstractmethod
    def _solve(self, request: SolveRequest) -> tuple[Array, Array]: ...

    @abstractmethod
    def _solve_shifted(self, shift: complex, rhs: Array, tolerance: float, transpose: bool) -> Array: ...

    @abstractmethod
    def _spectrum(self, previous: Spectrum | None, tolerance: float) -> Spectrum: ...
