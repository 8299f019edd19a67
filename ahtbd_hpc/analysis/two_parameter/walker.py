"""Walking along a curve of special points, with the tracker's own steps, and stopping at what lies on it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ahtbd_hpc.analysis.extended.condition import CROSSING, State
from ahtbd_hpc.analysis.extended.crossing import straddle
from ahtbd_hpc.analysis.extended.seed import Seed, phase_conditions_at
from ahtbd_hpc.analysis.extended.system import Extended
from ahtbd_hpc.analysis.two_parameter.codimension_two import ON_EDGE, CodimensionTwoSearch, Stop
from ahtbd_hpc.analysis.two_parameter.spectra import Spectra
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.fingerprint import Symmetry, fingerprint, separation
from ahtbd_hpc.continuation.tracking.locate import locate, locate_parameter
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.step_control import AFTER_FAILURE, GROWTH
from ahtbd_hpc.continuation.tracking.stepper import Step, Stepper
from ahtbd_hpc.core.errors import SolveFailed

# Lengths are in the metric.
LONGEST, SHORTEST = 0.2, 1e-9
SAME_STOP = 10 * SHORTEST  # two points this near are reported as one
MOST_STRAIN = 2.0  # a step may be this many times longer than the curve's shape asks for
SHRINKING = (0.2, 0.5)  # the bounds of the factor that shortens a refused step
AIM_PAST = 1.5  # times a test function's predicted distance to its zero: enough to bracket it
UNRESOLVED = 1e-5  # a step this short is taken even if what lies in it cannot be located, with a warning
INTERPOLATED = 1e-6  # the error of a point that can only be interpolated
SAME_PLACE = 1e-4  # a curve that comes this near to its other end has closed
STANDING = 1e-6  # a slope this small is that of a cusp, or of a curve along which the parameter stands still
DIP = 0.3  # a test function that seems to fall to this share of its values at a step's ends may have two zeros there
NEAR_PITCHFORK = 3.0  # in steps: this near to a branch point, the cusp's test is not searched for hidden zeros
WITHIN_STEP = 1.2  # of a step's chord: the curve's other end is no further than this if the step passes through it
LEVELLED = 1e-4  # of the slopes at a step's ends: the parameter is then within 1e-8 of its extreme


class CurveWalker:
    """Takes steps along `curve`, the extended system's in the second parameter, from `here` with a first `length`.

    A test function that changes sign in a step is located. One that only dips towards zero shortens the step.
    """

    def __init__(
        self, extended: Extended, curve: Curve, seed: Seed, here: Point, length: float, spectra: Spectra
    ) -> None:
        self.extended, self.curve, self.seed, self.stepper = extended, curve, seed, Stepper(curve)
        self.here, self.length = here, length
        self.doubts: list[str] = []
        self._search = CodimensionTwoSearch(extended, curve, spectra, self.doubts)
        self._before: Point | None = None
        self._tests: list[dict[str, float]] = []  # at `_before` and `here`
        self._gap = 0.0
        self._parameter_stops = sorted({*curve.settings.at, *curve.settings.range})

    def state(self, point: Point) -> State:
        return self.extended.state(point.u, self.curve.parameters(point.z))

    def advance(self, other_end: Point) -> list[Stop]:
        """The points of one more step. It ends early at `other_end`, or where a Hopf curve does."""
        self._anchor()
        curve, length, why = self.curve, self._next_length(), "its steps became too short"
        while length >= SHORTEST:
            metric = curve.metric
            try:
                step = self._attempt(length)
                length = min(length, step.length or length)
                if step.strain <= MOST_STRAIN and (stops := self._accept(step, other_end)):
                    return stops
                length *= float(np.clip(1 / step.strain, *SHRINKING))
            except SolveFailed as error:
                length, why = AFTER_FAILURE * min(length, self._gap or length), str(error)
            curve.metric = metric
            curve.work.rejected += 1
            self.extended.retreat()
        raise SolveFailed(why)

    def _attempt(self, length: float) -> Step:
        curve, settings = self.curve, self.curve.settings
        if self._crosses_within(AIM_PAST * length):
            # A round end of the range may be the singular point itself, so step over it, and find the end afterwards.
            low, high = settings.range
            curve.settings = replace(settings, range=(low - abs(settings.step), high + abs(settings.step)))
        try:
            # A branch point's gap must be exact to tell whether the point persists.
            return self.stepper.attempt(self._before, self.here, length, self.seed.kind == "branch")
        finally:
            curve.settings = settings

    def _crosses_within(self, length: float) -> bool:
        return CROSSING in self._tests[-1] and self._distance_to_zero(CROSSING) < length

    def _anchor(self) -> None:
        """Renew the borders, scales and phase conditions at the point that the step starts from."""
        extended, frame, here = self.extended, self.extended.frame, self.here
        state = self.state(here)
        extended.evaluate(state)
        frame.curve.metric = frame.metric.with_scales(self.curve.metric.scales[: -extended.count])
        frame.phase_conditions = phase_conditions_at(frame.curve, self.seed, state.u)
        here.phase_conditions = extended.join_rows(frame.phase_conditions)
        self._tests = self._tests or [extended.condition.tests(state)]
        extended.anchor(state, np.array([extended.split(here.tangent[:-1])[1][0], here.tangent[-1]]))

    def _tests_at(self, point: Point) -> dict[str, float]:
        state = self.state(point)
        self.extended.evaluate(state)
        return self.extended.condition.tests(state)

    def _distance_to_zero(self, name: str) -> float:
        """If the test function goes on as in the last step."""
        before, now = self._tests[0][name], self._tests[-1][name]
        return self._gap * now / (before - now) if now * before > 0 and abs(now) < abs(before) else np.inf

    def _next_length(self) -> float:
        """Steps do not grow towards a zero; nor do they shrink, or they would never pass a multiple one."""
        nearest = min(map(self._distance_to_zero, self._tests[-1]), default=np.inf)
        return min(self.length, LONGEST, max(AIM_PAST * nearest, self._gap))

    def _accept(self, step: Step, other_end: Point) -> list[Stop]:
        """Nothing if a shorter step is needed."""
        curve, there = self.curve, step.point
        tests = self._tests_at(there)
        if there.p in curve.settings.range:  # no further step would show a zero that lies on the edge
            tests = {name: _beyond(value, ON_EDGE * abs(self._tests[-1][name])) for name, value in tests.items()}
        if step.length > UNRESOLVED and self._may_hide_zeros(tests, step.length):
            return []
        try:
            stops = self._stops(there, tests, other_end)
        except SolveFailed:
            if step.length > UNRESOLVED:
                return []
            self.doubts.append("a special point lies here, but could not be located")
            stops = [Stop(there)]
        curve.work.steps += 1
        self._before, self.here = self.here, stops[-1].point
        self._tests, self._gap = [self._tests[-1], tests], step.length
        self.length = step.length * min(GROWTH, 1 / step.strain if step.strain else GROWTH)
        return stops

    def _may_hide_zeros(self, tests: dict[str, float], length: float) -> bool:
        """Whether the parabola through a test's last three values dips towards zero between two of one sign."""
        if len(self._tests) < 2:
            return False
        # Beside a pitchfork the cusp's test has a triple zero, which no parabola fits.
        for name in tests.keys() - (
            {CROSSING, "cusp"} if self._crosses_within(NEAR_PITCHFORK * length) else {CROSSING}
        ):
            last = tests[name]
            values = [self._tests[0][name], self._tests[1][name], last]
            parabola = np.linalg.solve(np.vander([-self._gap / length, 0.0, 1.0]), values)
            between = np.sign(last) * np.polyval(parabola, np.linspace(0, 1, 17))
            if values[1] * last > 0 and between.min() < DIP * min(abs(values[1]), abs(last)):
                return True
        return False

    def _stops(self, there: Point, tests: dict[str, float], other_end: Point) -> list[Stop]:
        """In order: special points, turns of the parameter, marks, and the step's end."""
        here, metric = self.here, self.curve.metric
        chord = there.z - here.z

        stops = [Stop(there), *self._closure(there, other_end)]
        ends_of = {name: (self._tests[-1][name], value) for name, value in tests.items()}
        changed = {name: pair for name, pair in ends_of.items() if pair[0] * pair[1] < 0 or pair[1] == 0 != pair[0]}
        crossing = changed.pop(CROSSING, None)
        for name, pair in changed.items():
            found = self._cusp_on_branch_point(there, crossing) if crossing and name == "cusp" else None
            stops.append(found or Stop(self._zero(there, partial(self._test, name), *pair), name))
        slopes = here.slope(metric), there.slope(metric)
        largest = max(map(abs, slopes))
        if slopes[0] * slopes[1] < 0 and largest > STANDING and all(stop.kind != "cusp" for stop in stops):
            stops.append(Stop(self._zero(there, lambda at: _beyond(at.slope(metric), LEVELLED * largest), *slopes)))

        def order(stop: Stop) -> tuple[float, bool]:
            return metric.dot(chord, stop.point.z - here.z), stop.kind is None

        stops.sort(key=order)
        ends = {"closed", "bogdanov-takens"} if self.seed.kind == "hopf" else {"closed"}
        stops = stops[: next((i for i, stop in enumerate(stops) if stop.kind in ends), len(stops)) + 1]
        *inner, last = stops
        return self._with_parameter_stops([*sorted([*inner, *self._search.between(here, last)], key=order), last])

    def _zero(self, there: Point, test: Callable[..., float], first: float, last: float) -> Point:
        return locate(self.curve, self.here, there, test, (first, last))

    def _test(self, name: str, point: Point) -> float:
        return self._tests_at(point)[name]

    def _cusp_on_branch_point(self, there: Point, values: tuple[float, float]) -> Stop | None:
        """Where a fold runs into a pitchfork, the extended system has a second curve of solutions."""
        low, found, high = straddle(self.curve, self.here, there, partial(self._test, CROSSING), values)
        if self._test("cusp", low) * self._test("cusp", high) > 0:
            return None
        self._snap(found, INTERPOLATED)
        return Stop(found, "cusp", {"criticality": "degenerate pitchfork"})

    def _closure(self, there: Point, other_end: Point) -> list[Stop]:
        """The curve's other end, if this step passes through it."""
        metric, here = self.curve.metric, self.here
        onward, length = -metric.unit(other_end.tangent), metric.norm(there.z - here.z)

        def past(point: Point) -> float:
            return _beyond(metric.dot(onward, point.z - other_end.z), SHORTEST)

        first, last = past(here), past(there)
        if not first < 0 <= last or metric.norm(here.z - other_end.z) > WITHIN_STEP * length:
            return []
        met = self._zero(there, past, first, last)
        marks = fingerprint(metric, met.z), fingerprint(metric, other_end.z)
        symmetry = Symmetry.DOMAIN if self.seed.pinned else Symmetry.NONE
        if separation(*marks, metric.width, metric.scales, symmetry) > SAME_PLACE:
            return []
        return [Stop(replace(met, z=np.append(met.u, other_end.p)), "closed")]

    def _snap(self, point: Point, error: float) -> None:
        point.z[-1] = next(
            (p for p in self._parameter_stops if abs(p - point.p) < error * self.curve.metric.width), point.p
        )

    def _with_parameter_stops(self, corners: list[Stop]) -> list[Stop]:
        """Add a point exactly on each mark and range end that lies between the corners, and merge those that meet."""
        curve, start = self.curve, self.here
        stops: list[Stop] = []
        for corner in corners:
            end = corner.point
            self._snap(end, SHORTEST)
            if stops and not (stops[-1].kind and corner.kind) and curve.metric.norm(end.z - start.z) < SAME_STOP:
                stops[-1] = stops[-1] if stops[-1].kind else corner
                continue
            passed = [p for p in self._parameter_stops if (start.p - p) * (end.p - p) < 0]
            stops += [
                Stop(locate_parameter(curve, start, end, p)) for p in (passed if end.p > start.p else passed[::-1])
            ]
            stops.append(corner)
            start = end
        return stops


def _beyond(value: float, threshold: float) -> float:
    """The value, or zero if it is within the threshold."""
    return value if abs(value) > threshold else 0.0
