"""The ways to solve with a sparse Jacobian. Each gives preconditioners, and finds the spectrum."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.convert import whole_jacobian, whole_matrix
from ahtbd_hpc.solvers.algebra.field_blocks import leading_fields
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.eigen.block_davidson import GuardedSpectrum
from ahtbd_hpc.solvers.eigen.bounds import SearchResult, multipliers, spectral_radius
from ahtbd_hpc.solvers.eigen.lapack import dense_modes
from ahtbd_hpc.solvers.eigen.multilevel import NestedSpectrum
from ahtbd_hpc.solvers.eigen.reuse import TrackedSpectrum, shift_beside
from ahtbd_hpc.solvers.eigen.selection import choose, last_needed, subset
from ahtbd_hpc.solvers.eigen.shift_invert import IteratedResolvent, direct_spectrum
from ahtbd_hpc.solvers.eigen.shift_search import PoleSearch
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, Inverse, Responses, no_border
from ahtbd_hpc.solvers.linear.bordered_gmres import MOST_ITERATIONS, Krylov
from ahtbd_hpc.solvers.linear.lu import Factorization
from ahtbd_hpc.solvers.linear.mg_cycle import CycleInverse, Cycles
from ahtbd_hpc.solvers.linear.mg_levels import Hierarchy
from ahtbd_hpc.solvers.linear.preconditioners import Approximation

# The error of the inner solves of a search, the residual asked of the search, and the error of a mere correction.
INNER_TOLERANCE, ITERATED_SEARCH_TOLERANCE, CORRECTION_TOLERANCE = 1e-9, 1e-7, 3e-2
# A coarsest level needs a shift when an eigenvalue is within this share of the reach from zero.
NEAR_ZERO = 0.06
# Old factors must invert J on its slowest modes to within this share.
STALE_MISFIT = 0.3
# Up to the first size LAPACK settles a doubt, and up to the second it then takes over for good.
DENSE_BEARABLE, DENSE_IS_QUICK = 1000, 400


class Method(ABC):
    """A preconditioner serves later Jacobians too, until its extra iterations have cost as much as a new one."""

    name: str
    limit = MOST_ITERATIONS  # iterations, before a solve counts as failed
    budget = 30  # the cost of a new preconditioner, in iterations
    iterations_per_digit = 1.5  # with a new one

    def __init__(self) -> None:
        self.source: Pencil | None = None  # the pencil that the preconditioner was made for
        self._extra, self.responses = 0.0, Responses()
        self._shifted: tuple[Pencil, complex, Inverse, Callable[[], None]] | None = None

    def inverse(self, pencil: Pencil, found: SearchResult | None, renew: bool = False) -> Inverse:
        if self.source is None or (self.source is not pencil and (renew or not self._serves(pencil))):
            self.source, self._extra, self.responses = None, 0.0, Responses()
            self._build(pencil, found)
            self.source = pencil
        return self._inverse(pencil)

    def shifted(self, pencil: Pencil, shift: complex) -> Inverse:
        """A preconditioner for J - shift M. The last one is kept."""
        if self._shifted is not None and self._shifted[:2] != (pencil, shift):
            self._shifted[3]()
            self._shifted = None
        if self._shifted is None:
            self._shifted = pencil, shift, *self._make_shifted(pencil, shift)
        return self._shifted[2]

    def record(self, pencil: Pencil, iterations: int, tolerance: float) -> None:
        digits = max(1.0, -np.log10(tolerance))
        if pencil is self.source:
            self.iterations_per_digit = max(type(self).iterations_per_digit, iterations / digits)
        else:
            self._extra += max(0.0, iterations - self.iterations_per_digit * digits)

    def _serves(self, pencil: Pencil) -> bool:
        return self._extra <= self.budget

    def is_exact(self, pencil: Pencil) -> bool:
        return False

    @abstractmethod
    def _build(self, pencil: Pencil, found: SearchResult | None) -> None: ...

    @abstractmethod
    def _inverse(self, pencil: Pencil) -> Inverse: ...

    @abstractmethod
    def _make_shifted(self, pencil: Pencil, shift: complex) -> tuple[Inverse, Callable[[], None]]:
        """A preconditioner for J - shift M, and what frees it."""

    @abstractmethod
    def spectrum(self, pencil: Pencil, tolerance: float) -> SearchResult: ...


class Direct(Method):
    name = "sparse LU"
    iterations_per_digit = 0.0

    def __init__(self, vectors: Vectors, work: Work, symmetric: bool) -> None:
        super().__init__()
        self._work, self._spectrum = work, direct_spectrum(vectors, work, symmetric)
        self._factors: Factorization | None = None
        self._served: Pencil | None = None
        self._doubted = False
        # A factorization costs about this many solves with it, with the overheads of both.
        self.budget = self.limit = 8 if vectors.dimension == 1 else 20 if vectors.size < 20_000 else 40

    def is_exact(self, pencil: Pencil) -> bool:
        return pencil is self.source

    def _serves(self, pencil: Pencil) -> bool:
        """Old factors misjudge the error unless they agree with J on its slowest modes, as near a singular point."""
        if pencil is self._served or not super()._serves(pencil):
            return super()._serves(pencil)
        try:
            old = Elimination(pencil, self._inverse(pencil), no_border(pencil))
        except SolveFailed:
            return False
        vectors, (rows, columns) = pencil.vectors, pencil.block_scales
        slow = old.apply(vectors.probe / vectors.spread(rows))[0]
        misfit, size = vectors.norms(
            np.array([old.apply(pencil.apply(slow))[0] - slow, slow]) / vectors.spread(columns)
        )
        self._served = pencil if misfit <= STALE_MISFIT * size else None
        return self._served is pencil

    def _build(self, pencil: Pencil, found: SearchResult | None) -> None:
        pins = self._factors.pins if self._factors and len(pencil.left) else []
        if self._factors is not None:
            self._factors.destroy()
        self._factors = None
        self._factors = Factorization(pencil, 0.0, self._work, pins[: len(pencil.left)])

    def _inverse(self, pencil: Pencil) -> Inverse:
        assert self._factors is not None
        self._factors.use_with(pencil)
        return self._factors

    def _make_shifted(self, pencil: Pencil, shift: complex) -> tuple[Inverse, Callable[[], None]]:
        factors = Factorization(pencil, shift, self._work)
        return factors, factors.destroy

    def spectrum(self, pencil: Pencil, tolerance: float) -> SearchResult:
        size = pencil.vectors.size
        if not self._doubted or size > DENSE_IS_QUICK:
            found = self._spectrum(pencil, tolerance)
            if not found.doubt or size > DENSE_BEARABLE:
                return found
        self._doubted = True
        return _all_modes(pencil)


def _all_modes(pencil: Pencil) -> SearchResult:
    vectors = pencil.vectors
    jacobian = whole_jacobian(pencil.sparse, pencil.left, pencil.right, vectors)
    modes, doubt = dense_modes(jacobian, whole_matrix(pencil.mass.matrix, vectors))
    if not vectors.all(not multipliers(pencil).any()):
        modes = subset(modes, abs(modes.values) <= spectral_radius(pencil))
    modes = subset(modes, choose(modes.values, modes.errors))
    own = replace(modes, vectors=modes.vectors[:, vectors.own])
    return SearchResult(own, last_needed(modes.values, modes.errors), np.ones(vectors.fields), doubt)


class Multigrid(Method):
    """The coarsest level resolves the unstable modes and is solved exactly, so J may be indefinite."""

    limit = 60
    budget = 8

    def __init__(self, pencil: Pencil, hints: Hints, work: Work, strong: bool) -> None:
        super().__init__()
        prolongations = hints.prolongations() if hints.prolongations else []
        self._hierarchy = hierarchy = Hierarchy(pencil, prolongations, leading_fields(pencil))
        if not hierarchy.levels:
            raise SolveFailed("there is no coarser level")
        kinds = {"algebraic" if level.algebraic else "geometric" for level in hierarchy.levels}
        self.name = " and ".join(sorted(kinds, reverse=True)) + " multigrid" + (" with ILU smoothing" if strong else "")
        self._work, self._cycles = work, Cycles(hierarchy, work, strong)
        self._nested = NestedSpectrum(self._cycles, work, hints.symmetric)
        self._factors: Factorization | None = None

    def _update(self, pencil: Pencil) -> Pencil:
        self._hierarchy.update(pencil)
        if not self._hierarchy.depth:
            self.source = None
            raise SolveFailed("no coarser level resolves the reaction and advection terms")
        return self._hierarchy.coarsest.pencil

    def _build(self, pencil: Pencil, found: SearchResult | None) -> None:
        coarsest = self._update(pencil)
        # The coarsest level turns singular a little before or after J does. A shift keeps clear of both.
        self._shift: complex = 0.0
        if found is not None and (abs(found.modes.values) < NEAR_ZERO * found.reach + self._nested.offset).any():
            self._shift = shift_beside(0.0, found)
        if self._factors is not None:
            self._factors.destroy()
        self._factors = None
        self._factors = Factorization(coarsest, self._shift, self._work)

    def _inverse(self, pencil: Pencil) -> Inverse:
        assert self._factors is not None
        return CycleInverse(self._cycles, pencil, 0, self._factors)

    def _make_shifted(self, pencil: Pencil, shift: complex) -> tuple[Inverse, Callable[[], None]]:
        depth = self._hierarchy.depth
        factors = Factorization(self._update(pencil), shift, self._work)
        self.source = self.source if depth == self._hierarchy.depth else None
        return CycleInverse(self._cycles, pencil, 0, factors), factors.destroy

    def spectrum(self, pencil: Pencil, tolerance: float) -> SearchResult:
        # The levels are brought up to date, so the next linear solve gets a new coarsest level for little.
        self.source = None
        self._update(pencil)
        found = self._nested(pencil, tolerance)
        self.inverse(pencil, found)
        return found


class Approximate(Method):
    """A black box for J - shift M. It is given a shift right of all eigenvalues, and inflation does the rest."""

    limit = 4 * MOST_ITERATIONS

    def __init__(
        self, name: str, make: Callable[[Pencil, float], Approximation], vectors: Vectors, work: Work, symmetric: bool
    ) -> None:
        super().__init__()
        self.name, self._make, self._symmetric = name, make, symmetric
        self._krylov, self._guarded = Krylov(vectors, work), GuardedSpectrum()
        self._approximation: Approximation | None = None
        self._found: SearchResult | None = None
        search = PoleSearch(vectors, self._resolvent, False, ITERATED_SEARCH_TOLERANCE)
        self._tracked = TrackedSpectrum(search, partial(self._resolvent, tolerance=CORRECTION_TOLERANCE), False)

    def _resolvent(self, pencil: Pencil, shift: complex, tolerance: float = INNER_TOLERANCE) -> IteratedResolvent:
        return IteratedResolvent(pencil, shift, self._make(pencil, abs(shift)), self._krylov, tolerance)

    def _build(self, pencil: Pencil, found: SearchResult | None) -> None:
        self._shift = float(found.modes.values.real.max(initial=0.0) + found.reach / 10) if found else 0.0
        if self._approximation is not None:
            self._approximation.destroy()
        self._approximation = None
        self._approximation = self._make(pencil, self._shift)

    def _inverse(self, pencil: Pencil) -> Inverse:
        assert self._approximation is not None
        self._approximation.use_with(pencil)
        return self._approximation

    def _make_shifted(self, pencil: Pencil, shift: complex) -> tuple[Inverse, Callable[[], None]]:
        approximation = self._make(pencil, abs(shift))
        return approximation, approximation.destroy

    def spectrum(self, pencil: Pencil, tolerance: float) -> SearchResult:
        if not self._symmetric:
            for resolvent in self._tracked.shifts.kept:
                resolvent.pencil = pencil  # type: ignore[attr-defined]
            return self._tracked(pencil, tolerance)
        outgrown = (
            self._found is not None and self.source is not None and self._found.modes.values[0].real > self._shift
        )
        elimination = Elimination(pencil, self.inverse(pencil, self._found, outgrown), no_border(pencil))
        self._found = self._guarded(pencil, lambda residual: elimination.apply(residual)[0], self._shift, tolerance)
        return self._found
