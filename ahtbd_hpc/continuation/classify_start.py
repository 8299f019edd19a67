"""What kind of point a start is: it may itself be a fold, a branch point or a Hopf point, or have a symmetry."""

import numpy as np

from ahtbd_hpc.continuation.branch_points.approach import NoCrossing, Singularity, analyse
from ahtbd_hpc.continuation.tracking.curve import EXACT_TOLERANCE, Curve
from ahtbd_hpc.continuation.tracking.fingerprint import project
from ahtbd_hpc.continuation.tracking.metric import Metric, field_sizes
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import STILL_NEUTRAL, find_neutral, has_sign
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed

PROBE = 1e-3  # in the metric: the move that shows how fast each eigenvalue changes
ON_TOP = 1e-3  # an eigenvalue this much smaller than after that move has its zero within 1e-6 of the start
STEADY = 10.0  # times itself: an eigenvalue that changes less over ten such moves has no zero within one
DEAR_SPECTRA = 1000  # unknowns
CLEAR = 1e-3  # of the largest real part, if that is at least twice the least: not all of them can be zero
START_TRUST = 1e-4


def classify(curve: Curve, z: Array) -> BranchSample | Singularity:
    """A sample's tangent points the way of `step`. Sets the curve's metric. Raises `SolveFailed`."""
    curve.set_frame(None)
    curve.metric = Metric(curve.layout, curve.settings.width, np.zeros(len(curve.layout.names)))
    z = _scale(curve, z)
    ahead = np.sign(curve.settings.step) * curve.parameter_axis()
    modes, phase_conditions = find_neutral(
        curve.system, curve.metric, z[:-1], ahead, curve.modes(z, None), curve.no_phase_conditions
    )
    curve.remember(z, modes.spectrum)
    beside = _probe(curve, z, modes)
    vanishing = (abs(modes.values) <= np.maximum(ON_TOP * abs(beside), modes.spectrum.errors)) & ~modes.neutral
    if vanishing.any():
        vanishing = modes.with_pairs(vanishing)
        kernel = curve.metric.orthonormal_modes(modes.spectrum.vectors[vanishing | modes.neutral])
        further = _further(curve, z, kernel, modes)
        if further is not None and _stays_singular(further, modes, len(kernel)):
            phase_conditions = kernel
        elif further is None or not _only_small(further, modes, vanishing):
            try:
                if found := analyse(curve, z, modes, vanishing, phase_conditions, START_TRUST):
                    return found
            except NoCrossing:
                return _turning(curve, z, modes, vanishing, phase_conditions)
            raise SolveFailed("it is a singular point whose kind could not be resolved; start a little to its side")
    point = curve.observe(Point(z, curve.tangent(z, ahead, phase_conditions), phase_conditions), modes)
    on_axis = (abs(modes.values.real) < 1e-2 * ON_TOP * abs(beside.real)) & (modes.values.imag > 0)
    return BranchSample(point, "hopf" if on_axis.any() else None)


def _scale(curve: Curve, z: Array) -> Array:
    try:
        return curve.wake_fields(z, curve.no_phase_conditions)
    except SolveFailed:  # Newton's method cannot confirm a singular solution
        curve.metric = curve.metric.with_scales(field_sizes(curve.layout, z[:-1]))
        return z


def _probe(curve: Curve, z: Array, modes: Modes) -> Array:
    """Each eigenvalue a little way off. Where spectra are dear and none is near the axis, the values themselves."""
    sizes = abs(modes.values.real)[~modes.neutral]
    if (
        curve.layout.size > DEAR_SPECTRA
        and sizes.min(initial=np.inf) > CLEAR * sizes.max(initial=0.0) > 0
        and np.ptp(sizes) > sizes.min()
    ):
        return modes.values
    beside = np.zeros(len(modes.values), complex)
    if len(beside):
        mode = np.append(modes.spectrum.vectors[abs(modes.values).argmin()], 0.0)
        mode[:-1][curve.metric.silent[curve.layout.field]] = 0
        try:
            there = curve.modes(z + PROBE * (curve.metric.unit(mode) + 0.61 * curve.inward(z)), modes)
        except SolveFailed:
            return beside
        beside[there.origin[there.origin >= 0]] = there.values[there.origin >= 0]
    return beside


def _further(curve: Curve, z: Array, kernel: Array, modes: Modes) -> Point | None:
    """The solution at a parameter value nearby, with the kernel held."""
    metric, inward = curve.metric, curve.inward(z)
    try:
        there, drift = curve.correct(z + 10 * PROBE * inward, None, kernel, EXACT_TOLERANCE)
        return Point(there, inward, kernel, curve.modes(there, modes), drift)
    except SolveFailed:
        return None
    finally:
        curve.metric = metric


def _stays_singular(further: Point, modes: Modes, count: int) -> bool:
    """Whether the branch goes on in the parameter with its kernel, as it does under a continuous symmetry."""
    least = 1e-2 * STILL_NEUTRAL * abs(modes.values).max()
    return bool(further.drift < least and (abs(further.modes.values) < least).sum() >= count)


def _only_small(further: Point, modes: Modes, vanishing: Array) -> bool:
    """Whether these eigenvalues have signs, and keep them and their sizes along the branch: they are not zero."""
    for index in np.flatnonzero(vanishing):
        value, found = modes.values[index], further.modes.successor(int(index))
        if found is None or not has_sign(modes)[index] or further.drift > abs(value):
            return False
        if abs(further.modes.values[found] - value) > STEADY * abs(value):
            return False
    return True


def _turning(curve: Curve, z: Array, modes: Modes, vanishing: Array, phase_conditions: Array) -> BranchSample:
    """A start on a fold, or all but on one, or on a branch along which the parameter stands still."""
    mode = np.append(modes.spectrum.vectors[np.where(vanishing, abs(modes.values), np.inf).argmin()], 0.0)
    mode *= np.copysign(1.0, project(curve.layout, mode[:-1]).sum())  # the same way on any number of ranks
    point = Point(z, curve.tangent(z, mode, phase_conditions, exact=True), phase_conditions)
    slope = point.slope(curve.metric)
    if abs(slope) > 1e-5:
        point.tangent *= np.sign(slope * curve.settings.step)
        return BranchSample(curve.observe(point, modes))
    point.tangent[-1] = 0.0
    ahead = curve.metric.unit(point.tangent)
    further = curve.point(z + 10 * PROBE * ahead, ahead, ahead, phase_conditions, exact=True)
    return BranchSample(curve.observe(point, modes), "fold" if abs(further.slope(curve.metric)) > 1e-8 else None)
