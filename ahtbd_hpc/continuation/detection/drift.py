"""When a branch must be traced in a moving frame: its pattern travels, or may be about to."""

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.symmetries.moving_frame import MovingFrame
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import (
    DEPENDENT_MOTIONS,
    all_generators,
    generators,
    moving_generators,
    shares,
)
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed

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
    return bool((modes.neutral & ~modes.weak).any() and point.drift > least * modes.rate)


def needs_frame(curve: Curve, point: Point) -> bool:
    """A gradient system has no waves, and its modes are orthogonal."""
    if curve.frame is not None or curve.system.hints.symmetric or not curve.may_move:
        return False
    moves, modes = generators(curve.system, curve.metric, point.u), point.modes
    if not len(moves) or not len(point.phase_conditions):
        return False
    merging = (shares(curve.metric, modes.spectrum.vectors, moves) > MERGING) & (modes.values.imag == 0)
    return drifts(curve, point) or merging.sum() > len(moves)


def drift_rates(curve: Curve, z: Array) -> Array:
    """How fast each generator changes the solution, in the metric, beside a typical eigenvalue."""
    assert curve.frame is not None
    moves, speeds = np.array(all_generators(curve.system, z[:-1])), curve.speeds(z)
    sizes = np.sqrt(curve.metric.mode_gram(moves, moves).diagonal())
    return sizes * [speeds.get(index, 0.0) for index in range(len(moves))] / curve.frame.rate


def is_at_rest(curve: Curve, point: Point) -> bool:
    return bool(abs(drift_rates(curve, point.z)).max() < AT_REST)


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
        _enter_frame(curve, point.z, point.modes.rate)
    else:
        curve.set_frame(None)
    ahead = curve.metric.unit(point.tangent)
    steep = (
        abs(point.slope(curve.metric)) > 1e-2
    )  # then the parameter keeps its value, which may be a start's or a mark's
    return curve.observe(curve.point(point.z, None if steep else ahead, ahead, point.phase_conditions, True), None)


def _enter_frame(curve: Curve, z: Array, rate: float) -> None:
    """Move with the pattern at `z`. Of generators that move it alike, an internal one is taken, as it is exact."""
    basis = curve.no_phase_conditions
    active: list[int] = []
    for index, move in reversed(moving_generators(curve.system, curve.metric, z[:-1]).items()):
        wider = curve.metric.orthonormal_modes(np.vstack([basis, move]), DEPENDENT_MOTIONS**2)
        if len(wider) > len(basis):
            basis, active = wider, [index, *active]
    if not active:
        raise SolveFailed("the pattern has vanished")
    frame = {"active": active, "rate": rate, "size": []}
    curve.set_frame(frame | {"size": MovingFrame(curve.system, frame).push_sizes(z[:-1], curve.parameters(z)).tolist()})
