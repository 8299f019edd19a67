"""Walking along one smooth piece of a branch, from special point to special point."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.branch_points.approach import NoCrossing, Singularity, examine
from ahtbd_hpc.continuation.detection.crossings import Findings, distance_to_axis, distance_to_zero, inspect, resolved
from ahtbd_hpc.continuation.detection.infinite_eigenvalues import find_poles, hides_crossing
from ahtbd_hpc.continuation.detection.regular_events import BranchSample
from ahtbd_hpc.continuation.detection.small_eigenvalues import hold_faded_modes
from ahtbd_hpc.continuation.detection.step_points import snap, stations_of
from ahtbd_hpc.continuation.tracking.curve import POINT_TOLERANCE, Curve
from ahtbd_hpc.continuation.tracking.modes import HISTORY, follow
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.stepper import Step, Stepper
from ahtbd_hpc.core.errors import SolveFailed

# Lengths are in the metric.
LONGEST = 8.0  # times h over the range's width, for steps in which the parameter hardly moves
LONGEST_BOUNDS = (0.1, 0.25)
SHORTEST = 1e-11
BLIND = 1e-8  # a step this short is taken even if what happens in it cannot be told, with a warning
FIRST_STEP = 0.25  # of h: it has no history to check it against
GROWTH = 3.0
AIM_PAST = 2.0  # times an eigenvalue's predicted distance to the axis: enough to bracket a crossing
APPROACH = 0.8  # of the way to a suspected branch point, for each of the endgame's samples
CLOSE = 0.02  # an eigenvalue that stays this near its zero without crossing may only touch it

UNRESOLVED = "the branch is singular or changes its stability here, but no special point could be resolved"


class Walker:
    """`recent` are the last points. `barrier` is a point beyond something that is not a plain fold or Hopf point.

    The walker never passes a barrier: it closes in on it, which gives the endgame its samples.
    """

    def __init__(self, curve: Curve, first: Point, length: float | None = None) -> None:
        self.curve, self.stepper, self.recent = curve, Stepper(curve), [first]
        self.barrier: Point | None = None
        self.examined = np.inf  # the distance from which the last look ahead found nothing
        self.doubts: list[str] = []
        self._unstable: int | None = None
        self.length = length or FIRST_STEP * self._length_of_h()
        self.growing = length is None

    @property
    def here(self) -> Point:
        return self.recent[-1]

    def control(self) -> dict[str, Any]:
        """The step control's state, as JSON."""
        examined = self.examined if np.isfinite(self.examined) else None
        return {"length": self.length, "growing": self.growing, "examined": examined, "generic": self.stepper.generic}

    def take_control(self, saved: Mapping[str, Any]) -> None:
        self.length, self.growing, self.examined = saved["length"], saved["growing"], saved["examined"] or np.inf
        self.stepper.generic = (saved["generic"][0], saved["generic"][1])

    def _longest(self) -> float:
        settings = self.curve.settings
        return float(np.clip(LONGEST * abs(settings.step) / settings.width, *LONGEST_BOUNDS))

    def _length_of_h(self) -> float:
        settings, slope = self.curve.settings, abs(self.here.slope(self.curve.metric))
        return abs(settings.step) / settings.width / slope if slope > 1e-14 else self._longest()

    def _gaps(self) -> list[float]:
        last = self.recent[-3:]
        return [self.curve.metric.norm(b.z - a.z) for a, b in zip(last, last[1:])][::-1]

    def advance(self, levels: list[float]) -> list[BranchSample] | Singularity:
        """The points of one more step, or the branch point that ends this piece. Raises `SolveFailed`.

        Wherever the parameter passes one of the `levels`, there is a point exactly on it.
        """
        curve, gaps = self.curve, self._gaps()
        if gaps and self.barrier is None and hold_faded_modes(curve, self.here, gaps[0]):
            self.length = max(self.length, gaps[0])
        ahead = self._distance_to_singularity(gaps)
        if ahead < 0.3 * self.examined:
            try:
                if found := examine(curve, self.recent, ahead, levels):
                    return found
            except NoCrossing:
                self.barrier, self.examined = None, ahead
            except SolveFailed:
                pass  # a nearer sample gives a better estimate
        length, why = self._next_length(gaps, ahead), "its steps became too short"
        refusals = 0
        while length >= SHORTEST:
            metric = curve.metric
            try:
                step = self.stepper.attempt(self.recent[-2] if gaps else None, self.here, length, np.isfinite(ahead))
                outcome = self._judge(step, length, gaps, levels, np.isfinite(ahead))
            except SolveFailed as error:
                outcome, why = 0.3 * min(length, self._length_of_h()), str(error)
            if isinstance(outcome, list):
                self.growing &= bool((curve.metric.scales > 1.15 * metric.scales).any())
                return outcome
            curve.metric, length = metric, outcome
            curve.work.rejected += 1
            if (refusals := refusals + 1) == 2 and self.barrier is None and self.here.tangent[-1]:
                # No step is short enough to agree with a tangent that is itself in error.
                self.here.tangent = curve.tangent(self.here.z, self.here.tangent, self.here.pins, exact=True)
        raise SolveFailed(why)

    def _distance_to_singularity(self, gaps: list[float]) -> float:
        """Infinite unless there is reason to suspect a branch point ahead."""
        metric, here = self.curve.metric, self.here
        foreseen = distance_to_zero(here.modes, gaps[0]) if gaps else np.inf
        if self.barrier is not None:
            chord = self.barrier.z - here.z
            gap = metric.norm(chord)
            found = inspect(metric, here, self.barrier, follow(metric, here.modes, self.barrier.modes.spectrum))
            suspect = found.singular is not None or found.fold is not None or bool(found.hopf)
            if suspect and metric.dot(chord, metric.unit(here.tangent)) > 0.5 * gap:
                by_chord = (0.5 if found.singular is None else found.singular) * gap
                return min(max(by_chord, foreseen), gap) if foreseen < gap else max(by_chord, 0.1 * gap)
            self.barrier = None
        if len(gaps) > 1 and foreseen < CLOSE and gaps[0] < gaps[1] and foreseen < 4 * gaps[0]:
            return foreseen
        if not foreseen < CLOSE:
            self.examined = np.inf
        return np.inf

    def _next_length(self, gaps: list[float], ahead: float) -> float:
        if self.barrier is not None:
            return max(min(APPROACH * ahead, GROWTH * self.length), BLIND)
        of_h = self._length_of_h()
        # While a solution grows from nothing its scales lag behind, and h alone is the better guide.
        young = self.growing and (of_h * FIRST_STEP <= 1.5 or not gaps)
        length = min(self.length, max(self._longest(), 1.2 * of_h if young else 0.0))
        if gaps:
            length = min(length, max(AIM_PAST * distance_to_axis(self.here.modes, gaps[0]), 0.3 * gaps[0], BLIND))
        return length if np.isfinite(self.examined) else min(length, max(0.9 * ahead, BLIND))

    def _judge(
        self, step: Step, asked: float, gaps: list[float], levels: list[float], closing_in: bool
    ) -> list[BranchSample] | float:
        """Accept the step and give its points, or give a shorter length to try."""
        curve, here, there = self.curve, self.here, step.point
        blind = asked <= BLIND and 0 < step.length < 10 * BLIND
        taken = min(asked, abs(curve.metric.dot(there.z - here.z, curve.metric.unit(here.tangent))) or asked)
        if step.strain > 2 and not blind:
            return taken * max(0.2, 0.9 / step.strain)
        snap(there, levels, curve.metric.width)
        curve.observe(there, here.modes, exact=closing_in)
        if len(there.pins) < len(here.pins):  # a mode has woken, and the solution settles along it
            there.z, there.drift = curve.correct(there.z, curve.metric.unit(there.tangent), there.pins, POINT_TOLERANCE)
        poles = find_poles(curve, here, there)
        for _, arrived in poles:
            if arrived >= 0:
                there.modes.past[arrived] = np.nan
        found = inspect(curve.metric, here, there, there.modes, poles)
        if found.singular is None and len(there.pins) == len(here.pins):
            found.tangled |= hides_crossing(curve, here, there)
        if blind:
            if found.singular is not None or found.tangled:
                self.doubts.append(UNRESOLVED)
                found, self.barrier = Findings(), None
        elif found.singular is not None:
            return self._close_in(there, found.singular * taken)
        elif found.tangled or not resolved(there.modes, [step.length, *self._gaps()]):
            return max(0.5 * taken, BLIND)
        try:
            stations = stations_of(curve, self.recent, there, found, levels)
        except SolveFailed:
            if not blind:
                return self._close_in(there, 0.5 * taken)
            self.doubts.append("a special point lies here, but could not be located")
            stations = [BranchSample(there)]
        self._audit(
            there,
            explained=bool(poles) or len(there.pins) != len(here.pins) or any(station.kind for station in stations),
        )
        if poles:
            self.doubts.append("an eigenvalue passes through infinity: stability changes with no special point")
        if closing_in or self.barrier is not None:
            curve.work.samples += 1
        else:
            curve.work.steps += 1
        self.length = step.length * min(GROWTH if gaps else 1 / FIRST_STEP + 0.5, 1 / max(step.strain, 1e-3))
        self.length = max(self.length, step.length if blind else 0.0, SHORTEST)
        self._remember(there)
        return stations

    def _audit(self, point: Point, explained: bool) -> None:
        """A last line of defence: stability must not change without a reason."""
        modes = point.modes
        if explained:
            self._unstable = None
        if ((modes.signs != 0) | modes.neutral).all():
            if self._unstable not in (None, modes.unstable):
                self.doubts.append(UNRESOLVED)
            self._unstable = modes.unstable

    def _close_in(self, barrier: Point, distance: float) -> float:
        self.barrier = barrier
        return max(APPROACH * distance, BLIND)

    def _remember(self, point: Point) -> None:
        # Of older points only the place is needed, and their modes are the bulk of the memory.
        self.recent = [*self.recent[-HISTORY:-1], replace(self.here, observed=None), point]
