"""A search for all positive eigenvalues of a symmetric pencil: where the shifts go, and how exact the answer is."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.eigen.bounds import UNROUND, field_units, rounding_level, slowest_rate, spectral_radius
from ahtbd_hpc.solvers.eigen.drift import Drift
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs, SearchResult, joined, no_eigenpairs, separate, upper_half
from ahtbd_hpc.solvers.eigen.interface import Invert, Resolvent
from ahtbd_hpc.solvers.eigen.krylov_schur import REACH, InvariantSubspace, KrylovSchur
from ahtbd_hpc.solvers.eigen.lapack import ROUNDING, condition_numbers, value_errors
from ahtbd_hpc.solvers.eigen.selection import LEAST_VALUES, UNCONVERGED, signs_are_sure
from ahtbd_hpc.solvers.linear.lu import count_right_of

# The residual asked of each Schur vector, and the looser ones that are tried when too few values converge.
TOLERANCES = (1e-11, 1e-6, 1e-3)
# The first shift is moved, so many times at most, while it is off the slow eigenvalues by more than this factor.
MOST_SHIFT_MOVES, SHIFT_SLACK = 6, 8.0
# A shift within this share of its size from an eigenvalue drowns the others in that one's rounding errors.
TOO_CLOSE = 1e-4
# The vectors are orthogonal in the plain inner product, not in M's, so a residual bounds the error only up to a factor.
SAFETY = 10.0
# Eigenvalues below these multiples of the largest one's rounding level count as zero, and set no scale.
ZERO, NO_SCALE = 1e2, 1e4
# The larger shifts are tried again when the eigenvalues may have moved by this multiple of the first shift.
QUIET_DRIFT = 2.0


class Sweep:
    """One search, shift after shift. Each shift's new eigenpairs are taken from it, as it sees them best."""

    def __init__(self, pencil: Pencil, search: KrylovSchur, first: Resolvent, margin: float, radius: float) -> None:
        self.pencil, self._search = pencil, search
        self.units = field_units(pencil, lambda x: first.solve(pencil.apply_mass(x)))
        self._sizes, self._weights = pencil.vectors.spread(self.units), pencil.weights(self.units)
        self.subspace = InvariantSubspace(pencil.vectors, margin + ZERO * ROUNDING * radius)
        self.modes = no_eigenpairs(pencil.vectors)

    def _image(self, resolvent: Resolvent, x: Array) -> Array:
        return resolvent.solve(self.pencil.apply_mass(x * self._sizes))

    def look(self, resolvent: Resolvent, tolerance: float, complete: Callable[[], bool] = lambda: False) -> Array:
        known, shift = len(self.subspace.values), resolvent.shift.real
        left_over = self._search.exhaust(
            lambda x: self._image(resolvent, x) * self._weights, shift, self.subspace, tolerance, complete
        )
        if len(self.subspace.values) > known:
            self._extract(resolvent)
        return left_over

    def sees_more(self, resolvent: Resolvent, modes: Eigenpairs) -> bool:
        self.subspace.extend(list(modes.vectors.real * self._weights), modes.values)
        shift = resolvent.shift.real
        return self._search.sees_more(lambda x: self._image(resolvent, x) * self._weights, shift, self.subspace)

    def _extract(self, resolvent: Resolvent) -> None:
        """Rayleigh-Ritz for the inverted operator."""
        vectors, basis = self.pencil.vectors, self.subspace.basis
        images = vectors.stack([self._image(resolvent, row) for row in basis])
        small = vectors.sum(basis @ (images * self._weights).T)
        inverted, mixes = np.linalg.eig(small)
        values, rows = resolvent.shift + 1 / inverted, mixes.T @ images / inverted[:, None]
        new = np.ones(len(values), bool)
        for value in self.modes.values:
            new[np.where(new, abs(values - value), np.inf).argmin()] = False
        # The residuals come from J itself, so they also show an inexact factorization.
        residuals = np.zeros(len(values))
        for place in np.flatnonzero(new):
            value, row = (values[place], rows[place]) if values[place].imag else (values[place].real, rows[place].real)
            defect = resolvent.solve(self.pencil.apply_shifted(value, row))
            residuals[place] = vectors.norms(defect * self._weights) * abs(inverted[place])
        size = float(np.linalg.norm(small, 2))
        errors = value_errors(inverted, condition_numbers(mixes), SAFETY * residuals + ROUNDING * size, size)
        errors = (errors / abs(inverted) ** 2)[new] + [rounding_level(self.pencil, x, self.units) for x in rows[new]]
        # Rounding can make a pair of a double value, which this splits again.
        errors = np.maximum(errors, abs(values[new].imag))
        self.modes = joined(self.modes, upper_half(values[new], rows[new], errors))
        if len(self.modes.values) == len(basis):
            self.subspace.values = self.modes.values


class ShiftSearch:
    """Remembers the size of the slow eigenvalues from one pencil to the next."""

    def __init__(self, vectors: Vectors, invert: Invert) -> None:
        self._invert, self._search = invert, KrylovSchur(vectors)
        self._shift = 0.0
        self._quiet: tuple[Drift, float] | None = None

    def __call__(self, pencil: Pencil, margin: float = 0.0) -> SearchResult:
        """Values above -`margin` are all found, like the unstable ones."""
        radius = spectral_radius(pencil)
        self._shift = self._shift or slowest_rate(pencil, self._invert, radius)
        for moves in range(MOST_SHIFT_MOVES, -1, -1):
            first = self._invert(pencil, self._shift)
            sweep = Sweep(pencil, self._search, first, margin, radius)
            self._counted, self._count = False, (0.0, -1)
            left_over = sweep.look(first, TOLERANCES[0], partial(self._all_found, sweep))
            if self._keep_shift(np.concatenate([sweep.subspace.values, left_over]), radius) or not moves:
                break
            first.destroy()
        if not self._counted:
            left_over = self._look_farther(sweep, first, left_over, radius)
        first.destroy()
        modes, subspace = sweep.modes, sweep.subspace
        if not np.isfinite(modes.values).all():
            raise SolveFailed("the eigenvalues are not finite")
        too_few = subspace.edge() == -np.inf and len(subspace.values) < max(pencil.vectors.size - 3, 1)
        unsure = (left_over.real >= 0).any() or too_few or not signs_are_sure(modes, abs(first.shift), radius)
        edge = max(subspace.edge(), left_over.real.max(initial=-np.inf))
        return SearchResult(separate(modes, pencil.vectors), edge, sweep.units, UNCONVERGED if unsure else "")

    def confirms(self, pencil: Pencil, found: SearchResult, margin: float) -> bool:
        """Whether the approximate modes are all that a search would find above their edge. It costs far less."""
        values = found.modes.values
        if (count := count_right_of(pencil, found.edge)) >= 0:
            return count == np.count_nonzero(values.real > found.edge)
        in_sight = abs(values).max() <= REACH * self._shift and 4 * len(values) <= pencil.vectors.size
        if not (in_sight and self._still_quiet(pencil, self._shift)):
            return False
        first = self._invert(pencil, self._shift)
        more = Sweep(pencil, self._search, first, margin, spectral_radius(pencil)).sees_more(first, found.modes)
        first.destroy()
        return not more

    def _all_found(self, sweep: Sweep) -> bool:
        """Sylvester's law of inertia proves that there is no other eigenvalue above the edge."""
        edge = sweep.subspace.edge()
        if np.isfinite(edge):
            if edge != self._count[0]:
                self._count = edge, count_right_of(sweep.pencil, edge)
            self._counted = self._count[1] == np.count_nonzero(sweep.subspace.values.real > edge)
        return self._counted

    def _look_farther(self, sweep: Sweep, first: Resolvent, left_over: Array, radius: float) -> Array:
        """Where the inertia is too dear or shows more, try larger shifts up to the largest eigenvalue."""
        shift = slow = first.shift.real
        if sweep.subspace.edge() == -np.inf or not self._still_quiet(sweep.pencil, slow):
            while shift * REACH < radius:
                shift = min(shift * REACH**2, UNROUND * radius / 4)
                resolvent = self._invert(sweep.pencil, shift)
                beyond = sweep.look(resolvent, TOLERANCES[0])
                resolvent.destroy()
                left_over = np.concatenate([left_over, beyond[abs(beyond) > shift / REACH]])
            quiet = (abs(np.concatenate([sweep.subspace.values, left_over])) < REACH * slow).all()
            self._quiet = (Drift(sweep.pencil, sweep.units), slow) if quiet else None
        for tolerance in TOLERANCES[1:]:
            near = abs(left_over) <= REACH * slow
            if sweep.subspace.edge() == -np.inf or (left_over[near].real >= 0).any():
                left_over = np.concatenate([left_over[~near], sweep.look(first, tolerance)])
        return left_over

    def _still_quiet(self, pencil: Pencil, shift: float) -> bool:
        """Whether the larger shifts saw nothing so recently that nothing can have come into their sight."""
        if self._quiet is None:
            return False
        drift, then = self._quiet
        return shift > then / 2 and drift.on_smooth_modes(pencil, drift(pencil)) < QUIET_DRIFT * min(shift, then)

    def _keep_shift(self, seen: Array, radius: float) -> bool:
        """Move the shift to the size of the slow eigenvalues. True if the one just used was near enough."""
        used, sizes = self._shift, np.sort(abs(seen))
        sizes = sizes[sizes > NO_SCALE * ROUNDING * radius]
        if len(seen) < LEAST_VALUES or not len(sizes):
            self._shift = max(used, min(used * REACH, UNROUND * radius))
            return self._shift == used
        slow, unstable = sizes[:LEAST_VALUES][-1], seen.real[seen.real > 0]
        self._shift = UNROUND * float(np.clip(np.median(unstable) if len(unstable) else 0, slow, SHIFT_SLACK * slow))
        return 1 / SHIFT_SLACK < self._shift / used < SHIFT_SLACK and abs(seen - used).min() >= TOO_CLOSE * used
