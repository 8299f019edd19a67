"""The rightmost eigenvalues along a branch of pencils that are not symmetric, from factorizations.

Known modes are corrected with old factors while the pencil changes little. The search for others covers only the bands
of frequency that an unknown eigenvalue could have reached since they were last cleared.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.axis_search import CORE, EASY_STEPS, AxisSearch
from ahtbd_hpc.solvers.eigen.bounds import fewest_finite, slowest_rate, spectral_radius
from ahtbd_hpc.solvers.eigen.coverage import NOWHERE, Clearance, band_distances
from ahtbd_hpc.solvers.eigen.drift import ROUGH_SHARE, GrowthDrift
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs, SearchResult, at_nearest, joined, partners, subset
from ahtbd_hpc.solvers.eigen.harvest import Harvest
from ahtbd_hpc.solvers.eigen.interface import Invert
from ahtbd_hpc.solvers.eigen.kept_shifts import FOLLOWED_DRIFT, STALE_DRIFT, KeptShifts
from ahtbd_hpc.solvers.eigen.polishing import FAR_FROM_NORMAL, corrected, polished
from ahtbd_hpc.solvers.eigen.selection import FAR_TOLERANCE, LEADING_TOLERANCE, UNCONVERGED, last_needed, signs_are_sure
from ahtbd_hpc.solvers.eigen.shift_run import PATIENCE

# Up to this many modes are found again by a search that is due anyway, rather than corrected.
FEW_MODES = 6
# The least slow shift, as a share of the reach. A quick search takes it: its factors then correct modes too.
EASY_SHIFT = 0.4137
UNSEARCHED = (
    "lightly damped eigenvalues crowd the axis, and frequencies from about {:.0e} up were not all searched:"
    " give the range that matters as `frequencies` in [continuation]"
)


@dataclass(frozen=True)
class _Previous:
    found: SearchResult
    conditions: Array  # of its sharp modes
    drift: GrowthDrift
    margin: float


class NonsymmetricSpectrum:
    """`invert` gives exact resolvents, and `roughly` those that only correct known modes."""

    def __init__(self, invert: Invert, roughly: Invert, hints: Hints) -> None:
        self._invert, self._hints, self._one_kind = invert, hints, roughly is invert
        self.shifts = KeptShifts(roughly)
        self._clearance, self._seeds, self._unsearched = Clearance(), count(1), NOWHERE
        self._previous: _Previous | None = None
        self._slow_shift = self._radius = self._moved = 0.0
        # How far the eigenvalues have moved since the kept factors were made, and how fast beside the drift.
        self._staleness, self._pace = 0.0, 1.0

    def __call__(self, pencil: Pencil, tolerance: float, margin: float = 0.0) -> SearchResult:
        """All eigenvalues right of -`margin`, and some left of it."""
        previous, self._previous = self._previous, None
        if previous is None:
            self._clearance = Clearance()
        followed = self._carry(pencil, previous, tolerance, margin) if previous else None
        if previous and followed and not self._clearance.due(self._radius):
            found, old = followed, previous.found.sharp_modes.values
            conditions = at_nearest(previous.conditions, old, found.sharp_modes.values)
        else:
            found, conditions = self._search(pencil, previous, followed, tolerance, margin)
        self._previous = _Previous(found, conditions, GrowthDrift(pencil, found.units), margin)
        return found

    def _carry(self, pencil: Pencil, previous: _Previous, tolerance: float, margin: float) -> SearchResult | None:
        """Account for the change in the pencil, and correct the last modes if that is cheaper than finding them."""
        found, moved = previous.found, previous.drift(pencil)
        smooth, widened = previous.drift.on_smooth_modes(pencil, moved), max(margin - previous.margin, 0.0)
        self._moved = smooth
        self._clearance.spend(moved + widened, previous.drift.of_fast_growth(pencil, moved) + widened, found.reach)
        modes = self._follow(pencil, previous, smooth, tolerance) if self._worth_following(previous, smooth) else None
        vague = found.vague_modes
        vague = replace(vague, errors=np.minimum(vague.errors + moved, abs(vague.values.real) / 2))
        followed = None if modes is None else _result(modes, vague, found.units, margin, found.doubt)
        if followed is None:
            self._clearance.reopen(abs(found.modes.values), smooth)
        if followed is None or followed.edge == -np.inf < found.edge:  # or too few stable ones are left
            self._clearance.reopen(np.array([self._slow_shift]), self._slow_shift)
        return followed

    def _worth_following(self, previous: _Previous, drift: float) -> bool:
        found = previous.found
        values = found.sharp_modes.values
        if not len(values) or found.doubt == UNCONVERGED or previous.conditions.max() >= FAR_FROM_NORMAL:
            return False
        few = len(values) <= FEW_MODES and (abs(values) < CORE * self._slow_shift).all()
        found_anyway = (few or found.vague) and self._clearance.due(self._slow_shift)
        return drift <= FOLLOWED_DRIFT * found.reach and not found_anyway

    def _follow(self, pencil: Pencil, previous: _Previous, drift: float, tolerance: float) -> Eigenpairs | None:
        found, old = previous.found, previous.found.sharp_modes
        self._staleness += self._pace * drift
        if self._staleness > STALE_DRIFT * found.reach:
            self._forget_factors()
        modes = corrected(pencil, self.shifts, old, previous.conditions, found, tolerance)
        if modes is not None and drift > ROUGH_SHARE * found.reach:
            # The drift is a bound. The factors age as fast as the eigenvalues really move.
            moves = abs(modes.values - old.values[partners(modes.values, old.values)])
            self._pace = min(1.0, ROUGH_SHARE + 2 * moves.max() / drift)
        return modes

    def _forget_factors(self) -> None:
        self.shifts.clear()
        self._staleness = 0.0

    def _search(
        self, pencil: Pencil, previous: _Previous | None, followed: SearchResult | None, tolerance: float, margin: float
    ) -> tuple[SearchResult, Array]:
        """Search the bands that are due. Also gives the condition numbers of the sharp modes."""
        self._radius = radius = spectral_radius(pencil)
        self._slow_shift = min(self._slow_shift or slowest_rate(pencil, self._invert, radius), radius)
        old = previous.found.sharp_modes if previous else None
        harvest = Harvest(pencil, self._invert, old, self._seeds, tolerance, margin, radius)
        if previous and followed:
            harvest.start_from(followed, dict(zip(previous.found.sharp_modes.values, previous.conditions)))
        if self._clearance.due(self._slow_shift):
            self._forget_factors()
        due, keep = self._clearance.due(radius), self.shifts.kept if self._one_kind and not self.shifts.kept else None
        outcome = AxisSearch(harvest, due, self._slow_shift, self._hints, keep).run()

        found = _result(harvest.modes, harvest.vague, harvest.units, margin)
        if outcome.slow_steps > PATIENCE and tolerance >= LEADING_TOLERANCE:
            tolerance = max(tolerance, FAR_TOLERANCE)  # each further digit would take a factorization
        sharp = polished(pencil, self._invert, self.shifts, found, harvest.conditions_of(harvest.modes), tolerance)
        self._unsearched = self._unsearched.without(due).together_with(outcome.unsearched)
        doubt = UNSEARCHED.format(self._unsearched.bounds[0, 0]) if self._unsearched else ""
        none_found = not len(found.modes.values) and fewest_finite(pencil) > 0
        if outcome.unresolved or none_found or not signs_are_sure(sharp, found.reach, radius):
            doubt = UNCONVERGED
        easy = 0 < outcome.slow_steps <= EASY_STEPS and self._moved <= FOLLOWED_DRIFT * found.reach
        least = EASY_SHIFT * found.reach if found.edge > -np.inf else 0.0
        self._slow_shift = least if easy and least else max(outcome.slow_shift or self._slow_shift, least)
        self._clearance.renew(outcome.distances, found.reach)
        self._clearance.limit(band_distances(harvest.dropped + margin))
        return _result(sharp, found.vague_modes, found.units, margin, doubt), harvest.conditions_of(sharp)


def _result(sharp: Eigenpairs, vague: Eigenpairs, units: Array, margin: float, doubt: str = "") -> SearchResult:
    converged_since = (abs(vague.values[:, None] - sharp.values) <= vague.errors[:, None]).any(axis=1)
    vague = subset(vague, ~converged_since & (vague.values.real > last_needed(sharp.values, sharp.errors + margin)))
    modes = joined(sharp, vague)
    edge = last_needed(modes.values, modes.errors + margin)
    if edge == -np.inf and len(vague.values):
        edge = float(vague.values.real.min())
    return SearchResult(modes, edge, units, doubt, vague=len(vague.values))
