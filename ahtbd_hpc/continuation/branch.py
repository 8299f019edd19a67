"""One branch of the diagram, from its first point to its end, through any branch points on the way."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import asdict
from typing import Any, TypeAlias

from ahtbd_hpc.continuation.branch_points.approach import Singularity
from ahtbd_hpc.continuation.branch_points.arms import point_beyond
from ahtbd_hpc.continuation.branch_points.junction import Junction
from ahtbd_hpc.continuation.branch_points.switching import survey
from ahtbd_hpc.continuation.branch_points.tangent_cone import Cone
from ahtbd_hpc.continuation.branch_progress import BranchProgress
from ahtbd_hpc.continuation.checkpoint import observe_again, pack_tracker, unpack_point, unpack_points
from ahtbd_hpc.continuation.detection.copies import full_fingerprint, symmetry_at
from ahtbd_hpc.continuation.detection.crossings import stands_still
from ahtbd_hpc.continuation.detection.drift import wave_vanishes
from ahtbd_hpc.continuation.detection.step_points import sample_at_start
from ahtbd_hpc.continuation.diagram_state import search_values
from ahtbd_hpc.continuation.doubts import SHORTER, STANDS_STILL, UNFOLD
from ahtbd_hpc.continuation.methods import tracker_for
from ahtbd_hpc.continuation.reporting import Reporter
from ahtbd_hpc.continuation.tracker import Tracker, prepared
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Checkpoint, Doubt, Event, Memo, SavedMemo
from ahtbd_hpc.core.settings import Settings

LEAVING = 1e-3  # in the metric: this soon after a special point, one that looks the same is its close neighbour
CAREFUL_STEPS = 20  # keep to the short length that the audit asks for: enough to pass where the branch had jumped

Ending: TypeAlias = Generator[Event, None, tuple[str, str] | None]


def eligible(pending: Mapping[str, Any], settings: Settings) -> bool:
    """Whether the settings let a branch go on from this pending point."""
    (low, high), p, rise = settings.range, pending["p"], pending["rise"]
    inside = low <= p <= high and not (p == low and rise < 0) and not (p == high and rise > 0)
    wanted = pending["depth"] <= settings.depth and (settings.both_ways or not pending.get("backward"))
    return bool(inside and wanted and pending.get("steps", 0) < settings.max_steps)


def snapped(found: Singularity, parameter_stops: list[float]) -> Array:
    """The branch point, exactly on a parameter stop if it cannot be told from it."""
    z, slack = found.z.copy(), max(1e-9, 3 * found.error) * found.polished.reduction.curve.metric.width
    z[-1] = next((stop for stop in parameter_stops if abs(stop - z[-1]) <= slack), z[-1])
    return z


class BranchTrace:
    def __init__(self, reporter: Reporter, progress: BranchProgress, pending: SavedMemo | None) -> None:
        self.reporter, self.curve, self.diagram = reporter, reporter.curve, reporter.diagram
        self.progress, self._pending = progress, pending
        self.tracker: Tracker

    @classmethod
    def along(cls, reporter: Reporter, pending: SavedMemo) -> "BranchTrace":
        data = pending.data
        branch = data["branch"] if "branch" in data else reporter.diagram.next_branch()
        return cls(reporter, BranchProgress(branch, data["depth"], data.get("steps", 0)), pending)

    @classmethod
    def resumed(cls, reporter: Reporter, cursor: SavedMemo) -> "BranchTrace":
        self = cls(reporter, BranchProgress(**cursor.data["progress"]), None)
        recent, barrier = unpack_points(reporter.curve, cursor.data["walker"], cursor.load())
        self.tracker = tracker_for(reporter.curve, recent[-1], 1.0)
        self.tracker.recent, self.tracker.barrier = recent, barrier
        self.tracker.take_control(cursor.data["walker"]["control"])
        return self

    def events(self) -> Iterator[Event]:
        try:
            ending = (yield from self._open(self._pending)) if self._pending else None
            while ending is None:
                data, vectors = pack_tracker(self.tracker)
                yield Checkpoint(Memo({"progress": asdict(self.progress), "walker": data}, vectors))
                ending = yield from self._advance()
        except SolveFailed as error:
            ending = "failed", str(error)
            p = self.tracker.here.p if hasattr(self, "tracker") else None
            advice = f". {SHORTER}" if self.curve.settings.method in ("ahtbd", "arclength") else ""
            yield Doubt(f"the branch was given up: {error}{advice}", self.progress.id, p)
        yield BranchEnded(self.progress.id, *ending)

    def _open(self, pending: SavedMemo) -> Ending:
        data, branch = pending.data, self.progress.id
        if "branch" not in data:
            yield self.diagram.note("branch", {"id": branch})
        yield BranchStarted(branch, self.progress.depth, data.get("parent"))
        if "parent" in data:
            yield self.reporter.revisit(branch, data["parent"])
        return (yield from self._take(pending))

    def _take(self, pending: SavedMemo) -> Ending:
        data, curve = pending.data, self.curve
        point = unpack_point(curve, data, pending.load())
        yield self.diagram.note("taken", {"keys": [data["key"]], "by": self.progress.id})
        point = prepared(curve, observe_again(curve, point, data))
        sample = sample_at_start(curve, point, data.get("kind"))
        self.tracker = tracker_for(curve, sample.point, data.get("length"))
        self.progress.origin, self.progress.careful = data["key"], data["length"] if data.get("careful") else 0.0
        yield self._trail(point.z)
        if data.get("steps"):  # the branch ended here before, and has this point already
            return None
        yield from self.reporter.sample(self.progress.id, sample)
        yield from self._keep_for_search(point)
        return (yield from self._park(point, "stop")) if self.reporter.stops(point.z) else None

    def _advance(self) -> Ending:
        settings, parameter_stops = self.curve.settings, self.diagram.parameter_stops(self.curve.settings)
        if self.progress.steps >= settings.max_steps:
            message = f"the branch is cut short after {settings.max_steps} steps. Raise `max_steps` and resume"
            yield Doubt(message, self.progress.id, self.tracker.here.p)
            return (yield from self._park(self.tracker.here, "max_steps"))
        if self.progress.careful and self.progress.steps < CAREFUL_STEPS:
            self.tracker.lengths.proposed = min(self.tracker.lengths.proposed, self.progress.careful)
        before, found = self.tracker.here, self.tracker.advance(parameter_stops)
        self.progress.steps += 1
        self.progress.travelled += self.curve.metric.norm(self.tracker.here.z - before.z)
        if stands_still(self.curve.metric, before, self.tracker.here):
            yield from self.reporter.doubt_once(self.progress.id, self.tracker.here.p, STANDS_STILL)
        for message in dict.fromkeys(self.tracker.doubts):
            yield Doubt(message, self.progress.id, self.tracker.here.p)
        self.tracker.doubts.clear()
        if isinstance(found, Singularity):
            yield self._trail(found.z, singular=True)
            return (yield from self._pass(found, parameter_stops))
        for sample in found:
            if ending := (yield from self._visit(sample, parameter_stops)):
                yield self._trail(sample.point.z, singular=sample.kind == "fold")
                return ending
        yield self._trail(self.tracker.here.z)
        if wave_vanishes(self.curve, self.tracker.here):
            return "joined", "the wave's amplitude vanishes, at a Hopf point of a state without a pattern"
        if self.progress.runs_away(self.curve.metric, self.tracker.here.p, self.tracker.lengths.growing):
            reason = f"the solution grows without bound near {settings.parameter} = {self.tracker.here.p:.6g}"
            yield Doubt(
                f"the branch is left open: {reason}. A `stop` condition ends it sooner",
                self.progress.id,
                self.tracker.here.p,
            )
            return "open", reason
        return None

    def _trail(self, z: Array, singular: bool = False) -> Memo:
        place = {"branch": self.progress.id, "origin": self.progress.origin, "singular": singular}
        return self.diagram.note("trail", full_fingerprint(self.curve, z) | place)

    def _keep_for_search(self, point: Point) -> Iterator[Memo]:
        if point.p in search_values(self.curve.settings):
            yield self.diagram.note("solution", {"p": point.p}, [point.u.copy()])

    def _meets(self, point: Point, other: int) -> Iterator[Memo]:
        """Tell the audit. Under a continuous symmetry, though, two branches may well be copies of each other."""
        if not len(point.phase_conditions):
            yield self.diagram.note("meeting", {"branch": self.progress.id, "other": {"branch": other}, "p": point.p})

    def _visit(self, sample: BranchSample, parameter_stops: list[float]) -> Ending:
        point, branch, (low, high) = sample.point, self.progress.id, self.curve.settings.range
        if not low <= point.p <= high:  # it left at a fold on the edge, or by the edge at which it started
            return "range", ""
        stops = self.reporter.stops(point.z)
        known = yield from self.reporter.sample(branch, BranchSample(point) if stops else sample)
        if point.p in parameter_stops and (ending := (yield from self._pass_endpoints(point, sample))):
            return ending
        yield from self._keep_for_search(point)
        leaving = self.progress.travelled < LEAVING
        if sample.kind or point.p in self.curve.settings.at:
            self.progress.travelled = 0.0
        if known is not None and not (leaving and known["branch"] == branch):
            yield from self._meets(point, known["branch"])
            return "closed" if known["branch"] == branch else "joined", f"it reached {known['id']} again"
        if stops:
            return (yield from self._park(point, "stop"))
        return (yield from self._park(point, "range")) if self._leaves(sample) else None

    def _leaves(self, sample: BranchSample) -> bool:
        point, (low, high) = sample.point, self.curve.settings.range
        return (point.p == low and point.tangent[-1] < 0) or (point.p == high and point.tangent[-1] > 0)

    def _pass_endpoints(self, point: Point, sample: BranchSample) -> Ending:
        """A start or an old end on this branch needs no tracing; if it has been traced, the branch ends there."""
        metric, branch = self.curve.metric, self.progress.id
        mark, up_to = full_fingerprint(self.curve, point.z), symmetry_at(self.curve, point)
        for endpoint in self.diagram.find_endpoints(mark, metric, up_to):
            owners = [owner for key in endpoint["leads"] if (owner := self.diagram.taken_by(key)) is not None]
            owners += [endpoint["branch"]] if "branch" in endpoint else []
            yield self.diagram.note("taken", {"keys": endpoint["leads"], "by": branch})
            if owners and not self._leaves(sample):
                return "closed" if branch in owners else "joined", ""
            if owners:
                yield from self._meets(point, owners[0])
        return None

    def _park(self, point: Point, end: str) -> Ending:
        """End the branch so that a run with wider settings can take it up again."""
        progress, key = self.progress, f"{self.progress.origin or self.progress.id}/{end}"
        length = min(self.tracker.lengths.proposed, 0.1)
        yield self.reporter.note_pending(
            key, point, depth=progress.depth, branch=progress.id, steps=max(progress.steps, 1), length=length
        )
        if end == "range":
            mark = full_fingerprint(self.curve, point.z)
            yield self.diagram.note("gate", mark | {"leads": [key], "branch": progress.id})
        return end, ""

    def _pass(self, found: Singularity, parameter_stops: list[float]) -> Ending:
        """Report a branch point, and go on along the arm opposite to the one of arrival."""
        curve, diagram, branch, last = self.curve, self.diagram, self.progress.id, self.tracker.here
        z = snapped(found, parameter_stops)
        if self.reporter.stops(z):
            yield self.reporter.point(branch, z, found.modes, None)
            return (yield from self._park(last, "stop"))
        up_to = symmetry_at(curve, last)
        known = diagram.find_special("branch", full_fingerprint(curve, z), curve.metric, up_to, found.error)
        if known is None:
            return (yield from self._pass_new(found, z, parameter_stops))
        junction, name = Junction.unpack(known.data, known.load()), known.data["id"]
        arrival = junction.arm_of(curve, last)
        if arrival is None:
            yield Doubt(f"the branch reaches {name} along none of its known arms. {UNFOLD}", branch, float(z[-1]))
        yield self.reporter.revisit(branch, name)
        if arrival is None:
            return "joined", f"at {name}"
        return (yield from self._go_through(known, junction.cone, arrival))

    def _pass_new(self, found: Singularity, z: Array, parameter_stops: list[float]) -> Ending:
        curve, branch, last, depth = self.curve, self.progress.id, self.tracker.here, self.progress.depth
        arms = survey(curve, found, z, last, parameter_stops)
        arrival, cone = arms.arrival, arms.junction.cone
        onward = None if arrival is None else cone.opposite(arrival)
        fold_is_next = found.fold is not None and onward is not None and found.fold.arm == onward
        if found.fold is not None and not fold_is_next:
            yield from self.reporter.nearby_fold(branch, found)
        depths = {arm: depth + (arm != onward) for arm in arms.seeds}
        name = yield from self.reporter.branch_point(branch, found, z, arms, depths)
        yield self.reporter.revisit(branch, name)
        if fold_is_next:
            yield from self.reporter.nearby_fold(branch, found)
        lost = arms.doubts and onward not in (*arms.seeds, *arms.twins)
        if lost and (beyond := point_beyond(curve, z, last, found.modes, parameter_stops)):
            length = 2 * curve.metric.norm(beyond.z - z)
            memo = self.reporter.note_pending(f"{name}/{onward}", beyond, depth=depth, parent=name, length=length)
            yield memo
            if arrival is None or onward is None:
                return (yield from self._take(SavedMemo(memo.data, lambda: memo.vectors)))
        if arrival is None:
            return "joined", f"at {name}"
        return (yield from self._go_through(self.diagram.special_point(name), cone, arrival))

    def _go_through(self, known: SavedMemo, cone: Cone, arrival: int) -> Ending:
        diagram, branch, last, name = self.diagram, self.progress.id, self.tracker.here, known.data["id"]
        arrival_key, onward_key = (
            f"{name}/{known.data['twins'].get(str(arm), arm)}" for arm in (arrival, cone.opposite(arrival))
        )
        earlier = diagram.taken_by(arrival_key)
        yield diagram.note("taken", {"keys": [arrival_key], "by": branch})
        if earlier is not None:
            yield from self._meets(last, earlier)
        pending = diagram.pending_branch(onward_key)
        if pending is None or earlier is not None:
            closed = onward_key != arrival_key and diagram.taken_by(onward_key) == branch
            return "closed" if closed else "joined", f"at {name}"
        if not eligible({**pending.data, "depth": 0, "backward": False}, self.curve.settings):
            return "range", ""
        return (yield from self._take(pending))
