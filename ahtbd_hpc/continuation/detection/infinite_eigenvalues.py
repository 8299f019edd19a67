"""Eigenvalues that change sign through infinity, as they can where the mass matrix is singular."""

from weakref import WeakKeyDictionary

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import Metric, total
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.continuation.tracking.point import Arc, Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.random import seeded_noise

BISECTIONS = 10
GROWN = 10.0  # an eigenvalue that grows this much towards its change of sign is taken to diverge
POWER_ITERATIONS = 4
NUDGE = 1e-5  # in the metric: the step of a difference of residuals
LOPSIDED = 4.0  # a crossing whose ends differ by this factor may be no crossing
SHRINKING, GROWING = 0.5, 1.05  # of its size a step earlier: an eigenvalue on its way to zero, and to infinity
OUT_OF_SIGHT = 1e3  # times all eigenvalues at the other end: no zero lies between
UNCHANGED = 1e-12  # as a share: a constant term is assembled from the same numbers each time

# What `_constraint_images` gave at each curve's first point, or None once that has changed.
_first_constraints: WeakKeyDictionary[Curve, Array | None] = WeakKeyDictionary()


def find_poles(curve: Curve, here: Point, there: Point) -> list[tuple[int, int]]:
    """The modes that pass through infinity in this step, by their indices at both ends; -1 where one is unseen."""
    old, new = here.modes, there.modes
    # A real pencil's pair cannot pass through infinity along a branch: that would take two conditions.
    real_before, real_after = old.values.imag == 0, new.values.imag == 0
    leaving, arriving = [], [(-1, int(j)) for j in np.flatnonzero((new.origin < 0) & (new.signs > 0) & real_after)]
    for i in map(int, np.flatnonzero((old.signs != 0) & real_before)):
        j, size, earlier = new.successor(i), abs(old.values[i]), abs(old.past[i, 0])
        if j is None:
            leaving += [(i, -1)] if old.signs[i] > 0 else []
        elif new.signs[j] == -old.signs[i] and real_after[j]:
            if abs(new.values[j]) > LOPSIDED * size and not size < SHRINKING * earlier:
                arriving.append((i, j))
            elif size > GROWING * earlier:
                leaving.append((i, j))
    if not (leaving or arriving) or not _has_constraints(curve, there):
        return []
    arc = Arc(curve.metric, curve.metric.unit(there.z - here.z), here, there)
    return [pair for pair in leaving if _diverges(curve, arc, old, pair[0], new, 0.0)] + [
        pair for pair in arriving if _diverges(curve, arc, new, pair[1], old, 1.0)
    ]


def hides_crossing(curve: Curve, here: Point, there: Point) -> bool:
    """Whether the augmented matrix A is singular within the step, though no eigenvalue was seen to cross.

    One can come from infinity, cross zero and leave again. Then inv(A there) (A there - A here) has an eigenvalue
    above 1, which stands out in a power iteration, since all others shrink with the step.
    """
    if not _has_constraints(curve, there) or _constraints_are_constant(curve, here, there):
        return False
    metric, layout = curve.metric, curve.layout
    border = curve.border(
        there.z, metric.unit(metric.unit(here.tangent) + metric.unit(there.tangent)), there.phase_conditions
    )
    change = curve.residual(there.z) - curve.residual(here.z)
    x = np.append((1 + seeded_noise(layout, 0)) * metric.unit_sizes(), 0.0)
    growth = 0.0
    for iteration in range(POWER_ITERATIONS):
        x *= NUDGE / _dot(metric, x, x) ** 0.5
        push = curve.residual(there.z + x) - curve.residual(here.z + x) - change
        u, p = curve.solver.solve(push, border, np.zeros(len(border.rows)), tolerance=1e-2)
        image = np.append(u, p[0])
        size, growth = _dot(metric, image, image) ** 0.5 / NUDGE, _dot(metric, image, x) / NUDGE**2
        if not size > (0.5 if iteration else 1e-6):
            return False
        x = image
    return growth > 1


def _dot(metric: Metric, a: Array, b: Array) -> float:
    return float(metric.mode_gram(a[None, :-1], b[None, :-1])[0, 0] + a[-1] * b[-1] / metric.width**2)


def _has_constraints(curve: Curve, point: Point) -> bool:
    curve.linearize(point.z)
    massless = curve.solver.apply_mass(2 + seeded_noise(curve.layout, 0)) == 0
    return bool(total(curve.layout, np.array([float(massless.sum())]))[0])


def _constraints_are_constant(curve: Curve, here: Point, there: Point) -> bool:
    """Whether M, and J's rows and columns without mass, have been the same at every point, as in incompressible flow.

    They alone decide how many eigenvalues are infinite, unless the constraints are of index three or more.
    """
    if curve not in _first_constraints:
        _first_constraints[curve] = _constraint_images(curve, here)
    first = _first_constraints[curve]
    if first is not None:
        changed = abs(_constraint_images(curve, there) - first) > UNCHANGED * abs(first)
        if total(curve.layout, np.array([float(changed.sum())]))[0]:
            _first_constraints[curve] = first = None
    return first is not None


def _constraint_images(curve: Curve, point: Point) -> Array:
    curve.linearize(point.z)
    probe = 2 + seeded_noise(curve.layout, 0)
    masses = curve.solver.apply_mass(probe)
    unfelt = curve.solver.apply_mass(probe, True) == 0
    return np.array([masses, curve.solver.apply(probe) * (masses == 0), curve.solver.apply(probe * unfelt)])


def _diverges(curve: Curve, arc: Arc, modes: Modes, index: int, other: Modes, near: float) -> bool:
    """Bisect towards the change of sign, from the end at the share `near` of the step, and see if the mode grows."""
    far, first, extent = 1 - near, modes.values[index], abs(other.values).max(initial=0.0)
    if abs(first) > OUT_OF_SIGHT * extent:
        return True
    first_error = modes.spectrum.errors[index]
    for _ in range(BISECTIONS):
        middle = (near + far) / 2
        inside = curve.modes(arc.at(middle * arc.span), modes)
        found = inside.successor(index)
        if found is None or inside.values[found].real * first.real <= 0:
            far = middle
        elif abs(inside.values[found]) + inside.spectrum.errors[found] < abs(first) - first_error:
            return False
        elif abs(inside.values[found]) > GROWN * abs(first):
            return True
        else:
            near, modes, index = middle, inside, found
    # Rounding hides a large eigenvalue of constraints of high index, before it has grown that much.
    return bool(abs(modes.values[index]) > min(GROWING * abs(first), GROWN * extent))
