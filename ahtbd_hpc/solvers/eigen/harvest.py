"""The eigenpairs that the runs of one search have found so far."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.scaling import reciprocal
from ahtbd_hpc.solvers.eigen.arnoldi import Arnoldi
from ahtbd_hpc.solvers.eigen.bounds import field_units, multipliers, per_mass, rounding_level
from ahtbd_hpc.solvers.eigen.davidson import SAFETY, Subspace
from ahtbd_hpc.solvers.eigen.eigenpairs import (
    Eigenpairs,
    SearchResult,
    at_nearest,
    joined,
    no_eigenpairs,
    partners,
    real_rows,
    subset,
)
from ahtbd_hpc.solvers.eigen.interface import Invert, Resolvent
from ahtbd_hpc.solvers.eigen.selection import (
    CLUSTER_WIDTH,
    LEAST_STABLE,
    LEAST_VALUES,
    allowed_errors,
    last_needed,
    worth_keeping,
)
from ahtbd_hpc.solvers.eigen.shift_run import RANGE, ShiftRun, Task

# The last pencil's modes have this weight in a start vector, beside the random 1, so that none is lost by chance.
OLD_WEIGHT = 3.0
# Two eigenvalues within this share of their size may be copies of one, which a mesh has split.
TWINS = 1e-3
# A value beyond this share of the largest, with an error of this share of itself, may as well be infinite.
SCATTERED = 0.01
# Infinite eigenvalues are defective, so the condition number of such a value is above this.
DEFECTIVE = 1e5
# A vague value ranks as if it lay this many residuals farther left.
VAGUE_RESIDUALS = 4.0


class Harvest:
    """`old` are the eigenpairs of the last pencil, or None at the first."""

    def __init__(
        self,
        pencil: Pencil,
        invert: Invert,
        old: Eigenpairs | None,
        seeds: Iterator[int],
        tolerance: float,
        margin: float,
        radius: float,
    ) -> None:
        self.pencil, self._invert, self._old, self._seeds = pencil, invert, old, seeds
        self._tolerance, self.margin = tolerance, margin
        # With constraints, rounding brings infinite eigenvalues back as huge finite ones.
        self.ceiling = np.inf if pencil.vectors.all(not multipliers(pencil).any()) else radius
        self.modes = no_eigenpairs(pencil.vectors)
        self.vague = no_eigenpairs(pencil.vectors)  # stable Ritz pairs that stand in where too few converged
        self.dropped = np.zeros(0, complex)  # values that were kept until others displaced them
        self.conditions: dict[complex, float] = {}  # by value, of the modes that the runs found
        self.units = np.ones(0)  # those of the first shift
        self._units_at, self._slow_run = (np.inf, np.ones(0)), False

    def start_from(self, followed: SearchResult, conditions: dict[complex, float]) -> None:
        """These modes are known already, and the runs leave them out."""
        self.modes, self.vague, self.units = followed.sharp_modes, followed.vague_modes, followed.units
        self.conditions |= conditions

    def invert(self, shift: complex) -> Resolvent:
        """Also sets the norm for runs with it: a wave's velocity outweighs its displacement by the frequency."""
        pencil, vectors = self.pencil, self.pencil.vectors
        resolvent = self._invert(pencil, shift)
        if not 1 / 3 < abs(shift) / self._units_at[0] < 3:
            units = field_units(pencil, lambda x: resolvent.solve(pencil.apply_mass(x)))
            shares = pencil.masses * abs(pencil.mass.per_total) * vectors.spread(vectors.field_sizes)
            self._weights = pencil.weights(units) * np.sqrt(np.where(shares > 0, shares, 1.0))
            self._sizes = np.where(self._weights > 0, reciprocal(self._weights), 0.0)
            self._units_at, self.units = (abs(shift), units), self.units if len(self.units) else units
        return resolvent

    def run(self, resolvent: Resolvent, task: Task) -> tuple[ShiftRun, Array]:
        """Search with one shift from a new random vector, and keep what is wanted. Also gives the new values."""
        pencil, vectors = self.pencil, self.pencil.vectors

        def operator(x: Array) -> Array:
            return resolvent.solve(pencil.apply_mass(x * self._sizes)) * self._weights

        self._slow_run = bool(task.axis) and not task.core[0] and not resolvent.shift.imag
        start = np.sqrt(3) * vectors.noise(next(self._seeds)) * (self._weights > 0)
        if self._old is not None and len(self._old.values):
            rows = real_rows(self._old) * self._weights
            start += OLD_WEIGHT * reciprocal(vectors.norms(rows)) @ rows
        arnoldi = Arnoldi(vectors, operator, resolvent.shift, real_rows(self.modes) * self._weights, start)
        try:
            run = ShiftRun(arnoldi, task, self._wanted, self._allowed, resolvent.tolerance)
            run.iterate()
            new = self._gather(run, resolvent)
        finally:
            arnoldi.destroy()
        return run, new

    def _kept(self, values: Array, errors: Array) -> Array:
        """Which of the known modes and of these further values are worth keeping."""
        known = self.modes.values
        if len(known):
            # A stable value displaces a known one only if it is clearly right of it, or a copy of it.
            copies = abs(values[:, None] - known).min(axis=1) <= CLUSTER_WIDTH * abs(values.real)
            doubtful = ~copies & (values.real + errors < -self.margin)
            values = values - doubtful * (errors + 2 * CLUSTER_WIDTH * abs(values.real))
        return worth_keeping(np.r_[known, values], np.r_[self.modes.errors, errors] + self.margin)

    def _wanted(self, values: Array, errors: Array) -> Array | None:
        """None while there are too few for a spectrum."""
        everything = np.r_[self.modes.values, values], np.r_[self.modes.errors, errors] + self.margin
        if self._slow_run and last_needed(*everything) == -np.inf:
            return None
        return self._kept(values, errors)[len(self.modes.values) :]

    def _allowed(self, values: Array) -> Array:
        everything = np.r_[values, self.modes.values]
        edge = last_needed(everything, self.margin)
        return allowed_errors(self._tolerance, -edge if edge > -np.inf else 0.0)(everything)[: len(values)]

    def known_values(self, shift: complex, core: tuple[float, float]) -> Array:
        """The known stable values that a real shift can check for copies, and for neighbours right of them."""
        values = self.modes.values
        near = (core[0] <= abs(values)) & (abs(values) <= RANGE * abs(shift))
        return values[near & ~self.not_surely_stable(values)] if not core[0] and not shift.imag else values[:0]

    def not_surely_stable(self, values: Array) -> Array:
        if not len(values):
            return np.zeros(0, bool)
        errors = self.modes.errors[abs(values[:, None] - self.modes.values).argmin(axis=1)]
        return values.real + errors >= -self.margin

    def may_have_copies(self) -> bool:
        """Unless the last pencil had only simple values, and as many of them unstable."""
        if self._old is None:
            return True
        old = self._old.values
        twins = abs(old[:, None] - old) <= TWINS * abs(old) + self._old.errors
        before, now = (
            np.count_nonzero(part.values.real + part.errors >= -self.margin) for part in (self._old, self.modes)
        )
        return bool(twins.sum() > len(old) or before != now)

    def _gather(self, run: ShiftRun, resolvent: Resolvent) -> Array:
        """Add the run's eigenpairs that are worth keeping, drop those that they displace, and give the new values."""
        ritz, known = run.ritz, self.modes
        places = np.flatnonzero(run.accepted)
        places = places[self._kept(ritz.values[places], ritz.errors[places])[len(known.values) :]]
        run.harvested = np.isin(np.arange(len(ritz.values)), places)
        new = self._eigenpairs(run, resolvent, places)
        if len(places):
            new = self._with_locked_parts(new) if len(known.values) else new
            conditions = at_nearest(ritz.conditions[places], ritz.values[places], new.values)
            new = replace(new, errors=np.maximum(new.errors, conditions * self._true_residuals(new, resolvent)))
            self.conditions |= dict(zip(new.values, conditions))
            belied = self._belied(new, conditions, run)
            run.harvested[places] = ~at_nearest(belied, new.values, ritz.values[places])
            new = subset(new, ~belied)
            kept = self._kept(new.values, np.minimum(new.errors, abs(new.values.real) / 2))[: len(known.values)]
            self.modes, self.dropped = joined(subset(known, kept), new), np.r_[self.dropped, known.values[~kept]]
        if self._slow_run:
            self._keep_vague(run, resolvent)
        return new.values

    def _belied(self, new: Eigenpairs, conditions: Array, run: ShiftRun) -> Array:
        """Which values converged in the run, but are mostly error by J itself, and need not be known better."""
        sizes, depths = abs(new.values), -self.margin - new.values.real
        # Rounding scatters the infinite eigenvalues of constraints, and the stable ones that are far from normal.
        infinite = (new.errors > SCATTERED * sizes) & (sizes > SCATTERED * self.ceiling) & (conditions > DEFECTIVE)
        stable = (new.errors > depths / 2) & (depths > SCATTERED * abs(run.arnoldi.shift))
        return infinite | (stable & run.clears(1j * new.values.imag - self.margin))

    def _true_residuals(self, modes: Eigenpairs, resolvent: Resolvent) -> Array:
        """As rates, and from J itself, so that they show an inexact factorization and inexact locked modes."""
        pencil, residuals = self.pencil, []
        for value, row in zip(modes.values, modes.vectors):
            value, row = (value, row) if value.imag else (value.real, row.real)
            defect = self._as_rate(pencil.apply_shifted(value, row), abs(value - resolvent.shift), resolvent)
            residuals.append(defect + rounding_level(pencil, row, self._units_at[1]))
        return SAFETY * np.array(residuals)

    def _as_rate(self, defect: Array, distance: float, resolvent: Resolvent) -> float:
        """The lesser of two bounds. The resolvent damps a rough defect, but beside a pole it magnifies any."""
        pencil = self.pencil

        def through_resolvent(rows: Array) -> float:
            return distance * float(pencil.vectors.norms(resolvent.solve(rows) * self._weights))

        damped = through_resolvent(defect)
        if not pencil.constrained:
            return damped
        plain = float(pencil.vectors.norms(defect * per_mass(pencil) * self._weights))
        return min(damped, plain + through_resolvent(defect * (pencil.masses == 0))) if plain < damped else damped

    def _eigenpairs(self, run: ShiftRun, resolvent: Resolvent, places: Array, vague: bool = False) -> Eigenpairs:
        """One more solve gives each Ritz vector its unknowns without mass, and puts it on the constraints."""
        values, rows, errors, ritz = [], [], [], run.ritz
        for value, mix, error in zip(ritz.values[places], ritz.mixes[places], ritz.errors[places]):
            row = resolvent.solve(self.pencil.apply_mass(run.arnoldi.vector(mix) * self._sizes))
            if not value.imag or abs(value.imag) > error or vague:
                parts = [row]
            elif resolvent.shift.imag:
                parts = [(row / np.sqrt(self.pencil.vectors.sum(np.array([np.sum((row * self._weights) ** 2)])))).real]
            else:
                parts = [row.real, row.imag]
            for part in parts:
                values.append(value if np.iscomplexobj(part) else value.real)
                rows.append(part / self.pencil.vectors.norms(part * self._weights))
                errors.append(error)
        return Eigenpairs(np.array(values, complex), self.pencil.vectors.stack(rows), np.array(errors))

    def _with_locked_parts(self, new: Eigenpairs) -> Eigenpairs:
        """A run leaves out what its vectors have along the locked ones. Rayleigh-Ritz on them all puts that back."""
        pencil, known = self.pencil, self.modes
        space = Subspace(pencil, self._units_at[1], False, np.concatenate([real_rows(known), real_rows(new)]))
        values, mixes = space.ritz()
        rows = new.vectors.astype(complex) if new.values.imag.any() else new.vectors.real.copy()
        errors, matches = new.errors, partners(new.values, values)
        for place, (value, match) in enumerate(zip(new.values, matches)):
            near = abs(known.values - value) <= known.errors + errors[place]
            if near.any() or bool(value.imag) != bool(values[match].imag):
                continue  # any mix of copies is an eigenvector
            row = space.combine(mixes[match])
            rows[place] = row / pencil.vectors.norms(row * self._weights)
        return Eigenpairs(new.values, rows, errors)

    def _keep_vague(self, run: ShiftRun, resolvent: Resolvent) -> None:
        """Where the rightmost stable values form a dense band and do not converge, the best show where it lies."""
        ritz, modes = run.ritz, self.modes
        places = np.flatnonzero(run.plausible & ~run.harvested & (ritz.values.real < -self.margin))
        # Each is an eigenvalue of a pencil that differs from this one by its residual.
        ranks = (ritz.values.real - VAGUE_RESIDUALS * ritz.residuals)[places]
        order, values = np.argsort(-ranks)[:LEAST_VALUES], modes.values
        clearly_right = last_needed(values, modes.errors + self.margin) * (1 - 2 * CLUSTER_WIDTH)
        places = places[order[ranks[order] > clearly_right]]
        for count in range(LEAST_STABLE, len(places)):
            if last_needed(np.r_[values, ritz.values[places[:count]]], self.margin) > -np.inf:
                places = places[:count]
                break
        self.vague = no_eigenpairs(self.pencil.vectors)
        if len(places):
            vague = self._eigenpairs(run, resolvent, places, vague=True)
            errors = (ritz.conditions * ritz.residuals)[places]
            self.vague = Eigenpairs(vague.values, vague.vectors, np.minimum(errors, abs(vague.values.real) / 2))

    def conditions_of(self, modes: Eigenpairs) -> Array:
        return at_nearest(np.array([*self.conditions.values()]), np.array([*self.conditions]), modes.values)
