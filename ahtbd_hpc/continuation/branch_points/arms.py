"""The first true solution on each arm of a tangent cone."""

from contextlib import suppress

import numpy as np

from ahtbd_hpc.continuation.branch_points.lyapunov_schmidt import LyapunovSchmidt
from ahtbd_hpc.continuation.branch_points.tangent_cone import Cone
from ahtbd_hpc.continuation.detection.crossings import VERTICAL
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.locate import passes_stop
from ahtbd_hpc.continuation.tracking.metric import total
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed

FIRST_RADIUS = 0.05  # in the metric: far enough for a well-conditioned corrector, near enough for the series
LEAST_RADIUS = 1e-8
OWN_ARM = 0.15  # of the way to the nearest other arm: how far the corrector may move a guess
STEADY = 0.5  # the other eigenvalues keep at least this much of their real parts, so none has crossed and returned
# An arm that bends more, or whose other eigenvalues grow more, has left the region where the series holds. That region
# is small when another singular point is near, as where a mesh splits a multiple one.
STRAIGHT = 0.9  # cosine between the arm's directions on the cone and at its first point
GROWN = 3.0
STEPS_OVER = (1e-3, 5e-3, 1e-4)  # short enough to skip little, and long enough for a regular corrector
TRIVIAL = 1e-10  # of the radius: an arm this near a zero solution is that solution
SMALL_RADIUS = 1e-4  # within which rounding may make an eigenvalue seem to grow


def first_point(
    curve: Curve,
    reduction: LyapunovSchmidt,
    cone: Cone,
    arm: int,
    centre: Modes,
    parameter_stops: list[float],
    radii: tuple[float, float],
) -> Point | None:
    """As far out as nothing else happens on the way: no crossing, no fold and none of the `parameter_stops`.

    `radii` are the least and the greatest distance to try.
    """
    settings, p = curve.settings, reduction.z[-1]
    least, radius = radii[0], min(radii[1], abs(settings.step) / settings.width)
    while radius > least:
        try:
            point = _attempt(curve, reduction, cone, arm, centre, radius, parameter_stops)
        except SolveFailed:
            point = None
        if point is not None and not passes_stop(p, point.p, parameter_stops):
            return point
        radius /= 3
    return None


def _attempt(
    curve: Curve,
    reduction: LyapunovSchmidt,
    cone: Cone,
    arm: int,
    centre: Modes,
    radius: float,
    parameter_stops: list[float],
) -> Point | None:
    metric, series = curve.metric, cone.polynomial
    if cone.isolated[arm]:
        direction = series.carry(cone.arms[arm], cone.radius, radius)
    else:
        direction = series.project(cone.arms[arm][None, :], radius)[0][0]
    if direction is None or direction @ cone.arms[arm] < STRAIGHT:
        return None
    if cone.isolated[arm] and _nears_crossing(cone, arm, direction, radius):
        return None
    a = radius * direction
    guess = _without_noise(curve, reduction.state(a), radius)
    if passes_stop(reduction.z[-1], guess[-1], parameter_stops):
        return None
    phase_conditions = reduction.phase_conditions
    if not cone.isolated[arm]:
        orbit = np.linalg.svd(series.on_sphere(direction[None, :], radius)[0])[2][-1]
        phase_conditions = metric.orthonormal_modes(np.vstack([phase_conditions, reduction.direction(a, orbit)[:-1]]))
    heading = reduction.direction(a, series.heading(a) if cone.isolated[arm] else direction)
    point = curve.point(guess, direction @ reduction.directions, heading, phase_conditions, exact=True)
    curve.work.samples += 1

    others = np.delete(series.project(cone.arms, radius, iterations=20)[0], arm, axis=0)
    room = radius * np.linalg.norm(others - direction, axis=1).min(initial=1.0)
    moved = np.linalg.norm(metric.gram((point.z - guess)[None, :], reduction.directions))
    if moved > OWN_ARM * room or metric.norm(point.z - guess) > OWN_ARM * radius:
        return None
    slope = point.slope(metric)
    if abs(slope) > VERTICAL and (slope * cone.side(arm) < 0 or slope * (point.p - reduction.z[-1]) < 0):
        return None
    if abs(point.p - reduction.z[-1]) > abs(curve.settings.step) * (1 + 1e-6):
        return None
    return point if _undisturbed(centre, curve.observe(point, centre).modes, radius) else None


def _without_noise(curve: Curve, guess: Array, radius: float) -> Array:
    """Keep a zero solution exactly zero, so that its steps need no linear solves."""
    zero = np.append(np.zeros_like(guess[:-1]), guess[-1])
    if curve.metric.norm(guess - zero) > TRIVIAL * radius:
        return guess
    return guess if total(curve.layout, np.array([float(curve.residual(zero).any())]))[0] else zero


def _nears_crossing(cone: Cone, arm: int, direction: Array, radius: float) -> bool:
    """Whether the critical eigenvalue grows less than linearly along the arm, as it does before it returns to zero."""
    series, inner = cone.polynomial, radius / 3
    before = series.carry(cone.arms[arm], cone.radius, inner) if inner > cone.radius else None
    if before is None:
        return False
    places = ((before, inner), (direction, radius))
    near, far = (np.linalg.svd(series.on_sphere(a[None, :], r)[0], compute_uv=False)[-1] / r**2 for a, r in places)
    return bool(far < STEADY * near)


def _undisturbed(centre: Modes, modes: Modes, radius: float) -> bool:
    """Whether the eigenvalues that are not critical at the centre still lie well on their sides."""
    # A critical mode may change its shape too much to be recognised, as when it wakes fields without mass.
    lost = sum(modes.successor(int(index)) is None for index in np.flatnonzero(centre.critical))
    if ((modes.origin < 0) & (modes.signs > 0)).sum() > lost:
        return False
    for index in np.nonzero(centre.signs)[0]:
        now = modes.successor(int(index))
        if now is None:
            if centre.signs[index] > 0:
                return False
        elif not modes.neutral[now]:
            grown = radius > SMALL_RADIUS and abs(modes.values[now]) > GROWN * abs(centre.values[index])
            if grown or modes.values[now].real / centre.values[index].real < STEADY:
                return False
    return True


def point_beyond(curve: Curve, z: Array, last: Point, centre: Modes, parameter_stops: list[float]) -> Point | None:
    """The branch just past a point whose cone has no arm for it, by a plain step over the point."""
    metric, ahead = curve.metric, curve.metric.unit(last.tangent)
    for radius in STEPS_OVER:
        guess = z + radius * ahead
        with suppress(SolveFailed):
            point = curve.point(guess, ahead, ahead, last.phase_conditions, exact=True)
            curve.work.samples += 1
            straight = (
                metric.norm(point.z - guess) < OWN_ARM * radius
                and metric.dot(metric.unit(point.tangent), ahead) > STRAIGHT
            )
            if straight and not passes_stop(z[-1], point.p, parameter_stops):
                return curve.observe(point, centre)
    return None
