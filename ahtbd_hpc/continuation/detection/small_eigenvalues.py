"""Eigenvalues that dwindle without ever crossing, as the exponentially small ones of fronts and pulses do.

Rounding errors then push the solution freely along their modes, so these are pinned like a symmetry's.
"""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import POINT_TOLERANCE, Curve
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.symmetry import STILL_NEUTRAL
from ahtbd_hpc.core.errors import SolveFailed

FADED = 0.3 * STILL_NEUTRAL  # of the spectrum's extent: lower than where a mode is let go, so that it stays held
LOOK_AHEAD = 5.0  # times the distance at which the eigenvalue seems to vanish: a true zero is well behind by then
FURTHEST = 0.3  # in the metric


def hold_faded_modes(curve: Curve, point: Point, gap: float) -> bool:
    """Pin the tiny modes that are still tinier well ahead, and need no force to hold. `gap` is the last step."""
    modes, metric = point.modes, curve.metric
    size, before = abs(modes.values), abs(modes.past[:, 0])
    tiny = (size < FADED * size.max(initial=0.0)) & (modes.values.imag == 0) & ~modes.neutral & (size < before)
    if not tiny.any():
        return False
    distance = LOOK_AHEAD * gap * (size[tiny] / (before - size)[tiny]).max()
    if distance > FURTHEST:
        return False
    phase_conditions = metric.orthonormal_modes(np.vstack([point.phase_conditions, modes.spectrum.vectors[tiny]]))
    ahead = metric.unit(point.tangent)
    try:
        z, drift = curve.correct(point.z + max(distance, gap) * ahead, ahead, phase_conditions, POINT_TOLERANCE)
        there = curve.modes(z, modes, exact=True)
    except SolveFailed:
        return False
    finally:
        curve.metric = metric
    held = np.sort(abs(there.values))[: len(phase_conditions)]
    if held.max() > size[tiny].max() or drift > 1e-3 * size[tiny].max():
        return False
    faded_unstable = modes.faded_unstable | (tiny & (modes.signs > 0))
    point.observed, point.phase_conditions = (
        replace(modes, neutral=modes.neutral | tiny, faded_unstable=faded_unstable),
        phase_conditions,
    )
    return True
