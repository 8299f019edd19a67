"""Telling which solutions are copies of each other under a continuous symmetry."""

from typing import Any

import numpy as np

from ahtbd_hpc.continuation.detection.drift import drift_rates
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.fingerprint import Symmetry, fingerprint, moments, project
from ahtbd_hpc.continuation.tracking.metric import total
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.symmetries.internal import rotations_of
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import (
    count_motions,
    generators,
    has_sign,
    moving_generators,
)
from ahtbd_hpc.core.arrays import Array

SLOW_DRIFT = 1e-4  # of a typical eigenvalue: slower waves are not told apart by their direction


def symmetry_at(curve: Curve, point: Point) -> Symmetry:
    """Which copies of this solution are the same solution."""
    modes = point.observed
    if modes is not None and modes.neutral.any() and not (modes.neutral & ~modes.weak).any():
        return Symmetry.WEAK
    return curve.symmetry(point.phase_conditions)


def unexplained_zeros(curve: Curve, point: Point) -> int:
    """How many held modes are no known symmetry's, and have no sign."""
    modes = point.modes
    signless = int((modes.neutral & ~(modes.weak & has_sign(modes))).sum())
    return signless and max(signless - len(generators(curve.system, curve.metric, point.u)), 0)


def full_fingerprint(curve: Curve, z: Array) -> dict[str, Any]:
    """With what internal symmetries leave alone, and the ways in which a pattern winds and travels."""
    layout, u, rotations = curve.layout, z[:-1], rotations_of(curve.system)
    mark = fingerprint(curve.metric, z)
    if rotations:
        motions, moves = count_motions(curve.system, u), moving_generators(curve.system, curve.metric, u)
        mark["orbit"] = (moments if motions else project)(layout, rotations.invariant(u)).tolist()
        rows = np.array([moves.get(index, 0 * u) for index in range(motions + len(rotations.matrices))])
        gram = total(layout, (rows * layout.weight) @ rows.T)
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        mark["twists"] = (gram / np.outer(sizes, sizes))[:motions, motions:].ravel().tolist()
    if curve.frame:
        mark["drifts"] = np.tanh(drift_rates(curve, z) / SLOW_DRIFT).tolist()
    return mark
