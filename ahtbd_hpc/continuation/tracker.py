"""Tracking one smooth piece of a branch, from special point to special point."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.branch_points.approach import NoCrossing, Singularity, examine
from ahtbd_hpc.continuation.detection.crossings import Findings, distance_to_axis, distance_to_zero, inspect, resolved
from ahtbd_hpc.continuation.detection.infinite_eigenvalues import find_poles, hides_crossing
from ahtbd_hpc.continuation.detection.small_eigenvalues import hold_faded_modes
from ahtbd_hpc.continuation.detection.step_points import samples_of, snap
from ahtbd_hpc.continuation.doubts import NOT_LOCATED, POLE, UNRESOLVED
from ahtbd_hpc.continuation.tracking.curve import POINT_TOLERANCE, Curve
from ahtbd_hpc.continuation.tracking.modes import HISTORY, follow
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point
from ahtbd_hpc.continuation.tracking.step_control import APPROACH, BLIND, SHORTEST, StepControl
from ahtbd_hpc.continuation.tracking.stepper import Step, Stepper
from ahtbd_hpc.core.errors import SolveFailed

CLOSE = 0.02  # an eigenvalue that stays this near its zero without crossing may only touch it


class Tracker:
    """`recent` are the last points. `barrier` is a point beyond something that is not a plain fold or Hopf point.

    The tracker never passes a barrier: it closes in on it, which gives the endgame its samples.
    """

    def __init__(self, curve: Curve, first: Point, length: float | None = None) -> None:
        self.curve, self.stepper, self.recent = curve, Stepper(curve), [first]
        self.barrier: Point | None = None
        self.examined = np.inf  # the distance from which the last look ahead found nothing
        self.doubts: list[str] = []
        self._unstable: int | None = None
        self.lengths = StepControl(curve, first, length)

    @property
    def here(self) -> Point:
        return self.recent[-1]

    def control(self) -> dict[str, Any]:
        """The step control's state, as JSON."""
        return {
            "length": self.lengths.proposed,
            "growing": self.lengths.growing,
            "examined": self.examined if np.isfinite(self.examined) else None,
            "generic": self.stepper.row.generic,
        }

    def take_control(self, saved: Mapping[str, Any]) -> None:
        self.lengths.proposed, self.lengths.growing = saved["length"], saved["growing"]
        self.examined = saved["examined"] or np.inf
        self.stepper.row.generic = (saved["generic"][0], saved["generic"][1])

    def _gaps(self) -> list[float]:
        last = self.recent[-3:]
        return [self.curve.metric.norm(b.z - a.z) for a, b in zip(last, last[1:])][::-1]

    def advance(self, parameter_stops: list[float]) -> list[BranchSample] | Singularity:
        """The points of one more step, or the branch point that ends this piece. Raises `SolveFailed`.

        Wherever the parameter passes one of the `parameter_stops`, there is a point exactly on it.
        """
        curve, gaps = self.curve, self._gaps()
        if gaps and self.barrier is None and hold_faded_modes(curve, self.here, gaps[0]):
            self.lengths.proposed = max(self.lengths.proposed, gaps[0])
        ahead = self._distance_to_singularity(gaps)
        if ahead < 0.3 * self.examined:
            try:
                if found := examine(curve, self.recent, ahead, parameter_stops):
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
                outcome = self._judge(step, length, gaps, parameter_stops, np.isfinite(ahead))
            except SolveFailed as error:
                outcome, why = self.lengths.after_failure(self.here, length), str(error)
            if isinstance(outcome, list):
                self.lengths.note_growth(metric)
                return outcome
            curve.metric, length = metric, outcome
            curve.work.rejected += 1
            if (refusals := refusals + 1) == 2 and self.barrier is None and self.here.tangent[-1]:
                # No step is short enough to agree with a tangent that is itself in error.
                self.here.tangent = curve.tangent(
                    self.here.z, self.here.tangent, self.here.phase_conditions, exact=True
                )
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
            return self.lengths.towards(ahead)
        length = self.lengths.ordinary(self.here, gaps, distance_to_axis(self.here.modes, gaps[0]) if gaps else np.inf)
        return length if np.isfinite(self.examined) else min(length, max(0.9 * ahead, BLIND))

    def _judge(
        self, step: Step, asked: float, gaps: list[float], parameter_stops: list[float], closing_in: bool
    ) -> list[BranchSample] | float:
        """Accept the step and give its points, or give a shorter length to try."""
        curve, here, there = self.curve, self.here, step.point
        blind = asked <= BLIND and 0 < step.length < 10 * BLIND
        taken = min(asked, abs(curve.metric.dot(there.z - here.z, curve.metric.unit(here.tangent))) or asked)
        if step.strain > 2 and not blind:
            return taken * max(0.2, 0.9 / step.strain)
        found, poles = self._inspect(there, parameter_stops, closing_in)
        if blind:
            if found.singular is not None or found.tangled:
                self.doubts.append(UNRESOLVED)
                found, self.barrier = Findings(), None
        elif found.singular is not None:
            return self._close_in(there, found.singular * taken)
        elif found.tangled or not resolved(there.modes, [step.length, *self._gaps()]):
            return max(0.5 * taken, BLIND)
        try:
            samples = samples_of(curve, self.recent, there, found, parameter_stops)
        except SolveFailed:
            if not blind:
                return self._close_in(there, 0.5 * taken)
            self.doubts.append(NOT_LOCATED)
            samples = [BranchSample(there)]
        changed = len(there.phase_conditions) != len(here.phase_conditions)
        self._audit(there, explained=poles or changed or any(sample.kind for sample in samples))
        if poles:
            self.doubts.append(POLE)
        self.lengths.accept(step, first=not gaps, blind=blind)
        self._accept(there, closing_in)
        return samples

    def _inspect(self, there: Point, parameter_stops: list[float], exact: bool) -> tuple[Findings, bool]:
        """Find the eigenvalues at a step's end. Gives what they say, and whether one has passed through infinity."""
        curve, here = self.curve, self.here
        snap(there, parameter_stops, curve.metric.width)
        curve.observe(there, here.modes, exact=exact)
        held = there.phase_conditions
        if len(held) < len(here.phase_conditions):  # a mode is no longer held, and the solution settles along it
            there.z, there.drift = curve.correct(there.z, curve.metric.unit(there.tangent), held, POINT_TOLERANCE)
        poles = find_poles(curve, here, there)
        for _, arrived in poles:
            if arrived >= 0:
                there.modes.past[arrived] = np.nan
        found = inspect(curve.metric, here, there, there.modes, poles)
        if found.singular is None and len(held) == len(here.phase_conditions):
            found.tangled |= hides_crossing(curve, here, there)
        return found, bool(poles)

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

    def _accept(self, point: Point, closing_in: bool) -> None:
        if closing_in or self.barrier is not None:
            self.curve.work.samples += 1
        else:
            self.curve.work.steps += 1
        # Of older points only the place is needed, and their modes are the bulk of the memory.
        self.recent = [*self.recent[-HISTORY:-1], replace(self.here, observed=None), point]
