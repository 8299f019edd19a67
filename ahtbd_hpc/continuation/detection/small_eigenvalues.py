"""Weak modes: their eigenvalues stay tiny along a branch, like the exponentially small ones of fronts and pulses.

A rounding error f in the equations moves the solution by f / λ along such a mode. Where that exceeds the tolerance of a
point, the mode is held by a phase condition, like a symmetry's. Unlike a symmetry's, it keeps its sign for stability.
It is let go when its eigenvalue grows, or when the equations truly push along it.
"""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import EXACT_TOLERANCE, Curve
from ahtbd_hpc.continuation.tracking.metric import total
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import (
    STILL_NEUTRAL,
    along_tangent,
    has_sign,
    held_directions,
)
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.random import seeded_noise

# Lengths are in the metric.
NOISY = 1e-8  # a mode along which rounding moves the solution by more is held, if it is small beside the other modes
VERY_NOISY = 1e-6  # and from here on in any case, since all the modes in sight may be weak
STILL_WEAK = 30.0  # times the eigenvalue at which a mode is held: it must be below this a little way ahead
LET_GO = 100.0
LOOK_AHEAD = (0.05, 0.01)  # far enough for an eigenvalue that passes through zero to have grown again
PASSING = 1e-4  # an eigenvalue that seems to vanish within this distance belongs to a singular point
TRUE_FORCE = 100.0  # times rounding
OFF_PLACE = 1e-6  # how far a held solution may lie from where the force on it would vanish
FOLLOWABLE = 1e-5  # the most noise with which a branch can be followed unheld


def rounding_forces(curve: Curve, point: Point, chosen: Array) -> Array:
    """For each chosen mode, the rate at which the rounding errors of F would move the solution along it."""
    solver, layout, metric = curve.solver, curve.layout, curve.metric
    curve.linearize(point.z)
    errors = np.finfo(float).eps * solver.apply(point.u * seeded_noise(layout, 0))
    forces = np.zeros(len(chosen))
    for index in np.flatnonzero(chosen):
        mode = point.modes.spectrum.vectors[index]
        push = solver.apply_mass(mode)
        test = metric.mode_weights * push
        noise, inertia, size = total(
            layout, np.array([test**2 @ errors**2, test @ push, metric.mode_weights @ mode**2])
        )
        forces[index] = (noise * size) ** 0.5 / inertia if inertia else 0.0
    return forces


def _limits(point: Point, forces: Array) -> Array:
    """The eigenvalue below which each mode is weak."""
    small = STILL_NEUTRAL * abs(point.modes.values).max()
    return np.minimum(forces / NOISY, np.maximum(small, forces / VERY_NOISY))


def hold_weak_modes(curve: Curve, point: Point, gap: float = np.inf) -> bool:
    """Hold the modes that are weak here and ahead, and need no force to hold. `gap` is the last step's length."""
    modes, metric = point.modes, curve.metric
    size = abs(modes.values)
    with np.errstate(all="ignore"):
        passing = gap * size < PASSING * abs(modes.values - modes.past[:, 0])
    free = (modes.values.imag == 0) & ~modes.neutral & ~modes.critical & ~passing
    smallest = free & (size == size[free].min(initial=np.inf))
    if not free.any() or not (size < _limits(point, rounding_forces(curve, point, smallest))).any():
        return False
    forces = rounding_forces(curve, point, free)
    limits = _limits(point, forces)
    weak = free & (size < limits)
    weak &= ~along_tangent(metric, point.tangent, modes, weak | modes.neutral)
    if not weak.any():
        return False
    held = held_directions(metric, point.tangent, np.vstack([point.phase_conditions, modes.spectrum.vectors[weak]]))
    try:
        tangent = curve.tangent(point.z, point.tangent, held)
    except SolveFailed:
        return False
    probe = _probe(curve, point, metric.unit(tangent), held)
    if probe is None:
        return False
    ahead = np.sort(abs(probe.modes.values))[modes.neutral.sum() :][: weak.sum()]
    if ahead.max() > STILL_WEAK * limits[weak].max():
        return False
    if _crosses_clearly(modes, probe.modes, weak, forces).any():
        return False
    if not (modes.neutral & ~modes.weak).any() and _is_pushed(probe.drift, size[weak].max(), forces[weak].max()):
        return False
    signed = weak & (has_sign(modes) | modes.weak)
    unstable = np.where(weak & has_sign(modes), modes.values.real > 0, modes.faded_unstable)
    point.observed = replace(modes, neutral=modes.neutral | weak, weak=modes.weak | signed, faded_unstable=unstable)
    point.phase_conditions, point.tangent = held, tangent
    return True


def _crosses_clearly(old: Modes, new: Modes, chosen: Array, forces: Array) -> Array:
    """The `chosen` old modes that change sign by so much more than rounding that their zeros can be located."""
    crossing = np.zeros(len(chosen), bool)
    for index in np.flatnonzero(chosen):
        if (found := new.successor(int(index))) is not None:
            before, after = old.values[index].real, new.values[found].real
            crossing[index] = before * after < 0 and abs(after - before) > forces[index] / VERY_NOISY
    return crossing


def release_crossing_modes(curve: Curve, here: Point, there: Point) -> None:
    """Let go, at both ends of a step, of the weak modes that cross zero clearly: a branch point lies between."""
    old, new = here.modes, there.modes
    weak = old.neutral & old.weak
    if not _crosses_clearly(old, new, weak, np.zeros(len(weak))).any():
        return
    crossing = _crosses_clearly(old, new, weak, rounding_forces(curve, here, weak))
    if crossing.any():
        _let_go(curve, here, crossing)
        _let_go(curve, there, np.isin(new.origin, np.flatnonzero(crossing)))


def _let_go(curve: Curve, point: Point, free: Array) -> None:
    modes = point.observed = replace(point.modes, neutral=point.modes.neutral & ~free)
    point.phase_conditions = held_directions(curve.metric, point.tangent, modes.spectrum.vectors[modes.neutral])


def _probe(curve: Curve, point: Point, ahead: Array, held: Array) -> Point | None:
    metric = curve.metric
    for distance in LOOK_AHEAD:
        try:
            z, drift = curve.correct(point.z + distance * ahead, ahead, held, EXACT_TOLERANCE)
            curve.work.samples += 1
            return Point(z, ahead, held, curve.modes(z, point.modes), drift)
        except SolveFailed:
            continue
        finally:
            curve.metric = metric
    return None


def _is_pushed(drift: float, eigenvalue: float, rounding: float) -> bool:
    """Whether a true force acts along a held mode, and the solution can be followed as it gives way."""
    true_force = drift > max(TRUE_FORCE * rounding, OFF_PLACE * eigenvalue)
    return true_force and (rounding < FOLLOWABLE * eigenvalue or drift > rounding / NOISY)


def release_weak_modes(curve: Curve, point: Point) -> bool:
    """Stop holding the modes that have grown or are pushed. Says whether one that stays held is pushed."""
    modes = point.modes
    weak = modes.neutral & modes.weak
    if not weak.any():
        return False
    forces, size = rounding_forces(curve, point, weak), abs(modes.values)
    free = weak & (size > LET_GO * _limits(point, forces))
    alone = not (modes.neutral & ~modes.weak).any()  # or else the force may be the mesh's pull against a symmetry
    if alone and _is_pushed(point.drift, size[weak].max(), forces[weak].max()):
        free |= weak & (size == size[weak].max())
    if free.any():
        _let_go(curve, point, free)
        return False
    return bool(alone and point.drift > max(TRUE_FORCE * forces[weak].max(), OFF_PLACE**0.5 * size[weak].max()))
