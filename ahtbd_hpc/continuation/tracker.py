"""Tracking one smooth piece of a branch, from special point to special point."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.branch_points.approach import NoCrossing, Singularity, examine
from ahtbd_hpc.continuation.detection.crossings import Findings, distance_to_axis, distance_to_zero, inspect
from ahtbd_hpc.continuation.detection.drift import change_frame, drifts, is_at_rest, needs_frame, outlives_frame
from ahtbd_hpc.continuation.detection.fold import corner_fold
from ahtbd_hpc.continuation.detection.narrow_features import skips_feature
from ahtbd_hpc.continuation.detection.small_eigenvalues import (
    hold_weak_modes,
    release_crossing_modes,
    release_weak_modes,
)
from ahtbd_hpc.continuation.detection.step_audit import StepAudit, findings
from ahtbd_hpc.continuation.detection.step_points import samples_of, snap
from ahtbd_hpc.continuation.doubts import DRIFTS, HELD_OFF_PLACE, NOT_LOCATED, POLE, UNRESOLVED
from ahtbd_hpc.continuation.tracking.corners import round_corner
from ahtbd_hpc.continuation.tracking.curve import POINT_TOLERANCE, Curve
from ahtbd_hpc.continuation.tracking.modes import HISTORY, follow
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point
from ahtbd_hpc.continuation.tracking.step_control import APPROACH, BLIND, SHORTEST, StepControl
from ahtbd_hpc.continuation.tracking.stepper import Step, Stepper
from ahtbd_hpc.core.errors import SolveFailed

CLOSE = 0.02  # an eigenvalue that stays this near its zero without crossing may only touch it


def prepared(curve: Curve, point: Point) -> Point:
    """A branch's first point, in the frame that it needs and with its weak modes held."""
    if curve.frame is not None and is_at_rest(curve, point):
        point = change_frame(curve, point)
    if needs_frame(curve, point):
        point = change_frame(curve, point)
    hold_weak_modes(curve, point)
    return point


class Tracker:
    """`recent` are the last points. `barrier` is a point beyond something that is not a plain fold or Hopf point.

    The tracker never passes a barrier: it closes in on it, which gives the endgame its samples.
    """

    def __init__(self, curve: Curve, first: Point, length: float | None = None) -> None:
        self.curve, self.stepper, self.recent = curve, Stepper(curve), [first]
        self.barrier: Point | None = None
        self.examined = np.inf  # the distance from which the last look ahead found nothing
        self.doubts: list[str] = []
        self._audit = StepAudit(first.observed, self.doubts)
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
        if self.barrier is None and outlives_frame(curve, self.here):
            self._change_frame()
            gaps = []
        if gaps and self.barrier is None and hold_weak_modes(curve, self.here, gaps[0]):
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
        return self._take_step(self._next_length(gaps, ahead), parameter_stops, bool(np.isfinite(ahead)))

    def _take_step(self, length: float, parameter_stops: list[float], closing_in: bool) -> list[BranchSample]:
        """Try ever shorter steps until one is accepted."""
        curve, why, refusals = self.curve, "its steps became too short", 0
        while length >= SHORTEST:
            metric, gaps, here = curve.metric, self._gaps(), self.here
            try:
                if length <= BLIND and (beyond := round_corner(curve, here)):
                    step, length = Step(beyond, min(metric.norm(beyond.z - here.z), BLIND), 1.0), min(length, BLIND)
                else:
                    step = self.stepper.attempt(self.recent[-2] if gaps else None, here, length, closing_in)
                outcome = self._judge(step, length, gaps, parameter_stops, closing_in)
            except SolveFailed as error:
                outcome, why = self.lengths.after_failure(self.here, length), str(error)
            if isinstance(outcome, list):
                self.lengths.note_growth(metric)
                return outcome
            curve.metric, length = metric, outcome
            curve.work.rejected += 1
            if (refusals := refusals + 1) == 2 and self.barrier is None and here.tangent[-1]:
                # No step is short enough to agree with a tangent that is itself in error.
                self.here.tangent = curve.tangent(self.here.z, self.here.tangent, self.here.phase_conditions, True)
        raise SolveFailed(why)

    def _change_frame(self) -> None:
        """The eigenvalues differ a little between frames, so their history is dropped."""
        self.recent, self.barrier, self.examined = [change_frame(self.curve, self.here)], None, np.inf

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
        if not blind and not closing_in and skips_feature(curve, here, there):
            return max(0.5 * taken, BLIND)
        self._observe(there, parameter_stops, closing_in)
        if needs_frame(curve, there):
            self.doubts += [DRIFTS] * (drifts(curve, there) and bool(curve.system.hints.symmetries))
            self._change_frame()
            return asked
        found, poles = findings(curve, here, there)
        if not blind and found.singular is not None:
            return self._close_in(there, found.singular * taken)
        if not blind and (found.tangled or not self._audit.is_foreseen(there.modes, [step.length, *self._gaps()])):
            return max(0.5 * taken, BLIND)
        try:
            samples = (self._blind_samples if blind else self._samples)(there, found, parameter_stops)
        except SolveFailed:
            return self._close_in(there, 0.5 * taken)
        special = poles or blind or any(sample.kind for sample in samples)
        if not self._audit.is_explained(here, there, [sample.point for sample in samples], special):
            return max(0.5 * taken, BLIND)
        self.doubts += [POLE] * poles
        self.lengths.accept(step, first=not gaps, blind=blind)
        self._accept(there, closing_in)
        return samples

    def _observe(self, there: Point, parameter_stops: list[float], exact: bool) -> None:
        """Find the eigenvalues at a step's end, and let go of the modes that are no longer weak."""
        curve, here = self.curve, self.here
        snap(there, parameter_stops, curve.metric.width)
        curve.observe(there, here.modes, exact=exact)
        release_crossing_modes(curve, here, there)
        if release_weak_modes(curve, there) and HELD_OFF_PLACE not in self.doubts:
            self.doubts.append(HELD_OFF_PLACE)
        if len(held := there.phase_conditions) < len(here.phase_conditions):  # the solution settles along a freed mode
            normal = None if there.p in parameter_stops else curve.metric.unit(there.tangent)
            there.z, there.drift = curve.correct(there.z, normal, held, POINT_TOLERANCE)
            there.tangent = curve.tangent(there.z, there.tangent, held)

    def _samples(self, there: Point, found: Findings, parameter_stops: list[float]) -> list[BranchSample]:
        return samples_of(self.curve, self.recent, there, found, parameter_stops)

    def _blind_samples(self, there: Point, found: Findings, parameter_stops: list[float]) -> list[BranchSample]:
        """The points of a step that cannot be made shorter."""
        if fold := corner_fold(self.curve, self.here, there):
            snap(fold.point, parameter_stops, self.curve.metric.width, 10 * BLIND)
            self.barrier = None
            return [fold]
        if found.singular is not None or found.tangled:
            self.doubts.append(UNRESOLVED)
            found, self.barrier = Findings(), None
        try:
            return self._samples(there, found, parameter_stops)
        except SolveFailed:
            self.doubts.append(NOT_LOCATED)
            return [BranchSample(there)]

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
