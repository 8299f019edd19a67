"""The ways to solve with a sparse Jacobian. Each gives preconditioners for J and for J - shift M."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.eigen.eigenpairs import SearchResult
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, Inverse, Responses, no_border
from ahtbd_hpc.solvers.linear.bordered_gmres import MOST_ITERATIONS
from ahtbd_hpc.solvers.linear.lu import Factorization
from ahtbd_hpc.solvers.linear.preconditioners import Approximation

# Old factors must invert J on its slowest modes to within this share.
STALE_MISFIT = 0.3
# Shifted solves come a few at a time, and are tight. Old factors serve them if new ones would cost this many solves,
# and each iteration gains this factor.
SHIFTED_REUSE_COST, SHIFTED_MISFIT = 15, 0.05


class Strategy(ABC):
    """A preconditioner serves later Jacobians too, until its extra iterations have cost as much as a new one."""

    name: str
    limit = MOST_ITERATIONS  # iterations, before a solve counts as failed
    budget = 30  # the cost of a new preconditioner, in iterations
    iterations_per_digit = 1.5  # with a new one

    def __init__(self) -> None:
        self.source: Pencil | None = None  # the pencil that the preconditioner was made for
        self._extra, self.responses = 0.0, Responses()
        self.shifted_source: tuple[Pencil, complex] | None = None  # what the shifted one was made for
        self._shifted: tuple[Inverse, Callable[[], None]] | None = None

    def inverse(self, pencil: Pencil, found: SearchResult | None, renew: bool = False) -> Inverse:
        if self.source is None or (self.source is not pencil and (renew or not self._serves(pencil))):
            self.source, self._extra, self.responses = None, 0.0, Responses()
            self._build(pencil, found)
            self.source = pencil
        return self._inverse(pencil)

    def shifted(self, pencil: Pencil, shift: complex, renew: bool = False) -> Inverse:
        """A preconditioner for J - shift M. The last one is kept."""
        if (
            self._shifted is not None
            and self.shifted_source != (pencil, shift)
            and (renew or not self._serves_shifted(self._shifted[0], pencil, shift))
        ):
            self._shifted[1]()
            self._shifted = self.shifted_source = None
        if self._shifted is None:
            self._shifted, self.shifted_source = self._make_shifted(pencil, shift), (pencil, shift)
        return self._shifted[0]

    def record(self, pencil: Pencil, iterations: int, tolerance: float) -> None:
        digits = max(1.0, -np.log10(tolerance))
        if pencil is self.source:
            self.iterations_per_digit = max(type(self).iterations_per_digit, iterations / digits)
        else:
            self._extra += max(0.0, iterations - self.iterations_per_digit * digits)

    def _serves(self, pencil: Pencil) -> bool:
        return self._extra <= self.budget

    def _serves_shifted(self, old: Inverse, pencil: Pencil, shift: complex) -> bool:
        return False

    def is_exact(self, pencil: Pencil) -> bool:
        return False

    @abstractmethod
    def _build(self, pencil: Pencil, found: SearchResult | None) -> None: ...

    @abstractmethod
    def _inverse(self, pencil: Pencil) -> Inverse: ...

    @abstractmethod
    def _make_shifted(self, pencil: Pencil, shift: complex) -> tuple[Inverse, Callable[[], None]]:
        """A preconditioner for J - shift M, and what frees it."""


def _misfit(inverse: Inverse, pencil: Pencil, shift: complex) -> float:
    """The relative error of old factors on the slowest modes of J - shift M.

    Where it is large, as near a singular point, the preconditioned residual misjudges a solve's error.
    """
    try:
        old = Elimination(pencil, inverse, no_border(pencil))
    except SolveFailed:
        return np.inf
    vectors, (rows, columns) = pencil.vectors, pencil.block_scales
    slow = old.apply(vectors.probe / vectors.spread(rows))[0]
    error = old.apply(pencil.apply_shifted(shift, slow))[0] - slow
    misfit, size = vectors.norms(np.array([error, slow]) / vectors.spread(columns))
    return float(misfit / size)


class Direct(Strategy):
    name = "sparse LU"
    iterations_per_digit = 0.0

    def __init__(self, vectors: Vectors, work: Work) -> None:
        super().__init__()
        self._work = work
        self._factors: Factorization | None = None
        self._served: Pencil | None = None
        self._served_shifted: tuple[Pencil, complex] | None = None
        # A factorization costs about this many solves with it, with the overheads of both.
        self.budget = self.limit = 8 if vectors.dimension == 1 else 20 if vectors.size < 20_000 else 40

    def is_exact(self, pencil: Pencil) -> bool:
        return pencil is self.source

    def _serves(self, pencil: Pencil) -> bool:
        if pencil is self._served or not super()._serves(pencil):
            return super()._serves(pencil)
        self._served = pencil if _misfit(self._inverse(pencil), pencil, 0.0) <= STALE_MISFIT else None
        return self._served is pencil

    def _serves_shifted(self, old: Inverse, pencil: Pencil, shift: complex) -> bool:
        assert isinstance(old, Factorization)
        if self._served_shifted != (pencil, shift):
            old.use_with(pencil)
            if old.cost < SHIFTED_REUSE_COST or not _misfit(old, pencil, shift) <= SHIFTED_MISFIT:
                return False
        self._served_shifted = pencil, shift
        return True

    def _build(self, pencil: Pencil, found: SearchResult | None) -> None:
        null_pivots = self._factors.null_pivots if self._factors and len(pencil.left) else []
        if self._factors is not None:
            self._factors.destroy()
        self._factors = None
        self._factors = Factorization(pencil, 0.0, self._work, null_pivots[: len(pencil.left)])

    def _inverse(self, pencil: Pencil) -> Inverse:
        assert self._factors is not None
        self._factors.use_with(pencil)
        return self._factors

    def _make_shifted(self, pencil: Pencil, shift: complex) -> tuple[Inverse, Callable[[], None]]:
        factors = Factorization(pencil, shift, self._work)
        return factors, factors.destroy


class Approximate(Strategy):
    """A black box for J - shift M. It is given a shift right of all eigenvalues, and inflation does the rest."""

    limit = 4 * MOST_ITERATIONS

    def __init__(self, name: str, make: Callable[[Pencil, float], Approximation]) -> None:
        super().__init__()
        self.name, self.make, self.shift = name, make, 0.0
        self._approximation: Approximation | None = None

    def _build(self, pencil: Pencil, found: SearchResult | None) -> None:
        self.shift = float(found.modes.values.real.max(initial=0.0) + found.reach / 10) if found else 0.0
        if self._approximation is not None:
            self._approximation.destroy()
        self._approximation = None
        self._approximation = self.make(pencil, self.shift)

    def _inverse(self, pencil: Pencil) -> Inverse:
        assert self._approximation is not None
        self._approximation.use_with(pencil)
        return self._approximation

    def _make_shifted(self, pencil: Pencil, shift: complex) -> tuple[Inverse, Callable[[], None]]:
        approximation = self.make(pencil, abs(shift))
        return approximation, approximation.destroy
