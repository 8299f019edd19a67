"""Turning what the tracker finds into events, with each special point announced once."""

from collections.abc import Generator, Iterator, Mapping
from typing import Any

import numpy as np

from ahtbd_hpc.continuation import doubts
from ahtbd_hpc.continuation.branch_points.approach import Singularity
from ahtbd_hpc.continuation.branch_points.switching import Survey
from ahtbd_hpc.continuation.checkpoint import pack_point
from ahtbd_hpc.continuation.detection.copies import full_fingerprint, symmetry_at, unexplained_zeros
from ahtbd_hpc.continuation.detection.drift import drifts
from ahtbd_hpc.continuation.detection.lyapunov import hopf_criticality
from ahtbd_hpc.continuation.diagram_state import DiagramState
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import all_generators, count_motions
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Doubt, Event, Memo, PointFound, SpecialFound
from ahtbd_hpc.core.system import Discretization


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}_{index + 1}" for index in range(count)]


class Reporter:
    def __init__(self, curve: Curve, system: Discretization, diagram: DiagramState) -> None:
        self.curve, self.system, self.diagram = curve, system, diagram
        self.stopped: set[str] = set()  # ends at which `stop` still holds
        self._said: set[tuple[int, str]] = set()

    def stops(self, z: Array) -> bool:
        return self.system.stops(z[:-1], self.curve.parameters(z))

    def measures(self, z: Array) -> dict[str, float]:
        """The user's. In a moving frame also `speed` along the domain, and `phase_speed` among the fields."""
        measures = self.system.measures(z[:-1], self.curve.parameters(z))
        if self.curve.frame is None:
            return measures
        speeds, motions = self.curve.speeds(z), count_motions(self.system, z[:-1])
        names = [
            *_numbered("speed", motions),
            *_numbered("phase_speed", len(all_generators(self.curve.system, z[:-1])) - motions),
        ]
        units = dict(enumerate(getattr(self.system, "speed_units", lambda _: ())(self.curve.parameters(z))))
        speeds = {index: speed * units.get(index, 1.0) for index, speed in speeds.items()}  # the box may have grown
        return measures | {"wave_" * (name in measures) + name: speeds.get(i, 0.0) for i, name in enumerate(names)}

    def doubt_once(self, branch: int, p: float, message: str) -> Iterator[Doubt]:
        if (branch, message) not in self._said:
            self._said.add((branch, message))
            yield Doubt(message, branch, p)

    def note_pending(self, key: str, point: Point, **data: Any) -> Memo:
        packed, vectors = pack_point(self.curve, point)
        return self.diagram.note("lead", {"key": key, **packed, **data}, vectors)

    def sample(self, branch: int, sample: BranchSample) -> Generator[Event, None, Mapping[str, Any] | None]:
        """Report a point. Gives the special point there, if it was known before."""
        point = sample.point
        special = known = None
        if point.p in self.curve.settings.at:
            special, known = yield from self._announce(branch, BranchSample(point, "mark"))
        if sample.kind is not None:
            special, known = yield from self._announce(branch, sample)
        yield from self._doubts(branch, point)
        yield self.point(branch, point.z, point.modes, special)
        return known

    def point(self, branch: int, z: Array, modes: Modes, special: str | None) -> PointFound:
        certain = not modes.spectrum.doubt
        return PointFound(
            branch, float(z[-1]), self.measures(z), modes.unstable, modes.values, z[:-1], certain, special
        )

    def _doubts(self, branch: int, point: Point) -> Iterator[Doubt]:
        modes, messages = point.modes, []
        if modes.spectrum.doubt:
            messages.append(doubts.UNCERTAIN + modes.spectrum.doubt)
        if unexplained_zeros(self.curve, point):
            messages.append(doubts.STAYS_AT_ZERO)
        if drifts(self.curve, point):
            messages.append(doubts.DRIFTS)
        for message in messages:
            yield from self.doubt_once(branch, point.p, message)

    def _announce(
        self, branch: int, sample: BranchSample
    ) -> Generator[Event, None, tuple[str, Mapping[str, Any] | None]]:
        kind, z, details = str(sample.kind), sample.point.z, sample.details
        mark = full_fingerprint(self.curve, z) | {key: details[key] for key in {"frequency"} & set(details)}
        if known := self.diagram.find_special(kind, mark, self.curve.metric, symmetry_at(self.curve, sample.point)):
            return known.data["id"], known.data
        name = self.diagram.next_id(kind)
        if kind == "hopf":
            details = {**details, **hopf_criticality(self.curve, sample)}
            if doubt := details.pop("doubt", ""):
                yield Doubt(f"at {name}, {doubt}. {doubts.SEE_ORBITS}", branch, float(z[-1]))
        yield self.diagram.note("special", {"id": name, "type": kind, "branch": branch, **mark})
        yield SpecialFound(name, kind, branch, float(z[-1]), self.measures(z), z[:-1], list(sample.modes), 2, details)
        return name, None

    def branch_point(
        self, branch: int, found: Singularity, z: Array, survey: Survey, depths: Mapping[int, int]
    ) -> Generator[Event, None, str]:
        """Announce a new branch point at `z`, and note a pending branch for each arm, at its depth."""
        name, (packed, vectors), modes = self.diagram.next_id("branch"), survey.junction.pack(), found.modes
        data = {
            "id": name,
            "type": "branch",
            "branch": branch,
            "error": found.error,
            "twins": {str(arm): original for arm, original in survey.twins.items()},
            "eigenvalues": [modes.values.real.tolist(), modes.values.imag.tolist()],
            "unstable": modes.unstable,
        }
        yield self.diagram.note("special", data | full_fingerprint(self.curve, z) | packed, vectors)
        arms, kernel = len(survey.junction.cone.arms), list(survey.kernel)
        details = survey.details | ({"unresolved": True} if survey.doubts else {})
        yield SpecialFound(name, "branch", branch, float(z[-1]), self.measures(z), z[:-1], kernel, arms, details)
        if z[-1] in self.curve.settings.at:
            yield from self._announce(branch, BranchSample(Point(z, z, self.curve.no_phase_conditions), "mark"))
        if survey.doubts:
            yield Doubt(f"at {name}, {'; '.join(survey.doubts)}. {doubts.UNFOLD}", branch, float(z[-1]))
        for arm, seed in survey.seeds.items():
            length = 2 * self.curve.metric.norm(seed.z - z)
            yield self.note_pending(f"{name}/{arm}", seed, depth=depths[arm], parent=name, length=length)
        return name

    def nearby_fold(self, branch: int, found: Singularity) -> Iterator[Event]:
        """Report the fold that all but coincides with a new branch point, unless a step has found it."""
        assert found.fold is not None
        z, details = found.fold.z, {"kernel": 1, "located_by": "tangent cone"}
        point = Point(z, z, found.polished.reduction.phase_conditions, found.modes)
        name, known = yield from self._announce(branch, BranchSample(point, "fold", found.fold.mode[None], details))
        if known is None:
            yield self.point(branch, z, found.modes, name)

    def revisit(self, branch: int, name: str) -> PointFound:
        """A known branch point as a point of this branch."""
        memo = self.diagram.special_point(name)
        data = memo.data
        z = np.append(memo.load()[0], data["p"])
        values = np.array(data["eigenvalues"][0]) + 1j * np.array(data["eigenvalues"][1])
        return PointFound(branch, data["p"], self.measures(z), data["unstable"], values, z[:-1], True, name)
