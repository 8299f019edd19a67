"""When a branch must be traced in a moving frame: its pattern travels, or may be about to."""

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.symmetry import generators, shares

DRIFTING = 1e-3  # of the spectrum's extent: a pattern that would move slower may only feel the mesh
TURNING = 1e-7  # the same under internal symmetries alone, which the mesh keeps exactly
MERGING = 0.7  # squared cosine from which a further mode is merging with a symmetry's, as before a drift bifurcation
AT_REST = 1e-7  # of the frame's rate
FADING = 0.3  # of a pattern's size on entering the frame. The frame is singular where the pattern vanishes.
VANISHED = 3e-3


def drifts(curve: Curve, point: Point) -> bool:
    """Whether it takes a force to hold the pattern still."""
    modes = point.modes
    least = DRIFTING if curve.system.hints.symmetries else TURNING
    return bool((modes.neutral & ~modes.weak).any() and point.drift > least * abs(modes.values).max())


def needs_frame(curve: Curve, point: Point) -> bool:
    """A gradient system has no waves, and its modes are orthogonal."""
    if curve.frame is not None or curve.system.hints.symmetric or not curve.may_move:
        return False
    moves, modes = generators(curve.system, curve.metric, point.u), point.modes
    if not len(moves) or not len(point.phase_conditions):
        return False
    merging = (shares(curve.metric, modes.spectrum.vectors, moves) > MERGING) & (modes.values.imag == 0)
    return drifts(curve, point) or merging.sum() > len(moves)


def is_at_rest(curve: Curve, point: Point) -> bool:
    return bool(abs(curve.drift_rates(point.z)).max() < AT_REST)


def outlives_frame(curve: Curve, point: Point) -> bool:
    """Whether a pattern at rest is fading away."""
    return _pattern_left(curve, point) < FADING and is_at_rest(curve, point)


def wave_vanishes(curve: Curve, point: Point) -> bool:
    """Whether a wave has shrunk onto a state without a pattern, which has a Hopf point there."""
    return _pattern_left(curve, point) < VANISHED


def _pattern_left(curve: Curve, point: Point) -> float:
    frame = curve.frame
    return np.inf if frame is None else float((frame.push_sizes(point.u, curve.parameters(point.z)) / frame.size).max())


def change_frame(curve: Curve, point: Point) -> Point:
    """Enter the moving frame or leave it, and give the point as it is there. Raises `SolveFailed`."""
    if curve.frame is None:
        curve.enter_frame(point.z, float(abs(point.modes.values).max()))
    else:
        curve.set_frame(None)
    ahead = curve.metric.unit(point.tangent)
    steep = (
        abs(point.slope(curve.metric)) > 1e-2
    )  # then the parameter keeps its value, which may be a start's or a mark's
    return curve.observe(curve.point(point.z, None if steep else ahead, ahead, point.phase_conditions, True), None)
