"""A search of the whole right half plane by shift and invert: where the poles go, and how exact the answer is."""

from collections.abc import Callable

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.eigen.bounds import field_units, multipliers, rounding_level, spectral_radius
from ahtbd_hpc.solvers.eigen.drift import Drift
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs, SearchResult, joined, real_rows, separate, upper_half
from ahtbd_hpc.solvers.eigen.interface import Invert, Resolvent
from ahtbd_hpc.solvers.eigen.krylov_schur import REACH, InvariantSubspace, KrylovSchur, is_fast
from ahtbd_hpc.solvers.eigen.lapack import ROUNDING, condition_numbers, value_errors
from ahtbd_hpc.solvers.eigen.selection import LEAST_VALUES, LIGHT_DAMPING
from ahtbd_hpc.solvers.linear.lu import count_right_of

# The residual asked of each Schur vector, and the looser ones that are tried when too few values converge.
TOLERANCES = (1e-11, 1e-6, 1e-3)
# The first pole ever, as a share of the largest eigenvalue. Poles are no round numbers, and so no eigenvalues.
FIRST_POLE = 1.2345e-5
POLE_RATIO = 1.0873
# The first pole is moved when it is off the size of the slow eigenvalues by more than this factor.
POLE_SLACK = 8.0
MOST_POLE_MOVES = 6
MOST_COMPLEX_POLES = 4
# Left eigenvectors are not computed, so the condition of an eigenvalue is known only within the subspace.
SAFETY = 10.0
# A value whose sign is unsure counts as zero only if its error is below this share of the pole.
VAGUE = 1e-4


class Sweep:
    """One search, pole after pole. Each pole's new eigenpairs are taken from it, as it sees them best."""

    def __init__(self, pencil: Pencil, search: KrylovSchur, first: Resolvent, margin: float, radius: float) -> None:
        self.pencil, self._search = pencil, search
        self.units = field_units(pencil, lambda x: first.solve(pencil.apply_mass(x)))
        self._sizes, self._weights = pencil.vectors.spread(self.units), pencil.weights(self.units)
        counts = [np.count_nonzero(pencil.masses), np.count_nonzero(multipliers(pencil))]
        massive, tied = pencil.vectors.sum(np.array(counts))
        self.fewest_finite = massive - 2 * tied
        self.subspace = InvariantSubspace(pencil.vectors, margin + 100 * ROUNDING * radius, radius if tied else np.inf)
        self.modes = Eigenpairs(np.zeros(0, complex), pencil.vectors.stack([]), np.zeros(0))

    def look(self, pole: Resolvent, tolerance: float, complete: Callable[[], bool] = lambda: False) -> Array:
        def image(x: Array) -> Array:
            return pole.solve(self.pencil.apply_mass(x * self._sizes))

        known = len(self.subspace.values)
        left_over = self._search.exhaust(
            lambda x: image(x) * self._weights, pole.shift, self.subspace, tolerance, complete
        )
        if len(self.subspace.values) > known:
            self._extract(image, pole)
        return left_over

    def sees_more(self, pole: Resolvent, modes: Eigenpairs) -> bool:
        self.modes = modes
        self.subspace.extend(list(real_rows(modes) * self._weights), self._both_members())
        return self._search.sees_more(
            lambda x: pole.solve(self.pencil.apply_mass(x * self._sizes)) * self._weights,
            pole.shift.real,
            self.subspace,
        )

    def _extract(self, image: Callable[[Array], Array], resolvent: Resolvent) -> None:
        """Rayleigh-Ritz for the inverted operator. Its images of the Ritz vectors satisfy every constraint."""
        vectors, basis, pole = self.pencil.vectors, self.subspace.basis, resolvent.shift
        images = vectors.stack([image(row) for row in basis])
        small = vectors.sum(basis @ (images * self._weights).T)
        inverted, mixes = np.linalg.eig(small)
        values, rows = pole + 1 / inverted, mixes.T @ images / inverted[:, None]
        new = np.ones(len(values), bool)
        for value in self._both_members():
            new[np.where(new, abs(values - value), np.inf).argmin()] = False
        new &= values.imag > 0 if pole.imag else True
        # The residuals come from J itself, so they also show an inexact factorization.
        residuals = np.zeros(len(values))
        for place in np.flatnonzero(new):
            value, row = (values[place], rows[place]) if values[place].imag else (values[place].real, rows[place].real)
            defect = resolvent.solve(self.pencil.apply_shifted(value, row))
            residuals[place] = vectors.norms(defect * self._weights) * abs(inverted[place])
        size = float(np.linalg.norm(small, 2))
        errors = (
            value_errors(inverted, condition_numbers(mixes), SAFETY * residuals + ROUNDING * size, size)
            / abs(inverted) ** 2
        )
        errors = errors[new] + [rounding_level(self.pencil, row, self.units) for row in rows[new]]
        self.modes = joined(self.modes, upper_half(values[new], rows[new], errors))
        if len(self._both_members()) == len(basis):
            self.subspace.values = self._both_members()

    def _both_members(self) -> Array:
        values = self.modes.values
        return np.concatenate([values, values[values.imag > 0].conj()])


class PoleSearch:
    """Remembers the size of the slow eigenvalues from one pencil to the next."""

    def __init__(self, vectors: Vectors, invert: Invert, symmetric: bool, tolerance: float = TOLERANCES[0]) -> None:
        self._invert, self._symmetric = invert, symmetric
        self._tolerances = [tolerance, *TOLERANCES[1:]]
        self._search = KrylovSchur(vectors)
        self._pole = 0.0
        self._quiet: tuple[Drift, float] | None = None

    def __call__(self, pencil: Pencil, margin: float = 0.0) -> SearchResult:
        """Real parts right of -`margin` are all found, like the unstable ones."""
        radius = spectral_radius(pencil)
        self._pole = self._pole or self._first_pole(pencil, FIRST_POLE * radius, radius)
        for moves in range(MOST_POLE_MOVES, -1, -1):
            first = self._invert(pencil, self._pole)
            sweep = Sweep(pencil, self._search, first, margin, radius)
            self._counted, self._count = False, (0.0, -1)
            left_over = sweep.look(first, self._tolerances[0], lambda sweep=sweep: self._all_found(sweep))  # type: ignore[misc]
            if self._keep_pole(np.concatenate([sweep.subspace.values, left_over]), radius) or not moves:
                break
            first.destroy()
        if not self._counted:
            left_over = self._look_farther(sweep, first, left_over, radius)
        first.destroy()
        if not np.isfinite(sweep.modes.values).all():
            raise SolveFailed("the eigenvalues are not finite")
        modes = sweep.modes
        too_few = sweep.subspace.edge() == -np.inf and len(sweep.subspace.values) < max(sweep.fewest_finite - 3, 1)
        vague = (
            modes.errors > np.maximum(abs(modes.values.real), VAGUE * abs(first.shift) + 1e3 * ROUNDING * radius)
        ).any()
        unsure = (left_over.real >= 0).any() or too_few or vague
        edge = max(sweep.subspace.edge(), left_over.real.max(initial=-np.inf))
        doubt = "some eigenvalues that may be unstable did not converge" if unsure else ""
        return SearchResult(separate(sweep.modes, pencil.vectors), edge, sweep.units, doubt)

    def _first_pole(self, pencil: Pencil, small: float, radius: float) -> float:
        """A little beyond the eigenvalue nearest to zero, by a few steps of inverse iteration."""
        resolvent, x, growth = self._invert(pencil, small), pencil.vectors.probe, []
        for _ in range(4):
            x = resolvent.solve(pencil.apply_mass(x))
            growth.append(float(pencil.vectors.norms(x)))
            x = x / growth[-1]
        resolvent.destroy()
        nearest = float(np.nan_to_num(1 / np.sqrt(growth[-1] * growth[-2])))
        return POLE_RATIO * min(max(2 * nearest, small), radius)

    def confirms(self, pencil: Pencil, found: SearchResult, margin: float) -> bool:
        """Whether the approximate modes are all that a search would find right of their edge. It costs far less."""
        values = found.modes.values
        if self._symmetric and (count := count_right_of(pencil, found.edge)) >= 0:
            return count == np.count_nonzero(values.real > found.edge)
        if (
            not self._still_quiet(pencil, self._pole)
            or abs(values).max() > REACH * self._pole
            or 4 * len(values) > pencil.vectors.size
        ):
            return False
        first = self._invert(pencil, self._pole)
        sweep = Sweep(pencil, self._search, first, margin, spectral_radius(pencil))
        more = sweep.sees_more(first, found.modes)
        first.destroy()
        return not more

    def _all_found(self, sweep: Sweep) -> bool:
        """Sylvester's law of inertia proves that a symmetric pencil has no other eigenvalue right of the edge."""
        edge = sweep.subspace.edge()
        if self._symmetric and np.isfinite(edge):
            if edge != self._count[0]:
                self._count = edge, count_right_of(sweep.pencil, edge)
            self._counted = self._count[1] == np.count_nonzero(sweep.subspace.values.real > edge)
        return self._counted

    def _look_farther(self, sweep: Sweep, first: Resolvent, left_over: Array, radius: float) -> Array:
        pole = first.shift.real
        if sweep.subspace.edge() == -np.inf or not self._still_quiet(sweep.pencil, pole):
            while pole * REACH < radius:
                pole = min(pole * REACH**2, POLE_RATIO * radius / 4)
                beyond = self._look_once(sweep, pole)
                unseen = (abs(beyond) > pole / REACH) | is_fast(beyond)
                left_over = np.concatenate([left_over, beyond[unseen]])
            quiet = (abs(np.concatenate([sweep.subspace.values, left_over])) < REACH * abs(first.shift)).all()
            self._quiet = (Drift(sweep.pencil, sweep.units), first.shift.real) if quiet else None
        for _ in range(MOST_COMPLEX_POLES):
            fast = left_over[is_fast(left_over)]
            if not len(fast):
                break
            target = fast[fast.real.argmax()]
            shift = complex(POLE_RATIO * (max(target.real, 0) + abs(target.real) / 2), abs(target.imag))
            elsewhere = abs(left_over.real + 1j * abs(left_over.imag) - shift) > abs(shift) / 4
            left_over = np.concatenate([left_over[elsewhere], self._look_once(sweep, shift)])
        for tolerance in self._tolerances[1:]:
            near = abs(left_over) <= REACH * abs(first.shift)
            if sweep.subspace.edge() == -np.inf or (left_over[near].real >= 0).any():
                left_over = np.concatenate([left_over[~near], sweep.look(first, tolerance)])
        return left_over

    def _still_quiet(self, pencil: Pencil, pole: float) -> bool:
        """Whether the far poles saw nothing near the axis so recently that nothing can have come to it."""
        if self._quiet is None:
            return False
        drift, then = self._quiet
        return pole > then / 2 and drift.on_smooth_modes(pencil, drift(pencil)) < LIGHT_DAMPING * REACH * min(
            pole, then
        )

    def _look_once(self, sweep: Sweep, shift: complex) -> Array:
        pole = self._invert(sweep.pencil, shift)
        left_over = sweep.look(pole, self._tolerances[0])
        pole.destroy()
        return left_over

    def _keep_pole(self, seen: Array, radius: float) -> bool:
        """Move the pole to the size of the slow eigenvalues. True if the one just used was near enough."""
        used = self._pole
        sizes = np.sort(abs(seen))
        sizes = sizes[sizes > 1e4 * ROUNDING * radius]
        if len(seen) < LEAST_VALUES or not len(sizes):
            self._pole = max(used, min(used * REACH, POLE_RATIO * radius))
            return self._pole == used
        slow = sizes[:LEAST_VALUES][-1]
        self._pole = POLE_RATIO * float(
            np.clip(np.median(seen.real[seen.real > 0]) if (seen.real > 0).any() else 0, slow, POLE_SLACK * slow)
        )
        too_close = abs(seen - used).min() < 1e-4 * used
        return 1 / POLE_SLACK < self._pole / used < POLE_SLACK and not too_close
