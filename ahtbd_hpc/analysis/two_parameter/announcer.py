"""Points of a two-parameter curve as events, with their measures and stability."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ahtbd_hpc.analysis.extended.condition import State
from ahtbd_hpc.analysis.extended.hopf import Hopf
from ahtbd_hpc.analysis.extended.system import Extended
from ahtbd_hpc.continuation.detection.lyapunov import criticality_of
from ahtbd_hpc.continuation.tracking.curve import MODE_TOLERANCE, Curve
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.events import Doubt, Event, PointFound, SpecialFound
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.solvers.interface import Spectrum

PREFIXES = {"mark": "MK", "cusp": "CP", "bogdanov-takens": "BT"}
SAME_PAIR = 1e-4  # of the frequency: an eigenvalue this near the critical one is it, or its twin by a symmetry


class Announcer:
    def __init__(self, system: Discretization, pairs: int, counts: dict[str, int]) -> None:
        self.system, self.pairs, self.counts = system, pairs, Counter(counts)
        self._spectrum: Spectrum | None = None
        self._said: set[str] = set()

    def point(
        self,
        extended: Extended,
        state: State,
        branch: int,
        kinds: list[str],
        known: str | None = None,
        remarks: Mapping[str, Any] | None = None,
    ) -> Iterator[Event]:
        """A special point for each of `kinds`, and then the point of the branch."""
        frame, condition = extended.frame, extended.condition
        extended.evaluate(state)
        first, second = (state.parameters[name] for name in frame.names)
        details, critical = condition.details() | dict(remarks or {}), condition.eigenvalues()
        if "bogdanov-takens" in kinds:
            details, critical = {}, [0j, 0j]
        measures = {frame.names[0]: first} | self.system.measures(state.u, state.parameters) | {frame.names[0]: first}
        if isinstance(condition, Hopf):
            measures.setdefault("frequency", details.get("frequency", 0.0))
            if details and kinds and self.pairs == 1:
                details |= _criticality(condition, state)
                yield from self._doubt(details.pop("doubt", ""), branch, second)
        for kind in kinds:
            self.counts[kind] += 1
            known = f"{PREFIXES[kind]}{self.counts[kind]}"
            yield SpecialFound(known, kind, branch, second, measures, state.u, list(condition.modes()), 2, details)
        frame.linearize(state)
        try:
            spectrum = self._spectrum = frame.solver.spectrum(self._spectrum, MODE_TOLERANCE)
        except SolveFailed as error:
            spectrum = Spectrum(np.empty(0, complex), np.empty((0, frame.local)), np.empty(0), str(error))
        yield from self._doubt(spectrum.doubt and f"stability is uncertain: {spectrum.doubt}", branch, second)
        twins = [value for value in critical if value] * (self.pairs - 1)
        unstable = _unstable(spectrum, [*critical, *twins, *[0j] * len(frame.phase_conditions)])
        yield PointFound(branch, second, measures, unstable, spectrum.values, state.u, not spectrum.doubt, known)

    def _doubt(self, message: str, branch: int, parameter: float) -> Iterator[Doubt]:
        if message and message not in self._said:
            self._said.add(message)
            yield Doubt(message, branch, parameter)


def _criticality(condition: Hopf, state: State) -> dict[str, Any]:
    frame = condition.frame
    curve = Curve(frame.system, frame.solver, state.parameters, frame.curve.settings, frame.work)
    curve.metric = frame.metric
    try:
        return criticality_of(
            curve, np.append(state.u, state.parameters[frame.names[0]]), condition.pair, frame.phase_conditions
        )
    except SolveFailed as error:
        return {"doubt": f"a Lyapunov coefficient could not be computed: {error}"}


def _unstable(spectrum: Spectrum, critical: list[complex]) -> int:
    """Leaves out the eigenvalues that belong on the axis. A far pair may be missing from the spectrum."""
    counted = np.ones(len(spectrum.values), bool)
    for value in critical:
        distances = np.where(counted, abs(spectrum.values - value), np.inf)
        if counted.any() and (value == 0 or distances.min() < SAME_PAIR * abs(value)):
            counted[distances.argmin()] = False
    return int((counted & (spectrum.values.real > spectrum.errors)).sum())
