"""One branch of orbits, from its first orbit to its end."""

from collections.abc import Generator, Iterator
from dataclasses import asdict, dataclass, replace
from typing import TypeAlias

import numpy as np

from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Checkpoint, Doubt, Event, Memo, SavedMemo
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.orbits.checkpoint import pack_orbit
from ahtbd_hpc.orbits.diagram_state import OrbitDiagram
from ahtbd_hpc.orbits.meetings import arms_retraced, hopf_ahead, is_orbit, known_origin
from ahtbd_hpc.orbits.reporting import OrbitReporter
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve, OrbitSample
from ahtbd_hpc.orbits.tracking.detection import in_family, vertical_slope
from ahtbd_hpc.orbits.tracking.endings import Standstill, distance_to_rest, lingers, parameter_at_rest
from ahtbd_hpc.orbits.tracking.tracker import OrbitTracker

AT_REST = 2e-3  # in the metric: a branch this near zero amplitude ends, though no known Hopf point is there

Ending: TypeAlias = Generator[Event, None, tuple[str, str] | None]


def parameter_stops(settings: Settings, *more: float) -> list[float]:
    """The parameter values at which every branch has an orbit."""
    return sorted({p for p in (*settings.at, *settings.range, *more) if settings.range[0] <= p <= settings.range[1]})


@dataclass
class OrbitProgress:
    id: int
    depth: int
    parent: str | None
    steps: int = 0


class OrbitBranch:
    """`start` is a pending branch or a checkpoint's cursor, and `first` its orbit."""

    def __init__(self, curve: OrbitCurve, diagram: OrbitDiagram, start: SavedMemo, first: OrbitSample) -> None:
        data = start.data
        self.curve, self.diagram, self._data = curve, diagram, data
        branch = data["branch"] if "branch" in data else diagram.next_branch()
        self.progress = OrbitProgress(branch, data["depth"], data.get("parent", data.get("from")), data.get("steps", 0))
        self.reporter = OrbitReporter(curve, diagram, branch, data["depth"], data["p"] if "branch" in data else None)
        self.standstill = Standstill(**data.get("standstill", {}))
        # Another branch's end may lie on this one, now that the limit which ended it has grown.
        self._ends = [memo for memo in diagram.parked_branches(*curve.settings.range) if memo.data["branch"] != branch]
        self.stops = parameter_stops(curve.settings, *(memo.data["p"] for memo in self._ends))
        self.tracker = OrbitTracker(curve, first, data["length"])

    def events(self) -> Iterator[Event]:
        try:
            ending = yield from self._open()
            while ending is None:
                yield Checkpoint(self._memo(self.tracker.here, orbit=True, standstill=asdict(self.standstill)))
                ending = yield from self._advance()
        except SolveFailed as error:
            point = self.tracker.here.point
            ending = "failed", str(error)
            if self._period_grows(point):
                ending = self._unbounded_period(point)
            yield Doubt(
                f"the branch of orbits was given up: {error}. Try a smaller `step` or `orbit_tolerance`",
                self.progress.id,
                point.p,
            )
        yield BranchEnded(self.progress.id, *ending)

    def _open(self) -> Ending:
        data, progress, diagram, first = self._data, self.progress, self.diagram, self.tracker.here
        new = "branch" not in data
        if new:
            yield diagram.note("branch", {"id": progress.id})
        if "key" in data:
            yield BranchStarted(progress.id, progress.depth, progress.parent, "periodic")
            yield diagram.note("orbit-taken", {"keys": [data["key"]], "by": progress.id})
        if not new:
            return None
        if data.get("halved"):
            critical = [int(abs(first.multipliers.values + 1).argmin())]
            yield from self.reporter.sample(replace(first, critical=critical), progress.parent)
            return None
        yield self.reporter.origin(diagram.origin(data["parent"]))
        return (yield from self._visit(first))

    def _memo(self, sample: OrbitSample, **extra: object) -> Memo:
        data, vectors = pack_orbit(self.curve, sample, self.curve.metric.scales)
        progress = self.progress
        data |= {"branch": progress.id, "depth": progress.depth, "from": progress.parent, "steps": progress.steps}
        return Memo(data | {"length": self.tracker.control.proposed} | extra, vectors)

    def _park(self, sample: OrbitSample, end: str) -> Ending:
        """End the branch so that a run with wider settings can take it up again."""
        memo = self._memo(sample, key=f"end{self.progress.id}-{self.progress.steps}")
        yield self.diagram.note("orbit-pending", memo.data, memo.vectors)
        return end, ""

    def _advance(self) -> Ending:
        curve, tracker, progress = self.curve, self.tracker, self.progress
        if progress.steps >= curve.settings.max_steps:
            yield Doubt(f"the branch is cut short after {progress.steps} steps", progress.id, tracker.here.point.p)
            return (yield from self._park(tracker.here, "max_steps"))
        samples = tracker.advance(self.stops)
        progress.steps += 1
        while tracker.doubts:
            yield from self.reporter.doubt_once(tracker.doubts.pop(0), tracker.here.point.p)
        for sample in samples:
            if ending := (yield from self._visit(sample)):
                return ending
        return (yield from self._ends_at_rest()) or (yield from self._ends_unbounded())

    def _visit(self, sample: OrbitSample) -> Ending:
        point, (low, high) = sample.point, self.curve.settings.range
        if not low <= point.p <= high:  # it left by the edge at which it started
            return "range", ""
        if self.curve.equations.stops(point.z):
            yield from self.reporter.sample(replace(sample, kind=None))
            return (yield from self._park(sample, "stop"))
        if sample.kind in ("cycle-branch", "period-doubling"):
            return (yield from self._meet(sample))
        if end := next((memo.data for memo in self._ends if is_orbit(self.curve, point, memo)), None):
            yield from self.reporter.sample(replace(sample, kind=None), marked=True)
            yield self.diagram.note("orbit-taken", {"keys": [end["key"]], "by": self.progress.id})
            return "joined", "it reached the end of another branch"
        yield from self.reporter.sample(sample)
        leaves = (point.p == low and point.tangent[-1] < 0) or (point.p == high and point.tangent[-1] > 0)
        return (yield from self._park(sample, "range")) if leaves else None

    def _meet(self, sample: OrbitSample) -> Ending:
        """At a point where branches meet. If it is known, this branch is the one that would have left it."""
        diagram, progress = self.diagram, self.progress
        known = known_origin(self.curve, diagram, sample)
        doubled = sample.kind == "period-doubling" and sample.turning
        if known is None:
            name = yield from self.reporter.sample(sample)
            return ("joined", f"at {name}") if doubled else None
        name = known.data["id"]
        if name == progress.parent and progress.steps == 1:
            return None  # it has not left yet
        retraced = diagram.left_before(name) or known.data["branch"] == progress.id
        if doubled:
            yield self.reporter.origin(known)
        else:
            yield from self.reporter.sample(sample, name)
        if known.data["multiplicity"] == 1:
            yield diagram.note("orbit-taken", {"keys": [name, *diagram.arms(name)], "by": progress.id})
        if doubled or retraced:
            return "closed" if name == progress.parent else "joined", f"at {name}"
        return None

    def _ends_at_rest(self) -> Ending:
        curve, here, progress = self.curve, self.tracker.here, self.progress
        if hopf := hopf_ahead(curve, self.diagram, here, self.stops):
            yield self.reporter.origin(hopf)
            keys = arms_retraced(curve, self.diagram, hopf, here.point.z)
            yield self.diagram.note("orbit-taken", {"keys": keys, "by": progress.id})
            return "joined", f"it shrinks onto the Hopf point {hopf.data['id']}"
        if distance_to_rest(curve, here.point) > AT_REST:
            return None
        p = parameter_at_rest(curve, here.point)
        reason = f"it shrinks onto a Hopf point near {curve.settings.parameter} = {p:.6g}"
        yield Doubt(f"{reason}, on a steady branch that the diagram does not have", progress.id, p)
        return "open", reason

    def _ends_unbounded(self) -> Ending:
        point = self.tracker.here.point
        if family := in_family(self.curve, self.tracker.here):
            message = "these orbits all belong to one value of the parameter, and are neither stable nor unstable"
            yield from self.reporter.doubt_once(message, point.p)
        unbounded = self.standstill.unbounded(self.curve, point, family)
        if unbounded != "size":
            return self._unbounded_period(point) if unbounded else None
        reason = f"the orbits grow without bound near {self.curve.settings.parameter} = {point.p:.6g}"
        yield Doubt(f"the branch is left open: {reason}", self.progress.id, point.p)
        return "open", reason

    def _period_grows(self, point: Point) -> bool:
        curve = self.curve
        rising = curve.space.durations(point.z) @ curve.space.logs(point.tangent) > 0
        steep = abs(point.slope(curve.metric)) < np.sqrt(vertical_slope(curve))
        return bool(rising and steep and lingers(curve, point))

    def _unbounded_period(self, point: Point) -> tuple[str, str]:
        where = f"{self.curve.settings.parameter} = {point.p:.6g}"
        return "period", f"the period grows without bound near {where}, where the orbit meets a steady state"
