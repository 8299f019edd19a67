"""The rightmost eigenvalues of a symmetric pencil, from nothing but a preconditioner."""

from collections.abc import Callable

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.davidson import Goal, refine
from ahtbd_hpc.solvers.eigen.drift import LARGEST_DRIFT, Drift
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs, SearchResult, subset
from ahtbd_hpc.solvers.eigen.selection import LEAST_VALUES, allowed_errors, last_needed

GUARDS = 2
MOST_ITERATIONS = 150
MOST_ROUNDS = 40


class GuardedSpectrum:
    """Maximizes the Rayleigh quotient over the last modes and some random guard vectors.

    A guard converges to the rightmost mode that the block lacks. The block grows until the guards end up left of all
    that the spectrum needs.
    """

    def __init__(self) -> None:
        self._last: tuple[SearchResult, Drift] | None = None
        self._seed = 0

    def __call__(
        self, pencil: Pencil, precondition: Callable[[Array], Array], shift: float, tolerance: float
    ) -> SearchResult:
        vectors, units = pencil.vectors, np.ones(pencil.vectors.fields)
        rows, reach, guards = vectors.stack([]), 0.0, LEAST_VALUES + GUARDS
        if self._last is not None:
            found, drift = self._last
            rows, reach = found.modes.vectors, found.reach
            guards = 0 if drift(pencil) <= LARGEST_DRIFT * reach else GUARDS
        searched = bool(guards)
        for _ in range(MOST_ROUNDS):
            seeds = range(self._seed + 1, self._seed + guards + 1)
            self._seed += guards
            fresh = [precondition(pencil.apply_mass(vectors.noise(seed))) for seed in seeds]
            rows = vectors.stack([*rows, *fresh])
            start = Eigenpairs(np.zeros(len(rows), complex), rows, np.zeros(len(rows)))
            goal = Goal(allowed_errors(tolerance, reach), MOST_ITERATIONS, rightmost=True)
            modes, converged = refine(pencil, start, lambda _, r: (precondition(r), shift), goal, units, True)
            if not converged:
                raise SolveFailed("the preconditioned eigensolver did not converge")
            edge = last_needed(modes.values, modes.errors)
            beyond = np.flatnonzero(modes.values.real < edge)
            if len(beyond) or (not searched and edge > -np.inf):
                found = SearchResult(subset(modes, modes.values.real >= edge), edge, units)
                self._last = found, Drift(pencil, units) if searched or self._last is None else self._last[1]
                return found
            rows, guards, searched = modes.vectors, max(GUARDS, len(rows) // 3), True
        raise SolveFailed("there are too many unstable eigenvalues")
