"""Features much narrower than a step, such as a close pair of folds, which leave no trace in the eigenvalues.

The branch comes out of one shifted, but not turned. So the middle of the cubic through the step's ends is off the
branch by half that shift, however short the step. On a smooth curve this defect falls with the fourth power of the
length, and at a single kink it is at most an eighth of the length times the turn.
"""

import numpy as np
from numpy.polynomial import polynomial

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.continuation.tracking.point import Arc, Point
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import shares
from ahtbd_hpc.core.errors import SolveFailed

# The defect that a smooth piece may have, over its length: these times its turn, and times its chord's lean.
SMOOTH_TURN, SMOOTH_LEAN = 0.001, 0.05
KINKED_TURN, KINKED_LEAN = 0.15, 0.6  # the most defect and lean that one kink gives, for each radian of its turn
LEAST_DEFECT = 3e-7  # in the metric: well above the errors of ordinary points
FADED = 0.15  # of the step's defect: a shift would have kept all of it
KEPT = 0.3  # of it: more than half of a smooth step shows
KEPT_TURN, SHARP_TURN = 0.8, 0.02  # a share of the step's turn, and radians
STEEPER = 1.3  # a shift leans half a step twice as much, while an inexact Jacobian leans all pieces alike
BESIDE_END = (1 - 1e-6, 1 - 2e-6, 1 - 3e-6)  # shares of the step
ABOVE_ROUNDING = 30.0
DIP = 0.4  # of the lesser slope at a step's ends
BISECTIONS = 8
ROUGH = 0.1  # tolerance of the solve that estimates a defect


def skips_feature(curve: Curve, here: Point, there: Point) -> bool:
    """Costs one residual and one rough solve, unless the step looks suspect. Then it is bisected."""
    metric, ends, first = curve.metric, (here, there), 0.0
    _, whole_turn, whole_lean = _shape(metric, here, there)
    if _nearly_turns(curve, here, there):
        return True
    try:
        defect = _estimated_defect(curve, here, there, there)
        rounding = None
        for _ in range(BISECTIONS):
            length, turn, lean = _shape(metric, *ends)
            noise = length * curve.tangent_tolerance + LEAST_DEFECT + (rounding or 0.0)
            # Half the shift that the chord shows. It is all there is to see of a feature in the very middle.
            leaning = length * (lean - KINKED_LEAN * turn) / 2
            if leaning > max(KEPT * first, noise) and lean > STEEPER * whole_lean:
                return True
            smooth = length * (SMOOTH_TURN * turn + SMOOTH_LEAN * lean) + noise
            # A piece that keeps the step's whole turn is a kink, or the flank of a feature at the step's very end.
            faded = 0.0 if turn > max(KEPT_TURN * whole_turn, SHARP_TURN) else FADED * first
            if defect < max(smooth, faded) and leaning < max(noise, faded):
                return False
            if rounding is None:  # right beside a step's end the cubic is exact, and all of a defect is rounding
                rounding = ABOVE_ROUNDING * max(_estimated_defect(curve, here, there, there, at) for at in BESIDE_END)
                if max(defect, leaning) < noise + rounding:
                    return False
                noise += rounding
            axis = metric.unit(ends[1].z - ends[0].z)
            arc = Arc(metric, axis, *ends)
            guess = arc.at(arc.span / 2)
            middle = curve.point(guess, axis, axis, here.phase_conditions)
            curve.work.samples += 1
            defect = metric.norm(middle.z - guess)
            first = first or max(defect, leaning)
            backwards = middle.tangent[-1] * here.tangent[-1] < 0 < here.tangent[-1] * there.tangent[-1]
            if defect > length * KINKED_TURN * turn + max(noise, FADED * leaning) or backwards:
                return True
            halves = [(ends[0], middle), (middle, ends[1])]
            defects = [_estimated_defect(curve, *half, middle) for half in halves]
            ends, defect = halves[int(np.argmax(defects))], max(defects)
    except SolveFailed:
        return True
    finally:
        curve.metric = metric
    return False


def _nearly_turns(curve: Curve, here: Point, there: Point) -> bool:
    """Whether the parameter all but turns twice along the step's own cubic."""
    metric = curve.metric
    arc = Arc(metric, metric.unit(there.z - here.z), here, there)
    slopes = polynomial.polyval(np.linspace(0, arc.span, 9), polynomial.polyder(arc.parameter)) / metric.width
    slopes *= np.sign(slopes[0])
    least = min(slopes[0], slopes[-1])
    return bool(least > 0 and slopes.min() < DIP * least - curve.tangent_tolerance - LEAST_DEFECT / arc.span)


def _shape(metric: Metric, start: Point, end: Point) -> tuple[float, float, float]:
    """The chord's length, the turn between the tangents, and how far the chord leans from their mean."""
    chord, first, last = end.z - start.z, metric.unit(start.tangent), metric.unit(end.tangent)
    return metric.norm(chord), metric.norm(last - first), metric.norm(metric.unit(chord) - metric.unit(first + last))


def _estimated_defect(curve: Curve, start: Point, end: Point, linearized: Point, share: float = 0.5) -> float:
    """The length of a Newton update at this share of the cubic, with the Jacobian that the solver already has."""
    metric = curve.metric
    axis = metric.unit(end.z - start.z)
    arc = Arc(metric, axis, start, end)
    residual = curve.residual(arc.at(share * arc.span))
    soft = curve.soft[shares(metric, curve.soft, metric.orthonormal_modes(axis[None, :-1])) < 0.5]
    border = curve.border(linearized.z, axis, metric.orthonormal_modes(np.vstack([start.phase_conditions, soft])))
    du, dy = curve.solver.solve(-residual, border, tolerance=ROUGH)
    return metric.norm(np.append(du, dy[0]))
