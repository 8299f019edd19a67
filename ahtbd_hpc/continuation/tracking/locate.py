"""Finding the place between two points of a branch where a test function vanishes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ahtbd_hpc.continuation.tracking.augmented_row import FIXED_PARAMETER_SLOPE
from ahtbd_hpc.continuation.tracking.curve import EXACT_TOLERANCE, Curve
from ahtbd_hpc.continuation.tracking.point import Arc, Point
from ahtbd_hpc.core.errors import SolveFailed

LAST_MOVE = 1e-7  # a move this short is made along the tangent, with no solve and an error far below itself
MAX_SAMPLES = 50  # enough for bisection alone
STRAY = 0.1  # of the bracket: a sample that lands further from its guess is on another branch


@dataclass(frozen=True)
class _Sample:
    place: float
    point: Point
    value: float


def locate(
    curve: Curve,
    start: Point,
    end: Point,
    test: Callable[[Point], float],
    values: tuple[float, float],
    first_guess: Callable[[Arc], float | None] = lambda arc: None,
) -> Point:
    """The zero of `test`, which has the opposite `values` at the ends. An infinite value gives its sign alone."""
    metric = curve.metric
    axis = metric.unit(end.z - start.z)
    whole = Arc(metric, axis, start, end)
    low, high = _Sample(0.0, start, values[0]), _Sample(whole.span, end, values[1])
    samples, stalled = [low, high], 0
    for count in range(MAX_SAMPLES):
        best = min(samples, key=lambda sample: abs(sample.value))
        place = (None if count else first_guess(whole)) or _inverse_interpolation(samples)
        if best.value == 0 or high.place - low.place < EXACT_TOLERANCE:
            return best.point
        if count and abs(place - best.place) < min(LAST_MOVE, 1e-3 * whole.span):
            along = best.point.tangent / metric.dot(axis, best.point.tangent)
            return replace(best.point, z=best.point.z + (place - best.place) * along)
        if stalled >= 2 or not low.place < place < high.place:
            place, stalled = (low.place + high.place) / 2, 0
        arc = Arc(metric, axis, low.point, high.point)
        guess = arc.at(place - low.place)
        point = curve.point(guess, axis, arc.direction(place - low.place), start.phase_conditions, exact=True)
        curve.work.samples += 1
        if metric.norm(point.z - guess) > STRAY * arc.span + LAST_MOVE:
            break
        sample = _Sample(place, point, test(point))
        stalled = stalled + 1 if abs(sample.value) >= 0.5 * abs(best.value) else 0
        low, high = (sample, high) if sample.value * values[0] > 0 else (low, sample)
        samples = sorted([*samples, sample], key=lambda sample: abs(sample.value))[:3]
    raise SolveFailed("a special point could not be located")


def _inverse_interpolation(samples: list[_Sample]) -> float:
    known = {sample.value: sample.place for sample in samples if np.isfinite(sample.value)}
    if len(known) < 2:
        return np.nan
    return sum(place * math.prod(v / (v - value) for v in known if v != value) for value, place in known.items())


def passes_stop(start: float, end: float, parameter_stops: list[float], slack: float = 0.0) -> bool:
    """Whether a parameter stop lies strictly between two parameter values, and further than `slack` from the second."""
    return any((start - stop) * (end - stop) < 0 and abs(end - stop) > slack for stop in parameter_stops)


def locate_parameter(curve: Curve, start: Point, end: Point, stop: float) -> Point:
    """The point where the parameter is exactly `stop`. It must be monotone between the two points."""
    metric = curve.metric
    arc = Arc(metric, metric.unit(end.z - start.z), start, end)
    place = arc.reaches(stop, arc.span)
    if place is not None and abs(metric.unit(arc.direction(place))[-1]) >= FIXED_PARAMETER_SLOPE * metric.width:
        guess = arc.at(place)
        guess[-1] = stop
        point = curve.point(guess, None, arc.direction(place), start.phase_conditions, exact=True)
        curve.work.samples += 1
        if metric.norm(point.z - guess) <= STRAY * arc.span:
            return point
    point = locate(curve, start, end, lambda at: at.p - stop, (start.p - stop, end.p - stop), lambda _: place)
    return replace(point, z=np.append(point.u, stop))
