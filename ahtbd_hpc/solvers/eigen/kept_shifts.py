"""Factorizations that outlive their pencil, as preconditioners for correcting known modes."""

from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.davidson import Precondition
from ahtbd_hpc.solvers.eigen.eigenpairs import SearchResult
from ahtbd_hpc.solvers.eigen.interface import Invert, Resolvent

# Beyond these drifts, as multiples of the reach, old factors and old modes are no help.
STALE_DRIFT, FOLLOWED_DRIFT = 0.4, 2.0
# Corrections that take longer cost more than a search.
MOST_ITERATIONS = 25
# How far right of an eigenvalue its shift may lie, as shares of the reach. The first that is clear of all is taken.
SHIFT_OFFSETS = np.array([0.113, 0.079, 0.157, 0.211])
# A kept shift serves a value only if the eigenvalues that are left out are this many times farther from it.
LEAD = 2.0
# Each holds a factorization's memory.
MOST_SHIFTS = 8


def shift_beside(value: complex, found: SearchResult) -> complex:
    """A shift a little right of the value, and clear of all known eigenvalues."""
    shifts = value + SHIFT_OFFSETS * found.reach
    clearances = abs(shifts[:, None] - found.modes.values).min(axis=1, initial=np.inf)
    shift = complex(shifts[np.minimum(clearances, SHIFT_OFFSETS.min() / 2 * found.reach).argmax()])
    return shift if shift.imag else shift.real


class KeptShifts:
    def __init__(self, invert: Invert) -> None:
        self._invert = invert
        self.kept: list[Resolvent] = []

    def near(self, pencil: Pencil, value: complex, found: SearchResult, others: Sequence[complex] = ()) -> Resolvent:
        """`others` are eigenvalues that are not corrected with this one. A shift nearer to them would lead to them."""
        usable = [
            kept
            for kept in self.kept
            if (value.imag or not kept.shift.imag)
            and all(abs(kept.shift - other) > LEAD * abs(kept.shift - value) for other in others)
        ]
        best = min(usable, key=lambda kept: abs(kept.shift - value), default=None)
        # A stable value is served by any shift that is nearer to it than to the modes that are not followed.
        if best and abs(best.shift - value) <= found.reach / 2 + max(-value.real, value.real / 3):
            return best
        if len(self.kept) == MOST_SHIFTS:
            self.kept.pop(0).destroy()
        shift = shift_beside(complex(max(value.real, 0), value.imag), found)
        if any(abs(shift - other) <= LEAD * abs(shift - value) for other in others):
            shift = value + min(abs(value - other) for other in others) / (4 * LEAD)
        self.kept.append(self._invert(pencil, shift if shift.imag else shift.real))
        return self.kept[-1]

    def preconditioner(self, pencil: Pencil, found: SearchResult, others: Sequence[complex] = ()) -> Precondition:
        def precondition(value: complex, residual: Array) -> tuple[Array, complex]:
            resolvent = self.near(pencil, value, found, others)
            return resolvent.solve(residual), resolvent.shift

        return precondition

    def clear(self) -> None:
        while self.kept:
            self.kept.pop().destroy()
