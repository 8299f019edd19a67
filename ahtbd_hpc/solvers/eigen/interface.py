"""What an eigensolver does, and what it may ask of a linear strategy. Every call is collective."""

from collections.abc import Callable
from typing import Protocol

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.eigenpairs import SearchResult


class Resolvent(Protocol):
    """(J - shift M)⁻¹ of the pencil that it was made for. It stays usable, as an approximation, for later ones."""

    shift: complex
    tolerance: float  # the relative error of a solve, beyond rounding

    def solve(self, rhs: Array, transpose: bool = False) -> Array: ...

    def destroy(self) -> None: ...


# The shift-invert factory, which a linear strategy gives to an eigensolver.
Invert = Callable[[Pencil, complex], Resolvent]


class EigenSolver(Protocol):
    """Made once for a run. It keeps what it learns of one pencil, such as modes and shifts, for the next."""

    def __call__(self, pencil: Pencil, tolerance: float) -> SearchResult:
        """All unstable eigenpairs and the first stable ones, as `Solver.spectrum` says. Raises `SolveFailed`."""
