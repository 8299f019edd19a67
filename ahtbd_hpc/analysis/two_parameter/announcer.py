"""Points of a two-parameter curve as events, with their measures and stability."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ahtbd_hpc.analysis.extended.condition import State
from ahtbd_hpc.analysis.extended.hopf import Hopf
from ahtbd_hpc.analysis.extended.system import Extended
from ahtbd_hpc.analysis.two_parameter.spectra import Spectra
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.events import Doubt, Event, PointFound, SpecialFound
from ahtbd_hpc.core.system import Discretization

# The labels of MatCont and AUTO: generalized Hopf, zero-Hopf and Hopf-Hopf.
PREFIXES = {"mark": "MK", "cusp": "CP", "bogdanov-takens": "BT", "bautin": "GH", "fold-hopf": "ZH", "hopf-hopf": "HH"}


class Announcer:
    """`counts` says how many special points of each type have been given an id. Each doubt is said once."""

    def __init__(self, system: Discretization, spectra: Spectra, counts: dict[str, int]) -> None:
        self.system, self.spectra, self.counts = system, spectra, Counter(counts)
        self._said: set[str] = set()

    def point(
        self,
        extended: Extended,
        state: State,
        branch: int,
        kinds: list[str],
        known: str | None = None,
        remarks: Mapping[str, Any] | None = None,
        crossing: int = 0,
    ) -> Iterator[Event]:
        """A special point for each of `kinds`, and then the point of the branch.

        `known` is the id of a point that lies here and was announced before. `remarks` join the details, and
        `crossing` more eigenvalues lie on the axis than those of the curve.
        """
        frame, condition = extended.frame, extended.condition
        extended.evaluate(state)
        first, second = (state.parameters[name] for name in frame.names)
        details, critical = condition.details() | dict(remarks or {}), condition.eigenvalues()
        if "bogdanov-takens" in kinds:
            details, critical = {}, [0j, 0j]
        measures = {frame.names[0]: first} | self.system.measures(state.u, state.parameters) | {frame.names[0]: first}
        if isinstance(condition, Hopf):
            measures.setdefault("frequency", details.get("frequency", 0.0))
            if kinds == ["mark"] and self.spectra.pairs == 1:
                details |= _criticality(condition, state)
                yield from self._doubt(details.pop("doubt", ""), branch, second)
        for kind in kinds:
            self.counts[kind] += 1
            known = f"{PREFIXES[kind]}{self.counts[kind]}"
            yield SpecialFound(known, kind, branch, second, measures, state.u, list(condition.modes()), 2, details)
        spectrum, others = self.spectra.at(frame, state), self.spectra.others(frame, state, critical)
        yield from self._doubt(spectrum.doubt and f"stability is uncertain: {spectrum.doubt}", branch, second)
        counted = np.argsort(abs(others.values.real))[crossing:]
        unstable = int((others.values.real > others.errors)[counted].sum())
        yield PointFound(branch, second, measures, unstable, spectrum.values, state.u, not spectrum.doubt, known)

    def _doubt(self, message: str, branch: int, parameter: float) -> Iterator[Doubt]:
        if message and message not in self._said:
            self._said.add(message)
            yield Doubt(message, branch, parameter)


def _criticality(condition: Hopf, state: State) -> dict[str, Any]:
    try:
        return condition.criticality(state)
    except SolveFailed as error:
        return {"doubt": f"a Lyapunov coefficient could not be computed: {error}"}
