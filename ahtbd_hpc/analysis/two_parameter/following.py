"""A special point's curve in a second parameter, in both directions, as events."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ahtbd_hpc.analysis.extended.condition import State
from ahtbd_hpc.analysis.extended.seed import KINDS, Seed, completed, extend
from ahtbd_hpc.analysis.extended.system import Extended
from ahtbd_hpc.analysis.two_parameter import ends
from ahtbd_hpc.analysis.two_parameter.announcer import Announcer
from ahtbd_hpc.analysis.two_parameter.codimension_two import Stop
from ahtbd_hpc.analysis.two_parameter.ends import End
from ahtbd_hpc.analysis.two_parameter.spectra import Spectra
from ahtbd_hpc.analysis.two_parameter.walker import CurveWalker
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.continuation.tracking.step_control import FIRST_STEP
from ahtbd_hpc.continuation.tracking.symmetries.internal import rotations_of, with_rotations
from ahtbd_hpc.core.errors import InputError, SolveFailed
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Checkpoint, Doubt, Event, Memo, Memory
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers import make_solver

GLIMPSE = 1e-4  # in the metric: a gap that opens this soon along the tangent needs no step to show
# A curve runs off to infinity if the first parameter or a field has grown to this many times its range or size, while
# the second parameter's slope in the metric is below this.
ESCAPED, HARDLY = 1e4, 1e-3

Ending = Generator[Event, None, tuple[str, str] | None]


def follow(
    system: Discretization, seed: Seed, first: Settings, second: Settings, work: Work, memory: Memory | None = None
) -> Iterator[Event]:
    """`first` are the settings of the diagram that holds the point, `second` those of its curve. Collective."""
    return _Follower(system, seed, first, second, work).events(memory)


class _Follower:
    def __init__(self, system: Discretization, seed: Seed, first: Settings, second: Settings, work: Work) -> None:
        self.system, self.seed, self.settings, self.work = system, seed, second, work
        self.base = Curve(system, make_solver(system, work), seed.state.parameters, first, work)
        self.widths = {first.parameter: first.width, second.parameter: second.width}
        self.origin = seed.state.parameters[first.parameter]
        self.ends: list[End] = []
        # What was learnt at the start: its mark, how far a mesh splits it, and the sizes of its fields.
        self.start: dict[str, Any] = {"mark": None}

    def events(self, memory: Memory | None) -> Iterator[Event]:
        saved = memory.cursor.data if memory else {}
        pairs = self.seed.multiplicity if self.seed.kind == "hopf" else 1
        self.announcer = Announcer(self.system, Spectra(pairs, self.seed.frequency), saved.get("counts", {}))
        if memory:
            self.start, self.ends = dict(saved["start"]), ends.unpack(saved["ends"], memory.cursor.load())
            self.seed = replace(self.seed, pinned=self.start["pinned"])
        else:
            self._begin()
            if pairs > 1:
                yield Doubt("several pairs cross at this Hopf point; if they part, the curve follows only one of them")
        for end, other in (self.ends, self.ends[::-1]):
            if self._can_grow(end):
                yield from self._grow(end, other)
        yield self._checkpoint()

    def _checkpoint(self) -> Checkpoint:
        data, vectors = ends.pack(self.ends)
        return Checkpoint(
            Memo({"start": dict(self.start), "counts": dict(self.announcer.counts), "ends": data}, vectors)
        )

    def _curve(self, extended: Extended) -> Curve:
        return Curve(extended, extended, self.seed.state.parameters, self.settings, self.work)  # type: ignore[arg-type]

    def _begin(self) -> None:
        settings, p = self.settings, self.seed.state.parameters[self.settings.parameter]
        if self.seed.travels(self.system):
            raise InputError("this point lies on a branch of travelling waves, and only steady states can be followed.")
        try:
            self.seed = completed(self.base, self.seed)
            self._check_rotations()
            extended = extend(self.base, self.seed, self.widths)
            curve = self._curve(extended)
            curve.metric = extended.metric(settings.width)
            phase_conditions = extended.join_rows(extended.frame.phase_conditions)
            ahead = np.sign(settings.step) * curve.parameter_axis()
            point = curve.point(
                np.append(extended.join(self.seed.state.u), p), None, ahead, phase_conditions, exact=True
            )
            state = extended.state(point.u, curve.parameters(point.z))
            extended.evaluate(state)
        except SolveFailed as error:
            raise InputError(
                f"this {KINDS[self.seed.kind]} cannot be followed: its extended system is not regular ({error}). "
                f"It may be degenerate at {settings.parameter} = {p:g}; try a diagram at a value beside that."
            ) from None
        splitting, scales = extended.condition.splitting(), curve.metric.scales
        if reason := extended.breakage(GLIMPSE * curve.metric.unit(point.tangent)[:-1], splitting):
            raise self._refusal(reason)
        self.start |= {"pinned": self.seed.pinned, "splitting": splitting, "scales": scales.tolist()}
        for way in (point, replace(point, tangent=-point.tangent)):
            self.ends.append(End([], [], [], 0.0, FIRST_STEP * abs(settings.step) / settings.width))
            self.ends[-1].move_to(extended, way, scales)

    def _check_rotations(self) -> None:
        """A phase condition would hide that the second parameter breaks a symmetry among the fields."""
        if self.seed.pinned and rotations_of(self.base.system):
            varied = with_rotations(self.system, self.base.solver, self.seed.state.parameters, self.settings)
            if not rotations_of(varied):
                raise InputError(
                    f"this {KINDS[self.seed.kind]} cannot be followed: {self.settings.parameter} breaks the symmetry "
                    "that turns its fields into each other. Try a diagram at a value where that is broken already."
                )

    def _can_grow(self, end: End) -> bool:
        """Whether to trace on from this end. One that met the range or `max_steps` goes on if those have grown."""
        if end.end == "max_steps":
            return end.steps < self.settings.max_steps
        return not end.end if end.branch and end.end != "range" else end.end != "closed" and not self._leaves(end)

    def _leaves(self, end: End) -> bool:
        (low, high), p, rise = self.settings.range, end.place[1], end.heading[1]
        return (p <= low and rise < 0) or (p >= high and rise > 0)

    def _walker(self, end: End) -> CurveWalker:
        first, second = self.widths
        parameters = {**self.seed.state.parameters, first: self.origin + end.place[0], second: end.place[1]}
        u, _, *modes = end.vectors
        scales = np.array(end.scales[: len(self.base.layout.names)])
        seed = replace(self.seed, state=State(u, parameters), modes=np.array(modes), scales=scales)
        extended = extend(self.base, replace(seed, frequency=end.frequency), self.widths, self.origin)
        curve = self._curve(extended)
        curve.metric = Metric(extended.layout, self.settings.width, np.array(end.scales))
        return CurveWalker(extended, curve, seed, end.point(extended), end.length, self.announcer.spectra)

    def _grow(self, end: End, other: End) -> Iterator[Event]:
        fresh = not end.branch
        end.branch, end.end = end.branch or other.branch + 1, ""
        yield BranchStarted(end.branch)
        try:
            walker, ending = self._walker(end), None
            if fresh:
                yield from self._report_start(walker, end)
            while ending is None:
                ending = yield from self._advance(walker, end, other)
                if ending is None:
                    yield self._checkpoint()
        except SolveFailed as error:
            ending = "failed", str(error)
            yield Doubt(f"the curve was given up: {error}", end.branch, end.place[1])
        end.end = ending[0]
        yield BranchEnded(end.branch, *ending)
        if end.end == "closed":
            other.end = "closed"
        yield self._checkpoint()

    def _report_start(self, walker: CurveWalker, end: End) -> Iterator[Event]:
        kinds = ["mark"] if end.place[1] in self.settings.at and not self.start["mark"] else []
        state = walker.state(walker.here)
        yield from self.announcer.point(walker.extended, state, end.branch, kinds, self.start["mark"])
        if kinds:
            self.start["mark"] = f"MK{self.announcer.counts['mark']}"

    def _advance(self, walker: CurveWalker, end: End, other: End) -> Ending:
        if end.steps >= self.settings.max_steps:
            yield Doubt(f"the curve is cut short after {end.steps} steps", end.branch, end.place[1])
            return "max_steps", ""
        stops = walker.advance(other.point(walker.extended))
        while walker.doubts:
            yield Doubt(walker.doubts.pop(0), end.branch, walker.here.p)
        if reason := self._broken(walker):
            if not end.steps + other.steps:
                raise self._refusal(reason)
            yield Doubt(f"the branch point does not persist beyond here: {reason}", end.branch, end.place[1])
            return "open", reason
        end.steps, end.length = end.steps + 1, walker.length
        for stop in stops:
            if ending := (yield from self._visit(walker, stop, end, other)):
                return ending
        if self._escapes(walker):
            reason = f"it runs off to infinity near {self.settings.parameter} = {end.place[1]:.6g}"
            yield Doubt(f"the curve is left open: {reason}", end.branch, end.place[1])
            return "open", reason
        return None

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"this branch point does not persist: {reason} as soon as {self.settings.parameter} changes. Only one on "
            "a trivial branch, or one that a symmetry keeps for all values, has a curve."
        )

    def _broken(self, walker: CurveWalker) -> str:
        if self.seed.kind != "branch":
            return ""
        walker.extended.evaluate(walker.state(walker.here))
        return walker.extended.breakage(walker.here.u, self.start["splitting"])

    def _escapes(self, walker: CurveWalker) -> bool:
        metric, first = walker.curve.metric, np.array(self.start["scales"])
        return bool(((metric.scales > ESCAPED * first) & (first > 0)).any()) and abs(walker.here.slope(metric)) < HARDLY

    def _visit(self, walker: CurveWalker, stop: Stop, end: End, other: End) -> Ending:
        point, state, (low, high) = stop.point, walker.state(stop.point), self.settings.range
        if not low <= point.p <= high:  # it turned back out by the edge that it had just come from
            return "range", ""
        if stop.kind == "closed":
            known = None if other.steps else self.start["mark"]
            yield from self.announcer.point(walker.extended, state, end.branch, [], known)
            return "closed", ""
        kinds = ["mark"] * (point.p in self.settings.at and point.p != end.place[1]) + (
            [stop.kind] if stop.kind else []
        )
        yield from self.announcer.point(walker.extended, state, end.branch, kinds, None, stop.details, stop.crossing)
        end.move_to(walker.extended, point, walker.curve.metric.scales)
        if stop.kind == "bogdanov-takens" and self.seed.kind == "hopf":
            return "joined", "the Hopf curve ends on a curve of folds"
        if self.system.stops(state.u, state.parameters):
            return "stop", ""
        # A cusp on the edge only touches it.
        return ("range", "") if self._leaves(end) and stop.kind != "cusp" else None
