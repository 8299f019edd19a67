"""The eigenvalues along a curve of special points, and those of them that the curve does not hold on the axis."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.analysis.extended.condition import Frame, State
from ahtbd_hpc.continuation.tracking.curve import MODE_TOLERANCE
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.interface import Spectrum

SAME_PAIR = 1e-4  # of the frequency: an eigenvalue this near the critical one is it, or its twin by a symmetry
KEPT = 3  # spectra: those at a step's two ends, and one between


class Spectra:
    """Keeps the latest few, since the search for crossings and the report ask for the same ones. Collective.

    `pairs` is how many pairs cross at the followed Hopf point, or 1; `frequency` is theirs at the start, or 0.
    """

    def __init__(self, pairs: int, frequency: float) -> None:
        self.pairs, self.frequency = pairs, frequency
        self._kept: deque[tuple[State, Spectrum]] = deque(maxlen=KEPT)
        self._latest: Spectrum | None = None

    def at(self, frame: Frame, state: State) -> Spectrum:
        """If it cannot be found, it is empty and has a doubt."""
        for known, spectrum in self._kept:
            if known.parameters == state.parameters and not frame.length(frame.direction(known.u - state.u)):
                return spectrum
        frame.linearize(state)
        try:
            spectrum = self._latest = frame.solver.spectrum(self._latest, MODE_TOLERANCE)
        except SolveFailed as error:
            spectrum = Spectrum(np.empty(0, complex), np.empty((0, frame.local)), np.empty(0), str(error))
        self._kept.append((state, spectrum))
        return spectrum

    def others(self, frame: Frame, state: State, critical: Sequence[complex]) -> Spectrum:
        """Without the `critical` values, their twins, and the zeros of symmetries; and without vectors.

        A critical pair with a high frequency may be missing from the spectrum, and then removes nothing.
        """
        spectrum = self.at(frame, state)
        twins = [value for value in critical if value] * (self.pairs - 1)
        kept = np.ones(len(spectrum.values), bool)
        for value in (*critical, *twins, *[0j] * len(frame.phase_conditions)):
            distances = np.where(kept, abs(spectrum.values - value), np.inf)
            if kept.any() and (not value.imag or distances.min() < SAME_PAIR * max(abs(value), self.frequency)):
                kept[distances.argmin()] = False
        return Spectrum(spectrum.values[kept], np.empty((0, frame.local)), spectrum.errors[kept], spectrum.doubt)
