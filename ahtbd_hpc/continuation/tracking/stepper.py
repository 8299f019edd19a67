"""One predictor-corrector step on the paper's adaptive augmented system, with its safeguards."""

from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.continuation.tracking.augmented_row import FIXED_PARAMETER_SLOPE, AugmentedRow
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import Arc, Point
from ahtbd_hpc.core.arrays import Array

# A step aims at these, and is refused at twice as much.
TURN = 0.3  # radians between successive tangents
PREDICTOR_ERROR = 0.08  # as a share of the step
KINK = 0.03  # between the chord and the mean tangent: large when the step has jumped to a neighbouring branch

CUBIC_REACH = 3.0  # in lengths of the previous step; a cubic is no guide beyond that


@dataclass(frozen=True)
class Step:
    point: Point
    length: float
    strain: float  # how much longer the step was than the branch's shape asks for; refused above 2


class Stepper:
    """Hermite's cubic through the last two points predicts. Newton's method corrects on the augmented row."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.row = AugmentedRow(curve)

    def attempt(self, before: Point | None, here: Point, length: float, exact: bool = False) -> Step:
        """Step at most `length`, and at most h in the parameter. Grows the curve's metric; raises `SolveFailed`."""
        curve, metric = self.curve, self.curve.metric
        ahead = metric.unit(here.tangent)
        if before is not None and (
            length > CUBIC_REACH * metric.dot(ahead, here.z - before.z)
            or metric.dot(ahead, metric.unit(before.tangent)) < 0.5
        ):
            before = None
        arc = Arc(metric, ahead, here, before)
        length, target = self._cap(arc, here, length)
        guess, direction = arc.at(length), metric.unit(arc.direction(length))
        if target is None:
            point = curve.point(guess, self.row.normal(here, direction), direction, here.phase_conditions, exact)
        else:
            guess[-1] = target
            point = curve.point(guess, None, direction, here.phase_conditions, exact)
        curve.metric = curve.metric.grown(point.u)
        return self._judged(here, guess, point)

    def _cap(self, arc: Arc, here: Point, length: float) -> tuple[float, float | None]:
        """Shorten the step to h or to the range's edge; give the parameter value, if it can be hit directly."""
        settings, metric = self.curve.settings, self.curve.metric
        h = abs(settings.step)
        for side, edge in zip((-1, 1), settings.range):
            at_edge = 0 < side * (edge - here.p) <= h * (1 + 1e-9)
            target = edge if at_edge else here.p + side * h
            reach = arc.reaches(target, 1.05 * length)
            if reach is None:
                continue
            if abs(metric.unit(arc.direction(reach))[-1]) >= FIXED_PARAMETER_SLOPE * metric.width:
                return reach, target
            length = min(length, (arc.reaches(here.p + 0.95 * side * h, length) or length))
        return length, None

    def _judged(self, here: Point, guess: Array, point: Point) -> Step:
        metric = self.curve.metric
        chord = point.z - here.z
        length = metric.norm(chord)
        if not length > 0:
            return Step(point, length, np.inf)
        first, last = metric.unit(here.tangent), metric.unit(point.tangent)
        turn = np.arccos(np.clip(metric.dot(first, last), -1, 1))
        error = metric.norm(point.z - guess) / length
        kink = metric.norm(chord / length - metric.unit(first + last))
        strain = max(turn / TURN, error / PREDICTOR_ERROR, kink / KINK)
        too_far = abs(chord[-1]) > abs(self.curve.settings.step) * (1 + 1e-6)
        return Step(point, length, max(strain, 2.01) if too_far else strain)
