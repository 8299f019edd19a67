"""The rightmost eigenvalues along a branch of pencils that are not symmetric, from factorizations.

Known modes are corrected with old factors while the pencil changes little. The search for others covers only the bands
of frequency that an unknown eigenvalue could have reached since they were last cleared.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.axis_search import CORE, AxisSearch, Outcome
from ahtbd_hpc.solvers.eigen.bounds import multipliers, rounding_level, slowest_rate, spectral_radius
from ahtbd_hpc.solvers.eigen.coverage import Clearance, Intervals, band_distances
from ahtbd_hpc.solvers.eigen.davidson import Goal, refine
from ahtbd_hpc.solvers.eigen.drift import ROUGH_SHARE, Drift
from ahtbd_hpc.solvers.eigen.eigenpairs import (
    Eigenpairs,
    SearchResult,
    at_nearest,
    joined,
    no_eigenpairs,
    partners,
    separate,
    subset,
)
from ahtbd_hpc.solvers.eigen.findings import Findings
from ahtbd_hpc.solvers.eigen.interface import Invert
from ahtbd_hpc.solvers.eigen.inverse_iteration import inverse_iteration
from ahtbd_hpc.solvers.eigen.lapack import ROUNDING
from ahtbd_hpc.solvers.eigen.reuse import FOLLOWED_DRIFT, MOST_ITERATIONS, STALE_DRIFT, Shifts
from ahtbd_hpc.solvers.eigen.selection import allowed_errors, last_needed
from ahtbd_hpc.solvers.interface import Eigentriple

# From this condition number on, a value's error comes from its left eigenvector, and it is not merely followed.
FAR_FROM_NORMAL = 100.0
# Up to this many modes are found again rather than corrected.
FEW_MODES = 6
# Where the search is quick, its slow shift is this share of the reach, so that the factors also serve to correct modes.
EASY_SHIFT = 0.4137
# The shift of inverse iteration lies between these shares of the gap from its eigenvalue.
NEAREST_SHIFT, FARTHEST_SHIFT = 1e-3, 0.1
# Modes this close to one that is polished, as a share of the reach, go with it: they would slow it down.
COMPANY = 0.15
# A value whose sign is unsure counts as zero only if its error is below this share of the reach.
VAGUE = 1e-4
UNCONVERGED = "some eigenvalues that may be unstable did not converge"
UNSEARCHED = (
    "lightly damped eigenvalues crowd the axis, and frequencies above {:.0e} were not searched;"
    " `frequencies` in [continuation] says which ones matter"
)


@dataclass(frozen=True)
class _Last:
    found: SearchResult
    conditions: Array  # of the sharp modes
    drift: Drift
    margin: float


class NonsymmetricSpectrum:
    """`invert` gives exact resolvents, and `roughly` those that only correct known modes."""

    def __init__(self, invert: Invert, roughly: Invert, hints: Hints) -> None:
        self._invert, self._hints = invert, hints
        self.shifts = Shifts(roughly)
        self._clearance, self._seeds = Clearance(), count(1)
        self._last: _Last | None = None
        self._slow_shift = self._radius = self._staleness = 0.0
        self._pace, self._exact = 1.0, roughly is invert
        self._unsearched = Intervals(np.zeros((0, 2)))

    def __call__(self, pencil: Pencil, tolerance: float, margin: float = 0.0) -> SearchResult:
        """All eigenvalues right of -`margin`, and some left of it."""
        last, self._last = self._last, None
        followed = None
        if last is None:
            self._clearance = Clearance()
        else:
            followed = self._carry(pencil, last, tolerance, margin)
        if last is not None and followed is not None and not self._clearance.due(self._radius):
            found = replace(
                last.found,
                modes=joined(followed, last.found.vague_modes),
                edge=self._edge(followed, last.found.vague_modes, margin),
            )
            conditions = at_nearest(last.conditions, last.found.sharp_modes.values, followed.values)
            self._last = _Last(found, conditions, Drift(pencil, found.units), margin)
            return found
        self._last = self._search(pencil, last, followed, tolerance, margin)
        return self._last.found

    def _carry(self, pencil: Pencil, last: _Last, tolerance: float, margin: float) -> Eigenpairs | None:
        """Account for the change in the pencil, and correct the last modes if that is cheaper than finding them."""
        reach, moved = last.found.reach, last.drift(pencil)
        smooth, widened = last.drift.on_smooth_modes(pencil, moved), max(margin - last.margin, 0.0)
        self._clearance.spend(moved + widened, smooth + widened, reach)
        sharp, followed = last.found.sharp_modes, None
        easy = smooth <= FOLLOWED_DRIFT * reach and last.conditions.max(initial=0.0) < FAR_FROM_NORMAL
        if self._clearance.due(self._slow_shift):
            # The search that is due anyway finds a few slow modes sooner than corrections do.
            few = len(sharp.values) <= FEW_MODES and (abs(sharp.values) < CORE * self._slow_shift).all()
            easy &= not (few or len(last.found.vague_modes.values))
        if easy and len(sharp.values) and UNCONVERGED not in last.found.doubt:
            self._staleness += self._pace * smooth
            if self._staleness > STALE_DRIFT * reach:
                self._forget_factors()
            followed = self._refine(pencil, sharp, last.conditions, last.found, tolerance)
        if followed is not None and smooth > ROUGH_SHARE * reach:
            # The drift is a bound. The factors age as fast as the eigenvalues really move.
            moves = abs(followed.values - sharp.values[partners(followed.values, sharp.values)])
            self._pace = min(1.0, ROUGH_SHARE + 2 * moves.max() / smooth)
        if followed is not None and self._edge(followed, last.found.vague_modes, margin) == -np.inf < last.found.edge:
            self._clearance.reopen(np.array([self._slow_shift]), self._slow_shift)  # too few stable ones are left
        if followed is None:
            self._clearance.reopen(abs(last.found.modes.values), smooth)
            self._clearance.reopen(np.array([self._slow_shift]), self._slow_shift)
        return followed

    def _forget_factors(self) -> None:
        self.shifts.clear()
        self._staleness = 0.0

    def _refine(
        self, pencil: Pencil, modes: Eigenpairs, conditions: Array, found: SearchResult, tolerance: float
    ) -> Eigenpairs | None:
        def precondition(value: complex, residual: Array) -> tuple[Array, complex]:
            resolvent = self.shifts.near(pencil, value, found)
            return resolvent.solve(residual), resolvent.shift

        allowed = allowed_errors(tolerance, found.reach)
        goal = Goal(allowed, MOST_ITERATIONS, conditions=lambda values: at_nearest(conditions, modes.values, values))
        try:
            refined, converged = refine(pencil, modes, precondition, goal, found.units, False)
        except (SolveFailed, np.linalg.LinAlgError):
            return None
        now, before = (len(part.values) + np.count_nonzero(part.values.imag) for part in (refined, modes))
        return separate(refined, pencil.vectors) if converged and now == before else None

    def _search(
        self, pencil: Pencil, last: _Last | None, followed: Eigenpairs | None, tolerance: float, margin: float
    ) -> _Last:
        self._radius = radius = spectral_radius(pencil)
        self._slow_shift = min(self._slow_shift or slowest_rate(pencil, self._invert, radius), radius)
        known = no_eigenpairs(pencil.vectors) if followed is None else followed
        old = last.found.sharp_modes if last else None
        findings = Findings(pencil, self._invert, known, old, self._seeds, tolerance, margin, radius)
        if last is not None and followed is not None:
            findings.conditions |= dict(zip(last.found.sharp_modes.values, last.conditions))
        due = self._clearance.due(radius)
        if self._clearance.due(self._slow_shift):
            self._forget_factors()
        keep = self.shifts.kept if self._exact and not self.shifts.kept else None
        outcome = AxisSearch(findings, due, self._slow_shift, self._hints, keep).run()
        self._slow_shift = outcome.slow_shift or self._slow_shift
        self._unsearched = outcome.unsearched or self._unsearched.without(due)

        sharp = findings.modes
        vague = (
            last.found.vague_modes
            if last is not None and followed is not None and not outcome.slow_shift
            else findings.vague
        )
        found_since = (abs(vague.values[:, None] - sharp.values) <= vague.errors[:, None]).any(axis=1)
        vague = subset(vague, ~found_since)
        units = last.found.units if last is not None and followed is not None else findings.units
        assert units is not None
        conditions = findings.conditions_of(sharp.values)
        found = SearchResult(joined(sharp, vague), self._edge(sharp, vague, margin), units, vague=len(vague.values))
        if outcome.easy:
            self._slow_shift = EASY_SHIFT * found.reach
        sharp = self._polish(pencil, sharp, conditions, found, tolerance)
        found = replace(found, modes=joined(sharp, vague))
        found = replace(found, doubt=self._doubt(pencil, found, outcome))
        self._clearance.renew(outcome.distances, found.reach)
        self._clearance.limit(band_distances(findings.dropped + margin))
        conditions = findings.conditions_of(sharp.values)
        return _Last(found, conditions, Drift(pencil, units), margin)

    def _edge(self, sharp: Eigenpairs, vague: Eigenpairs, margin: float) -> float:
        modes = joined(sharp, vague)
        edge = last_needed(modes.values, modes.errors + margin)
        return float(vague.values.real.min()) if edge == -np.inf and len(vague.values) else edge

    def _polish(
        self, pencil: Pencil, modes: Eigenpairs, conditions: Array, found: SearchResult, tolerance: float
    ) -> Eigenpairs:
        """Bring the modes that the search left too rough to the tolerance. One that resists keeps its error."""
        if not len(modes.values):
            return modes
        allowed = allowed_errors(tolerance, found.reach)(modes.values)
        rough = modes.errors > allowed
        for place in np.flatnonzero(rough):
            floor = rounding_level(pencil, modes.vectors[place], found.units)
            rough[place] = modes.errors[place] > 4 * floor * min(conditions[place], FAR_FROM_NORMAL)
        values, rows, errors = modes.values.copy(), modes.vectors.copy(), modes.errors.copy()
        gaps = abs(values[:, None] - values) + np.diag(np.where(values.imag > 0, 2 * values.imag, found.reach))
        gaps = gaps.min(axis=1)
        for place in np.flatnonzero(rough & (conditions >= FAR_FROM_NORMAL) & (errors < gaps)):
            guess = Eigentriple(values[place], rows[place], error=errors[place])
            if better := self._from_both_sides(pencil, guess, gaps[place], allowed[place]):
                values[place], rows[place], errors[place] = better.value, better.right, better.error
                rough[place] = False
        modes = Eigenpairs(values, rows, errors)
        if not rough.any():
            return separate(modes, pencil.vectors)
        going = abs(values[:, None] - values[rough]).min(axis=1) <= COMPANY * found.reach
        refined = self._refine(pencil, subset(modes, going), conditions[going], found, tolerance)
        return separate(modes if refined is None else joined(refined, subset(modes, ~going)), pencil.vectors)

    def _from_both_sides(self, pencil: Pencil, guess: Eigentriple, gap: float, allowed: float) -> Eigentriple | None:
        """`gap` is the distance to the next eigenvalue. The allowed error shrinks with the real part."""
        value, right = (guess.value, guess.right) if guess.value.imag else (guess.value.real, guess.right.real)
        start, share = Eigentriple(value, right), allowed / abs(value.real) if value.real else 0.0
        resolvent = self._invert(pencil, value + np.clip(guess.error, NEAREST_SHIFT * gap, FARTHEST_SHIFT * gap))
        try:
            better = inverse_iteration(pencil, resolvent.solve, start, lambda z: share * abs(z.real))
        except SolveFailed:
            return None
        finally:
            resolvent.destroy()
        return better if abs(better.value - value) < gap / 2 else None

    def _doubt(self, pencil: Pencil, found: SearchResult, outcome: Outcome) -> str:
        modes = found.modes
        zero = VAGUE * found.reach + 1e3 * ROUNDING * self._radius
        counts = [np.count_nonzero(pencil.masses), np.count_nonzero(multipliers(pencil))]
        massive, tied = pencil.vectors.sum(np.array(counts))
        empty = not len(modes.values) and massive > 2 * tied
        if outcome.unresolved or empty or (modes.errors > np.maximum(abs(modes.values.real), zero)).any():
            return UNCONVERGED
        return UNSEARCHED.format(self._unsearched.bounds[0, 0]) if self._unsearched else ""
