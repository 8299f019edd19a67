"""The largest eigenvalues along a branch of symmetric pencils, from factorizations.

Known modes are corrected with old factors. Others are sought only when the pencil has changed enough to bring one near
zero, and the inertia of J - edge M does not prove that there are none.
"""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.davidson import Goal, refine
from ahtbd_hpc.solvers.eigen.drift import LARGEST_DRIFT, ROUGH_SHARE, Drift
from ahtbd_hpc.solvers.eigen.eigenpairs import SearchResult, partners, separate, subset
from ahtbd_hpc.solvers.eigen.interface import Invert
from ahtbd_hpc.solvers.eigen.kept_shifts import FOLLOWED_DRIFT, MOST_ITERATIONS, STALE_DRIFT, KeptShifts
from ahtbd_hpc.solvers.eigen.selection import allowed_errors, last_needed
from ahtbd_hpc.solvers.eigen.shift_search import ShiftSearch

# Modes down to this multiple of the edge are followed too, since a spectrum may hold them soon.
SPARE_REACH = 1.3


class SymmetricSpectrum:
    def __init__(self, search: ShiftSearch, invert: Invert) -> None:
        self._search, self.shifts = search, KeptShifts(invert)
        self._last: tuple[SearchResult, Drift] | None = None
        self._pace, self._anchors = 1.0, np.zeros(0, complex)  # the eigenvalues where the drift is zero
        self._staleness = 0.0  # the drift from the pencil of the shifts to that of `_last`

    def __call__(self, pencil: Pencil, tolerance: float, margin: float = 0.0) -> SearchResult:
        """All eigenvalues right of -`margin`, and some left of it."""
        if self._last is not None and (followed := self._continue(pencil, *self._last, tolerance, margin)):
            return followed
        self._last, self._staleness = None, 0.0
        self.shifts.clear()
        found = self._search(pencil, margin)
        if len(found.modes.values) and found.edge < 0:
            modes = found.modes
            edge = min(found.edge, last_needed(modes.values, modes.errors + margin))
            found = replace(found, modes=subset(modes, modes.values.real >= SPARE_REACH * edge))
            self._last, self._anchors = (found, Drift(pencil, found.units)), found.modes.values
        return found

    def _continue(
        self, pencil: Pencil, found: SearchResult, drift: Drift, tolerance: float, margin: float
    ) -> SearchResult | None:
        moved = drift(pencil)
        far = moved > FOLLOWED_DRIFT * found.reach
        if found.doubt or (far and drift.on_smooth_modes(pencil, moved) > FOLLOWED_DRIFT * found.reach):
            return None
        # The drift is a bound. The factors age as fast as the eigenvalues really move, which the last time showed.
        aged = self._pace * moved
        if self._staleness + aged > STALE_DRIFT * found.reach:
            self.shifts.clear()
            self._staleness = -aged
        followed = self._follow(pencil, found, tolerance, margin)
        if followed is None:
            return None
        if moved <= LARGEST_DRIFT * (found.reach - margin):
            self._last = followed, drift
            return replace(followed, edge=found.edge + moved)
        followed = replace(followed, edge=last_needed(followed.modes.values, followed.modes.errors + margin))
        if not self._search.confirms(pencil, followed, margin):
            return None
        self._last = followed, Drift(pencil, found.units)
        self._staleness += aged
        values = followed.modes.values
        self._pace = min(
            1.0,
            ROUGH_SHARE + 2 * abs(values - self._anchors[partners(values, self._anchors)]).max() / (moved or np.inf),
        )
        self._anchors = values
        return followed

    def _follow(self, pencil: Pencil, found: SearchResult, tolerance: float, margin: float) -> SearchResult | None:
        precondition = self.shifts.preconditioner(pencil, found)
        goal = Goal(allowed_errors(tolerance, found.reach), MOST_ITERATIONS)
        try:
            modes, converged = refine(pencil, found.modes, precondition, goal, found.units, True)
        except (SolveFailed, np.linalg.LinAlgError):
            return None
        lost = len(modes.values) != len(found.modes.values)
        if not converged or lost or last_needed(modes.values, modes.errors + margin) == -np.inf:
            return None
        return replace(found, modes=separate(modes, pencil.vectors))
