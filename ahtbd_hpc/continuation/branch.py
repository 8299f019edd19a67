"""One branch of the diagram, from a lead to its end, through any branch points on the way."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ahtbd_hpc.continuation.branch_points.approach import Singularity
from ahtbd_hpc.continuation.branch_points.junction import Junction
from ahtbd_hpc.continuation.branch_points.switching import survey
from ahtbd_hpc.continuation.checkpoint import pack_walker, unpack_point, unpack_points
from ahtbd_hpc.continuation.detection.crossings import stands_still
from ahtbd_hpc.continuation.detection.regular_events import BranchSample, station_at_start
from ahtbd_hpc.continuation.methods import walker_for
from ahtbd_hpc.continuation.reporting import Reporter
from ahtbd_hpc.continuation.tracker import Walker
from ahtbd_hpc.continuation.tracking.fingerprint import fingerprint
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Checkpoint, Doubt, Event, Memo, SavedMemo
from ahtbd_hpc.core.settings import Settings

# A solution that grows this much while the parameter moves less than this share of its range is off to infinity.
RUNAWAY_GROWTH, RUNAWAY_MOVE = 1e3, 1e-3

Ending: TypeAlias = Generator[Event, None, tuple[str, str] | None]


def eligible(lead: Mapping[str, Any], settings: Settings) -> bool:
    """Whether the settings let a branch go on from this lead."""
    (low, high), p, rise = settings.range, lead["p"], lead["rise"]
    inside = low <= p <= high and not (p == low and rise < 0) and not (p == high and rise > 0)
    wanted = lead["depth"] <= settings.depth and (settings.both_ways or not lead.get("backward"))
    return bool(inside and wanted and lead.get("steps", 0) < settings.max_steps)


def levels_of(reporter: Reporter) -> list[float]:
    """The parameter values at which every branch has a point."""
    settings, diagram = reporter.curve.settings, reporter.diagram
    gates = [
        gate["p"] for gate in diagram.gates if gate.get("start") or any(key in diagram.leads for key in gate["leads"])
    ]
    return sorted({p for p in (*settings.at, *settings.range, *gates) if settings.range[0] <= p <= settings.range[1]})


def snapped(found: Singularity, levels: list[float]) -> Array:
    """The branch point, exactly on a level if it cannot be told from it."""
    z, slack = found.z.copy(), max(1e-9, 3 * found.error) * found.polished.reduction.curve.metric.width
    z[-1] = next((level for level in levels if abs(level - z[-1]) <= slack), z[-1])
    return z


@dataclass
class Progress:
    id: int
    depth: int
    steps: int = 0
    anchor: list[float] = field(default_factory=list)  # the parameter and the scales where it last moved appreciably


class BranchTrace:
    def __init__(self, reporter: Reporter, progress: Progress, lead: SavedMemo | None) -> None:
        self.reporter, self.curve, self.diagram = reporter, reporter.curve, reporter.diagram
        self.progress, self._lead = progress, lead
        self.walker: Walker

    @classmethod
    def along(cls, reporter: Reporter, lead: SavedMemo) -> "BranchTrace":
        data = lead.data
        return cls(
            reporter,
            Progress(data.get("branch", reporter.diagram.branches + 1), data["depth"], data.get("steps", 0)),
            lead,
        )

    @classmethod
    def resumed(cls, reporter: Reporter, cursor: SavedMemo) -> "BranchTrace":
        self = cls(reporter, Progress(**cursor.data["progress"]), None)
        recent, barrier = unpack_points(reporter.curve, cursor.data["walker"], cursor.load())
        self.walker = walker_for(reporter.curve, recent[-1], 1.0)
        self.walker.recent, self.walker.barrier = recent, barrier
        self.walker.take_control(cursor.data["walker"]["control"])
        return self

    def events(self) -> Iterator[Event]:
        try:
            ending = (yield from self._open(self._lead)) if self._lead else None
            while ending is None:
                data, vectors = pack_walker(self.walker)
                yield Checkpoint(Memo({"progress": asdict(self.progress), "walker": data}, vectors))
                ending = yield from self._advance()
        except SolveFailed as error:
            ending = "failed", str(error)
            p = self.walker.here.p if hasattr(self, "walker") else None
            yield Doubt(f"the branch was given up: {error}", self.progress.id, p)
        yield BranchEnded(self.progress.id, *ending)

    def _open(self, lead: SavedMemo) -> Ending:
        data, branch = lead.data, self.progress.id
        if branch > self.diagram.branches:
            yield self.diagram.note("branch", {"id": branch})
        yield BranchStarted(branch, self.progress.depth, data.get("parent"))
        if "parent" in data:
            yield self.reporter.revisit(branch, data["parent"])
        return (yield from self._take(lead))

    def _take(self, lead: SavedMemo) -> Ending:
        data, curve = lead.data, self.curve
        point = unpack_point(curve, data, lead.load())
        yield self.diagram.note("taken", {"keys": [data["key"]], "by": self.progress.id})
        station = station_at_start(curve, curve.observe(point, None), data.get("kind"))
        self.walker = walker_for(curve, station.point, data.get("length"))
        if data.get("steps"):  # the branch ended here before, and has this point already
            return None
        yield from self.reporter.station(self.progress.id, station)
        return (yield from self._park(point, "stop")) if self.reporter.stops(point.z) else None

    def _advance(self) -> Ending:
        settings, levels = self.curve.settings, levels_of(self.reporter)
        if self.progress.steps >= settings.max_steps:
            yield Doubt(
                f"the branch is cut short after {settings.max_steps} steps", self.progress.id, self.walker.here.p
            )
            return (yield from self._park(self.walker.here, "max_steps"))
        before, found = self.walker.here, self.walker.advance(levels)
        self.progress.steps += 1
        if stands_still(self.curve.metric, before, self.walker.here):
            self.walker.doubts.append(
                "the parameter stands still along this branch: its solutions are not isolated, as in a linear problem"
                " or where a boundary condition is missing"
            )
        while self.walker.doubts:
            yield from self.reporter.doubt_once(self.progress.id, self.walker.here.p, self.walker.doubts.pop(0))
        if isinstance(found, Singularity):
            return (yield from self._pass(found, levels))
        for station in found:
            if ending := (yield from self._visit(station, levels)):
                return ending
        if self._runs_away():
            reason = f"the solution grows without bound near {settings.parameter} = {self.walker.here.p:.6g}"
            yield Doubt(f"the branch is left open: {reason}", self.progress.id, self.walker.here.p)
            return "open", reason
        return None

    def _visit(self, station: BranchSample, levels: list[float]) -> Ending:
        point, branch, (low, high) = station.point, self.progress.id, self.curve.settings.range
        if not low <= point.p <= high:  # it left at a fold on the edge, or by the edge at which it started
            return "range", ""
        stops = self.reporter.stops(point.z)
        known = yield from self.reporter.station(branch, BranchSample(point) if stops else station)
        if point.p in levels and (ending := (yield from self._pass_gates(point, station))):
            return ending
        if known is not None:
            return "closed" if known["branch"] == branch else "joined", f"it reached {known['id']} again"
        if stops:
            return (yield from self._park(point, "stop"))
        return (yield from self._park(point, "range")) if self._leaves(station) else None

    def _leaves(self, station: BranchSample) -> bool:
        point, (low, high) = station.point, self.curve.settings.range
        return (point.p == low and point.tangent[-1] < 0) or (point.p == high and point.tangent[-1] > 0)

    def _pass_gates(self, point: Point, station: BranchSample) -> Ending:
        """A start or an old end on this branch needs no tracing; if it has been traced, the branch ends there."""
        metric, branch = self.curve.metric, self.progress.id
        for gate in self.diagram.find_gates(fingerprint(metric, point.z), metric, self.curve.symmetry(point.pins)):
            owners = [self.diagram.taken[key] for key in gate["leads"] if key in self.diagram.taken]
            owners += [gate["branch"]] if "branch" in gate else []
            yield self.diagram.note("taken", {"keys": gate["leads"], "by": branch})
            if owners and not self._leaves(station):
                return "closed" if branch in owners else "joined", ""
        return None

    def _park(self, point: Point, end: str) -> Ending:
        """End the branch so that a run with wider settings can take it up again."""
        progress, key = self.progress, f"end{len(self.diagram.taken)}/{len(self.diagram.leads)}"
        length = min(self.walker.length, 0.1)
        yield self.reporter.lead(
            key, point, depth=progress.depth, branch=progress.id, steps=max(progress.steps, 1), length=length
        )
        if end == "range":
            mark = fingerprint(self.curve.metric, point.z)
            yield self.diagram.note("gate", mark | {"leads": [key], "branch": progress.id})
        return end, ""

    def _pass(self, found: Singularity, levels: list[float]) -> Ending:
        """Report a branch point, and go on along the arm opposite to the one of arrival."""
        curve, diagram, branch, last = self.curve, self.diagram, self.progress.id, self.walker.here
        z = snapped(found, levels)
        if self.reporter.stops(z):
            yield self.reporter.point(branch, z, found.modes, None)
            return (yield from self._park(last, "stop"))
        up_to = curve.symmetry(last.pins)
        known = diagram.find_special("branch", fingerprint(curve.metric, z), curve.metric, up_to, found.error)
        if known is None:
            arms = survey(curve, found, z, last, levels)
            arrival, cone = arms.arrival, arms.junction.cone
            onward = None if arrival is None else cone.opposite(arrival)
            depths = {arm: self.progress.depth + (arm != onward) for arm in arms.seeds}
            yield from self.reporter.branch_point(branch, found, z, arms, depths)
            known = next(memo for memo in reversed(diagram.special) if memo.data["type"] == "branch")
        else:
            junction = Junction.unpack(known.data, known.load())
            arrival, cone = junction.arm_of(curve, last), junction.cone
            if arrival is None:
                yield Doubt(f"the branch reaches {known.data['id']} along none of its known arms", branch, float(z[-1]))
        name = known.data["id"]
        yield self.reporter.revisit(branch, name)
        if arrival is None:
            return "joined", f"at {name}"
        arrival_key, onward_key = (
            f"{name}/{known.data['twins'].get(str(arm), arm)}" for arm in (arrival, cone.opposite(arrival))
        )
        retraced = arrival_key in diagram.taken
        yield diagram.note("taken", {"keys": [arrival_key], "by": branch})
        lead = diagram.leads.get(onward_key)
        if lead is None or retraced:
            return "closed" if onward_key != arrival_key and diagram.taken.get(
                onward_key
            ) == branch else "joined", f"at {name}"
        if not eligible({**lead.data, "depth": 0, "backward": False}, curve.settings):
            return "range", ""
        return (yield from self._take(lead))

    def _runs_away(self) -> bool:
        metric, anchor, p = self.curve.metric, self.progress.anchor, self.walker.here.p
        if not anchor or abs(p - anchor[0]) > RUNAWAY_MOVE * metric.width or self.walker.growing:
            self.progress.anchor = [p, *metric.scales.tolist()]
            return False
        before = np.array(anchor[1:])
        return bool(((metric.scales > RUNAWAY_GROWTH * before) & (before > 0)).any())
