"""(J - shift M)⁻¹, low-rank terms included, for the eigensolvers."""

from functools import partial

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.eigen.nonsymmetric import NonsymmetricSpectrum
from ahtbd_hpc.solvers.eigen.shift_search import ShiftSearch
from ahtbd_hpc.solvers.eigen.symmetric import SymmetricSpectrum
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, no_border
from ahtbd_hpc.solvers.linear.bordered_gmres import MOST_ITERATIONS, Krylov, LinearProblem
from ahtbd_hpc.solvers.linear.lu import Factorization
from ahtbd_hpc.solvers.linear.preconditioners import Approximation

# A signal waits for no more solves than these.
SOLVES_PER_PULSE = 8


class FactoredResolvent:
    tolerance = 0.0

    def __init__(self, pencil: Pencil, shift: complex, work: Work, null_pivots: list[tuple[int, int]]) -> None:
        """`null_pivots` is shared by a run's resolvents: a sparse part that needs them is singular for good."""
        self.shift, self._work, self._solves = shift, work, 0
        self.factors = Factorization(pencil, shift, work, null_pivots)
        null_pivots[:] = self.factors.null_pivots if len(pencil.left) else []
        self._pencil, self._eliminations = pencil, {False: Elimination(pencil, self.factors, no_border(pencil))}

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        self._solves += 1
        if not self._solves % SOLVES_PER_PULSE:
            self._work.pulse("seeking eigenvalues")
        if transpose not in self._eliminations:
            self._eliminations[transpose] = Elimination(self._pencil, self.factors, no_border(self._pencil), transpose)
        return self._eliminations[transpose].apply(rhs)[0]

    def destroy(self) -> None:
        self.factors.destroy()


class IteratedResolvent:
    """Solves with whatever pencil `pencil` is set to, and the preconditioner that it was made with."""

    def __init__(
        self, pencil: Pencil, shift: complex, inverse: Approximation, krylov: Krylov, tolerance: float
    ) -> None:
        self.pencil, self.shift = pencil, shift
        self._inverse, self._krylov, self.tolerance = inverse, krylov, tolerance
        self._eliminations = {False: Elimination(pencil, inverse, no_border(pencil))}

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        if transpose not in self._eliminations:
            self._eliminations[transpose] = Elimination(self.pencil, self._inverse, no_border(self.pencil), transpose)
        rhs = rhs.astype(np.result_type(rhs, self.shift))
        problem = LinearProblem(self.pencil, no_border(self.pencil), rhs, np.zeros(0), transpose, self.shift)
        return self._krylov.solve(problem, self._eliminations[transpose], self.tolerance, 3 * MOST_ITERATIONS)[0]

    def destroy(self) -> None:
        self._inverse.destroy()


DirectSpectrum = SymmetricSpectrum | NonsymmetricSpectrum


def direct_spectrum(vectors: Vectors, work: Work, hints: Hints) -> DirectSpectrum:
    """The eigensolver for a pencil that can be factored. A call may ask for all eigenvalues right of -`margin`."""
    invert = partial(FactoredResolvent, work=work, null_pivots=[])
    if hints.symmetric:
        return SymmetricSpectrum(ShiftSearch(vectors, invert), invert)
    return NonsymmetricSpectrum(invert, invert, hints)
