"""Follows known eigenpairs, and looks for others only when the pencil has changed enough to bring one near the axis."""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.davidson import Goal, refine
from ahtbd_hpc.solvers.eigen.drift import ROUGH_SHARE, Drift
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs, SearchResult, partners, separate, subset
from ahtbd_hpc.solvers.eigen.interface import Invert, Resolvent
from ahtbd_hpc.solvers.eigen.selection import allowed_errors, last_needed
from ahtbd_hpc.solvers.eigen.shift_search import PoleSearch

# A check for new eigenvalues is due when they may have moved this share of the way from the edge to the axis.
LARGEST_DRIFT = 0.3
# Beyond these drifts, as multiples of the reach, old factors and old modes are no help.
STALE_DRIFT, FOLLOWED_DRIFT = 0.4, 2.0
MOST_ITERATIONS = 25
# How far right of an eigenvalue its shift may lie, as shares of the reach.
SHIFT_OFFSETS = np.array([0.113, 0.079, 0.157, 0.211])
MOST_SHIFTS = 8


def shift_beside(value: complex, found: SearchResult) -> complex:
    """A shift a little right of the value, and clear of all known eigenvalues."""
    shifts = value + SHIFT_OFFSETS * found.reach
    clearances = abs(shifts[:, None] - found.modes.values).min(axis=1, initial=np.inf)
    shift = complex(shifts[np.minimum(clearances, SHIFT_OFFSETS.min() / 2 * found.reach).argmax()])
    return shift if shift.imag else shift.real


class Shifts:
    """Resolvents to precondition with. They outlive their pencil, until they are cleared."""

    def __init__(self, invert: Invert) -> None:
        self._invert = invert
        self.kept: list[Resolvent] = []

    def near(self, pencil: Pencil, value: complex, found: SearchResult) -> Resolvent:
        usable = [kept for kept in self.kept if value.imag or not kept.shift.imag]
        best = min(usable, key=lambda kept: abs(kept.shift - value), default=None)
        # A stable value is served by any shift that is nearer to it than to the modes that are not followed.
        if best and abs(best.shift - value) <= found.reach / 2 + max(-value.real, value.real / 3):
            return best
        if len(self.kept) == MOST_SHIFTS:
            self.kept.pop(0).destroy()
        self.kept.append(self._invert(pencil, shift_beside(complex(max(value.real, 0), value.imag), found)))
        return self.kept[-1]

    def clear(self) -> None:
        while self.kept:
            self.kept.pop().destroy()


def worth_following(found: SearchResult, margin: float) -> Eigenpairs:
    """The modes that a spectrum may hold soon, and the fast pairs."""
    modes = found.modes
    edge = min(found.edge, last_needed(modes.values, modes.errors + margin))
    return subset(modes, (modes.values.real >= 1.3 * edge) | (abs(modes.values.imag) > -modes.values.real))


class TrackedSpectrum:
    """`invert` gives approximate resolvents, for the pencils between two searches."""

    def __init__(self, search: PoleSearch, invert: Invert, symmetric: bool) -> None:
        self._search, self._symmetric = search, symmetric
        self.shifts = Shifts(invert)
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
            found = replace(found, modes=worth_following(found, margin))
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
        def precondition(value: complex, residual: Array) -> tuple[Array, complex]:
            resolvent = self.shifts.near(pencil, value, found)
            return resolvent.solve(residual), resolvent.shift

        goal = Goal(allowed_errors(tolerance, found.reach), MOST_ITERATIONS)
        try:
            modes, converged = refine(pencil, found.modes, precondition, goal, found.units, self._symmetric)
        except (SolveFailed, np.linalg.LinAlgError):
            return None
        count, before = (len(part.values) + np.count_nonzero(part.values.imag) for part in (modes, found.modes))
        if not converged or count != before or last_needed(modes.values, modes.errors + margin) == -np.inf:
            return None
        return replace(found, modes=separate(modes, pencil.vectors))
