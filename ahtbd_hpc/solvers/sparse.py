"""The solver for sparse systems."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.system import Jacobian, System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.pencil import Mass, Pencil
from ahtbd_hpc.solvers.algebra.petsc_shell import collect_garbage
from ahtbd_hpc.solvers.base import BaseSolver, SolveRequest
from ahtbd_hpc.solvers.eigen.eigenpairs import SearchResult, real_rows, subset
from ahtbd_hpc.solvers.eigen.selection import as_spectrum
from ahtbd_hpc.solvers.fallback import FallbackChain, guess_dimension
from ahtbd_hpc.solvers.interface import Spectrum
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, Inverse, no_border
from ahtbd_hpc.solvers.linear.bordered_gmres import Krylov, LinearProblem
from ahtbd_hpc.solvers.linear.inflation import NearNull, near_null, worth_inflating
from ahtbd_hpc.solvers.strategies import Strategy

# The printed form, which costs far more, waits until an eigenvalue is this near.
PRINTED_SHARE = 1e-3


class SparseSolver(BaseSolver):
    pencil: Pencil

    def __init__(self, system: System, work: Work, printed_inflation: bool) -> None:
        super().__init__(system, work, printed_inflation)
        self._krylov = Krylov(self.vectors, work)
        self._mass: Mass | None = None
        self._chain: FallbackChain | None = None
        self._found: SearchResult | None = None
        self._near_null: NearNull | None = None

    def _take(self, jacobian: Jacobian, mass: PETSc.Mat) -> None:
        if self._mass is None:
            self.vectors.dimension = min(
                self.system.hints.dimension or guess_dimension(jacobian.sparse, self.vectors), 3
            )
        if self._mass is None or not self._mass.holds(mass):
            self._mass = Mass(mass, self.vectors)
        left, right = self.vectors.stack(jacobian.left), self.vectors.stack(jacobian.right)
        self.pencil = Pencil(self.vectors, jacobian.sparse, self._mass, left, right)

    @property
    def chain(self) -> FallbackChain:
        if self._chain is None:
            self._check_finite()
            self._chain = FallbackChain(self.pencil, self.hints, self.work, lambda: self.state)
        return self._chain

    def _check_finite(self) -> None:
        if not self.pencil.finite:
            raise SolveFailed("the Jacobian is not finite")

    def apply(self, x: Array, transpose: bool = False) -> Array:
        return self.pencil.apply(x, transpose)

    def apply_mass(self, x: Array, transpose: bool = False) -> Array:
        return self.pencil.apply_mass(x, transpose)

    def term_sizes(self, x: Array) -> Array:
        return self.pencil.term_sizes(x)

    def _solve(self, request: SolveRequest) -> tuple[Array, Array]:
        rhs, border, border_rhs, tolerance, transpose, guess = request
        pencil = self.pencil
        if self.vectors.all(not rhs.any() and not np.any(border.columns)) and np.linalg.det(border.corner):
            # The tangent of a trivial branch needs no preconditioner.
            return np.zeros_like(rhs), np.linalg.solve(border.corner, border_rhs) if len(border_rhs) else border_rhs
        transpose = transpose and not self.system.hints.symmetric
        problem = LinearProblem(pencil, border, rhs, border_rhs, transpose)

        def once(strategy: Strategy, again: bool) -> tuple[Array, Array]:
            inverse = strategy.inverse(pencil, self._found, again)
            inflated = None if again or strategy.is_exact(pencil) else self._inflation(inverse)
            # Near a singular point an inverse magnifies the change in a column, so no old response will do.
            responses = strategy.responses if inflated is None and not again and not strategy.is_exact(pencil) else None
            elimination = Elimination(pencil, inverse, border, transpose, inflated, responses)
            solution = self._krylov.solve(problem, elimination, tolerance, strategy.limit, guess)
            strategy.record(pencil, self._krylov.iterations, tolerance)
            self.work.inflated += inflated is not None
            return solution

        def attempt(strategy: Strategy) -> tuple[Array, Array]:
            if self.printed_inflation and self._nearly_singular():
                with suppress(SolveFailed):
                    return self._solve_as_printed(problem, strategy.inverse(pencil, self._found), tolerance)
            try:
                return once(strategy, False)
            except SolveFailed:
                if strategy.is_exact(pencil) or (strategy.source is pencil and self._near_null is None):
                    raise
                return once(strategy, True)

        return self.chain.first_answer(
            pencil, "transposed solves" if transpose else "linear solves", attempt, not self.may_give_up
        )

    def inverse(self, tolerance: float) -> Callable[[Array], Array]:
        pencil = self.pencil

        def attempt(strategy: Strategy) -> Callable[[Array], Array]:
            inverse = strategy.inverse(pencil, None, True)
            if not strategy.is_exact(pencil):
                return lambda x: self.solve(x, tolerance=tolerance)[0]
            elimination = Elimination(pencil, inverse, no_border(pencil))
            return lambda x: elimination.apply(x)[0]

        with self.work.timing("linear"), np.errstate(all="ignore"):
            return self.chain.first_answer(pencil, "linear solves", attempt)

    def _nearly_singular(self) -> bool:
        found = self._found
        return found is not None and bool((abs(found.modes.values) < PRINTED_SHARE * found.reach).any())

    def _solve_as_printed(self, problem: LinearProblem, inverse: Inverse, tolerance: float) -> tuple[Array, Array]:
        from ahtbd_hpc.solvers.linear.inflation_normal_equations import solve_bordered

        return solve_bordered(problem, inverse, tolerance, self.work)

    def _inflation(self, inverse: Inverse) -> NearNull | None:
        """The near-null vectors of the last spectrum, if it has any."""
        found = self._found
        if self._near_null is None and found is not None:
            trials = real_rows(subset(found.modes, worth_inflating(found.modes.values, found.reach)))
            self._near_null = near_null(self.pencil, trials, found.units, inverse, self.system.hints.symmetric)
        return self._near_null if self._near_null is not None and len(self._near_null.trials) else None

    def _solve_shifted(self, shift: complex, rhs: Array, tolerance: float, transpose: bool) -> Array:
        pencil, border = self.pencil, no_border(self.pencil)
        problem = LinearProblem(pencil, border, rhs, np.zeros(0), transpose, shift)

        def once(strategy: Strategy, renew: bool) -> Array:
            elimination = Elimination(pencil, strategy.shifted(pencil, shift, renew), border, transpose)
            return self._krylov.solve(problem, elimination, tolerance, strategy.limit)[0]

        def attempt(strategy: Strategy) -> Array:
            try:
                return once(strategy, False)
            except SolveFailed:
                if strategy.shifted_source in (None, (pencil, shift)):
                    raise
                return once(strategy, True)

        return self.chain.first_answer(pencil, "shifted solves", attempt)

    def _spectrum(self, previous: Spectrum | None, tolerance: float) -> Spectrum:
        """Each strategy keeps its own last modes, which hold more than `previous` does."""
        pencil = self.pencil
        if pencil.mass.zero:
            return Spectrum(np.zeros(0, complex), self.vectors.stack([]), np.zeros(0))
        self._check_finite()
        collect_garbage(self.vectors.comm)
        self._found = self._near_null = None
        self._found = self.chain.eigenpairs(pencil, tolerance)
        return as_spectrum(self._found.modes, self._found.doubt)
