"""What the eigenvalues and the tangent say has happened within one step."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array

VERTICAL = 1e-7  # a slope that is this small at both ends of a step is noise: the parameter stands still
STILL = 1e-11  # of the range: less than even a very degenerate pitchfork moves the parameter in a full step
LANDED = 1e-3  # an eigenvalue that shrinks this much in one step has been stepped onto its zero
DIP = 0.3  # a path that comes this much nearer the axis than both of its ends may cross it unseen
CROSSING_ERROR = 0.5  # of an eigenvalue's change: a crossing that was foreseen any worse may be several


@dataclass
class Findings:
    """Modes are given by their index at the step's start; a Hopf pair by its indices at both ends, -1 if unseen."""

    fold: int | None = None
    hopf: list[tuple[int, int]] = field(default_factory=list)
    singular: float | None = None  # the share of the step after which something other than a fold lies
    tangled: bool = False  # a shorter step is needed to tell


def inspect(metric: Metric, here: Point, there: Point, new: Modes, poles: Sequence[tuple[int, int]] = ()) -> Findings:
    """Compare two points. `new` are the modes of `there`, matched with those of `here`."""
    old, found = here.modes, Findings()
    slopes = here.slope(metric), there.slope(metric)
    vertical = max(map(abs, slopes)) < VERTICAL and _too_flat(metric, here, there)
    along = _minimal(old) if vertical else -1
    crossings, zeros = [], []
    old_signs, new_signs = old.signs, new.signs
    for j, i in enumerate(new.origin):
        if i < 0 or i == along or old_signs[i] == 0 or new.neutral[j] or (i, j) in poles:
            continue
        a, b = old.values[i], new.values[j]
        if abs(b) < LANDED * abs(a):
            zeros.append(1.0)
        elif new_signs[j] == old_signs[i]:
            continue
        elif a.imag == 0 and b.imag == 0:
            if new_signs[j]:
                crossings.append((i, a.real / (a.real - b.real)))
        elif a.imag == 0 or b.imag == 0:
            found.tangled = True
        elif a.imag > 0:
            found.hopf.append((int(i), j))
    arrived = [(-1, j, new.values[j]) for j in np.nonzero((new.origin < 0) & (new_signs > 0))[0]]
    left = [(i, -1, old.values[i]) for i in np.nonzero(old_signs > 0)[0] if i not in new.origin]
    for i, j, value in arrived + left:
        if (i, j) in poles:
            continue
        if value.imag == 0:
            zeros.append(0.5)
        elif value.imag > 0:
            found.hopf.append((int(i), int(j)))

    turned = slopes[0] * slopes[1] < 0 and not vertical
    zeros += [share for _, share in crossings]
    if turned:
        zeros.append(slopes[0] / (slopes[0] - slopes[1]))
    if turned and len(crossings) == 1 and len(zeros) == 2:
        found.fold = int(crossings[0][0])
    elif zeros:
        found.singular = float(min(zeros))
    return found


def _too_flat(metric: Metric, here: Point, there: Point) -> bool:
    """Whether the slope is smaller than a fold within the step would make it."""
    return max(abs(here.slope(metric)), abs(there.slope(metric))) < 100 * VERTICAL * metric.norm(there.z - here.z)


def stands_still(metric: Metric, here: Point, there: Point) -> bool:
    return (
        abs(there.p - here.p) < STILL * metric.width
        and metric.norm(there.z - here.z) > 0.05
        and _too_flat(metric, here, there)
    )


def _minimal(modes: Modes) -> int:
    return int(np.where(modes.neutral, np.inf, abs(modes.values)).argmin()) if len(modes.values) else -1


def resolved(modes: Modes, gaps: list[float]) -> bool:
    """Whether each eigenvalue's path over the last step is so well foreseen that no crossing can hide in it.

    `gaps` are the lengths of that step and of those before it.
    """
    places = -np.cumsum([0.0, *gaps]) / gaps[0]
    inside = np.linspace(-1, 0, 17)
    for j in np.nonzero(modes.signs)[0]:
        path = np.append(modes.values[j], modes.past[j]).real[: min(4, len(places))]
        path = path[: int(np.cumprod(np.isfinite(path)).sum())]
        noise = 30 * modes.spectrum.errors[j]
        if len(path) < 3 or abs(path[1]) <= noise:
            continue
        b, a = path[:2]
        foreseen = _interpolate(places[1 : len(path)], path[1:], np.zeros(1))[0]
        between = _interpolate(places[: len(path)], path, inside)
        if a * b < 0:
            if abs(b - foreseen) > CROSSING_ERROR * abs(b - a) or np.count_nonzero(np.diff(between > 0)) > 1:
                return False
            continue
        nearest = min(abs(a), abs(b))
        receding = abs(b) >= abs(a) and foreseen / a >= 1 and abs(a) >= abs(path[2])
        if not receding and (abs(b - foreseen) > nearest + noise or (between * np.sign(a)).min() < DIP * nearest):
            return False
    return True


def _interpolate(places: Array, values: Array, wanted: Array) -> Array:
    return np.vander(wanted, len(places)) @ np.linalg.solve(np.vander(places), values)


def distance_to_axis(modes: Modes, gap: float) -> float:
    """How far ahead the first real part vanishes, if all go on as in the last step, of length `gap`."""
    now, before = modes.values.real * modes.signs, modes.past[:, 0].real * modes.signs
    return _first_zero(now, before, modes, gap)


def distance_to_zero(modes: Modes, gap: float) -> float:
    """The same for whole eigenvalues: how far ahead the Jacobian is singular."""
    same_side = modes.values.real * modes.past[:, 0].real > 0
    return _first_zero(abs(modes.values), abs(modes.past[:, 0]) * same_side, modes, gap)


def _first_zero(now: Array, before: Array, modes: Modes, gap: float) -> float:
    falling = (modes.signs != 0) & (before - now > 3 * modes.spectrum.errors)
    return float((gap * now[falling] / (before - now)[falling]).min(initial=np.inf))
