"""The largest eigenvalues of a symmetric pencil that one shift can see, by SLEPc's Krylov-Schur method.

It works on S = (J - shift M)⁻¹ M, whose eigenvalues are 1 / (value - shift) (Stewart, 2002). Runs from fresh random
vectors are repeated, with all that is known deflated, until one finds nothing. So each copy of a value is found.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import SLEPc
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX
from ahtbd_hpc.solvers.algebra.petsc_shell import Shell
from ahtbd_hpc.solvers.algebra.vectors import EPSILON, Vectors
from ahtbd_hpc.solvers.eigen.selection import LEAST_VALUES, MOST_STABLE, last_needed

# A shift sees eigenvalues from 1 / REACH to REACH times its own size within BASIS Krylov vectors.
REACH = 20.0
BASIS = 30
# Ritz values beyond this multiple of the shift are left to the next shift.
HORIZON = 5 * REACH
MOST_RESTARTS = 30
# Stable values may lie in a continuum, so they get no more restarts than these.
FEW_RESTARTS = 6
# The first run waits for no more than this many of the nearest values.
FIRST_VALUES = 10
# A run for many wanted values gets a basis of up to this many times the usual size more.
MOST_EXTRA_BASES = 4


class InvariantSubspace:
    """An orthonormal basis of all that was found, and its eigenvalues. Those above -`margin` do not count as stable."""

    def __init__(self, vectors: Vectors, margin: float) -> None:
        self.vectors, self.margin = vectors, margin
        self.basis = vectors.stack([])
        self.values = np.zeros(0, complex)
        self._seed = 0

    def deflate(self, x: Array) -> Array:
        return x - self.vectors.sum(self.basis @ x) @ self.basis if len(self.basis) else x

    def extend(self, rows: list[Array], values: Array) -> None:
        for row in rows:
            row = self.deflate(self.deflate(row))
            self.basis = np.concatenate([self.basis, [row / self.vectors.norms(row)]])
        self.values = np.concatenate([self.values, values])

    def fresh_noise(self) -> Array:
        self._seed += 1
        return self.deflate(self.vectors.noise(self._seed))

    def edge(self, more: Array | None = None) -> float:
        known = self.values if more is None else np.concatenate([self.values, more])
        return last_needed(known.real, self.margin)

    def missing(self, ritz: Array) -> Array:
        """Which of the Ritz values the spectrum would hold."""
        edge, stable = self.edge(ritz), self.values.real < -self.margin
        room = np.count_nonzero(stable & (self.values.real >= edge)) < MOST_STABLE
        return (ritz.real >= -self.margin) | ((ritz.real >= edge) & room)


class KrylovSchur:
    """One EPS, reused for every run."""

    def __init__(self, vectors: Vectors) -> None:
        self._vectors, self._shell = vectors, Shell()
        self._matrix = self._shell.matrix(vectors.local, vectors.comm)
        self._start = self._matrix.createVecRight()
        self._eps: SLEPc.EPS | None = None
        self._basis = 0

    def exhaust(
        self,
        operator: Callable[[Array], Array],
        shift: float,
        found: InvariantSubspace,
        tolerance: float,
        complete: Callable[[], bool] = lambda: False,
    ) -> Array:
        """Add what the operator shows. Gives the values that were wanted but did not converge."""
        self._shift, self._found = shift, found
        self._rank = cache(self._rank_of)
        with self._shell.acting(lambda x: found.deflate(operator(x))):
            return self._repeat(found, tolerance, complete)

    def sees_more(self, operator: Callable[[Array], Array], shift: float, found: InvariantSubspace) -> bool:
        """Whether one short run shows anything that the spectrum would hold besides what is known."""
        self._shift, self._found = shift, found
        self._rank = cache(self._rank_of)
        with self._shell.acting(lambda x: found.deflate(operator(x))):
            self._run(found.fresh_noise(), min(BASIS, self._vectors.size - len(found.values) - 1), EPSILON, 1)
        return bool(len(self._wanted))

    def _repeat(self, found: InvariantSubspace, tolerance: float, complete: Callable[[], bool]) -> Array:
        expected = 0 if len(found.values) else LEAST_VALUES
        while (room := self._vectors.size - len(found.values) - 1) > 2 and not complete():
            start = found.fresh_noise()
            if not expected:
                self._run(start, min(BASIS, room), tolerance, 1)
                if not len(self._wanted):
                    break
            if expected or self._converged < self._needed:
                more = BASIS * min(len(self._wanted) // (BASIS // 3), MOST_EXTRA_BASES) if not expected else 0
                self._run(start, min(BASIS + more, room), tolerance, MOST_RESTARTS)
            before, expected = len(found.values), 0
            self._collect()
            if len(found.values) == before:
                return self._wanted
        return np.zeros(0, complex)

    def _value(self, image: complex) -> complex:
        return self._shift + 1 / image if image else complex(-np.inf)

    def _visible(self, value: complex) -> bool:
        return abs(value) <= HORIZON * self._shift

    def _rank_of(self, image: complex) -> tuple[int, float]:
        """Smaller ranks come first: the unstable, the other wanted, the rest, and the unseen.

        Within each, those nearest to the shift converge first. The very first run goes by nearness alone.
        """
        value = self._value(image)
        if not self._visible(value):
            return 3, -abs(image)
        if value.real >= -self._found.margin or not len(self._found.values):
            return 0, -abs(image)
        return 1 if value.real >= self._edge else 2, -abs(image)

    def _compare(self, first: complex, second: complex, *_: object) -> int:
        a, b = self._rank(first), self._rank(second)
        return (a > b) - (a < b)

    def _monitor(self, _: SLEPc.EPS, restarts: int, converged: int, images: list[complex], errors: list[float]) -> None:
        self._ritz = ritz = np.array([self._value(image) for image in images], complex)
        self._converged = converged
        places = np.flatnonzero([self._visible(value) for value in ritz])
        self._edge = self._found.edge(ritz[places])
        places = places[self._found.missing(ritz[places])]
        self._wanted = ritz[places]
        self._needed = int(places.max(initial=-1)) + 1
        urgent = self._wanted.real >= -self._found.margin
        self._urgent = int(places[urgent].max(initial=-1)) + 1
        if not len(self._found.values):
            self._needed, self._urgent = (min(count, FIRST_VALUES) for count in (self._needed, self._urgent))
        self._rank.cache_clear()

    def _stop(self, _: SLEPc.EPS, restarts: int, limit: int, converged: int, asked: int) -> bool:
        """SLEPc asks this before it shows the monitor the new Ritz values, so the counts are one restart old."""
        needed = self._needed if restarts < FEW_RESTARTS else self._urgent
        return restarts >= self._restarts or converged >= min(needed, self._basis // 2)

    def _run(self, start: Array, basis: int, tolerance: float, restarts: int) -> None:
        if self._eps is None or basis != self._basis:
            self._create(basis)
        assert self._eps is not None
        self._edge = self._found.edge()
        self._rank.cache_clear()
        self._restarts, self._needed, self._urgent = restarts, basis, basis
        self._start.array_w[:] = start
        self._eps.setInitialSpace([self._start])
        self._eps.setTolerances(tolerance, MOST_RESTARTS + 1)
        self._eps.solve()

    def _create(self, basis: int) -> None:
        if self._eps is not None:
            self._eps.destroy()
        self._eps = eps = SLEPc.EPS().create(self._vectors.comm)
        self._basis = basis
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(self._matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setType("krylovschur")
        eps.setDimensions(basis - 1, basis, basis)
        eps.setEigenvalueComparison(self._compare)
        eps.setStoppingTest(self._stop)
        eps.setMonitor(self._monitor)
        eps.setFromOptions()

    def _collect(self) -> None:
        assert self._eps is not None
        values = self._ritz[: self._converged]
        count = int(np.cumprod([self._visible(value) for value in values]).sum())
        if count:
            schur = self._eps.getInvariantSubspace()
            self._found.extend([vector.array_r.copy() for vector in schur[:count]], values[:count])
            for vector in schur:
                vector.destroy()
