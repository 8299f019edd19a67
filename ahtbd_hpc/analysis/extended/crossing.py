"""Locating a point at which Newton's method cannot be used, from solutions on both sides of it."""

from collections.abc import Callable, Sequence

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import Arc, Point
from ahtbd_hpc.core.arrays import Array

SPACING = 5e-3  # in the metric: a cubic through samples this far apart is good to 1e-7, and rounding costs no more
ROUGH_SPACING = 1 / 8  # of the step: the first two samples keep this far from the guess, which is only linear


def straddle(
    curve: Curve, start: Point, end: Point, test: Callable[[Point], float], values: tuple[float, float]
) -> tuple[Point, Point, Point]:
    """Two solutions close to the simple zero of `test`, and between them that zero, which is interpolated."""
    metric = curve.metric
    axis = metric.unit(end.z - start.z)
    arc = Arc(metric, axis, start, end)

    def samples(places: Array) -> list[Point]:
        curve.work.samples += len(places)
        return [
            curve.point(arc.at(place), axis, arc.direction(place), start.phase_conditions, exact=True)
            for place in places
        ]

    def zero(points: Sequence[Point]) -> Array:
        tests = np.array([test(point) for point in points])
        weights = np.linalg.solve(np.vander(tests / abs(tests).max()).T, np.eye(len(points))[-1])
        return weights @ np.array([point.z for point in points])

    spacing = min(SPACING, arc.span)
    place = arc.span * values[0] / (values[0] - values[1])
    rough = zero(samples(place + max(spacing, ROUGH_SPACING * arc.span) * np.array([-1, 1])))
    near = samples(metric.dot(axis, rough - start.z) + spacing * np.array([-2, -1, 1, 2]))
    return near[1], Point(zero(near), near[2].z - near[1].z, start.phase_conditions), near[2]
